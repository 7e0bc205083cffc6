"""Matrices whose columns carry their own binary exponents, so that none is lost beside another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled, binary_exponents, ldexp

_PLAIN_RANGE = 300  # powers of two. A product of two numbers within it cannot underflow


class Graded(NamedTuple):
    """``mantissa[…, row, column] · 2^exponents[…, 0, column]``: one matrix, or a stack of them."""

    mantissa: Array
    exponents: Array

    @classmethod
    def of(cls, mantissa: Array, exponents: Array | int = 0) -> Graded:
        """The given matrix, with each column brought to order one."""
        sizes = np.abs(mantissa).max(axis=-2, keepdims=True)
        shift = np.maximum(binary_exponents(sizes), -1000)
        return cls(mantissa * _power(-shift), np.where(sizes > 0, shift + exponents, ZERO_EXPONENT))

    @classmethod
    def stacked(cls, parts: Sequence[Graded]) -> Graded:
        """The rows of all parts, in order."""
        top = np.max([part.exponents for part in parts], axis=0)
        rows = [part.mantissa * _power(part.exponents - top) for part in parts]
        return cls(np.concatenate(rows, axis=-2), top)

    def times(self, matrix: Array) -> Graded:
        """The matrix product."""
        top = self.exponents.max(axis=-1, keepdims=True)
        below, sizes = self.exponents - top, binary_exponents(matrix)
        if _is_plain(below) and _is_plain(sizes):
            return Graded.of((self.mantissa * _power(below)) @ matrix, top)
        exponents = self.exponents.swapaxes(-1, -2)
        top = (exponents + sizes).max(axis=-2, keepdims=True)
        return Graded.of(self.mantissa @ ldexp(matrix, exponents - top), top)

    def shortened(self) -> Graded:
        """F with at most as many rows as columns, and the same F†F."""
        n_rows, n_columns = self.mantissa.shape[-2:]
        if n_rows <= n_columns:
            return self
        return self._replace(mantissa=np.asarray(np.linalg.qr(self.mantissa, mode="r")))

    def numbers(self) -> Scaled:
        """The entries of matrices that have one row and one column."""
        return Scaled.of(self.mantissa.ravel(), self.exponents.ravel())


def _power(exponents: Array) -> Array:
    return ldexp(np.ones(1), exponents)


def _is_plain(exponents: Array) -> bool:
    return bool(((np.abs(exponents) < _PLAIN_RANGE) | (exponents < ZERO_EXPONENT // 2)).all())
