"""Weights as a twirl reads them: up to its ``max_degree``, and as floats."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from replica_tn.commutant.doping.weights import DopedWeights
from replica_tn.commutant.sectors import trace_distance
from replica_tn.commutant.weights import HaarWeights, Weights
from replica_tn.errors import AccuracyWarning, warn
from replica_tn.numerics.balls import to_float
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator, is_constant, twirled_average


@dataclass(frozen=True)
class Capped(Weights):
    """Weights that refuse to go past ``max_degree``."""

    n_qubits: int
    source: Weights
    max_degree: int
    is_pure: bool

    def up_to(self, degree: int) -> list[arb]:
        self.require(degree)
        return self.source.up_to(degree)

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        return self.source.evaluate(compute)

    def require(self, degree: int) -> None:
        if degree > self.max_degree:
            cause = f"the twirl was made with max_degree={self.max_degree}"
            if isinstance(self.source, DopedWeights):
                cause = (
                    f"the gates have left them known only up to {self.max_degree}, since they "
                    "bring higher degrees down: twirl with a higher max_degree, or without one"
                )
            raise ValueError(f"this needs the weights up to degree {degree}, but {cause}")

    def average(self, operator: BoundaryOperator) -> arb:
        """That of an operator."""
        is_whole = self.max_degree == 2 * self.n_qubits
        if isinstance(self.source, HaarWeights) and is_whole and is_constant(operator):
            return _haar_average(operator, self.source, ctx.prec)
        return twirled_average(operator, self)


@functools.lru_cache(maxsize=32)
def _haar_average(operator: BoundaryOperator, haar: HaarWeights, bits: int) -> arb:
    """Every point of a curve is compared with it."""
    return twirled_average(operator, haar)


def distance(first: Weights, second: Weights) -> arb:
    """The trace distance. A doped ensemble has its sectors at hand, which is far quicker."""
    if isinstance(first, DopedWeights) and first.is_certified:
        pairs = zip(first.sectors(), second.sectors(), strict=True)
        return sum((abs(own - other) for own, other in pairs), arb(0)) / 2
    degree = 2 * first.n_qubits
    return trace_distance(first.up_to(degree), second.up_to(degree))


def float_sectors(weights: Weights) -> Array:
    """The sectors as floats, where those that are too small may underflow."""
    return np.array([float(ball) for ball in weights.evaluate(weights.sectors)])


def warn_of_lost_digits(weights: Sequence[arb]) -> None:
    """Name a weight that is clearly not zero, but so small by cancellation that it lacks digits."""
    for degree, weight in enumerate(weights):
        if 7 < weight.rel_accuracy_bits() < 27:
            warn(
                f"w_{degree} is small by cancellation, and has only about "
                f"{weight.rel_accuracy_bits() * 3 // 10} correct digits",
                AccuracyWarning,
            )
            return


def as_floats(balls: Sequence[arb], symbol: str, instead: str) -> NDArray[np.float64]:
    """One outside float64 raises an error, which names it and what to use ``instead``."""
    return np.array([to_float(ball, f"{symbol}_{n}", instead) for n, ball in enumerate(balls)])
