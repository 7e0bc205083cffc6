"""Left isometries: the first step from tensors of any gauge and norm, and what it can compare."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.scaled import Array, Scaled, binary_exponents, ldexp
from replica_tn.states.blocks import Site, dense_tensors
from replica_tn.states.charges import find_blocks
from replica_tn.support.threads import own_threads


def left_canonicalise(tensors: Sequence[Array]) -> tuple[list[Array], float]:
    """`left_isometries` for dense tensors [left, physical, right]."""
    sites, log10_norm = left_isometries(find_blocks(tensors)[0])
    return dense_tensors(sites), log10_norm


@own_threads()
def left_isometries(sites: Sequence[Site]) -> tuple[list[Site], float]:
    """Left isometries of the normalised state, with its phase kept, and log10 of its norm.

    Each basis state of the bond carries its own exponent, so no norm or gauge can overflow.
    """
    result: list[Site] = []
    carries = {sites[0][0].left: Scaled(np.ones((1, 1)), np.zeros(1, np.int64))}  # [old, new]
    for position, site in enumerate(sites):
        by_right: dict[int, Site] = {}
        for block in site:
            if block.left in carries:
                by_right.setdefault(block.right, []).append(block)
        factors = {right: _factors(group, carries) for right, group in by_right.items()}
        if all(cancels for _, _, cancels in factors.values()):
            raise ValueError(f"the state is zero: its amplitudes vanish at site {position}")
        result.append([block for blocks, _, _ in factors.values() for block in blocks])
        carries = {right: carry for right, (_, carry, _) in factors.items()}
    (carry,) = carries.values()
    last = carry.mantissa.item()
    result[-1] = [b._replace(matrix=b.matrix * (last / abs(last))) for b in result[-1]]
    return result, math.log10(abs(last)) + int(carry.exponent[0]) * math.log10(2)


def _factors(blocks: Site, carries: dict[int, Scaled]) -> tuple[Site, Scaled, bool]:
    """The isometry into one sector, what it hands on, and whether that is only round-off."""
    stacked = np.concatenate([block.matrix for block in blocks])
    exponents = np.concatenate([carries[block.left].exponent for block in blocks])[:, None]
    largest = (binary_exponents(stacked) + exponents).max(axis=0)
    stacked, start, parts, terms = ldexp(stacked, exponents - largest), 0, [], 0.0
    for block in blocks:
        carry, own = carries[block.left].mantissa.T, stacked[start : start + len(block.matrix)]
        parts.append(carry @ own)
        terms = np.maximum(terms, (np.abs(carry) @ np.abs(own)).max(axis=0))
        start += len(own)
    matrix = np.concatenate(parts)
    isometry, triangle = np.linalg.qr(matrix)
    pieces = isometry[: len(parts[0])], isometry[len(parts[0]) :]  # one for each s, at most
    isometries = [b._replace(matrix=piece) for b, piece in zip(blocks, pieces, strict=False)]
    # Terms that cancel leave round-off, which normalising would pass off as a state.
    cancels = bool(np.all(np.abs(matrix).max(axis=0) <= 1e-14 * terms))
    return isometries, Scaled.of(triangle.T, largest), cancels


def check_not_zero(tensors: Sequence[Array]) -> None:
    """Refuse a state whose amplitudes cancel. One overlap, at N χ², clears almost any other."""
    vector, rng = np.ones(1), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for tensor in tensors:
            bra = np.outer(vector, rng.uniform(1, 2, 2)).ravel()
            matrix = tensor.reshape(len(bra), -1)
            vector, terms = bra @ matrix, np.abs(bra) @ np.abs(matrix)
            if not 1e-200 < 1e-6 * terms.max() < np.abs(vector).max() < np.inf:
                left_isometries(find_blocks(tensors)[0])
                return
            vector /= np.abs(vector).max()


def _fidelity(first: Sequence[Array], second: Sequence[Array]) -> float:
    """|⟨first|second⟩|² of two normalised states."""
    overlap = np.ones((1, 1))
    for ket, bra in zip(first, second, strict=True):
        overlap = transfer(overlap, ket, bra)
    return min(float(abs(overlap.item()) ** 2), 1.0)


def same_ray(first: Sequence[Array], second: Sequence[Array]) -> bool:
    """Whether two readings of one input leave no choice: they are parallel, or the second is 0."""
    if all(map(np.array_equal, first, second)):
        return True
    try:
        other, _ = left_canonicalise(second)
    except ValueError:
        return True
    return _fidelity(left_canonicalise(first)[0], other) > 1 - 4e-15 * len(first)


def transfer(environment: Array, ket: Array, bra: Array) -> Array:
    """Carry environment[ket bond, bra bond] one site to the right."""
    return np.tensordot(np.tensordot(environment, ket, (0, 0)), bra.conj(), ((0, 1), (0, 1)))
