"""The canonical form that every calculation starts from, and the symmetries found on the way.

    left ──[A]── right        A[left, physical, right], with Σ_s A^s A^s† = 1
            │
         physical

Each bond is close to its Schmidt basis. A real state gets real tensors and a state of definite
parity gets block tensors, in whatever gauge it came: both are read off the state itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.linalg

from replica_tn.numerics.scaled import Array, Scaled, binary_exponents, ldexp, strip_exponent
from replica_tn.support.threads import own_threads

RANK_CUTOFF = 1e-15
"""Schmidt values below this are round-off, and are dropped."""

SYMMETRY_TOLERANCE = 1e-12
"""A symmetry is used if imposing it moves the normalised state by less than this."""

_Z = np.diag([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class CanonicalMPS:
    """A normalised, right-canonical MPS, equal to the user's state up to a factor.

    ``sectors[j]`` splits the bond before site j. With definite parity it is the pair (even, odd),
    counting basis states by the parity of the sites to the right; otherwise it has one entry.
    """

    tensors: tuple[Array, ...]
    sectors: tuple[tuple[int, ...], ...]
    schmidt_values: tuple[Array, ...]  # of each bond, falling within each sector

    @property
    def n_qubits(self) -> int:
        return len(self.tensors)

    @property
    def bond_dim(self) -> int:
        return max(map(sum, self.sectors))

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.tensors[0])

    @property
    def has_parity(self) -> bool:
        return len(self.sectors[0]) == 2

    def parity(self) -> float:
        """⟨Z…Z⟩."""
        parity = self.scaled_parity
        return float(ldexp(parity.mantissa, parity.exponent).item())

    @cached_property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩ with its exponent, since it can fall exponentially with N."""
        if self.has_parity:
            return Scaled.of(np.array([self.sectors[0][0] - self.sectors[0][1]], float))
        environment, exponent = np.ones((1, 1)), 0
        for tensor in reversed(self.tensors):
            environment, shift = strip_exponent(_prepend(tensor, _Z, environment))
            if shift < -49:  # this site cancels it to round-off
                return Scaled.of(np.zeros(1))
            exponent += shift
        return Scaled.of(environment.real.reshape(1), exponent)


@own_threads()  # LAPACK is faster on one thread at these sizes
def canonicalise(tensors: Sequence[Array]) -> CanonicalMPS:
    """Bring (left, physical, right) tensors of any gauge and norm to canonical form."""
    left_canonical, _ = left_canonicalise(tensors)
    is_real = not any(np.iscomplexobj(tensor) for tensor in left_canonical)
    ranks = [tensor.shape[0] for tensor in left_canonical]
    for real, parity in ((True, True), (False, True), (True, False)):
        if real or not is_real:
            found = _schmidt_sweep(left_canonical, ranks, real, parity, SYMMETRY_TOLERANCE)
            if found is not None:
                return _unmix(found)
    found = _schmidt_sweep(left_canonical, ranks, is_real, False, np.inf)
    assert found is not None
    return _unmix(found)


@own_threads()
def truncate(state: CanonicalMPS, max_bond: int) -> tuple[CanonicalMPS, float]:
    """Keep the ``max_bond`` largest Schmidt values at each bond, and the state's symmetries.

    Returns the new state and its fidelity |⟨old|new⟩|².
    """
    if state.bond_dim <= max_bond:
        return state, 1.0
    tensors, _ = left_canonicalise(state.tensors)
    ranks = [min(tensor.shape[0], max_bond) for tensor in tensors]
    found = _schmidt_sweep(tensors, ranks, state.is_real, state.has_parity, np.inf)
    assert found is not None
    truncated = canonicalise(found.tensors)
    # Kept below one by the round-off, so that a bound that follows from it holds.
    return truncated, fidelity(state.tensors, truncated.tensors) * (1 - 4e-16 * state.n_qubits)


def blank_truncation(state: CanonicalMPS, max_bond: int) -> CanonicalMPS:
    """Tensors without content, of about the shapes that `truncate` gives: enough for a price."""
    sectors = []
    for values, dims in zip(state.schmidt_values, state.sectors, strict=True):
        labels = np.repeat(np.arange(len(dims)), dims)[np.argsort(-values, kind="stable")]
        sectors.append(tuple(np.bincount(labels[:max_bond], minlength=len(dims)).tolist()))
    blank = np.ones((), state.tensors[0].dtype)
    tensors = (np.broadcast_to(blank, (sum(a), 2, sum(b))) for a, b in pairwise(sectors))
    return CanonicalMPS(tuple(tensors), tuple(sectors), ())


def fidelity(first: Sequence[Array], second: Sequence[Array]) -> float:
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
    return fidelity(left_canonicalise(first)[0], other) > 1 - 4e-15 * len(first)


def transfer(environment: Array, ket: Array, bra: Array) -> Array:
    """Carry environment[ket bond, bra bond] one site to the right."""
    return np.tensordot(np.tensordot(environment, ket, (0, 0)), bra.conj(), ((0, 1), (0, 1)))


def left_environments(tensors: Sequence[Array]) -> list[Array]:
    """The overlap of all sites left of each bond. In canonical form, its density matrix."""
    environments = [np.ones((1, 1))]
    for tensor in tensors:
        environments.append(transfer(environments[-1], tensor, tensor))
    return environments


@own_threads()
def left_canonicalise(tensors: Sequence[Array]) -> tuple[list[Array], float]:
    """Left isometries of the normalised state, with its phase kept, and log10 of its norm.

    Each basis state of the bond carries its own exponent, so no norm or gauge can overflow.
    """
    result = []
    carry, exponents = np.ones((1, 1)), np.zeros(1, np.int64)
    for site, tensor in enumerate(tensors):
        magnitudes = binary_exponents(tensor).max(axis=1) + exponents[:, None]
        largest = magnitudes.max(axis=0)
        tensor = ldexp(tensor, exponents[:, None, None] - largest).reshape(len(tensor), -1)
        matrix = (carry @ tensor).reshape(2 * len(carry), -1)
        # Terms that cancel leave round-off, which normalising would pass off as a state.
        terms = (np.abs(carry) @ np.abs(tensor)).reshape(matrix.shape)
        if np.all(np.abs(matrix).max(axis=0) <= 1e-14 * terms.max(axis=0)):
            raise ValueError(f"the state is zero: its amplitudes vanish at site {site}")
        isometry, triangle = np.linalg.qr(matrix)
        result.append(isometry.reshape(len(carry), 2, -1))
        columns = Scaled.of(triangle.T, largest)
        carry, exponents = columns.mantissa.T, columns.exponent
    result[-1] = result[-1] * (carry.item() / abs(carry.item()))
    return result, math.log10(abs(carry.item())) + int(exponents[0]) * math.log10(2)


def split(matrix: Array) -> tuple[Array, Array]:
    """matrix = isometry @ rest, through as few states as round-off allows."""
    right, values, left = (part.T for part in svd(matrix.T))  # LAPACK rounds less on tall matrices
    noise = RANK_CUTOFF * max(1, math.sqrt(max(matrix.shape) / 4))
    rank = max(1, np.count_nonzero(values > noise * np.linalg.norm(values)))
    return left[:, :rank], values[:rank, None] * right[:rank]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition, by the slower driver where the fast one fails."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def _schmidt_sweep(
    tensors: Sequence[Array], ranks: Sequence[int], real: bool, parity: bool, tolerance: float
) -> CanonicalMPS | None:
    """Rebuild left isometries from the right, in bases that are real or of definite parity.

    Such bases span the state within its own ranks exactly when it has the symmetry. Returns
    None as soon as the norm that does not fit exceeds ``tolerance``.
    """
    n_sectors = 2 if parity else 1
    labels = np.zeros(1, int)  # the sector of each basis state of the current bond
    carry = np.ones((1, 1))
    result, sectors = [], [(1, 0)[:n_sectors]]
    spectra, lost = [np.ones(1)], 0.0
    for tensor, rank in zip(reversed(tensors), reversed(ranks), strict=True):
        centre = (tensor @ carry).reshape(len(tensor), -1)
        centre /= np.linalg.norm(centre)
        rows = np.vstack([centre.real, centre.imag]) if real and np.iscomplexobj(centre) else centre
        column_labels = np.concatenate([labels, labels + 1]) % n_sectors
        basis, values, labels = _block_row_space(rows, column_labels, n_sectors)
        kept = np.zeros(len(values), bool)
        kept[np.argsort(-values, kind="stable")[:rank]] = True
        kept &= values > RANK_CUTOFF
        lost = float(np.hypot(lost, np.linalg.norm(values[~kept])))
        if lost > tolerance:
            return None
        basis, labels = basis[kept], labels[kept]
        spectra.append(values[kept])
        carry = centre @ basis.conj().T
        result.append(basis.reshape(len(basis), 2, -1))
        sectors.append(tuple(np.bincount(labels, minlength=n_sectors).tolist()))
    dtype = float if real else complex
    arrays = tuple(tensor.astype(dtype) for tensor in reversed(result))
    return CanonicalMPS(arrays, tuple(reversed(sectors)), tuple(reversed(spectra)))


def _block_row_space(
    rows: Array, column_labels: Array, n_sectors: int
) -> tuple[Array, Array, Array]:
    """Right singular vectors of each sector's columns, with their values and sectors."""
    bases, values, labels = [], [], []
    for sector in range(n_sectors):
        columns = column_labels == sector
        _, singular, vectors = svd(rows[:, columns])
        basis = np.zeros((len(vectors), len(columns)), vectors.dtype)
        basis[:, columns] = vectors
        bases.append(basis)
        values.append(singular)
        labels.append(np.full(len(singular), sector))
    return np.vstack(bases), np.concatenate(values), np.concatenate(labels)


def _prepend(tensor: Array, local: Array, environment: Array) -> Array:
    """Extend an operator on the sites right of a bond by ``local`` on the site before it."""
    ket, bra = (t.reshape(len(tensor), -1) for t in (local @ tensor @ environment, tensor))
    return np.asarray(ket @ bra.conj().T)


def _unmix(state: CanonicalMPS) -> CanonicalMPS:
    """Among Schmidt vectors of like weight, choose those that keep the state's blocks apart.

    Any mixture of them is a Schmidt basis too. But a mixture of the two parities, or of the
    branches of a cat state, makes small weights the differences of large terms. Such blocks are
    also those of any even operator on the right-hand sites, so a generic one is diagonalised.
    """
    groups = [_like_values(*bond) for bond in zip(state.schmidt_values, state.sectors, strict=True)]
    if not any(groups):
        return state
    kick = np.array([[0.6, 1.0], [1.0, -0.6]]) / (state.n_qubits + 4)
    factors = (_Z, np.eye(2) + kick, np.eye(2) + _Z @ kick @ _Z)
    strings = [np.ones((1, 1))] * 3
    tensors = [tensor.copy() for tensor in state.tensors]
    for bond in reversed(range(1, state.n_qubits)):
        strings = list(map(_prepend, [state.tensors[bond]] * 3, factors, strings))
        generic = 100 * strings[0] + strings[1] + strings[2]  # the odd parts cancel in the sum
        for group in groups[bond]:
            basis = np.linalg.eigh(generic[group, group])[1]
            tensors[bond - 1][:, :, group] = tensors[bond - 1][:, :, group] @ basis
            tensors[bond][group] = np.tensordot(basis.conj().T, tensors[bond][group], 1)
    return replace(state, tensors=tuple(tensors))


def _like_values(values: Array, dims: tuple[int, ...]) -> list[slice]:
    """The runs of two or more Schmidt values in one sector that fall by less than a tenth."""
    gaps = np.flatnonzero(values[1:] < 0.9 * values[:-1]) + 1
    edges = sorted({0, dims[0], len(values), *gaps.tolist()})
    return [slice(start, stop) for start, stop in pairwise(edges) if stop - start > 1]
