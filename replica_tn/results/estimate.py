"""A sampled value with its error."""

from __future__ import annotations

from typing import NamedTuple


class Estimate(NamedTuple):
    """A sampled value and one standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.6g} ± {self.error:.2g}"
