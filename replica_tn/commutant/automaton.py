"""The automaton that reads the Majorana degree of a Pauli string.

With γ_2j = Z…Z X_j and γ_2j+1 = Z…Z Y_j, every Pauli string is one Majorana string γ_S up to
a phase. Read it from the right, with k the number of Majoranas counted so far. The next site adds

              I   X   Y   Z
    k even    0   1   1   2
    k odd     2   1   1   0

and the final count is the degree n = |S|. This is the paper's finite-state machine run
backwards, which frees it from n: one pass gives all degrees. The pairing MPOs, the sweep and
the ensemble's transfer matrix are all built from this table.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from replica_tn.numerics.paulis import PAULIS

PAULI_PAIRS = np.array([np.kron(pauli, pauli).real for pauli in PAULIS])
"""P ⊗ P on the two copies of one qubit. All four are real."""

ADDED = np.array([[0, 1, 1, 2], [2, 1, 1, 0]])
"""ADDED[k % 2, pauli]: the table above."""


def moves(n_counts: int, max_count: int) -> Iterator[tuple[int, int, int]]:
    """Each (count, pauli, new count) from a count below ``n_counts`` to at most ``max_count``."""
    for count in range(n_counts):
        for pauli, added in enumerate(ADDED[count % 2]):
            if count + added <= max_count:
                yield count, pauli, count + int(added)


def joined_degree(
    left: NDArray[np.int64], right: NDArray[np.int64], n_left_sites: int
) -> NDArray[np.int64]:
    """The degree of a string whose two parts were counted from the two ends of the chain.

    An odd string trails a Z string to the left edge, which swaps the roles of I and Z there.
    """
    return np.where((left + right) % 2 == 0, right + left, right + 2 * n_left_sites - left)


def pairing_sign(degree: int) -> int:
    """s_n = (−1)^⌊n/2⌋, for which γ_S ⊗ γ_S = s_n P ⊗ P with P the Pauli string."""
    return -1 if degree % 4 >= 2 else 1
