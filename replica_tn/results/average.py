"""What every averaged state answers: `expect`, `log2_expect` and `deviation`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.errors import AccuracyWarning, checked_choice, warn
from replica_tn.numerics.balls import DEFAULT_BITS, log2, precision, to_float
from replica_tn.operators.base import BoundaryOperator

REFERENCES = ("haar", "parity")


class Average(ABC):
    """The average of ``copies`` copies of a state of ``n_qubits`` qubits."""

    n_qubits: int
    copies: int
    reference: str
    """The default reference: ``"parity"`` for a random MPS with parity, else ``"haar"``."""

    def expect(self, operator: BoundaryOperator) -> float:
        """The average of a boundary operator."""
        return to_float(self._value(operator), repr(operator), "log2_expect")

    def log2_expect(self, operator: BoundaryOperator) -> float:
        """log2 of `expect`, also for values outside float64."""
        value, logarithm = self._with_logarithm(operator)
        _warn_of_round_off(value, repr(operator))
        return float(logarithm)

    def deviation(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """value / Haar value − 1, without cancellation.

        ``reference`` is ``"haar"``, or ``"parity"`` for Haar states of definite parity.
        """
        check_operator(operator, self.copies)
        haar = self._haar(self._has_parity(reference))
        if haar._value(operator).is_zero():
            raise ValueError(f"the Haar value of {operator!r} is zero, so it has no deviation")
        if self._equals(haar):
            return 0.0
        (ball,) = self._evaluate(lambda: [self._average(operator) / haar._average(operator) - 1])
        return small_difference(ball, f"the deviation of {operator!r}")

    @abstractmethod
    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi entropy, of order ``copies``, of the first m = 0…N qubits."""

    def _value(self, operator: BoundaryOperator) -> arb:
        check_operator(operator, self.copies)
        return self._evaluate(lambda: [self._average(operator)])[0]

    def _with_logarithm(self, operator: BoundaryOperator) -> tuple[arb, arb]:
        check_operator(operator, self.copies)

        def compute() -> list[arb]:
            value = self._average(operator)
            return [value, log2(value) if value > 0 else arb(0)]

        value, logarithm = self._evaluate(compute)
        if not value > 0:
            raise ValueError(
                f"{operator!r} is {value.mid().str(3, radius=False)}, which is not positive beyond "
                "round-off, so it has no logarithm: use expect"
            )
        return value, logarithm

    def _has_parity(self, reference: str | None) -> bool:
        name = self.reference if reference is None else reference
        return checked_choice("reference", name, REFERENCES) == "parity"

    @abstractmethod
    def _average(self, operator: BoundaryOperator) -> arb:
        """The operator's average at the current precision."""

    def _evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        """Run ``compute`` at the precision that it needs, which for floats is fixed."""
        with precision(DEFAULT_BITS):
            return list(compute())

    @abstractmethod
    def _haar(self, parity: bool) -> Average:
        """The same average for Haar states."""

    def _equals(self, haar: Average) -> bool:
        """Whether this is known to be that very average, so that differences are exactly zero."""
        return False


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
