"""Two twirled copies, from their weights."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import final

import numpy as np
from flint import arb, ctx

from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.doping.gates import Gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.commutant.doping.weights import DopedWeights, Doper
from replica_tn.commutant.references import Scrambled
from replica_tn.commutant.sectors import trace_distance
from replica_tn.commutant.weights import HaarWeights, Weights, haar_weights
from replica_tn.engines.averages.base import Averaged
from replica_tn.numerics.balls import binomials, log2, power_of_two
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator, is_constant, twirled_average
from replica_tn.operators.purity import block_purities


@final
class TwoCopies(Averaged, Weights):
    """The twirled state of these ``weights``. It refuses what needs any past ``max_degree``."""

    copies = 2
    alternatives: tuple[tuple[float, TwoCopies], ...]

    def __init__(self, weights: Weights, max_degree: int | None = None) -> None:
        self.weights, self.n_qubits, self.is_pure = weights, weights.n_qubits, weights.is_pure
        self.is_certified, self.decay_bits = weights.is_certified, weights.decay_bits
        self.max_degree = 2 * self.n_qubits if max_degree is None else max_degree
        self.is_whole = self.max_degree == 2 * self.n_qubits
        self.alternatives = tuple((f, TwoCopies(w, max_degree)) for f, w in weights.alternatives)
        self._dopers: dict[Gate, Doper] = {}

    def up_to(self, degree: int) -> list[arb]:
        self.require(degree)
        return self.weights.up_to(degree)

    def sectors(self) -> list[arb]:
        self.require(2 * self.n_qubits)
        return self.weights.sectors()

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        return self.weights.evaluate(compute)

    def require(self, degree: int) -> None:
        """Refuse a degree that is not known."""
        if degree > self.max_degree:
            cause = f"the twirl was made with max_degree={self.max_degree}"
            if isinstance(self.weights, DopedWeights):
                cause = (
                    f"the gates have left them known only up to {self.max_degree}, since they "
                    "bring higher degrees down: twirl with a higher max_degree, or without one"
                )
            raise ValueError(f"this needs the weights up to degree {degree}, but {cause}")

    def average(self, operator: BoundaryOperator) -> arb:
        if isinstance(self.weights, HaarWeights) and self.is_whole and is_constant(operator):
            return _haar_average(operator, self.weights, ctx.prec)
        return twirled_average(operator, self)

    def entropies(self) -> list[arb]:
        return [-log2(purity) for purity in block_purities(self)]

    def haar(self, parity: bool) -> TwoCopies:
        """A mixed state is compared with itself under Haar-random unitaries."""
        if self.is_pure:
            return TwoCopies(haar_weights(self.n_qubits, parity))
        return TwoCopies(Scrambled(self.n_qubits, self, parity))

    def is_haar(self, parity: bool) -> bool:
        """Of mixed states, only the references and the maximally mixed one are sure to be."""
        if self.is_pure:
            return self.weights == haar_weights(self.n_qubits, parity)
        if isinstance(self.weights, Scrambled):
            return self.weights.parity == parity
        weights = self.evaluate(lambda: self.up_to(2 * self.n_qubits))
        return all(weight.mid().is_zero() for weight in weights[1:])

    def distance(self, parity: bool) -> arb:
        """The trace distance to `haar`. A doped ensemble has its sectors, which is far quicker."""
        haar, degree = self.haar(parity), 2 * self.n_qubits
        if isinstance(self.weights, DopedWeights) and self.is_certified:
            pairs = zip(self.sectors(), haar.sectors(), strict=True)
            return sum((abs(own - other) for own, other in pairs), arb(0)) / 2
        return trace_distance(self.up_to(degree), haar.up_to(degree))

    def alpha(self, weights: Sequence[arb]) -> list[arb]:
        """The paper's α_n of these w_n."""
        terms = enumerate(zip(weights, binomials(2 * self.n_qubits, len(weights)), strict=True))
        scale = power_of_two(-self.n_qubits)
        return [pairing_sign(n) * scale * w / total.sqrt() for n, (w, total) in terms]

    def logarithms(self, compute: Callable[[], list[arb]]) -> Array:
        """log2 of the numbers that ``compute`` gives, with −inf for a zero."""
        zero = [ball.mid().is_zero() for ball in self.evaluate(compute)]
        logs = self.evaluate(
            lambda: [arb(0) if z else log2(ball) for ball, z in zip(compute(), zero, strict=True)]
        )
        return np.where(zero, -np.inf, [float(ball) for ball in logs])

    def log2_clear_weights(self, degree: int) -> Array:
        """log2 of the weights, with −inf for those that cannot be told from zero."""
        return self.logarithms(lambda: [w if w > 0 else arb(0) for w in self.up_to(degree)])

    def doped(self, gate: Gate, times: int) -> TwoCopies:
        """The state after rounds of a gate. All numbers of rounds share their work."""
        moves, weights = chances(gate), self.weights
        stays_haar = self.is_pure and any(map(self.is_haar, {False, moves.keeps_parity}))
        if not times or moves.is_gaussian or stays_haar:
            return self
        if isinstance(weights, DopedWeights) and weights.doper.gate == gate:
            weights = DopedWeights(weights.doper, weights.times + times)
        else:
            weights = DopedWeights(self._dopers.setdefault(gate, Doper(weights, gate)), times)
        return TwoCopies(weights, moves.known(self.max_degree, times, self.n_qubits))


@functools.lru_cache(maxsize=32)
def _haar_average(operator: BoundaryOperator, haar: HaarWeights, bits: int) -> arb:
    """Every point of a curve is compared with it."""
    return twirled_average(operator, haar)
