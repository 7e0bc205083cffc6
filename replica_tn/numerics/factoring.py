"""Factors of a matrix, without what is only round-off."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from replica_tn.numerics.scaled import Array

RANK_CUTOFF = 1e-15
"""Schmidt values below this are round-off, and are dropped."""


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
