"""The package's exceptions and warnings, and the checks on plain arguments."""

from __future__ import annotations

import numbers
from collections.abc import Collection


class FloatRangeError(OverflowError, ValueError):
    """A value is too large or too small for float64. Its logarithm is available."""


class TooLargeError(MemoryError):
    """A job was refused before it allocated, because it cannot fit."""


class AccuracyWarning(RuntimeWarning):
    """Round-off has cost a result more digits than the documentation promises."""


class TruncationWarning(UserWarning):
    """An MPS was truncated. ``fidelity`` is a lower bound on |⟨exact|truncated⟩|²."""

    def __init__(self, fidelity: float) -> None:
        super().__init__(fidelity)
        self.fidelity = fidelity

    def __str__(self) -> str:
        return f"max_bond truncated the state: its fidelity is at least {self.fidelity:.12g}"


def checked_int(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int in ``low..high``, or raise an error that names the range."""
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {allowed}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(message)
    number = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if number < low or (high is not None and number > high):
        raise ValueError(message)
    return number


def checked_positive(name: str, value: object) -> float:
    """Return ``value`` as a positive float, or raise an error that says so."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def checked_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``, or raise an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def checked_flag(name: str, value: object) -> bool:
    """Return ``value`` as a bool. Strings are refused, since ``bool("False")`` is true."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)
