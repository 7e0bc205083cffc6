"""Krylov methods for a linear map that is only known by its action."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy.sparse import linalg

from replica_tn.numerics.scaled import Array

Map = Callable[[Array], Array]

N_VECTORS = 20
"""How many vectors `leading` keeps."""

_DENSE = 64  # up to this size, the map is written out as a matrix
_MOST_RESTARTS = 400
_MOST_VECTORS = 2500


class NotConvergedError(ValueError):
    """An iteration ended before its result had settled."""


def leading(
    apply: Map, start: Array, which: Literal["LR", "LM"], tolerance: float, what: str
) -> tuple[complex, Array]:
    """The eigenvalue of the largest real part (LR) or modulus (LM), and its vector."""

    def flat(vector: Array) -> Array:
        return apply(vector.reshape(start.shape)).ravel()

    if start.size <= _DENSE:
        values, vectors = np.linalg.eig(
            np.array([*map(flat, np.eye(start.size, dtype=start.dtype))]).T
        )
    else:
        operator: Any = linalg.LinearOperator((start.size,) * 2, flat, dtype=start.dtype)
        try:
            values, vectors = linalg.eigs(
                operator,
                1,
                v0=start.ravel(),
                ncv=N_VECTORS,
                maxiter=_MOST_RESTARTS,
                tol=tolerance,
                which=which,
            )
        except linalg.ArpackError as error:
            raise NotConvergedError(f"the iteration for {what} did not converge") from error
    best = np.argmax(values.real if which == "LR" else np.abs(values))
    return complex(values[best]), vectors[:, best].reshape(start.shape)


def sum_of_squares(apply: Map, start: Array, read: Map, tolerance: float, what: str) -> float:
    """Σ_r ‖read(apply^r(start))‖² over all r ≥ 0, for a map that lengthens no vector.

    The map is projected on its Krylov space, where the sum is done by doubling. A decay over ξ
    steps then needs of the order of √ξ vectors.
    """
    if not (norm := np.linalg.norm(start)):
        return 0.0
    basis, size, last = (start / norm).reshape(1, -1), 0, np.inf
    matrix, readings = np.zeros((1, 0), start.dtype), []
    while size < _MOST_VECTORS:
        more = 8 + size // 4
        basis, matrix = np.pad(basis, [(0, more), (0, 0)]), np.pad(matrix, (0, more))
        for j in range(size, size + more):
            readings.append(read(basis[j].reshape(start.shape)))
            vector = apply(basis[j].reshape(start.shape)).ravel()
            for _ in range(2):  # the second pass restores the orthogonality
                shares = (basis[: j + 1] @ vector.conj()).conj()
                vector = vector - shares @ basis[: j + 1]
                matrix[: j + 1, j] += shares
            if (length := np.linalg.norm(vector)) < 1e-14:
                return float(norm**2 * _projected_sum(matrix[: j + 1, : j + 1], readings))
            basis[j + 1], matrix[j + 1, j] = vector / length, length
        size += more
        total = float(norm**2 * _projected_sum(matrix[:size], readings))
        if abs(total - last) < tolerance:
            return total
        last = total
    raise NotConvergedError(f"the sum for {what} did not converge")


def _projected_sum(matrix: Array, readings: list[Array]) -> float:
    rows = np.array(readings)
    gram = rows.conj() @ rows.T
    for _ in range(40):
        gram = gram + matrix.conj().T @ gram @ matrix
        if np.abs(matrix := matrix @ matrix).max() < 1e-9:
            break
    return float(gram[0, 0].real)
