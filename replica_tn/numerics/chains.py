"""Products of transfer matrices along a chain, with runs of equal sites raised by squaring."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.support.progress import lazy_bar

Matrix = TypeVar("Matrix")


def apply_power(
    matrix: Matrix,
    power: int,
    vector: Matrix,
    multiply: Callable[[Matrix, Matrix], Matrix],
    dimension: int,
) -> Matrix:
    """matrix^power · vector. A squaring costs ``dimension`` steps, so the last few are plain."""
    while power > 2 * dimension:
        if power % 2:
            vector = multiply(matrix, vector)
        matrix, power = multiply(matrix, matrix), power // 2
    for _ in range(power):
        vector = multiply(matrix, vector)
    return vector


def polynomial_chain(
    runs: Iterable[tuple[Array, int]], vector: Sequence[int], length: int, ring: Callable[..., Any]
) -> list[Any]:
    """Apply matrices of polynomials to a vector, keeping the first ``length`` coefficients.

    A run is (matrix[row, column, coefficient] of exact numbers, how many times it is applied).
    ``ring`` is ``arb_poly`` for balls or ``fmpq_poly`` for exact rationals.
    """

    def multiply(left: list[list[Any]], right: list[list[Any]]) -> list[list[Any]]:
        columns = list(zip(*right, strict=True))
        product = [[dot(row, column) for column in columns] for row in left]
        if len(columns) == 1:  # the time goes as the square of the vector's length
            bar.update(max(0, max(row[0].length() for row in product) ** 2 - bar.n))
        return product

    def dot(row: Sequence[Any], column: Sequence[Any]) -> Any:
        terms = (a * b for a, b in zip(row, column, strict=True) if a.length() and b.length())
        return sum(terms, ring([])).truncate(length)

    result = [[ring([entry])] for entry in vector]
    with lazy_bar(length**2, "transfer matrix") as bar:
        for coefficients, power in runs:
            matrix = [[ring(entry) for entry in row] for row in np.asarray(coefficients).tolist()]
            result = apply_power(matrix, power, result, multiply, len(matrix))
    return [row[0] for row in result]
