"""A mixed state as a dense matrix, held by the averages of all 4^N Pauli strings."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array, Scaled, strip_exponent
from replica_tn.states.chain import from_vector
from replica_tn.states.mixed.checks import (
    ZERO_TRACE,
    check_hermitian,
    negative_weight,
    not_positive,
)
from replica_tn.states.mixed.density_mpo import joined_pairs
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory

_REFUSED_NEGATIVE = 0.01  # less can be a truncation error, or the noise of tomography


@dataclass(frozen=True, eq=False)
class DensityMatrix:
    """A dense mixed state: ``averages[P_0, P_1, …]`` = Tr ρ P, with Tr ρ = 1."""

    averages: Array
    log2_trace: float  # of the user's matrix

    @property
    def n_qubits(self) -> int:
        return self.averages.ndim

    @cached_property
    def tensors(self) -> list[Array]:
        """The tensors of its MPO, [left, right, row, column]."""
        entries = _on_each_axis(self.averages, PAULIS.reshape(4, 4) / 2)
        chain = from_vector(entries.ravel() if entries.imag.any() else entries.real.ravel())
        return list(joined_pairs(chain.tensors))

    @cached_property
    def log2_purity(self) -> float:
        return math.log2(np.sum(self.averages**2)) - self.n_qubits

    @property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩."""
        return Scaled.of(self.averages.ravel()[-1:])

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix. −i γ_2i γ_ν starts with −Y_i, and −i γ_2i+1 γ_ν with X_i."""
        n = self.n_qubits
        upper = np.zeros((n, 2, n, 2))
        for i, j in itertools.combinations_with_replacement(range(n), 2):
            strings = self.averages[(0,) * i + (...,) + (0,) * (n - j - 1)]
            if i == j:
                upper[i, 0, i, 1] = strings[3]
            else:
                ends = strings.reshape(4, -1, 4)[:, -1]  # with Z between them
                upper[i, :, j] = -ends[2, 1:3], ends[1, 1:3]
        return np.asarray(upper.reshape(2 * n, -1) - upper.reshape(2 * n, -1).T)


def density_matrix(matrix: Array) -> DensityMatrix:
    """Check and normalise a matrix of 2^N rows."""
    n = len(matrix).bit_length() - 1
    require_memory(64 * matrix.size, f"a density matrix of {n} qubits", "Pass an MPO.")
    matrix, exponent = strip_exponent(matrix)
    share = np.linalg.norm(matrix - matrix.conj().T) / (2 * np.linalg.norm(matrix))
    check_hermitian(float(share), "its norm", "which in NumPy is rho + rho.conj().T")
    trace = float(np.trace(matrix).real)
    if abs(trace) <= 1e-12 * np.linalg.norm(matrix) * math.sqrt(len(matrix)):
        raise ValueError(ZERO_TRACE)
    matrix = (matrix + matrix.conj().T) / (2 * trace)
    if weight := negative_weight(matrix):
        message = not_positive(f"its negative eigenvalues add up to {-weight:.1e} of its trace")
        if weight > _REFUSED_NEGATIVE:
            raise ValueError(message)
        warn(f"{message}. It is twirled as it is")
    by_site = matrix.reshape((2,) * 2 * n).transpose(np.arange(2 * n).reshape(2, n).T.ravel())
    averages = _on_each_axis(by_site.reshape((4,) * n), PAULIS.reshape(4, 4).conj().T)
    return DensityMatrix(averages.real.copy(), math.log2(abs(trace)) + exponent)


def _on_each_axis(tensor: Array, matrix: Array) -> Array:
    for _ in range(tensor.ndim):  # each step takes the first axis to the last place
        tensor = np.tensordot(tensor, matrix, (0, 0))
    return tensor
