"""What the twirls of two and of three copies share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from replica_tn.accuracy.ladder import Ladder
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.results.average import Average
from replica_tn.results.quantities import HAAR_TITLES, QUANTITIES, Quantities, cell, estimated_cell
from replica_tn.results.shown import Shown
from replica_tn.support.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Twirled(Average, Shown):
    """An average over all Gaussian unitaries."""

    method: str
    fidelity: float
    error_bound: float
    ladder: Ladder | None = None
    """The rungs of a twirl with ``tolerance``, and why they end."""

    def log2_expect_error(self, operator: BoundaryOperator) -> float:
        """The error of `log2_expect`, in bits: estimated with ``tolerance``, and else round-off.

        After ``max_bond`` alone it is not known, and the call raises.
        """
        self._require_known_errors()
        return self._log2_error(operator)

    def page_curve_error(self) -> NDArray[np.float64]:
        """The error of each point of `page_curve`, in bits, as for `log2_expect_error`."""
        self._require_known_errors()
        return self._page_curve_error()

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON. A quantity that this twirl cannot give is None."""
        parity = self._has_parity(reference)
        name = "parity" if parity else "haar"
        values = self._heading(self.method, name) | {"copies": self.copies}
        found, errors = self._quantities(name), dict.fromkeys(f"{key}_error" for key in QUANTITIES)
        errors |= self._errors(found, name) if self._knows_errors else {}
        values |= found | errors | {"haar": self._haar_quantities(parity)}
        values |= {"fidelity": self.fidelity, "error_bound": self.error_bound}
        if ladder := self.ladder:
            values |= {"tolerance": ladder.tolerance, "ladder_end": ladder.end}
            values["ladder"] = [rung._asdict() for rung in ladder.rungs]
        return values | ({} if self._cut_at is None else {"max_degree": self._cut_at})

    def summary(self, reference: str | None = None) -> str:
        """The command line's table: the standard quantities, each beside its Haar value."""
        values = self.as_dict(reference)
        return table(*self._grid(values), self._title, "\n".join(self._notes(values)))

    def plot(self, reference: str | None = None) -> Figure:
        """The Page curve and, for two copies, the sectors, beside the Gaussian and Haar ones."""
        from replica_tn.results import plots  # matplotlib loads slowly

        parity = self._has_parity(reference)
        labels = self._origin.label, self._haar_title("parity" if parity else "haar")
        curves = self.page_curve(), self._haar(parity).page_curve(), self._gaussian().page_curve()
        more = self._drawn_sectors(parity), self._drawn_errors(), self._drawn_weights()
        return plots.plot_twirl(labels, self.copies, curves, *more)

    @property
    def _title(self) -> str:
        return self._origin.title

    def _grid(self, values: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
        """The header and the rows of the table."""
        rows = [
            [name, self._cell(values, key), cell(values["haar"], key)]
            for key, name in QUANTITIES.items()
        ]
        title = "after the twirl" if self.copies == 2 else "three copies (third order)"
        return [title, self._origin.label, self._haar_title(values["reference"])], rows

    def _haar_title(self, reference: str) -> str:
        return HAAR_TITLES[reference]

    def _notes(self, values: dict[str, Any]) -> list[str]:
        """The lines under the table."""
        n = self.n_qubits
        notes = [f"Sizes count modes, two per electron site: the half chain is {n // 2} of {n}."]
        if "max_degree" in values:
            notes.append(f"A dash marks what needs weights beyond degree {values['max_degree']}.")
        if self.ladder:
            notes.append(f"\n{self.ladder}")
        elif self.error_bound:
            notes.append(
                f"Compressed with fidelity {self.fidelity:.10g}. The sectors and the trace "
                f"distance are off by at most {self.error_bound:.3g}.\nThat bound does not control "
                "the entropy, the IPR, the frame potential or their deviations."
                + " For their errors, use tolerance (--tolerance)."
                * (self.copies == 2)
            )
        return notes

    @property
    def _knows_errors(self) -> bool:
        return bool(self.ladder) or not self.error_bound

    def _require_known_errors(self) -> None:
        if not self._knows_errors:
            advice = "Twirl with tolerance=1e-4" if self.copies == 2 else "Compare several max_bond"
            raise ValueError(
                "max_bond has compressed this state, and what that does to a logarithm is not "
                f"known: error_bound does not control it. {advice} for an estimate."
            )

    def _cell(self, values: dict[str, Any], key: str) -> str:
        """Round-off is left out of a table, unless it can be most of a value."""
        if self.ladder and self.error_bound:
            return estimated_cell(values, key)
        is_shown = self.copies == 3 and key.endswith("deviation")
        return cell(values if is_shown else values | {f"{key}_error": None}, key)

    @property
    def _cut_at(self) -> int | None:
        """The highest degree, if the weights stop short."""
        return None

    def _drawn_sectors(self, parity: bool) -> list[Array] | None:
        """Its sectors if it has any, the reference's, and those of a mixed Gaussian state."""
        return None

    def _drawn_weights(self) -> tuple[Array, Array] | None:
        """log2 of its weights and of the Gaussian ones, if they are drawn."""
        return None

    def _drawn_errors(self) -> tuple[float, Array, Array] | None:
        """The tolerance, and the errors of the Page curve and of the sectors, if estimated."""
        return None

    def _moments(self, reference: str) -> Quantities:
        """The IPR and the frame potential, with their deviations."""
        values: Quantities = {}
        for name, operator in self._named_operators().items():
            values[f"log2_{name}"] = self.log2_expect(operator)
            values |= self._small(f"{name}_deviation", partial(self.deviation, operator, reference))
        return values

    def _small(self, key: str, compute: Callable[[], float]) -> Quantities:
        """A difference from the reference, under its key."""
        return {key: compute()}

    def _named_operators(self) -> dict[str, BoundaryOperator]:
        return {
            "ipr": IPR(copies=self.copies),
            "frame_potential": FramePotential(copies=self.copies),
        }

    @abstractmethod
    def _quantities(self, reference: str) -> Quantities:
        """The `QUANTITIES`, of order ``copies``."""

    @abstractmethod
    def _errors(self, found: Quantities, reference: str) -> Quantities:
        """The error of each quantity that was ``found``, under its key with ``_error``."""

    @abstractmethod
    def _log2_error(self, operator: BoundaryOperator) -> float: ...

    @abstractmethod
    def _page_curve_error(self) -> Array: ...

    @abstractmethod
    def _haar_quantities(self, parity: bool) -> Quantities:
        """The same for Haar states, from closed forms."""

    @abstractmethod
    def _gaussian(self) -> Average:
        """The same average for Gaussian states."""


def quantities(twirled: Twirled) -> Quantities:
    """The `QUANTITIES` alone, against the twirl's own reference."""
    return twirled._quantities(twirled.reference)
