"""What every averaged state answers, and the standard quantities that its report lists."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.engines.averages.base import Averaged
from replica_tn.errors import AccuracyWarning, checked_choice, warn
from replica_tn.numerics.balls import to_float
from replica_tn.operators.base import BoundaryOperator
from replica_tn.reports.report import Json, Quantity, Reported
from replica_tn.sources.base import Origin
from replica_tn.version import __version__

QUANTITIES = {
    "faf": "FAF",
    "half_chain_entropy": "half-chain entropy (bits)",
    "log2_ipr": "log2 IPR",
    "log2_frame_potential": "log2 frame potential",
    "ipr_deviation": "IPR deviation",
    "frame_potential_deviation": "frame potential deviation",
    "trace_distance": "trace distance",
}
"""The key of each standard quantity, and its name in a table."""

HAAR_TITLES = {"haar": "Haar", "parity": "Haar, fixed parity"}


class Average(Reported):
    """The average of ``copies`` copies of a state of ``n_qubits`` qubits."""

    n_qubits: int
    copies: int
    reference: str
    """The default reference: ``"parity"`` for a random MPS with parity, else ``"haar"``."""
    _takes_reference = True

    def expect(self, operator: BoundaryOperator) -> float:
        """The average of a boundary operator."""
        check_operator(operator, self.copies)
        return to_float(
            self._state.ball(lambda s: s.average(operator)), repr(operator), "log2_expect"
        )

    def log2_expect(self, operator: BoundaryOperator) -> float:
        """log2 of `expect`, also for values outside float64."""
        check_operator(operator, self.copies)
        value, logarithm = self._state.with_logarithm(operator)
        _warn_of_round_off(value, repr(operator))
        return float(logarithm)

    def deviation(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """value / Haar value − 1, without cancellation.

        ``reference`` is ``"haar"``, or ``"parity"`` for Haar states of definite parity. A
        warning says so if the result is not far above its own round-off.
        """
        check_operator(operator, self.copies)
        state, parity = self._state, self._has_parity(reference)
        state.check_deviation(operator, parity)
        if state.is_haar(parity):
            return 0.0
        ball = state.ball(lambda s: s.deviation(operator, parity))
        return small_difference(ball, f"the deviation of {operator!r}")

    @abstractmethod
    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi entropy, of order ``copies``, of the first m = 0…N qubits."""

    @property
    @abstractmethod
    def _state(self) -> Averaged:
        """What computes its answers."""

    def _reference(self, given: str | None) -> str:
        return checked_choice("reference", self.reference if given is None else given, HAAR_TITLES)

    def _has_parity(self, reference: str | None) -> bool:
        return self._reference(reference) == "parity"


def standard(key: str, value: float | None = None) -> Quantity:
    """One of the `QUANTITIES`, of unknown error."""
    return Quantity(key, QUANTITIES[key], value, error=lambda: None)


def in_order(found: Iterable[Quantity]) -> list[Quantity]:
    """All the `QUANTITIES`, without a value where none was found. The last of one key counts."""
    return [*({key: standard(key) for key in QUANTITIES} | {q.key: q for q in found}).values()]


def heading(n_qubits: int, origin: Origin, method: str, reference: str) -> Json:
    """The JSON keys that say what was run."""
    ran = {"method": method, "reference": reference, "version": __version__}
    return {"n_qubits": n_qubits, **origin.facts, **ran}


def check_operator(operator: object, copies: int) -> None:
    """Refuse what is no boundary operator on ``copies`` copies."""
    if not isinstance(operator, BoundaryOperator):
        raise TypeError(
            f"expected a boundary operator such as rt.IPR() or "
            f"rt.BoundaryOperator.from_mpo(mpo), not {operator!r:.80}"
        )
    if operator.copies != copies:
        raise ValueError(
            f"{operator!r} acts on {operator.copies} copies, but this is an average of "
            f"{copies}. Purity, IPR and FramePotential take copies={copies}."
        )


def small_difference(ball: arb, what: str) -> float:
    """Round a difference of nearly equal numbers, with a warning if round-off is most of it."""
    _warn_of_round_off(ball, what)
    return to_float(ball, what, "log2_expect" if abs(ball) > 1 else "that power as its size")


def _warn_of_round_off(ball: arb, what: str) -> None:
    if not ball.is_exact() and ball.rel_accuracy_bits() < 7:
        error = f"an estimated round-off error of {float(ball.rad()):.0e}"
        warn(f"{what} is {float(ball):.1e}, with {error}", AccuracyWarning)
