"""Arrays of floats that carry their own binary exponents."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ZERO_EXPONENT = -(2**40)
"""The exponent of an exact zero: it loses every comparison, and sums of a few still fit."""


def ldexp(mantissa: Array, exponent: Array | int) -> Array:
    """mantissa · 2^exponent without rounding, for complex mantissas and any int64 exponent."""
    shift = np.minimum(np.maximum(exponent, -4000), 4000).astype(np.int32)
    with np.errstate(under="ignore"):
        if np.iscomplexobj(mantissa):
            return np.asarray(np.ldexp(mantissa.real, shift) + 1j * np.ldexp(mantissa.imag, shift))
        return np.asarray(np.ldexp(mantissa, shift))


def binary_exponents(array: Array) -> NDArray[np.int64]:
    """For each entry, the power of two that brings it to order one."""
    size = np.maximum(np.abs(array.real), np.abs(array.imag))
    return np.where(size == 0, ZERO_EXPONENT, np.frexp(size)[1].astype(np.int64))


def strip_exponent(array: Array) -> tuple[Array, int]:
    """Split off the power of two that brings the largest entry to order one."""
    exponent = math.frexp(max(np.abs(array.real).max(), np.abs(array.imag).max()))[1]
    return ldexp(array, -exponent), exponent


@dataclass(frozen=True, eq=False)
class Scaled:
    """Rows ``mantissa[i] · 2^exponent[i]``, where a row is a number or a vector."""

    mantissa: Array
    exponent: NDArray[np.int64]

    @classmethod
    def of(cls, mantissa: Array, exponent: Array | int = 0) -> Scaled:
        """The given rows, with each mantissa brought to order one."""
        rows = mantissa.reshape(len(mantissa), -1)
        shift = binary_exponents(rows).max(axis=1)
        return cls(
            ldexp(rows, -shift[:, None]).reshape(mantissa.shape),
            np.where(shift == ZERO_EXPONENT, shift, shift + exponent),
        )

    def gathered(self, targets: NDArray[np.int64], size: int) -> Scaled:
        """Add row i to row ``targets[i]`` of ``size`` rows. Targets beyond them are dropped."""
        kept = targets < size
        targets, mantissa, exponent = targets[kept], self.mantissa[kept], self.exponent[kept]
        top = np.full(size, ZERO_EXPONENT)
        np.maximum.at(top, targets, exponent)
        shift = (exponent - top[targets]).reshape(-1, *[1] * (mantissa.ndim - 1))
        total = np.zeros((size, *mantissa.shape[1:]), mantissa.dtype)
        np.add.at(total, targets, ldexp(mantissa, shift))
        return Scaled.of(total, top)

    @staticmethod
    def concatenate(parts: list[Scaled]) -> Scaled:
        """The rows of all parts, in order."""
        return Scaled(
            np.concatenate([part.mantissa for part in parts]),
            np.concatenate([part.exponent for part in parts]),
        )

    def __add__(self, other: Scaled) -> Scaled:
        size = len(self.exponent)
        return Scaled.concatenate([self, other]).gathered(np.tile(np.arange(size), 2), size)

    def log2(self) -> NDArray[np.float64]:
        """log2 of the modulus of each number; −inf for a zero."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log2(np.abs(self.mantissa)) + self.exponent)

    def over(self, other: Scaled) -> Scaled:
        """Each number divided by the first of ``other``."""
        return Scaled.of(self.mantissa / other.mantissa[0], self.exponent - other.exponent[0])

    def floats(self) -> Array:
        """The numbers themselves, which may leave float64."""
        with np.errstate(over="ignore"):
            return ldexp(self.mantissa, self.exponent)

    @classmethod
    def from_log2(cls, logarithms: Array) -> Scaled:
        """The way back from `log2`."""
        whole = np.where(np.isfinite(logarithms), np.floor(logarithms), ZERO_EXPONENT)
        return cls.of(2 ** (logarithms - whole), whole.astype(np.int64))


def jittered(arrays: Sequence[Array], size: float = 1e-15) -> list[Array]:
    """Every entry moved by a few rounding errors, to show how deeply a contraction cancels."""
    rng = np.random.default_rng(0)
    return [array * rng.normal(1, size, array.shape) for array in arrays]
