"""The covariance matrix M_μν = −(i/2) ⟨[γ_μ, γ_ν]⟩ of an MPS, exactly, at N² χ³.

With a = |1⟩⟨0| = (X − iY) / 2, every entry follows from ⟨a_i Z…Z a_j⟩ and ⟨a_i Z…Z a†_j⟩. One
environment per site i gives both, and it is real for a real state. All of them are carried
together, from the two ends of the chain to the middle, which halves the work once more.
Each has only the blocks that the charge of its site allows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replica_tn.numerics.paulis import IDENTITY, LOWER, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import BlockTensor, Symmetry, bond_dims, chain_bytes, mirrored
from replica_tn.states.canonical import SYMMETRY_TOLERANCE, CanonicalMPS, canonical_form
from replica_tn.states.gauge.isometries import checked_isometries
from replica_tn.states.overlaps import Environment, Transfer, edge_density, identities, overlaps
from replica_tn.states.symmetry.zero_pattern import blocks_pay, find_blocks
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import progress_bar

_BATCH_BYTES = 2**19  # environments that cross a site together, so that they stay in cache
_COLUMNS = 32  # strings of the right half that are joined to all of the left at a time
_COPIES = 4  # of the state, which its gauge, environments and strings add up to
_MOST_GROWTH = 1e3  # by how much the terms on a site may exceed the norm that they add up to
_SEARCH_QUBITS = 50  # on fewer, dense strings cost less than the canonical form
_SEARCH_COST = 3000, 12  # what a search must save, in blocks: at least, and on each site
_PROBED_QUBITS = 6


class _Strings(NamedTuple):
    """The environments of a_i Z…Z for some sites i of one charge, as a stack in each block."""

    charge: int
    starts: list[int]
    stack: Environment


_Prepared = tuple[Sequence[BlockTensor], Symmetry, list[Environment], list[Environment]]
"""A normalised state, with its environments from the left and from the right."""

_Put = Callable[[Array, Array, Array], object]
"""Takes sites i, sites j ≥ i, and the entries [i, j, μ − 2i, ν − 2j] of M above its diagonal."""


def covariance_bytes(sites: Sequence[BlockTensor]) -> int:
    """The memory that `covariance` and its spectrum need."""
    return matrix_bytes(len(sites)) + _COPIES * chain_bytes(sites)


def matrix_bytes(n_modes: int) -> int:
    """The memory of M, and of the copy and the work space that its spectrum takes."""
    return 64 * n_modes**2 + 4000 * n_modes


def covariance(state: Sequence[Array] | CanonicalMPS, stride: int = 1) -> NDArray[np.float64]:
    """The covariance matrix of a canonical form, or of tensors of any gauge and norm.

    In a purification only every ``stride``-th qubit is a mode, and has a Jordan-Wigner string.
    """
    n = (state.n_qubits if isinstance(state, CanonicalMPS) else len(state)) // stride
    advice = "That depends on the number of qubits alone."
    advice += " rt.faf(psi) of an MPS needs no matrix." * (stride == 1)
    require_memory(matrix_bytes(n), "the covariance matrix, with its spectrum,", advice)
    matrix = np.zeros((2 * n, 2 * n))
    by_modes = matrix.reshape(n, 2, n, 2).swapaxes(1, 2)

    def put(rows: Array, columns: Array, entries: Array) -> None:
        by_modes[np.ix_(rows // stride, columns // stride)] = entries
        by_modes[np.ix_(columns // stride, rows // stride)] -= entries.transpose(1, 0, 3, 2)

    _find_entries(state, put, stride)
    return matrix


def purified_covariance(state: CanonicalMPS) -> NDArray[np.float64]:
    """The covariance matrix of a purification's modes, which are its even qubits."""
    return covariance(state, stride=2)


def second_weight(state: Sequence[Array] | CanonicalMPS) -> float:
    """w_2 = Σ_μ<ν M_μν², in memory that grows only as N."""
    sums: list[float] = []
    _find_entries(state, lambda _, __, entries: sums.append(np.sum(entries**2)))
    return math.fsum(sums)


def _find_entries(state: Sequence[Array] | CanonicalMPS, put: _Put, stride: int = 1) -> None:
    sites: Sequence[BlockTensor]
    if not isinstance(state, CanonicalMPS):
        sites, symmetry = find_blocks(state)
    elif all(len(bond) == 1 for bond in state.spectra) or blocks_pay(
        pairwise(map(sum, state.sectors)), sum(map(len, state.sites))
    ):
        sites, symmetry = state.sites, state.symmetry
    else:
        sites, symmetry = find_blocks(state.tensors)
    advice = "That is a few copies of the state, so a lower bond dimension helps."
    require_memory(_COPIES * chain_bytes(sites), "finding the two-point correlators", advice)
    prepare = _as_it_is if isinstance(state, CanonicalMPS) else _in_a_good_gauge
    _from_environments(*prepare(sites, symmetry), put, stride)


def _as_it_is(sites: Sequence[BlockTensor], symmetry: Symmetry) -> _Prepared:
    from_right = mirrored(sites)
    return sites, symmetry, overlaps(sites, sites), overlaps(from_right, from_right)


def _in_a_good_gauge(sites: Sequence[BlockTensor], symmetry: Symmetry) -> _Prepared:
    dtype = np.result_type(*{block.matrix.dtype for site in sites for block in site})
    sites = [
        [b._replace(matrix=b.matrix.astype(dtype, copy=False)) for b in site] for site in sites
    ]
    # The QR sweep can cost as much as all the rest, and DMRG's gauge needs none.
    if not (environments := _environments_in_a_good_gauge(sites)):
        (sites, _), _ = checked_isometries(sites)
        lefts = [*map(identities, bond_dims(sites))]
        environments = lefts, overlaps(mirrored(sites), mirrored(sites))
    if not symmetry.n_charges and _is_worth_a_search(sites, environments[1]):
        state = canonical_form(sites, symmetry)
        return _as_it_is(state.sites, state.symmetry)
    return sites, symmetry, environments[0], environments[1]


def _is_worth_a_search(sites: Sequence[BlockTensor], rights: Sequence[Environment]) -> bool:
    """Whether a hidden charge would repay the canonical form, and the first qubits hint at one.

    Their density matrix joins only bit strings of equal charge.
    """
    dims = [sum(bond.values()) for bond in bond_dims(sites)]
    cost = max(_SEARCH_COST[0], _SEARCH_COST[1] * len(sites))
    if len(sites) < _SEARCH_QUBITS or not blocks_pay(pairwise(dims), cost):
        return False
    density = edge_density(sites[:_PROBED_QUBITS], rights[len(sites) - _PROBED_QUBITS])
    bits = np.array(list(np.ndindex((2,) * _PROBED_QUBITS)))
    first, second = np.nonzero(np.abs(density) > SYMMETRY_TOLERANCE)
    return bool(np.linalg.matrix_rank(bits[first] - bits[second]) < _PROBED_QUBITS)


def _from_environments(
    sites: Sequence[BlockTensor],
    symmetry: Symmetry,
    lefts: Sequence[Environment],
    rights: Sequence[Environment],
    put: _Put,
    stride: int = 1,
) -> None:
    """Put all entries. ``lefts[j]`` and ``rights[j]`` are the environments of j sites."""
    n, cut, from_right = len(sites), len(sites) // 2, mirrored(sites)
    charges = [None if j % stride else charge for j, charge in enumerate(symmetry.charges)]

    def put_mirrored(rows: Array, columns: Array, entries: Array) -> None:
        """Seen from the right, i and j swap their roles, and so do X and Y."""
        signs = 2 * np.eye(2)[::-1] - 1
        put(n - 1 - columns, n - 1 - rows, entries.transpose(1, 0, 3, 2)[..., ::-1, ::-1] * signs)

    sweeps = (
        _half(sites[:cut], charges, lefts, rights[::-1], put),
        _half(from_right[: n - cut], charges[::-1], rights, lefts[::-1], put_mirrored),
    )
    halves = [next(sweep) for sweep in sweeps]
    with threads_unless(None) as pool, progress_bar((n - cut) ** 2, "covariance", None) as bar:
        for site in range(n - cut):  # one site at a time, so that Ctrl-C is heard
            halves = list(pool.map(next, sweeps, halves))
            bar.update(2 * site + 1)
    for _, starts, stack in halves[1]:
        for first in range(0, len(starts), _COLUMNS):
            some = slice(first, first + _COLUMNS)
            ends = {key: part[some] for key, part in stack.items()}
            _close(halves[0], ends, n - 1 - np.array(starts[some]), put)


def _environments_in_a_good_gauge(
    sites: Sequence[BlockTensor],
) -> tuple[list[Environment], list[Environment]] | None:
    """The normalised state's environments from both ends, unless the gauge would cost digits."""

    def size(environment: Environment) -> float:
        return math.hypot(*map(np.linalg.norm, environment.values()))

    with np.errstate(all="ignore"):
        lefts = overlaps(sites, sites)
        if not 1e-100 < (norm := size(lefts[-1])) < 1e100:
            return None
        rights = overlaps(mirrored(sites), mirrored(sites))
        for site, left, right in zip(sites, lefts, rights[-2::-1], strict=False):
            factors = size(left), size(right), max(np.abs(b.matrix).max() for b in site) ** 2
            if not (min(factors) > 1e-100 and math.prod(factors) < _MOST_GROWTH * norm):
                return None
    return [{key: part / norm for key, part in left.items()} for left in lefts], rights


def spectrum_of(matrix: Array) -> NDArray[np.float64]:
    """The ν_k of a covariance matrix. Each is a singular value twice."""
    return np.asarray(np.minimum(np.linalg.svd(matrix, compute_uv=False)[::2], 1), float)


def antiflatness(matrix: Array, order: int = 1) -> float:
    """N − Tr[(MᵀM)^k] / 2, for k = ``order``."""
    if order == 1:
        total = np.einsum("ij,ij->i", matrix, matrix).sum()
    else:
        total = np.sum(np.minimum(np.linalg.svd(matrix, compute_uv=False), 1) ** (2 * order))
    return max(0.0, float(len(matrix) - total) / 2)


def _half(
    sites: Sequence[BlockTensor],
    charges: Sequence[int | None],
    behind: Sequence[Environment],
    ahead: Sequence[Environment],
    put: _Put,
) -> Iterator[list[_Strings]]:
    """Put the entries within one half. After each site, yield the strings a_i Z…Z that run on.

    ``behind[j]`` and ``ahead[j]`` are the plain environments on the bond before site j. An ancilla
    has the charge None.
    """
    strings: list[_Strings] = []
    yield strings
    for j, site in enumerate(sites):
        (mirror,) = mirrored([site])
        across, back = Transfer(site, site), Transfer(mirror, mirror)
        if (charge := charges[j]) is not None:
            z, here = across(behind[j], Z), np.array([j])
            mean = sum(np.sum(z[key] * e).real for key, e in ahead[j + 1].items() if key in z)
            put(here, here, np.array([[[[0, mean], [0, 0]]]]))
            _close(strings, _stacked(back(ahead[j + 1], LOWER)), here, put)
        string = IDENTITY if charge is None else Z
        for position, batch in enumerate(strings):
            strings[position] = batch._replace(stack=across(batch.stack, string))
        if charge is not None:
            _add(strings, _Strings(charge, [j], _stacked(across(behind[j], LOWER))))
        yield strings


def _stacked(environment: Environment) -> Environment:
    return {key: matrix[None] for key, matrix in environment.items()}


def _add(strings: list[_Strings], new: _Strings) -> None:
    """Put a string on a stack of its charge that has room, or start another."""
    for position, (charge, starts, stack) in enumerate(strings):
        if charge == new.charge and all(part.nbytes < _BATCH_BYTES for part in stack.values()):
            joined = {}
            for key, like in (stack | new.stack).items():
                joined[key] = part = np.zeros((len(starts) + 1, *like.shape[1:]), like.dtype)
                part[:-1], part[-1:] = stack.get(key, 0), new.stack.get(key, 0)
            strings[position] = _Strings(charge, starts + new.starts, joined)
            return
    strings.append(new)


def _close(strings: Sequence[_Strings], ends: Environment, columns: Array, put: _Put) -> None:
    """End the strings with a stack of environments of a_j, and with its adjoint."""
    adjoints = {(q, p): part.conj().swapaxes(1, 2).copy() for (p, q), part in ends.items()}
    rows = np.array([start for batch in strings for start in batch.starts], int)
    pairs, first = np.zeros((2, len(rows), len(columns)), complex), 0
    for _, starts, stack in strings:
        for values, closing in zip(pairs, (ends, adjoints), strict=True):
            values[first : first + len(starts)] = sum(
                stack[key].reshape(len(starts), -1) @ part.reshape(len(columns), -1).T
                for key, part in closing.items()
                if key in stack
            )
        first += len(starts)
    ending = 2 * np.stack([pairs[0] + pairs[1], 1j * (pairs[0] - pairs[1])], -1)  # in X_j, in Y_j
    # −i γ_2i γ_ν starts with −Y_i, and −i γ_2i+1 γ_ν with X_i.
    put(rows, columns, np.stack([ending.imag, ending.real], -2))
