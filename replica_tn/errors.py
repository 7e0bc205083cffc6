"""The package's exceptions and warnings, and the checks on plain arguments."""

from __future__ import annotations

import inspect
import numbers
import warnings
from collections.abc import Collection
from typing import Any

PROMISED = 1e-10
"""The relative accuracy of a state's weights. Where it may be missed, a warning says so."""

_ROUNDING = 2e-16
_NOT_THE_USER = "replica_tn.", "contextlib"

CONVERT = "convert the state with rt.as_mps"


class FloatRangeError(OverflowError, ValueError):
    """A value is too large or too small for float64. Its logarithm is available."""


class TooLargeError(MemoryError):
    """A job was refused before it allocated, because it cannot fit."""


class AccuracyWarning(RuntimeWarning):
    """A result has fewer digits than the documentation promises, or than ``tolerance`` asked."""


class TruncationWarning(UserWarning):
    """An MPS was truncated. ``fidelity`` is a lower bound on |⟨exact|truncated⟩|²."""

    def __init__(self, fidelity: float) -> None:
        super().__init__(fidelity)
        self.fidelity = fidelity

    def __str__(self) -> str:
        return f"max_bond truncated the state: its fidelity is at least {self.fidelity:.12g}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line. Python shows a warning once per line, so ours would not do."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def checked_miss(miss: float, what: str, advice: str = CONVERT) -> float:
    """Judge by how much, relatively, a contraction misses an identity that must hold."""
    message = f"{what} by {miss:.1e}"
    if not miss < 1e-4:
        raise ValueError(
            f"{message}: the state is zero up to round-off, or its network cancels too deeply: "
            f"{advice}"
        )
    if miss > PROMISED:
        warn(f"{message}: {advice}", AccuracyWarning)
    return miss


def checked_gauge(magnification: float) -> float:
    """The relative error of a state whose gauge magnifies the rounding of its entries so much."""
    error = _ROUNDING * magnification
    cause = "the tensors are in a badly conditioned gauge, or subtract nearly equal states"
    advice = "No change of gauge brings the digits back: use the state from before that step"
    if not error < 0.5:
        raise ValueError(f"{cause}, and their round-off leaves no digit of the state. {advice}.")
    if error > PROMISED:
        lost = f"Their round-off may have moved the state by {error:.0e} of its norm"
        warn(f"{cause}. {lost}. {advice}.", AccuracyWarning)
    return error


def checked_int(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int in ``low..high``, or raise an error that names the range."""
    is_number: bool = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and (isinstance(value, numbers.Integral) or float(value).is_integer()):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    shown = format_integer(value) if isinstance(value, int) else repr(value)
    raise (ValueError if is_number else TypeError)(
        f"{name} must be an integer {allowed}, not {shown}"
    )


def format_integer(number: int) -> str:
    """The digits, or for a huge number, which Python will not print, its power of two."""
    if number.bit_length() <= 128:
        return str(number)
    power = f"{'-' * (number < 0)}2**{number.bit_length() - 1}"
    return power if number.bit_count() == 1 else f"about {power}"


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
