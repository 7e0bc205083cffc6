"""Sums over the strings of a commutant, by their label, as products of polynomial matrices.

Given one matrix per site and letter, Σ_{P of label n} Π_j matrix_j[P_j] is the coefficient of t^n
in a product of transfer matrices on (bond, parity of the count). The parity fixes the count's
last bit, so the polynomials are kept in u = t², at half the length.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from flint import fmpq

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.numerics.chains import polynomial_chain
from replica_tn.numerics.scaled import Array


def counting_matrix(by_letter: Array, commutant: Commutant = MAJORANA_PAIRS) -> Array:
    """From [letter, left, right] to [(left, new parity), (right, old parity), power of u]."""
    _, n_left, n_right = by_letter.shape
    matrix = np.zeros((n_left, 2, n_right, 2, (commutant.reach + 3) // 2), object)
    for (count,), (added,), (letter, _), factor in commutant.moves:
        power, parity = divmod(count + added, 2)
        exact = 1 if factor == 1 else fmpq(*float(factor).as_integer_ratio())
        matrix[:, parity, :, count, power] += by_letter[letter] * exact
    return matrix.reshape(2 * n_left, 2 * n_right, -1)


def sum_by_degree(
    runs: Iterable[tuple[Array, int]],
    right_edge: Sequence[int],
    max_degree: int,
    ring: Callable[..., Any],
    commutant: Commutant = MAJORANA_PAIRS,
) -> list[Any]:
    """The sums for n = 0…max_degree, in the first state of the left edge.

    ``runs`` holds (exact numbers [letter, left, right], sites) from right to left.
    """
    start = [entry * (parity == 0) for entry in right_edge for parity in range(2)]
    matrices = ((counting_matrix(by_letter, commutant), n_sites) for by_letter, n_sites in runs)
    by_parity = polynomial_chain(matrices, start, max_degree // 2 + 1, ring)
    return [by_parity[degree % 2][degree // 2] for degree in range(max_degree + 1)]
