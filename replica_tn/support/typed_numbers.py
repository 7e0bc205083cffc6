"""Integers as people type them: 1024, 2^10, 2**10, 1e4, lists and ranges."""

from __future__ import annotations

import re
from decimal import Decimal

_NUMBER = r"[+-]?\d+(?:_\d+)*(?:\.\d*)?(?:e\+?\d{1,4})?"
_POWER = re.compile(r"(\d+)\^(\d+)")
_MAX_BITS = 10_000
_MAX_VALUES = 100_000


def parse_integer(name: str, text: str, low: int = 1) -> int:
    """One integer of at least ``low``."""
    typed = _normalised(text)
    value: int | None = None
    if power := _POWER.fullmatch(typed):
        if int(power[1]).bit_length() * int(power[2]) > 2 * _MAX_BITS:
            raise ValueError(f"{name} must be below 2^{_MAX_BITS}, not {text!r}")
        value = int(power[1]) ** int(power[2])
    elif re.fullmatch(r"0\d+|[1-9]\d{0,2}\.\d{3}", typed):  # the pieces of 1,024 or 1.000
        raise ValueError(f"{name} must be typed without a thousands separator: look at {text!r}")
    elif re.fullmatch(_NUMBER, typed) and (number := Decimal(typed)) == int(number):
        value = int(number)
    if value is None or value < low:
        raise ValueError(
            f"{name} must be an integer of at least {low}, such as 1024 or 2^10, not {text!r}"
        )
    return value


def parse_integers(name: str, text: str) -> list[int]:
    """Positive integers and ranges, separated by commas or spaces.

    A range includes its end: ``2..5``, ``2-5`` or ``2:5``; with a step, ``80:320:80``. Between two
    powers of one base it steps the exponent: ``2^1..2^4`` is 2, 4, 8, 16.
    """
    values: list[int] = []
    for part in re.split(r"[,;\s]+", _normalised(text).strip("[](),; ")):
        ends = re.split(r"\.\.\.?|:|(?<=\d)-", part)
        if len(ends) == 1:
            values.append(parse_integer(name, part))
            continue
        start, stop, *step = (parse_integer(name, end) for end in ends)
        if stop - start < max(step, default=0) or len(step) > 1:
            raise ValueError(f"{name} needs a range as start:stop[:step], going up, not {part!r}")
        first, last = _POWER.fullmatch(ends[0]), _POWER.fullmatch(ends[1])
        if first and last and first[1] == last[1]:
            values += [int(first[1]) ** e for e in range(int(first[2]), int(last[2]) + 1, *step)]
        elif (stop - start) // max(step, default=1) >= _MAX_VALUES:
            raise ValueError(f"{name} has a range of over {_MAX_VALUES:,} values: {part!r}")
        else:
            values += range(start, stop + 1, *step)
    return values


def _normalised(text: str) -> str:
    text = text.strip().lower().replace("**", "^").replace("–", "-").replace("−", "-")
    return re.sub(r"\s*(\^|:|\.\.\.?)\s*", r"\1", text)
