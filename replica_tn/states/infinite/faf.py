"""w_2 per qubit of an infinite MPS, from the environments of one copy.

With a = |1⟩⟨0|, the four Majorana pairs between two qubits i < j add up to

    Σ_{P, Q ∈ {X, Y}} ⟨P_i Z…Z Q_j⟩² = 8 |⟨a_i Z…Z a_j⟩|² + 8 |⟨a_i Z…Z a†_j⟩|².
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from replica_tn.numerics.krylov import NotConvergedError, sum_of_squares
from replica_tn.numerics.paulis import LOWER, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.infinite.uniform import UniformMPS
from replica_tn.states.overlaps import transfer
from replica_tn.support.threads import own_threads

_TOLERANCE = 1e-11


@own_threads()
def second_weight_density(state: UniformMPS) -> float:
    """lim w_2 / N, which is 1 − FAF / N."""
    tensors, plain = state.tensors, [*map(np.diag, state.schmidt_values)]
    signed = [Z @ tensor for tensor in tensors]

    def closing(j: int, operator: Array) -> Array:
        return transfer(plain[j + 1], (operator @ tensors[j]).T, tensors[j].T)

    def further(environment: Array, j: int) -> Array:
        return transfer(environment, signed[j], tensors[j])

    sites = range(state.n_qubits)
    ends = [np.array([closing(j, LOWER), closing(j, LOWER.T)]) for j in sites]
    total = sum(np.sum(plain[j] * closing(j, Z)).real ** 2 for j in sites)
    starts = [transfer(plain[j], LOWER @ tensors[j], tensors[j]) for j in sites]
    # The strings that are open at a bond, and what the rest of the cell reads of one that enters.
    strings, readers = (np.zeros((0, *plain[0].shape)) for _ in range(2))
    for j, k in zip(sites, reversed(sites), strict=True):
        total += 8 * np.sum(np.abs(np.tensordot(strings, ends[j], ((1, 2), (1, 2)))) ** 2)
        strings = _fewest([*(further(string, j) for string in strings), starts[j]])
        readers = _fewest([*(transfer(r, signed[k].T, tensors[k].T) for r in readers), *ends[k]])
    for start in strings:
        total += 8 * sum_of_squares(
            lambda environment: reduce(further, sites, environment),
            start,
            lambda environment: np.tensordot(readers, environment, 2),
            _TOLERANCE,
            "the FAF",
        )
    if not (density := float(total) / state.n_qubits) < 1 + 1e-6:  # NaN too
        raise NotConvergedError("the sum for the FAF did not converge")
    return min(1.0, density)


def _fewest(environments: list[Array]) -> Array:
    """The fewest environments with the same sum of squares, so that a long cell costs no L²."""
    stack = np.array(environments)
    if len(stack) <= 8:
        return stack
    rows = stack.reshape(len(stack), -1)
    weights, mixtures = np.linalg.eigh(rows @ rows.conj().T)
    return np.tensordot(mixtures[:, weights > 1e-15].conj().T, stack, 1)
