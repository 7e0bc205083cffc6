"""The automaton that reads the Majorana degree of a Pauli string.

With γ_2j = Z…Z X_j and γ_2j+1 = Z…Z Y_j, every Pauli string is one Majorana string γ_S up to
a phase. Read it from the right, with k the number of Majoranas counted so far. The next site adds

              I   X   Y   Z
    k even    0   1   1   2
    k odd     2   1   1   0

and the final count is the degree n = |S|. This is the paper's finite-state machine run
backwards, which frees it from n: one pass gives all degrees.
"""

from __future__ import annotations

import numpy as np

from replica_tn.numerics.paulis import PAULIS

PAULI_PAIRS = np.array([np.kron(pauli, pauli).real for pauli in PAULIS])
"""P ⊗ P on the two copies of one qubit. All four are real."""

ADDED = np.array([[0, 1, 1, 2], [2, 1, 1, 0]])
"""ADDED[k % 2, pauli]: the table above."""


def pairing_sign(degree: int) -> int:
    """s_n = (−1)^⌊n/2⌋, for which γ_S ⊗ γ_S = s_n P ⊗ P with P the Pauli string."""
    return -1 if degree % 4 >= 2 else 1
