"""The panels of a picture as plain data, which `figures` draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array

Role = Literal["state", "not run", "haar", "gaussian", "series"]

_SMALLEST_SECTOR = 1e-8


class Curve(NamedTuple):
    """Points with their errors. The ``role`` sets their style; each "series" gets its own shade."""

    role: Role
    label: str
    x: Array | Sequence[float]
    y: Array | Sequence[float]
    errors: Array | None = None


class Panel(NamedTuple):
    """Curves in one pair of axes. ``settings`` are keywords of matplotlib's ``Axes.set``."""

    curves: Sequence[Curve]
    settings: Mapping[str, Any]
    is_joined: bool = True
    legend: Literal["lower center", "upper center", "best"] | None = "lower center"
    remarks: Sequence[tuple[int, str]] = ()  # at the left edge, each at its y
    height: float = 3.4


def labels(xlabel: str, ylabel: str, title: str = "", **more: Any) -> dict[str, Any]:
    """The settings of a `Panel`."""
    return {"xlabel": xlabel, "ylabel": ylabel, "title": title, **more}


def page_panel(curves: Sequence[Curve], copies: int, title: str = "after the twirl") -> Panel:
    """Entropies against the block size."""
    size = "block size $m$ (modes: 1 per qubit, 2 per electron site)"
    entropy = f"annealed Rényi-{copies} entropy (bits)"
    return Panel(curves, labels(size, entropy, f"Page curve {title}"))


def density_panel(own: Curve, gaussian: Curve) -> Panel:
    """The entropy per qubit of an infinite chain against the block's fraction."""
    haar = Curve("haar", "Haar", [0, 0.5, 1], [0, 0.5, 0])
    names = "fraction of the chain", "annealed Rényi-2 entropy per qubit (bits)"
    return Panel([own, haar, gaussian], labels(*names, "Page curve after the twirl"))


def sector_panel(curves: Sequence[Curve]) -> Panel:
    """The sectors q_p, as far as they are large enough to see."""

    def visible(curve: Curve) -> Curve:
        x, y = np.asarray(curve.x), np.asarray(curve.y)
        kept = y > _SMALLEST_SECTOR
        errors = None if curve.errors is None else curve.errors[kept]
        return curve._replace(x=x[kept] - len(x) // 2, y=y[kept], errors=errors)

    settings = labels("sector $p - N$", "probability $q_p$", "Sectors", yscale="log")
    return Panel([*map(visible, curves)], settings, is_joined=False)


def weight_panel(label: str, own: Array, gaussian: Array) -> Panel:
    """log2 of a state's weights, beside those of a Gaussian state."""
    n = range(len(own))
    curves = [Curve("state", label, n, own), Curve("gaussian", "Gaussian", n, gaussian)]
    return Panel(curves, labels("degree $n$", r"$\log_2 w_n$", "Majorana weights"), is_joined=False)


def error_panel(page: Curve, errors: Array, tolerance: float) -> Panel:
    """The Page curve's errors on a scale of their own, since they are usually thinner than it."""
    limit = Curve("gaussian", "tolerance", page.x, [tolerance] * len(errors))
    top = 1.35 * max(tolerance, *errors[np.isfinite(errors)])  # room for the legend
    settings = labels("block size $m$", "bits", "Error of the Page curve", ylim=(0, top))
    curves = [Curve("state", "estimated error", page.x, errors), limit]
    return Panel(curves, settings, legend="upper center")
