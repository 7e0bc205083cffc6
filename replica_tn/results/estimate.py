"""Sampled values with their errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replica_tn.errors import AccuracyWarning, warn
from replica_tn.reports.panels import Curve, Panel, labels
from replica_tn.reports.report import Listing, Report, Reported

_MOST_SKEW = 0.3  # of the mean, which is 0 if it is normal, and 1 if one sample carries it


class Estimate(NamedTuple):
    """A sampled value and one standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.6g} ± {self.error:.2g}"


@dataclass(frozen=True, eq=False)
class MonteCarlo(Reported):
    """The values of a function on independent states, one row per sample."""

    values: NDArray[Any] = field(repr=False)

    @property
    def mean(self) -> Any:
        """A number, or an array if the function returns one."""
        return self.values.mean(axis=0)

    @property
    def error(self) -> Any:
        """One standard error of the mean. It warns if a few samples dominate."""
        spread = self.values.std(axis=0, ddof=1)
        varies = spread > 1e-12 * abs(self.mean)
        scores = (self.values - self.mean) / np.where(varies, spread, np.inf)
        skew = abs(np.mean(scores * abs(scores) ** 2, axis=0)) / math.sqrt(len(scores))
        if np.any(skew > _MOST_SKEW):
            entry = f" at {np.argwhere(skew > _MOST_SKEW)[0].tolist()}" if np.ndim(skew) else ""
            message = f"a few samples dominate the mean{entry}, so its error may be far too small"
            warn(f"{message}: take more samples", AccuracyWarning)
        return spread / math.sqrt(len(scores))

    def __repr__(self) -> str:
        return f"MonteCarlo(samples={len(self.values)}, mean={self.mean}, error={self.error})"

    def _report(self, reference: str | None) -> Report:
        """One row for each entry of the flattened mean. JSON has no complex numbers."""
        mean, error = np.ravel(self.mean), np.ravel(self.error)
        facts = {"samples": len(self.values), "mean": mean.real.tolist(), "error": error.tolist()}
        curve = Curve("state", "", range(len(mean)), mean.real, error)
        return Listing(
            facts=facts | ({"mean_imag": mean.imag.tolist()} if np.iscomplexobj(mean) else {}),
            title=f"Means of {len(self.values):,} samples",
            rows=lambda: range(len(mean)),
            cells={"entry": str, "mean": lambda row: str(Estimate(mean[row], error[row]))},
            panels=lambda: [Panel([curve], labels("entry", "mean (real part)"), False, None)],
        )
