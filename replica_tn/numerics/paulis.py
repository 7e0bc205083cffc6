"""The matrices of one qubit."""

from __future__ import annotations

import numpy as np

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""I, X, Y and Z: the order of every Pauli index in the package."""

REAL_PAULIS = (PAULIS * np.array([1, 1, 1j, 1])[:, None, None]).real
"""I, X, iY and Z."""

IDENTITY, X, _, Z = REAL_PAULIS

LOWER = np.array([[0.0, 0.0], [1.0, 0.0]])
"""|1⟩⟨0| = (X − iY) / 2."""
