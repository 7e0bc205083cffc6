"""What results ask of an averaged state, whichever coefficients hold it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable

from flint import arb

from replica_tn.commutant.weights import Coefficients
from replica_tn.numerics.balls import log2
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import IPR, FramePotential


class Averaged(Coefficients):
    """E[ρ^⊗k] for k = ``copies``. A new kind defines `average` and `haar`, and inherits the rest.

    `average`, `deviation` and `entropies` work at the current precision, so they are what
    `evaluate` and `errors` are given.
    """

    copies: int

    @abstractmethod
    def average(self, operator: BoundaryOperator) -> arb:
        """Tr[B E(ρ^⊗k)] for the operator B."""

    @abstractmethod
    def haar(self, parity: bool) -> Averaged:
        """The same average for Haar states, or with ``parity`` for those of definite parity."""

    def is_haar(self, parity: bool) -> bool:
        """Whether this is known to be that very average, so that differences are exactly zero."""
        return False

    def deviation(self, operator: BoundaryOperator, parity: bool) -> arb:
        """value / Haar value − 1."""
        return self.average(operator) / self.haar(parity).average(operator) - 1

    def check_deviation(self, operator: BoundaryOperator, parity: bool) -> None:
        """Refuse an operator that has no `deviation`."""
        if self.haar(parity).ball(lambda haar: haar.average(operator)).is_zero():
            raise no_deviation(operator)

    def entropies(self) -> list[arb]:
        """The annealed Rényi-k entropies of the first m = 0…N qubits, in bits."""
        return self.entropies_at(range(self.n_qubits + 1))

    def entropies_at(self, sizes: Iterable[int]) -> list[arb]:
        """Some of the `entropies`, each from its own purity."""
        purities = (Purity(m, copies=self.copies) for m in sizes)
        return [self.with_logarithm(purity)[1] / (1 - self.copies) for purity in purities]

    def with_logarithm(self, operator: BoundaryOperator) -> tuple[arb, arb]:
        """The settled average and its log2. One that is not positive is refused."""

        def compute() -> list[arb]:
            value = self.average(operator)
            return [value, log2(value) if value > 0 else arb(0)]

        value, logarithm = self.evaluate(compute)
        if not value > 0:
            raise ValueError(
                f"{operator!r} is {value.mid().str(3, radius=False)}, which is not positive beyond "
                "round-off, so it has no logarithm: use expect"
            )
        return value, logarithm

    def log2_error(self, operator: BoundaryOperator) -> float:
        """The error of log2 of an average."""
        value, logarithm = self.with_logarithm(operator)

        def compute(state: Averaged) -> list[arb]:
            own = value if state is self else state.average(operator)
            return [logarithm if state is self else log2(own), own / value.mid()]

        error, share = map(float, self.errors(compute))
        if isinstance(operator, Purity | IPR | FramePotential):
            return error
        # Nothing keeps another operator from zero, where its logarithm has no bound. Allow for
        # an estimate that is three times too small.
        return max(error, -math.log1p(-3 * share) / math.log(8)) if 3 * share < 1 else math.inf


def no_deviation(operator: BoundaryOperator) -> ValueError:
    """The refusal of an operator that vanishes for Haar states."""
    return ValueError(f"the Haar value of {operator!r} is zero, so it has no deviation")
