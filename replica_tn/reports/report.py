"""The description of a result, and its JSON, table and picture.

A result inherits `Reported` and returns one `Report`: usually a `Comparison`, which lists its
quantities beside those of its references. Columns, errors and panels are functions, so that each
is computed only if it is shown.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from replica_tn.reports.panels import Panel
from replica_tn.support.tables import Text, as_html, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Json = dict[str, Any]
Row = TypeVar("Row")


def plain(quantity: Quantity, digits: int = 12) -> str:
    """A cell with the value alone, or its bound."""
    return f"< {number(quantity.bound, 6)}" if quantity.bound else number(quantity.value, digits)


def with_round_off(quantity: Quantity, digits: int = 12) -> str:
    """A cell with all digits and the error, for a value that may be mostly round-off."""
    error = quantity.error and quantity.error()
    return plain(quantity, digits) + (f" ± {error:.0e}" if error else "")


def down_to_error(quantity: Quantity) -> str:
    """A cell with the error, and the value down to the error's second digit."""
    if quantity.value is None or not (error := quantity.error and quantity.error()):
        return plain(quantity)
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return f"{quantity.value:.{decimals}f} ± {error:.1e}"


class Quantity(NamedTuple):
    """A number, with its ``key`` in the JSON and its ``name`` in the table. Either may be empty.

    ``error()`` is None where the error is not known. A ``bound`` stands in for a missing value.
    """

    key: str
    name: str
    value: float | None = None
    error: Callable[[], float | None] | None = None
    bound: float | None = None
    style: Callable[[Quantity], str] = plain


def as_json(quantities: Sequence[Quantity], with_errors: bool = False) -> Json:
    """Each value under its key, and the rest under ``<key>_bound`` and ``<key>_error``."""
    keyed = [q for q in quantities if q.key]
    values = {q.key: None if q.value == math.inf else q.value for q in keyed}
    values |= {f"{q.key}_bound": q.bound for q in keyed if q.bound is not None}
    return values | {f"{q.key}_error": q.error() for q in keyed if q.error and with_errors}


class Column(NamedTuple):
    """The quantities of a result or a reference, and ``more`` values that only the JSON has."""

    title: str
    quantities: Sequence[Quantity]
    key: str = ""  # of a reference in the JSON, if it stands there
    more: Mapping[str, object] = {}


@dataclass(frozen=True, kw_only=True)
class Report:
    """The ``facts`` of a run for its JSON, the text around its table, and its picture's panels."""

    facts: Json = field(default_factory=dict)
    title: str = ""
    notes: Sequence[str] = ()
    panels: Callable[[], Sequence[Panel]] = list

    def as_dict(self) -> Json:
        """The JSON."""
        return dict(self.facts)

    def summary(self) -> str:
        """The table between its title and its notes."""
        return Text(self.title)

    def plot(self, ax: Axes | Iterable[Axes] | None = None) -> Figure:
        """The picture."""
        from replica_tn.reports.figures import draw  # matplotlib loads slowly

        return draw(self.panels, ax)


@dataclass(frozen=True, kw_only=True)
class Comparison(Report):
    """A row for each quantity. The first column is the result's own, and alone has errors."""

    corner: str
    columns: Callable[[], Sequence[Column]]

    def as_dict(self) -> Json:
        own, *others = self.columns()
        values = self.facts | as_json(own.quantities, with_errors=True) | dict(own.more)
        return values | {c.key: as_json(c.quantities) | dict(c.more) for c in others if c.key}

    def summary(self) -> str:
        own, *others = columns = self.columns()
        beside = [
            {q.key or q.name: q.style(q._replace(error=None)) for q in column.quantities}
            for column in others
        ]
        rows = [
            [q.name, q.style(q), *(cells.get(q.key or q.name, "") for cells in beside)]
            for q in own.quantities
            if q.name
        ]
        header = [self.corner, *(column.title for column in columns)]
        return table(header, rows, self.title, "\n".join(self.notes))


@dataclass(frozen=True, kw_only=True)
class Listing(Report, Generic[Row]):
    """A row for each of several runs. ``cells`` maps each heading to the way to fill its column."""

    rows: Callable[[], Iterable[Row]]
    cells: Mapping[str, Callable[[Row], str]]

    def summary(self) -> str:
        rows = [[cell(row) for cell in self.cells.values()] for row in self.rows()]
        return table([*self.cells], rows, self.title, "\n".join(self.notes))


class Reported(ABC):
    """A result that shows what the command line does: JSON, a table and a picture."""

    _takes_reference: ClassVar[bool] = False

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON. A quantity that this result cannot give is None.

        A twirl or a moment is compared with ``reference``: ``"haar"``, or ``"parity"`` for Haar
        states of definite parity. The default is the result's own.
        """
        return report_of(self, reference).as_dict()

    def summary(self, reference: str | None = None) -> str:
        """The command line's table, against ``reference`` as in `as_dict`."""
        return report_of(self, reference).summary()

    def plot(
        self, reference: str | None = None, *, ax: Axes | Iterable[Axes] | None = None
    ) -> Figure:
        """The command line's picture as a matplotlib figure, against ``reference`` as in `as_dict`.

        Your own axes as ``ax`` get the first panel, and a list of axes gets one panel each.
        """
        return report_of(self, reference).plot(ax)

    @abstractmethod
    def _report(self, reference: str | None) -> Report:
        """What it shows. This call itself computes nothing."""

    @property
    def _is_quick(self) -> bool:
        """Whether its table takes only a fraction of a second, so that a notebook may show it."""
        return False

    def _repr_html_(self) -> str:
        if self._is_quick:
            with suppress(ValueError, MemoryError):
                return as_html(self.summary())
        advice = "summary() computes its table, and plot() draws it."
        return as_html("\n".join(filter(None, [self._report(None).title, repr(self), advice])))


def report_of(result: Reported, reference: str | None = None) -> Report:
    """The report of a result, against a reference if it takes one."""
    if hasattr(reference, "figure"):
        raise TypeError("the first argument is the reference: pass axes as plot(ax=...)")
    if reference is not None and not result._takes_reference:
        raise ValueError(f"{type(result).__name__} has no choice of reference: leave it out")
    return result._report(reference)
