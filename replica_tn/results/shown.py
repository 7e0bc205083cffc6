"""What every twirl, exact or sampled, offers to show itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from replica_tn.sources.base import Origin
from replica_tn.support.tables import as_html
from replica_tn.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_QUBITS = 200  # up to here a table takes a fraction of a second


class Shown(ABC):
    """The JSON, the table and the picture of the command line.

    Each takes the ``reference`` to compare with: ``"haar"``, or ``"parity"`` for Haar states of
    definite parity. The default is the result's own.
    """

    n_qubits: int
    _origin: Origin

    @abstractmethod
    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The standard quantities as plain values, ready for JSON."""

    @abstractmethod
    def summary(self, reference: str | None = None) -> str:
        """A table of the standard quantities, each beside its Haar value."""

    @abstractmethod
    def plot(self, reference: str | None = None) -> Figure:
        """A matplotlib figure."""

    def _heading(self, method: str, reference: str) -> dict[str, Any]:
        """The keys that say what was run."""
        ran = {"method": method, "reference": reference, "version": __version__}
        return {"n_qubits": self.n_qubits, **self._origin.facts, **ran}

    @property
    def _is_quick(self) -> bool:
        return self.n_qubits <= _QUICK_QUBITS

    def _repr_html_(self) -> str:
        """In a notebook: the table, but only if that takes no time."""
        if self._is_quick:
            with suppress(ValueError, MemoryError):
                return as_html(self.summary())
        parts = self._origin.title, repr(self), "summary() computes its table, and plot() draws it."
        return as_html("\n".join(filter(None, parts)))
