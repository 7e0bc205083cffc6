"""Left isometries: the first step from tensors of any gauge and norm, and what it can compare."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from replica_tn.errors import checked_gauge
from replica_tn.numerics.scaled import Array, Scaled, binary_exponents, ldexp
from replica_tn.states.blocks import Block, Site, dense_tensors, mirrored
from replica_tn.states.symmetry.shown_charges import find_blocks
from replica_tn.support.threads import own_threads

_PLAIN_RANGE = 300  # powers of two. What underflows in a column so large is far below its round-off


class Isometries(NamedTuple):
    """Left isometries of the normalised state, with its phase kept, and log10 of its norm."""

    sites: list[Site]
    log10_norm: float


def left_canonicalise(tensors: Sequence[Array]) -> tuple[list[Array], float]:
    """`checked_isometries` for dense tensors [left, physical, right]."""
    (sites, log10_norm), _ = checked_isometries(find_blocks(tensors)[0])
    return dense_tensors(sites), log10_norm


class _Carry(NamedTuple):
    """What a sector hands on: matrix[new state, old state] · 2^exponents[old state]."""

    matrix: Array
    exponents: Array | None = None  # none while plain floats will do


class _Bond(NamedTuple):
    """The carries of all sectors, which share the factor 2^exponent."""

    carries: dict[int, _Carry]
    exponent: int

    def log2_norms(self) -> dict[int, Array]:
        """Of the states that the sites passed have for each old state of the bond."""
        with np.errstate(divide="ignore"):
            return {
                label: np.log2(np.linalg.norm(matrix, axis=0))
                + (self.exponent if own is None else self.exponent + own)
                for label, (matrix, own) in self.carries.items()
            }


@own_threads()
def left_isometries(sites: Sequence[Site]) -> Isometries:
    """Each basis state of a bond can carry its own exponent, so no norm or gauge can overflow."""
    return _collected(_steps(sites))[0]


@own_threads()
def checked_isometries(sites: Sequence[Site]) -> tuple[Isometries, float]:
    """`left_isometries` of a user's tensors, and how far their rounding has moved the state.

    An entry A[a, s, b] multiplies the states |L_a⟩ and |R_b⟩ of the other sites. In a bad gauge
    these terms are far larger than their sum, and each has its own rounding error.
    """
    isometries, lefts = _collected(_steps(sites), with_norms=True)
    rights = [{sites[-1][0].right: np.zeros(1)}]
    rights += [bond.log2_norms() for _, bond in _steps(mirrored(sites[1:]), only_carries=True)]
    log2_norm, squares = isometries.log10_norm / math.log10(2), 0.0
    with np.errstate(all="ignore"):
        for site, left, right in zip(sites, lefts, reversed(rights), strict=False):
            for b in (b for b in site if b.left in left and b.right in right):
                sizes = np.log2(np.abs(b.matrix)) + left[b.left][:, None] + right[b.right]
                squares += np.exp2(2 * (sizes - log2_norm)).sum()
    return isometries, checked_gauge(math.sqrt(squares))


def _collected(
    steps: Iterable[tuple[Site, _Bond]], with_norms: bool = False
) -> tuple[Isometries, list[dict[int, Array]]]:
    """The isometries, and if asked for, the `_Bond.log2_norms` of every bond."""
    result, norms = [], []
    for site, bond in steps:
        result.append(site)
        norms += [bond.log2_norms()] if with_norms else []
    (carry,) = bond.carries.values()
    last = carry.matrix.item()
    result[-1] = [b._replace(matrix=b.matrix * (last / abs(last))) for b in result[-1]]
    log10_norm = math.log10(abs(last)) + bond.exponent * math.log10(2)
    return Isometries(result, log10_norm), [{result[0][0].left: np.zeros(1)}, *norms]


def _steps(sites: Sequence[Site], only_carries: bool = False) -> Iterator[tuple[Site, _Bond]]:
    """Each site as an isometry, and the bond after it."""
    carries, exponent = {site[0].left: _Carry(np.ones((1, 1))) for site in sites[:1]}, 0
    for position, site in enumerate(sites):
        groups: dict[int, Site] = {}
        for block in site:
            if block.left in carries:
                groups.setdefault(block.right, []).append(block)
        with np.errstate(all="ignore"):
            products = {right: _product(group, carries) for right, group in groups.items()}
            cancelled = (_cancels(groups[p], carries, product) for p, product in products.items())
            if not only_carries and all(cancelled):
                raise ValueError(f"the state is zero: its amplitudes vanish at site {position}")
        blocks: Site = []
        for right, group in groups.items():
            isometry, triangle = _qr(products[right].matrix, only_carries)
            products[right] = _Carry(triangle, products[right].exponents)
            cut = len(carries[group[0].left].matrix)  # there is one block for each s, at most
            pieces = zip(group, (isometry[:cut], isometry[cut:]), strict=False)
            blocks += [Block(b.left, b.s, right, piece) for b, piece in pieces]
        carries, shift = _levelled(products)
        exponent += shift
        yield blocks, _Bond(carries, exponent)


def _product(blocks: Site, carries: dict[int, _Carry]) -> _Carry:
    """The blocks into one sector, each behind its carry, one above the other."""
    own = [carries[block.left] for block in blocks]
    if all(carry.exponents is None for carry in own):
        matrix = np.concatenate([c.matrix @ b.matrix for c, b in zip(own, blocks, strict=True)])
        sizes = np.abs(matrix).max(axis=0)
        if sizes.min() > 2.0**-_PLAIN_RANGE and sizes.max() < 2.0**_PLAIN_RANGE:
            return _Carry(matrix)
    own = [_scaled(carry) for carry in own]
    rows = [np.asarray(carry.exponents)[:, None] for carry in own]
    sizes = [binary_exponents(b.matrix) + row for b, row in zip(blocks, rows, strict=True)]
    largest = np.concatenate(sizes).max(axis=0)
    parts = zip(own, blocks, rows, strict=True)
    products = [c.matrix @ ldexp(b.matrix, row - largest) for c, b, row in parts]
    return _Carry(np.concatenate(products), largest)


def _cancels(blocks: Site, carries: dict[int, _Carry], product: _Carry) -> bool:
    """Whether the terms leave only round-off, which normalising would pass off as a state."""
    moduli = {
        b.left: _Carry(np.abs(carries[b.left].matrix), carries[b.left].exponents) for b in blocks
    }
    terms = _product([b._replace(matrix=np.abs(b.matrix)) for b in blocks], moduli)
    sizes, bounds = np.abs(product.matrix).max(axis=0), 1e-14 * terms.matrix.max(axis=0)
    if product.exponents is not None or terms.exponents is not None:
        own, others = (0 if c.exponents is None else c.exponents for c in (product, terms))
        sizes = ldexp(sizes, own - others)
    return bool((sizes <= bounds).all())


def _scaled(carry: _Carry) -> _Carry:
    """With each column of order one."""
    scaled = Scaled.of(carry.matrix.T, 0 if carry.exponents is None else carry.exponents)
    return _Carry(scaled.mantissa.T, scaled.exponent)


def _levelled(carries: dict[int, _Carry]) -> tuple[dict[int, _Carry], int]:
    """Take out a common power of two, and go back to plain floats where they will do."""
    if all(carry.exponents is None for carry in carries.values()):
        return carries, 0
    scaled = {label: _scaled(carry) for label, carry in carries.items()}
    shift, result = max(int(np.max(np.asarray(c.exponents))) for c in scaled.values()), {}
    for label, carry in scaled.items():
        exponents = np.asarray(carry.exponents) - shift
        is_plain = exponents.min() > -_PLAIN_RANGE
        result[label] = (
            _Carry(ldexp(carry.matrix, exponents)) if is_plain else _Carry(carry.matrix, exponents)
        )
    return result, shift


def _qr(matrix: Array, only_triangle: bool) -> tuple[Array, Array]:
    """The thin decomposition. On a small block, NumPy's wrapper costs more than LAPACK does."""
    if matrix.size > 4096:
        if only_triangle:
            return matrix, np.asarray(np.linalg.qr(matrix, "r"))
        return np.linalg.qr(matrix)
    is_real, rank = matrix.dtype.kind == "f", min(matrix.shape)
    packed, scales, _, _ = (lapack.dgeqrf if is_real else lapack.zgeqrf)(matrix)
    expand = lapack.dorgqr if is_real else lapack.zungqr
    isometry = matrix if only_triangle else expand(packed[:, :rank], scales)[0]
    return isometry, packed[:rank] * _upper(rank, matrix.shape[1])


@functools.lru_cache(maxsize=256)
def _upper(n_rows: int, n_columns: int) -> Array:
    return np.triu(np.ones((n_rows, n_columns), bool))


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


def fidelity_between(first: Sequence[Array], second: Sequence[Array]) -> float:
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
    return fidelity_between(left_canonicalise(first)[0], other) > 1 - 4e-15 * len(first)


def transfer(environment: Array, ket: Array, bra: Array) -> Array:
    """Carry environment[ket bond, bra bond] one site to the right."""
    return np.tensordot(np.tensordot(environment, ket, (0, 0)), bra.conj(), ((0, 1), (0, 1)))
