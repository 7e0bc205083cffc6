"""The baseline without the Gaussian layer: plain copies of a state, or of the random MPS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replica_tn.engines.averages.moments import PlainCopies, plain_copies
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS
from replica_tn.errors import TooLargeError, checked_int
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.reports.panels import Curve, Panel, Role, page_panel
from replica_tn.reports.report import Column, Comparison, Quantity, Report
from replica_tn.results.average import HAAR_TITLES, Average, heading, standard
from replica_tn.sources.base import Source
from replica_tn.sources.kinds import read_source

MAX_MOMENT_QUBITS = 1_000_000


def moment(source: object, copies: int = 2) -> Moment:
    """From 2 to 4 plain copies of a state, or their mean over a `RandomMPS`, without a twirl.

    It takes the same operators as `twirl`, so a GAMPS curve can be drawn beside its RMPS curve.
    """
    copies = checked_int("copies", copies, 2, MAX_COPIES)
    read = read_source(source)
    if read.n_qubits > MAX_MOMENT_QUBITS:
        raise TooLargeError(f"rt.moment is limited to n_qubits ≤ {MAX_MOMENT_QUBITS:,}")
    return Moment(read.n_qubits, copies, read, read.reference)


def haar_moment(n_qubits: int, copies: int, parity: bool) -> Moment:
    """The moment of Haar states."""
    return moment(RandomMPS(n_qubits, 2**n_qubits, parity), copies)


@dataclass(frozen=True, eq=False, repr=False)
class Moment(Average):
    """Copies of a state, averaged over its ensemble but not twirled. `moment` returns one."""

    n_qubits: int
    copies: int
    _source: Source
    reference: str

    def __repr__(self) -> str:
        return f"Moment(n_qubits={self.n_qubits}, copies={self.copies})"

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-k entropy of the first m = 0…N qubits, in bits."""
        return np.abs(self._state.floats(lambda state: state.entropies()))

    @property
    def _state(self) -> PlainCopies:
        return plain_copies(self._source, self.copies)

    def _quantities(self) -> list[Quantity]:
        k = self.copies
        entropy = 0.0 - self.log2_expect(Purity(self.n_qubits // 2, copies=k)) / (k - 1)
        return [
            standard("half_chain_entropy", entropy),
            standard("log2_ipr", self.log2_expect(IPR(copies=k))),
            standard("log2_frame_potential", self.log2_expect(FramePotential(copies=k))),
        ]

    def _report(self, reference: str | None) -> Report:
        name, origin, n = self._reference(reference), self._source.origin(), self.n_qubits
        shown: list[tuple[Role, str, Moment]] = [("state", "without the twirl", self)]
        if self._source.is_pure:
            shown.append(("haar", HAAR_TITLES[name], haar_moment(n, self.copies, name == "parity")))

        def panels() -> list[Panel]:
            curves = [Curve(role, label, range(n + 1), m.page_curve()) for role, label, m in shown]
            return [page_panel(curves, self.copies, "without the twirl")]

        return Comparison(
            facts=heading(n, origin, "moment", name) | {"copies": self.copies},
            title=origin.title,
            corner=f"{self.copies} copies",
            columns=lambda: [Column(label, m._quantities(), role) for role, label, m in shown],
            panels=panels,
        )
