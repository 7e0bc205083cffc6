"""Sums over Pauli strings, sorted by degree, as products of polynomial matrices.

Given one matrix per site and Pauli, Σ_{P of degree n} Π_j matrix_j[P_j] is the coefficient of t^n
in a product of transfer matrices on (label, parity of the count). The parity fixes the count's
last bit, so the polynomials are kept in u = t², at half the length.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from replica_tn.commutant.automaton import moves
from replica_tn.numerics.chains import polynomial_chain
from replica_tn.numerics.scaled import Array


def counting_matrix(by_pauli: Array) -> Array:
    """From [pauli, left, right] to [(left, new parity), (right, old parity), power of u]."""
    _, n_left, n_right = by_pauli.shape
    matrix = np.zeros((n_left, 2, n_right, 2, 2), object)
    for count, pauli, new_count in moves(2, 3):
        matrix[:, new_count % 2, :, count, new_count // 2] += by_pauli[pauli]
    return matrix.reshape(2 * n_left, 2 * n_right, 2)


def sum_by_degree(
    runs: Iterable[tuple[Array, int]],
    right_edge: Sequence[int],
    max_degree: int,
    ring: Callable[..., Any],
) -> list[Any]:
    """The sums for n = 0…max_degree, in the first label of the left edge.

    ``runs`` holds (exact numbers [pauli, left label, right label], sites) from right to left.
    """
    start = [entry * (parity == 0) for entry in right_edge for parity in range(2)]
    matrices = ((counting_matrix(by_pauli), n_sites) for by_pauli, n_sites in runs)
    by_parity = polynomial_chain(matrices, start, max_degree // 2 + 1, ring)
    return [by_parity[degree % 2][degree // 2] for degree in range(max_degree + 1)]
