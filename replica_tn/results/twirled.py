"""What the exact twirls of two and of three copies share."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.results.average import Average
from replica_tn.results.quantities import HAAR_TITLES, QUANTITIES, Quantities, cell
from replica_tn.results.shown import Shown
from replica_tn.support.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Twirled(Average, Shown):
    """An average over all Gaussian unitaries."""

    method: str
    fidelity: float
    error_bound: float

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON. A quantity that this twirl cannot give is None."""
        parity = self._has_parity(reference)
        name = "parity" if parity else "haar"
        values = self._heading(self.method, name) | {"copies": self.copies}
        values |= self._quantities(name) | {"haar": self._haar_quantities(parity)}
        values |= {"fidelity": self.fidelity, "error_bound": self.error_bound}
        return values | ({} if self._cut_at is None else {"max_degree": self._cut_at})

    def summary(self, reference: str | None = None) -> str:
        """The command line's table: the standard quantities, each beside its Haar value."""
        n, values = self.n_qubits, self.as_dict(reference)
        rows = [
            [name, cell(values, key), cell(values["haar"], key)] for key, name in QUANTITIES.items()
        ]
        title = "after the twirl" if self.copies == 2 else "three copies (third order)"
        notes = [f"Sizes count modes, two per electron site: the half chain is {n // 2} of {n}."]
        if "max_degree" in values:
            notes.append(f"A dash marks what needs weights beyond degree {values['max_degree']}.")
        if self.error_bound:
            notes.append(
                f"Compressed with fidelity {self.fidelity:.10g}. The sectors and the trace "
                f"distance are off by at most {self.error_bound:.3g}.\nThat bound does not control "
                "the entropy, the IPR, the frame potential or their deviations."
            )
        header = [title, self._origin.label, HAAR_TITLES[values["reference"]]]
        return table(header, rows, self._origin.title, "\n".join(notes))

    def plot(self, reference: str | None = None) -> Figure:
        """The Page curve and, for two copies, the sectors, beside the Gaussian and Haar ones."""
        from replica_tn.results import plots  # matplotlib loads slowly

        parity = self._has_parity(reference)
        labels = self._origin.label, HAAR_TITLES["parity" if parity else "haar"]
        curves = self.page_curve(), self._haar(parity).page_curve(), self._gaussian().page_curve()
        return plots.plot_twirl(labels, self.copies, curves, self._drawn_sectors(parity))

    @property
    def _cut_at(self) -> int | None:
        """The highest degree, if the weights stop short."""
        return None

    def _drawn_sectors(self, parity: bool) -> tuple[Array, Array] | None:
        """Its sectors and the reference's, if it has any."""
        return None

    def _moments(self, reference: str) -> Quantities:
        """The IPR and the frame potential, with their deviations."""
        values: Quantities = {}
        for name, operator in self._named_operators().items():
            values[f"log2_{name}"] = self.log2_expect(operator)
            values[f"{name}_deviation"] = self.deviation(operator, reference)
        return values

    def _named_operators(self) -> dict[str, BoundaryOperator]:
        return {
            "ipr": IPR(copies=self.copies),
            "frame_potential": FramePotential(copies=self.copies),
        }

    @abstractmethod
    def _quantities(self, reference: str) -> Quantities:
        """The `QUANTITIES`, of order ``copies``."""

    @abstractmethod
    def _haar_quantities(self, parity: bool) -> Quantities:
        """The same for Haar states, from closed forms."""

    @abstractmethod
    def _gaussian(self) -> Average:
        """The same average for Gaussian states."""


def quantities(twirled: Twirled) -> Quantities:
    """The `QUANTITIES` alone, against the twirl's own reference."""
    return twirled._quantities(twirled.reference)
