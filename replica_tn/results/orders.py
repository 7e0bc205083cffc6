"""The outcome of comparing contraction orders."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from replica_tn.reports.panels import Curve, Panel, labels
from replica_tn.reports.report import Listing, Report, Reported
from replica_tn.support.memory import format_bytes, format_count


@dataclass(frozen=True)
class Order:
    """One way to contract. Times are in seconds and memory is in bytes.

    ``difference`` is the largest difference from the first order that ran, relative to the
    largest weight. ``note`` says why an order was not run.
    """

    name: str
    search_time: float
    flops: int | None = None
    peak_memory: int | None = None
    n_slices: int = 1
    time: float | None = None
    difference: float | None = None
    note: str = ""


@dataclass(frozen=True)
class OrderComparison(Reported):
    """The orders for one source, and one degree or all. It prints as a table."""

    source: str
    degree: int | None
    orders: tuple[Order, ...]
    _is_quick = True

    def __getitem__(self, name: str) -> Order:
        return {order.name: order for order in self.orders}[name]

    def __repr__(self) -> str:
        return self.summary()

    def _report(self, reference: str | None) -> Report:
        degrees = "all degrees" if self.degree is None else f"degree {self.degree}"
        drawn = {"flops": "flops", "peak_memory": "peak memory (bytes)", "time": "run time (s)"}
        return Listing(
            facts=asdict(self) | {"orders": [*map(asdict, self.orders)]},
            title=f"{self.source}; {degrees}",
            rows=lambda: self.orders,
            cells={
                "order": _cell("name", str),
                "search/s": _cell("search_time", "{:.2f}".format),
                "flops": _cell("flops", format_count),
                "memory": _cell("peak_memory", format_bytes),
                "slices": _cell("n_slices", str),
                "run/s": _cell("time", "{:.3f}".format),
                "difference": _cell("difference", "{:.0e}".format),
                "": _cell("note", str),
            },
            panels=lambda: [self._panel(name, label) for name, label in drawn.items()],
        )

    def _panel(self, name: str, label: str) -> Panel:
        """One cost of each order, on an axis of whole decades."""
        costs = [min(getattr(order, name) or 0, 1e100) for order in self.orders]
        curves = [
            Curve(
                "not run" if order.time is None else "state", "", [float(cost) or math.nan], [row]
            )
            for row, (order, cost) in enumerate(zip(self.orders, costs, strict=True))
        ]
        powers = [math.log10(cost) for cost in costs if cost] or [0]
        settings = labels(
            label,
            "",
            self.source if name == "peak_memory" else "",
            xlim=(10.0 ** math.floor(min(powers) - 0.1), 10.0 ** math.ceil(max(powers) + 0.1)),
            xscale="log",
            ylim=(len(costs) - 0.5, -0.5),
            yticks=range(len(costs)),
            yticklabels=[order.name if name == "flops" else "" for order in self.orders],
        )
        remarks = [(row, "not run") for row, cost in enumerate(costs) if not cost]
        return Panel(curves, settings, False, None, remarks, 1.4 + 0.35 * len(costs))


def _cell(name: str, spell: Callable[[Any], str]) -> Callable[[Order], str]:
    return lambda order: "-" if (value := getattr(order, name)) is None else spell(value)
