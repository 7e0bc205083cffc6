"""The outcome of comparing contraction orders."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from replica_tn.support.memory import format_bytes, format_count
from replica_tn.support.tables import as_html, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
class OrderComparison:
    """The orders for one source, and one degree or all. It prints as a table."""

    source: str
    degree: int | None
    orders: tuple[Order, ...]

    def __getitem__(self, name: str) -> Order:
        return {order.name: order for order in self.orders}[name]

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {"source": self.source, "degree": self.degree, "orders": [*map(asdict, self.orders)]}

    def plot(self) -> Figure:
        """A matplotlib figure of flops, memory and time."""
        from replica_tn.results.plots import plot_orders  # matplotlib loads slowly

        return plot_orders(self.source, [*map(asdict, self.orders)])

    def __str__(self) -> str:
        header = ["order", "search/s", "flops", "memory", "slices", "run/s", "difference", ""]
        rows = [
            [
                order.name,
                f"{order.search_time:.2f}",
                "-" if order.flops is None else format_count(order.flops),
                "-" if order.peak_memory is None else format_bytes(order.peak_memory),
                str(order.n_slices),
                "-" if order.time is None else f"{order.time:.3f}",
                "-" if order.difference is None else f"{order.difference:.0e}",
                order.note,
            ]
            for order in self.orders
        ]
        degrees = "all degrees" if self.degree is None else f"degree {self.degree}"
        return table(header, rows, f"{self.source}; {degrees}")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return as_html(self.__str__())
