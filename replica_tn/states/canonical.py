"""The canonical form that every calculation starts from, and the symmetries found on the way.

    left ──[A]── right        A[left, physical, right], with Σ_s A^s A^s† = 1
            │
         physical

Each bond is in its Schmidt basis. A real state gets real tensors and a state of definite parity
gets block tensors, in whatever gauge it came: both are read off the state, not off its arrays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from replica_tn.machine import own_threads
from replica_tn.numerics.scaled import Array, Scaled, binary_exponents, ldexp, strip_exponent

RANK_CUTOFF = 1e-15
"""Schmidt values below this are round-off, and are dropped."""

SYMMETRY_TOLERANCE = 1e-12
"""A symmetry is used if imposing it moves the normalised state by less than this."""


@dataclass(frozen=True, eq=False)
class CanonicalMPS:
    """A normalised, right-canonical MPS, equal to the user's state up to a factor.

    ``sectors[j]`` splits the bond before site j. With definite parity it is the pair (even, odd),
    counting basis states by the parity of the sites to the right; otherwise it has one entry.
    """

    tensors: tuple[Array, ...]
    sectors: tuple[tuple[int, ...], ...]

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
        parity = self.scaled_parity()
        return float(ldexp(parity.mantissa, parity.exponent).item())

    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩ with its exponent, since it can fall exponentially with N."""
        if self.has_parity:
            return Scaled.of(np.array([self.sectors[0][0] - self.sectors[0][1]], float))
        environments, exponent = _parity_environments(self.tensors)
        return Scaled.of(environments[0].real.reshape(1), exponent)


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
                return _align_with_parity(found)
    found = _schmidt_sweep(left_canonical, ranks, is_real, False, np.inf)
    assert found is not None
    return _align_with_parity(found)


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
    overlap = np.ones((1, 1))
    for old, new in zip(state.tensors, truncated.tensors, strict=True):
        overlap = transfer(overlap, old, new)
    # Kept below one by the round-off, so that a bound that follows from it holds.
    return truncated, min(abs(overlap.item()) ** 2, 1.0) * (1 - 4e-16 * state.n_qubits)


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
    left, values, right = svd(matrix)
    rank = max(1, np.count_nonzero(values > RANK_CUTOFF * np.linalg.norm(values)))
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
    lost = 0.0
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
        carry = centre @ basis.conj().T
        result.append(basis.reshape(len(basis), 2, -1))
        sectors.append(tuple(np.bincount(labels, minlength=n_sectors).tolist()))
    dtype = float if real else complex
    return CanonicalMPS(
        tuple(tensor.astype(dtype) for tensor in reversed(result)), tuple(reversed(sectors))
    )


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


def _parity_environments(tensors: Sequence[Array]) -> tuple[list[Array], int]:
    """Z…Z on the sites right of each bond, as a matrix of order one, and the first's exponent."""
    environments, exponent = [np.ones((1, 1))], 0
    for tensor in reversed(tensors):
        up, down = (tensor[:, s] @ environments[-1] @ tensor[:, s].conj().T for s in (0, 1))
        environment, shift = strip_exponent(up - down)
        environments.append(environment)
        exponent += shift
    return environments[::-1], exponent


def _align_with_parity(state: CanonicalMPS) -> CanonicalMPS:
    """For a state of nearly definite parity, turn each bond so that the blocks nearly show.

    Degenerate Schmidt vectors may mix the parities. Unmixed, the small odd weights are sums of
    small terms and not differences of large ones, so they keep their digits.
    """
    if state.has_parity or abs(state.parity()) < 0.99:
        return state
    bases = [np.linalg.eigh(matrix)[1] for matrix in _parity_environments(state.tensors)[0]]
    tensors = (
        np.tensordot(left.conj().T, tensor @ right, 1)
        for left, tensor, right in zip(bases, state.tensors, bases[1:], strict=False)
    )
    return CanonicalMPS(tuple(tensors), state.sectors)
