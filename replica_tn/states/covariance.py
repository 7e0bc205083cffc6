"""The covariance matrix M_μν = −(i/2) ⟨[γ_μ, γ_ν]⟩ of an MPS, exactly, at N² χ³.

With a = |1⟩⟨0| = (X − iY) / 2, every entry follows from ⟨a_i Z…Z a_j⟩ and ⟨a_i Z…Z a†_j⟩. One
environment per site i gives both, and it is real for a real state. All of them are carried
together, from the two ends of the chain to the middle, which halves the work once more.
Each has only the blocks that the charge of its site allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replica_tn.numerics.paulis import IDENTITY, LOWER, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import Environment, Site, Transfer, bond_dims, mirrored, overlaps
from replica_tn.states.canonical import SYMMETRY_TOLERANCE, CanonicalMPS, canonical_form
from replica_tn.states.charges import Symmetry, blocks_pay, find_blocks
from replica_tn.states.isometries import left_isometries
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import progress_bar

_BATCH_BYTES = 2**19  # environments that cross a site together, so that they stay in cache
_MOST_GROWTH = 1e3  # by how much the terms on a site may exceed the norm that they add up to
_SEARCH_QUBITS = 50  # on fewer, dense strings cost less than the canonical form
_SEARCH_COST = 3000, 12  # what a search must save, in blocks: at least, and on each site
_PROBED_QUBITS = 6


class _Strings(NamedTuple):
    """The environments of a_i Z…Z for some sites i of one charge, as a stack in each block."""

    code: int
    starts: list[int]
    stack: Environment


def covariance_bytes(sites: Sequence[Site]) -> int:
    """The memory that `covariance` needs."""
    largest = max(sum(block.matrix.nbytes for block in site) for site in sites)
    return 200 * len(sites) ** 2 + 4 * len(sites) * largest


def covariance(state: Sequence[Array] | CanonicalMPS) -> NDArray[np.float64]:
    """M, for a canonical form, or for tensors [left, physical, right] of any gauge and norm."""
    if not isinstance(state, CanonicalMPS):
        return _from_blocks(*find_blocks(state))
    if blocks_pay(pairwise(map(sum, state.sectors)), sum(map(len, state.sites))):
        return _from_blocks(state.sites, state.symmetry)
    return covariance(state.tensors)


def purified_covariance(state: CanonicalMPS) -> NDArray[np.float64]:
    """M of the even qubits. The odd ones are ancillas, and carry no Jordan-Wigner string."""
    require_memory(covariance_bytes(state.sites), "the covariance matrix", "Compress the state.")
    return _from_environments(state.sites, state.symmetry, *_both_ends(state), stride=2)


def _both_ends(state: CanonicalMPS) -> tuple[list[Environment], list[Environment]]:
    from_right = mirrored(state.sites)
    return overlaps(state.sites, state.sites), overlaps(from_right, from_right)


def _from_blocks(sites: Sequence[Site], symmetry: Symmetry) -> NDArray[np.float64]:
    require_memory(covariance_bytes(sites), "the covariance matrix", "Compress the state first.")
    dtype = np.result_type(*{block.matrix.dtype for site in sites for block in site})
    sites = [
        [b._replace(matrix=b.matrix.astype(dtype, copy=False)) for b in site] for site in sites
    ]
    # Many small QR decompositions cost as much as all the rest, and DMRG's gauge needs none.
    if symmetry.n_charges and (plain := _environments_in_a_good_gauge(sites)):
        return _from_environments(sites, symmetry, *plain)
    sites, _ = left_isometries(sites)
    rights = overlaps(mirrored(sites), mirrored(sites))
    if not symmetry.n_charges and _is_worth_a_search(sites, rights):
        state = canonical_form(sites, symmetry)
        return _from_environments(state.sites, state.symmetry, *_both_ends(state))
    lefts = [{(p, p): np.eye(dim) for p, dim in bond.items()} for bond in bond_dims(sites)]
    return _from_environments(sites, symmetry, lefts, rights)


def _is_worth_a_search(sites: Sequence[Site], rights: Sequence[Environment]) -> bool:
    """Whether a hidden charge would repay the canonical form, and the first qubits hint at one.

    Their density matrix joins only bit strings of equal charge.
    """
    dims = [sum(bond.values()) for bond in bond_dims(sites)]
    cost = max(_SEARCH_COST[0], _SEARCH_COST[1] * len(sites))
    if len(sites) < _SEARCH_QUBITS or not blocks_pay(pairwise(dims), cost):
        return False
    vectors = {sites[0][0].left: np.ones((1, 1))}  # [bit string, state of the sector]
    for site in sites[:_PROBED_QUBITS]:
        before, vectors = vectors, {}
        for left, s, right, matrix in site:
            part = np.kron(before[left] @ matrix, np.eye(2)[:, [s]])
            vectors[right] = vectors.get(right, 0) + part
    ahead = rights[len(sites) - _PROBED_QUBITS]
    density = sum(vectors[p] @ part @ vectors[q].conj().T for (p, q), part in ahead.items())
    bits = np.array(list(np.ndindex((2,) * _PROBED_QUBITS)))
    first, second = np.nonzero(np.abs(density) > SYMMETRY_TOLERANCE)
    return bool(np.linalg.matrix_rank(bits[first] - bits[second]) < _PROBED_QUBITS)


def _from_environments(
    sites: Sequence[Site],
    symmetry: Symmetry,
    lefts: Sequence[Environment],
    rights: Sequence[Environment],
    stride: int = 1,
) -> NDArray[np.float64]:
    """``lefts[j]`` and ``rights[j]`` are the normalised state's environments of j sites.

    Only every ``stride``-th qubit is a mode.
    """
    n, cut, from_right = len(sites), len(sites) // 2, mirrored(sites)
    codes = [None if j % stride else code for j, code in enumerate(symmetry.codes)]
    sweeps = (
        _half(sites[:cut], codes, lefts, rights[::-1]),
        _half(from_right[: n - cut], codes[::-1], rights, lefts[::-1]),
    )
    halves = [next(sweep) for sweep in sweeps]
    with threads_unless(None) as pool, progress_bar((n - cut) ** 2, "covariance", None) as bar:
        for site in range(n - cut):  # one site at a time, so that Ctrl-C is heard
            halves = list(pool.map(next, sweeps, halves))
            bar.update(2 * site + 1)
    (left_pairs, left_z, left_open), (right_pairs, right_z, right_open) = halves

    pairs = np.zeros((2, n, n), complex)  # [a_j or a†_j, i, j] for i < j
    pairs[:, :cut, :cut] = left_pairs
    # Seen from the right, the roles of i and j are swapped.
    pairs[:, cut:, cut:] = right_pairs.transpose(0, 2, 1)[:, ::-1, ::-1]
    pairs[1, cut:, cut:] = pairs[1, cut:, cut:].conj()
    for ends in right_open:
        _close(left_open, ends.stack, pairs, [n - 1 - start for start in ends.starts])

    with_x, with_y = pairs[0] + pairs[1], 1j * (pairs[0] - pairs[1])
    upper = np.zeros((n, 2, n, 2))
    for column, values in enumerate((with_x, with_y)):
        # −i γ_2i γ_ν starts with −Y_i, and −i γ_2i+1 γ_ν with X_i.
        upper[:, 0, :, column], upper[:, 1, :, column] = 2 * values.imag, 2 * values.real
    upper[np.arange(n), 0, np.arange(n), 1] = left_z + right_z[::-1]
    matrix = upper[::stride, :, ::stride].reshape(2 * n // stride, -1)
    return matrix - matrix.T


def _environments_in_a_good_gauge(
    sites: Sequence[Site],
) -> tuple[list[Environment], list[Environment]] | None:
    """The normalised state's environments from both ends, unless the gauge would cost digits."""

    def size(environment: Environment) -> float:
        return math.hypot(*map(np.linalg.norm, environment.values()))

    with np.errstate(all="ignore"):
        lefts, rights = (overlaps(chain, chain) for chain in (sites, mirrored(sites)))
        norm = size(lefts[-1])
        for site, left, right in zip(sites, lefts, rights[-2::-1], strict=False):
            factors = size(left), size(right), max(np.abs(b.matrix).max() for b in site) ** 2
            if not (min(factors) > 1e-50 and math.prod(factors) < _MOST_GROWTH * norm < 1e50):
                return None
    return [{key: part / norm for key, part in left.items()} for left in lefts], rights


def spectrum_of(matrix: Array) -> NDArray[np.float64]:
    """The ν_k of a covariance matrix. Each is a singular value twice."""
    return np.asarray(np.minimum(np.linalg.svd(matrix, compute_uv=False)[::2], 1), float)


def antiflatness(matrix: Array, order: int = 1) -> float:
    """N − Tr[(MᵀM)^k] / 2, for k = ``order``."""
    if order == 1:
        total = np.sum(matrix**2)
    else:
        total = np.sum(np.minimum(np.linalg.svd(matrix, compute_uv=False), 1) ** (2 * order))
    return max(0.0, float(len(matrix) - total) / 2)


def _half(
    sites: Sequence[Site],
    codes: Sequence[int | None],
    behind: Sequence[Environment],
    ahead: Sequence[Environment],
) -> Iterator[tuple[Array, list[float], list[_Strings]]]:
    """After each site: the pairs so far, their ⟨Z⟩, and the strings a_i Z…Z that run on.

    ``behind[j]`` and ``ahead[j]`` are the plain environments on the bond before site j. An ancilla
    has the code None.
    """
    pairs = np.zeros((2, len(sites), len(sites)), complex)
    magnetisation: list[float] = []
    strings: list[_Strings] = []
    yield pairs, magnetisation, strings
    for j, site in enumerate(sites):
        (mirror,) = mirrored([site])
        across, back = Transfer(site, site), Transfer(mirror, mirror)
        z, code = across(behind[j], Z), codes[j]
        magnetisation.append(
            sum(np.sum(z[key] * e).real for key, e in ahead[j + 1].items() if key in z)
        )
        if code is not None:
            _close(strings, _stacked(back(ahead[j + 1], LOWER)), pairs, [j])
        string = IDENTITY if code is None else Z
        for position, batch in enumerate(strings):
            strings[position] = batch._replace(stack=across(batch.stack, string))
        if code is not None:
            _add(strings, _Strings(code, [j], _stacked(across(behind[j], LOWER))))
        yield pairs, magnetisation, strings


def _stacked(environment: Environment) -> Environment:
    return {key: matrix[None] for key, matrix in environment.items()}


def _add(strings: list[_Strings], new: _Strings) -> None:
    """Put a string on a stack of its charge that has room, or start another."""
    for position, (code, starts, stack) in enumerate(strings):
        if code == new.code and all(part.nbytes < _BATCH_BYTES for part in stack.values()):
            joined = {}
            for key, like in (stack | new.stack).items():
                joined[key] = part = np.zeros((len(starts) + 1, *like.shape[1:]), like.dtype)
                part[:-1], part[-1:] = stack.get(key, 0), new.stack.get(key, 0)
            strings[position] = _Strings(code, starts + new.starts, joined)
            return
    strings.append(new)


def _close(
    strings: Sequence[_Strings], ends: Environment, pairs: Array, columns: list[int]
) -> None:
    """Fill pairs[a or a†, start, column] from a stack of environments of a, and its adjoint."""
    adjoints = {(q, p): part.conj().swapaxes(1, 2).copy() for (p, q), part in ends.items()}
    for values, closing in zip(pairs, (ends, adjoints), strict=True):
        for _, starts, stack in strings:
            values[np.ix_(starts, columns)] = sum(
                stack[key].reshape(len(starts), -1) @ part.reshape(len(columns), -1).T
                for key, part in closing.items()
                if key in stack
            )
