"""The Majorana weights w_n = Σ_{|S|=n} |⟨γ_S⟩|², which hold the whole two-copy twirl.

Everything that is derived from them is computed in ball arithmetic, whether they are known
exactly (an ensemble) or as floats (a state).
"""

from __future__ import annotations

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self, final

import numpy as np
from flint import arb

from replica_tn.commutant.sectors import sectors_from_weights
from replica_tn.errors import TooLargeError
from replica_tn.numerics.balls import (
    DEFAULT_BITS,
    binomials,
    power_of_two,
    precision,
    rounding_errors,
    scaled_to_balls,
    settle,
)
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.support.caching import cached_property

MAX_DEGREE = 60_000
"""The highest degree that is computed for an ensemble: all weights of 30,000 qubits."""


def check_degree(degree: int) -> None:
    """Refuse a degree whose weights would take too long, or too much memory."""
    if degree > MAX_DEGREE:
        raise TooLargeError(
            f"this needs the weights up to degree {degree:,}, and the limit is {MAX_DEGREE:,} "
            f"(all weights of {MAX_DEGREE // 2:,} qubits). FAF and the purity of a small block "
            "work at any size, and rt.thermodynamic_limit gives infinite N."
        )


class Coefficients:
    """The numbers that hold an averaged state, with the one way to ask for a quantity's error.

    A quantity is a function from them to balls. Round-off is in the radii, and each of the
    ``alternatives`` is a factor and other coefficients that the evidence allows.
    """

    n_qubits: int
    alternatives: tuple[tuple[float, Self], ...] = ()
    is_certified: bool = False  # to any precision, where floats have only an estimate
    decay_bits: float = 0.0  # by about how much doping has shrunk its deviations

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        """Run ``compute``, which reads these coefficients, at the precision that it needs."""
        if self.is_certified:
            return settle(compute, DEFAULT_BITS, 1200 + 2 * min(self.n_qubits, MAX_DEGREE))
        with precision(DEFAULT_BITS):
            return list(compute())

    def errors(self, f: Callable[[Self], Sequence[arb]]) -> Array:
        """How far each value of a linear or smooth function of the coefficients can be off.

        That is its round-off, and in quadrature its changes among the alternatives, each times its
        factor. It is infinite where the function is not defined for some alternative.
        """
        values = self.evaluate(lambda: f(self))

        def change(other: Self) -> list[float]:
            balls = other.evaluate(lambda: [*map(operator.sub, f(other), values)])
            return [float(ball) if ball.is_finite() else math.inf for ball in balls]

        changes = [factor * np.array(change(other)) for factor, other in self.alternatives]
        return np.asarray(rounding_errors(values) + functools.reduce(np.hypot, changes, 0.0))

    def error(self, f: Callable[[Self], arb]) -> float:
        """`errors`, for a function with one value."""
        return float(self.errors(lambda coefficients: [f(coefficients)])[0])

    def ball(self, f: Callable[[Self], arb]) -> arb:
        """The value of a function, at the precision that it needs."""
        return self.evaluate(lambda: [f(self)])[0]

    def floats(self, f: Callable[[Self], Sequence[arb]]) -> Array:
        """The values of a function as floats, where those that are too small may underflow."""
        return np.array([float(ball) for ball in self.evaluate(lambda: f(self))])


class Weights(Coefficients, ABC):
    """A source of weights. Those of a state are not negative, but ``is_signed`` ones may be."""

    is_pure: bool = True
    is_signed: bool = False
    is_certified = True

    @property
    def highest_degree(self) -> int:
        """The last that `up_to` can give."""
        return 2 * self.n_qubits

    @abstractmethod
    def up_to(self, degree: int) -> list[arb]:
        """w_0…w_degree at the current precision."""

    def sectors(self) -> list[arb]:
        """q_0…q_2N at the current precision."""
        return sectors_from_weights(self.up_to(2 * self.n_qubits), self.is_signed)

    def exact(self, degree: int) -> list[Fraction]:
        """w_0…w_degree as rationals."""
        raise ValueError("exact weights exist only for an ensemble, by the default method")


@final
@dataclass(frozen=True, eq=False)
class FloatWeights(Weights):
    """Weights from a floating-point contraction. Their radii estimate the round-off."""

    n_qubits: int
    values: Scaled
    round_off: Scaled
    alternatives: tuple[tuple[float, FloatWeights], ...] = ()
    is_pure: bool = True
    is_signed: bool = False
    is_certified = False

    @property
    def highest_degree(self) -> int:
        return len(self.values.exponent) - 1

    def with_alternatives(self, others: Iterable[tuple[float, Scaled]]) -> FloatWeights:
        """A copy with these alternatives. They have no round-off: the best weights carry that."""
        plain = replace(self, round_off=Scaled.of(0 * self.values.mantissa), alternatives=())
        found = ((factor, replace(plain, values=values)) for factor, values in others)
        return replace(self, alternatives=tuple(found))

    def up_to(self, degree: int) -> list[arb]:
        return self._balls[: degree + 1]

    def __getstate__(self) -> dict[str, object]:
        """A ball cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_balls"}

    @cached_property
    def _balls(self) -> list[arb]:
        with precision(DEFAULT_BITS):
            return [*map(arb, scaled_to_balls(self.values), scaled_to_balls(self.round_off))]


@dataclass(frozen=True)
class HaarWeights(Weights):
    """Haar states. With ``parity``, the even mixture of the two sectors' Haar states."""

    n_qubits: int
    parity: bool

    def up_to(self, degree: int) -> list[arb]:
        check_degree(degree)
        scale = 1 / (power_of_two(self.n_qubits - self.parity) + 1)
        row = binomials(2 * self.n_qubits, degree + 1)
        return [
            row[n] * scale if (fixed := self._fixed(n)) is None else arb(fixed)
            for n in range(degree + 1)
        ]

    def exact(self, degree: int) -> list[Fraction]:
        denominator = 2 ** (self.n_qubits - self.parity) + 1
        return [
            Fraction(math.comb(2 * self.n_qubits, n), denominator)
            if (fixed := self._fixed(n)) is None
            else Fraction(fixed)
            for n in range(degree + 1)
        ]

    def _fixed(self, degree: int) -> int | None:
        """The weight, where it is the same for every state of the ensemble."""
        if degree == 0 or (self.parity and degree == 2 * self.n_qubits):
            return 1
        return 0 if self.parity and degree % 2 else None

    def sectors(self) -> list[arb]:
        check_degree(2 * self.n_qubits)
        n = self.n_qubits
        dimension = power_of_two(n - self.parity)
        scale = (1 if self.parity else 2) / (dimension * (dimension + 1))
        occupied = (0,) if self.parity else (0, 1)
        row = binomials(2 * n, 2 * n + 1)
        return [rank * scale if (p - n) % 4 in occupied else arb(0) for p, rank in enumerate(row)]


@dataclass(frozen=True)
class GaussianWeights(Weights):
    """Gaussian states."""

    n_qubits: int

    def up_to(self, degree: int) -> list[arb]:
        check_degree(degree)
        row = binomials(self.n_qubits, degree // 2 + 1)
        return [arb(0) if n % 2 else row[n // 2] for n in range(degree + 1)]

    def exact(self, degree: int) -> list[Fraction]:
        return [
            Fraction(0 if n % 2 else math.comb(self.n_qubits, n // 2)) for n in range(degree + 1)
        ]

    def sectors(self) -> list[arb]:
        check_degree(2 * self.n_qubits)
        return [arb(int(p == self.n_qubits)) for p in range(2 * self.n_qubits + 1)]


def haar_weights(n_qubits: int, parity: bool) -> Weights:
    """The Haar reference. On up to three qubits, every state of definite parity is Gaussian."""
    return GaussianWeights(n_qubits) if parity and n_qubits <= 3 else HaarWeights(n_qubits, parity)
