"""What all exact and extrapolated twirls share: their errors, and the frame of their report."""

from __future__ import annotations

import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.accuracy.ladder import Ladder
from replica_tn.engines.averages.base import Averaged
from replica_tn.errors import FloatRangeError
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.reports.panels import Curve, Panel, page_panel
from replica_tn.reports.report import (
    Column,
    Comparison,
    Json,
    Quantity,
    as_json,
    down_to_error,
    plain,
)
from replica_tn.results.average import HAAR_TITLES, Average, check_operator, heading, standard
from replica_tn.sources.base import Origin


class Twirled(Average):
    """An average over all Gaussian unitaries."""

    method: str
    fidelity: float
    error_bound: float
    _origin: Origin
    ladder: Ladder | None = None
    """The rungs of a twirl with ``tolerance``, and why they end."""

    def log2_expect_error(self, operator: BoundaryOperator) -> float:
        """The error of `log2_expect`, in bits: estimated with ``tolerance``, and else round-off.

        After ``max_bond`` alone it is not known, and the call raises.
        """
        self._require_known_errors()
        check_operator(operator, self.copies)
        return self._state.log2_error(operator)

    def page_curve_error(self) -> NDArray[np.float64]:
        """The error of each point of `page_curve`, in bits, as for `log2_expect_error`."""
        self._require_known_errors()
        return self._state.errors(lambda state: state.entropies())

    def deviation_error(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """The error of `deviation`: estimated with ``tolerance``, and else round-off."""
        self._require_known_errors()
        self.deviation(operator, reference)  # which refuses what has none
        return self._deviation_error(operator, reference)

    def _deviation_error(self, operator: BoundaryOperator, reference: str | None) -> float:
        check_operator(operator, self.copies)
        state, parity = self._state, self._has_parity(reference)
        return (
            0.0 if state.is_haar(parity) else state.error(lambda s: s.deviation(operator, parity))
        )

    @property
    def _is_estimated(self) -> bool:
        """Whether its errors are a ladder's, and more than round-off."""
        return bool(self.ladder and self.error_bound)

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

    @abstractmethod
    def _quantities(self, reference: str) -> list[Quantity]:
        """The rows of its table."""

    @abstractmethod
    def _haar_quantities(self, reference: str) -> list[Quantity]:
        """The same for Haar states."""

    @abstractmethod
    def _gaussian_state(self) -> Averaged:
        """The same average for Gaussian states."""

    def _quantity(
        self, key: str, compute: Callable[[], float], error: Callable[[], float]
    ) -> Quantity:
        """A standard quantity with its error, where that is known."""
        try:
            value = compute()
        except FloatRangeError:  # as after many gates, which is no reason to lose the table
            if self._state.decay_bits > 64:
                return standard(key)._replace(bound=sys.float_info.min)
            raise
        found = standard(key, value)._replace(style=down_to_error if self._is_estimated else plain)
        if self._state.is_certified:  # and dear to compute again
            return found._replace(error=lambda: math.ulp(value) * bool(value))
        return found._replace(error=error) if self._knows_errors else found

    def _moments(self, reference: str) -> list[Quantity]:
        """The IPR and the frame potential, with their deviations."""
        found = []
        for name, kind in (("ipr", IPR), ("frame_potential", FramePotential)):
            operator = kind(copies=self.copies)
            error = partial(self.log2_expect_error, operator)
            found.append(self._quantity(f"log2_{name}", partial(self.log2_expect, operator), error))
            deviation = partial(self.deviation, operator, reference)
            error = partial(self._deviation_error, operator, reference)
            found.append(self._quantity(f"{name}_deviation", deviation, error))
        return found

    def _report(self, reference: str | None) -> Comparison:
        name, n = self._reference(reference), self.n_qubits
        return Comparison(
            facts=heading(n, self._origin, self.method, name) | {"copies": self.copies},
            title=self._origin.title,
            corner="after the twirl" if self.copies == 2 else "three copies (third order)",
            columns=partial(self._columns, name),
            notes=[
                f"Sizes count modes, two per electron site: the half chain is {n // 2} of {n}.",
                *self._notes(),
            ],
            panels=partial(self._panels, name),
        )

    def _columns(self, reference: str) -> list[Column]:
        more: Json = {"fidelity": self.fidelity, "error_bound": self.error_bound}
        if ladder := self.ladder:
            more |= {"tolerance": ladder.tolerance, "ladder_end": ladder.end}
            more["ladder"] = [rung._asdict() for rung in ladder.rungs]
        return [
            Column(self._origin.label, self._quantities(reference), more=more),
            Column(self._haar_title(reference), self._haar_quantities(reference), "haar"),
        ]

    def _haar_title(self, reference: str) -> str:
        return HAAR_TITLES[reference]

    def _notes(self) -> list[str]:
        """The lines under the table that say how exact it is."""
        if self.ladder:
            return [f"\n{self.ladder}"]
        compressed = (
            f"Compressed with fidelity {self.fidelity:.10g}. The sectors and the trace "
            f"distance are off by at most {self.error_bound:.3g}.\nThat bound does not control "
            "the entropy, the IPR, the frame potential or their deviations."
        )
        advice = " For their errors, use tolerance (--tolerance)." if self.copies == 2 else ""
        return [compressed + advice] if self.error_bound else []

    def _panels(self, reference: str) -> list[Panel]:
        curves = self._curves(range(self.n_qubits + 1), lambda s: s.entropies(), reference)
        return [page_panel(curves, self.copies)]

    def _curves(
        self, x: Sequence[int], f: Callable[[Any], Sequence[arb]], reference: str | None
    ) -> list[Curve]:
        """A function of its own state, of the reference if one is given, and of Gaussian states."""
        state = self._state
        errors = state.errors(f) if self._is_estimated else None
        curves = [Curve("state", self._origin.label, x, state.floats(f), errors)]
        if reference:
            haar = state.haar(reference == "parity")
            curves.append(Curve("haar", self._haar_title(reference), x, haar.floats(f)))
        return [*curves, Curve("gaussian", "Gaussian", x, self._gaussian_state().floats(f))]


def standard_values(twirled: Twirled, errors: Container[str]) -> Json:
    """The standard quantities against the twirl's own reference, with the named ``errors``."""
    found = twirled._quantities(twirled.reference)
    return as_json(found) | as_json([q for q in found if f"{q.key}_error" in errors], True)
