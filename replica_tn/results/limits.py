"""Random GAMPS at infinite N, in closed form, and the crossover to Haar entanglement."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from replica_tn.commutant.counting import counting_matrix
from replica_tn.commutant.doping.gates import read_gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.commutant.weights import Weights, haar_weights
from replica_tn.engines.transfer.two_copies import ensemble_weights, pauli_transfer
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.ensembles.weingarten import isometry_transfer
from replica_tn.errors import FloatRangeError, checked_flag, checked_int, format_integer
from replica_tn.numerics.balls import DEFAULT_BITS, log2, precision, settle, to_float
from replica_tn.operators.base import twirled_average
from replica_tn.operators.purity import Purity


@dataclass(frozen=True)
class ThermodynamicLimit:
    """Random GAMPS of infinitely many qubits. `thermodynamic_limit` returns one.

    Its values are functions of f = lim w_2 / N. At f = 1 the deviations diverge, and are ``inf``.
    They rest on a central-limit argument: (p − N) / √(N/2) is normal with variance 1 − f.
    """

    bond_dim: int
    parity: bool
    _decay: Fraction = field(default=Fraction(0), repr=False)  # Σ κ t/N over the gates

    def doped(self, gate: object, times_per_qubit: float) -> ThermodynamicLimit:
        """The limit of ``twirl(ensemble).doped(gate, times_per_qubit · N)``.

        f becomes f e^(−κ · times_per_qubit), where κ is 4 for CZ. The entropy has no closed form.
        """
        moves, density = chances(read_gate(gate)), times_per_qubit
        is_number = isinstance(density, numbers.Real) and not isinstance(density, bool)
        if not (is_number and 0 <= density < 1e300):
            raise ValueError(f"times_per_qubit must be a number of at least 0, not {density!r}")
        if density and not moves.rate and not moves.is_gaussian:
            raise ValueError(
                "this gate does not lower w_2 / N, as none on one qubit does, and the formulas of "
                "the limit do not hold for it: dope a twirl of finite N"
            )
        rate = Fraction(int(moves.rate.p), int(moves.rate.q))
        return replace(self, _decay=self._decay + rate * Fraction(float(density)))

    def __repr__(self) -> str:
        doping = f", doped to exp(-{float(self._decay):.6g}) f" * bool(self._decay)
        return f"ThermodynamicLimit(bond_dim={self.bond_dim}, parity={self.parity}{doping})"

    @property
    def faf_deficit_density(self) -> float:
        """How far the FAF per qubit stays below its maximum: f = lim (N − FAF) / N."""
        return self._rounded(lambda f: f, 1.0)

    @property
    def ipr_deviation(self) -> float:
        """IPR / Haar IPR − 1 = (1 − f)^−1/2 − 1."""
        return self._rounded(lambda f: (1 - f).rsqrt() - 1, math.inf)

    @property
    def frame_potential_deviation(self) -> float:
        """The same for the frame potential: (1 − f²)^−1/2 − 1."""
        return self._rounded(lambda f: (1 - f * f).rsqrt() - 1, math.inf)

    @property
    def trace_distance(self) -> float:
        """The total variation distance between the normal laws N(0, 1 − f) and N(0, 1)."""

        def distance(f: arb) -> arb:
            crossing = (-(-f).log1p() / (2 * f)).sqrt()  # in units of the narrow law's √2 σ
            return crossing.erf() - (crossing * (1 - f).sqrt()).erf()

        return self._rounded(distance, 1.0)

    def entropy_density(self, fraction: float = 0.5) -> float:
        """The annealed Rényi-2 entropy per qubit, for a block that is a ``fraction`` of all."""
        if self._decay:
            raise ValueError(
                "the entropy after doping has no closed form: take the page_curve() of "
                f"rt.twirl(rt.RandomMPS(N, {format_integer(self.bond_dim)}, {self.parity}))"
                ".doped(gate, times) at a large N"
            )
        x = fmpq(*smaller_side(fraction).as_integer_ratio())
        if x == 0:
            return 0.0

        def exponent(share: float) -> arb:
            t = x * fmpq(*share.as_integer_ratio())
            return log2_counting(x, t) + log2(self._leading_eigenvalue(t))

        with precision(DEFAULT_BITS + x.q.bit_length()):
            return float(x - _minimum(exponent))

    def _leading_eigenvalue(self, t: fmpq) -> arb:
        transfer = isometry_transfer(2, self.parity, self.bond_dim, self.bond_dim)
        polynomials = counting_matrix(pauli_transfer(transfer, self.parity))
        matrix = fmpq_mat(np.dot(polynomials, np.array([1, t * t], object)).tolist())
        roots: Any = matrix.charpoly().complex_roots()
        return arb(max(abs(root).mid() for root, _ in roots))

    def _rounded(self, formula: Callable[[arb], arb], at_one: float) -> float:
        square = self.bond_dim**2
        f = fmpq(5, square + 1) if self.parity else fmpq(5 * square - 2, square * (2 * square + 1))
        if f >= 1 and not self._decay:
            return at_one
        decay = fmpq(*self._decay.as_integer_ratio())
        if decay > 1000:
            raise FloatRangeError("so many gates bring this limit below float64: take fewer")
        bits = DEFAULT_BITS + 2 * square.bit_length() + 3 * int(self._decay)
        bits += decay.q.bit_length() if f >= 1 else 0
        (ball,) = settle(lambda: [formula(arb(f).min(arb(1)) * arb(-decay).exp())], bits, 16 * bits)
        return to_float(ball, "this limit", "a smaller bond_dim" + " or fewer gates" * bool(decay))


def smaller_side(fraction: object) -> float:
    """The checked fraction, or that of the rest if that is smaller: the two have one entropy."""
    if not isinstance(fraction, numbers.Real) or not 0 <= float(fraction) <= 1:
        raise ValueError(f"fraction must be a number from 0 to 1, not {fraction!r}")
    return min(float(fraction), 1 - float(fraction))


def log2_counting(x: fmpq, t: fmpq) -> arb:
    """The entropy per qubit of the fraction x is x − min_t [this + log2 λ(t)], over 0 < t ≤ x.

    λ(t) is the growth of Σ_n w_n t^n per qubit. The purity's sum over the degrees n = νN gives
    x − max_ν min_t [2x H(ν/2x) − 2 H(ν/2) − ν log t + log λ(t)]. The maximum is at
    ν = 2(x − t) / (1 − t), which leaves a convex minimum over log t.
    """
    nu = 2 * (x - t) / (1 - t)
    return 2 * x * _entropy(nu / (2 * x)) - 2 * _entropy(nu / 2) - nu * log2(arb(t))


def _entropy(probability: fmpq) -> arb:
    """The binary entropy H, in bits."""
    return -sum((p * log2(arb(p)) for p in (probability, 1 - probability) if p), arb(0))


def _minimum(function: Callable[[float], arb]) -> arb:
    """The minimum on (0, 1), by golden section down to the last bit, since it may be at a kink."""
    function = functools.cache(function)
    golden = (3 - math.sqrt(5)) / 2
    far, best, near = 0.0, 1 - golden, 1.0
    for _ in range(80):
        if abs(near - best) > abs(far - best):
            far, near = near, far
        trial = best + golden * (far - best)
        if function(trial) < function(best):
            near, best = best, trial
        else:
            far = trial
    return function(best)


def crossover_bond_dim(n_qubits: int, parity: bool = False, tolerance: float = 1e-3) -> int:
    """The paper's χ_c(N): the least χ with (S_Haar − S) / S_Haar ≤ ``tolerance`` at half chain."""
    n_qubits, parity = checked_int("n_qubits", n_qubits, 2), checked_flag("parity", parity)
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise ValueError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")

    def entropy(weights: Weights) -> arb:
        return -log2(twirled_average(Purity(n_qubits // 2), weights))

    @functools.cache
    def shortfall(bond_dim: int) -> fmpq:
        """Positive below χ_c. It falls as χ grows."""
        weights, haar = (
            ensemble_weights(RandomMPS(n_qubits, bond_dim, parity)),
            haar_weights(n_qubits, parity),
        )
        (ball,) = weights.evaluate(
            lambda: [1 - entropy(weights) / entropy(haar) - float(tolerance)]
        )
        return ball.mid().fmpq()

    if shortfall(1) <= 0:
        return 1
    below, above = 0, 1  # exponents first: double, then bisect
    while shortfall(2**above) > 0:
        below, above = above, 2 * above
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if shortfall(2**middle) > 0 else (below, middle)
    step = 2 if parity else 1
    # Between two powers of two the shortfall is smooth, so secants find the last digit quickly.
    low, high = 2**below, 2**above
    last = [low, high]
    while high - low > step:
        (x0, y0), (x1, y1) = ((x, shortfall(x)) for x in last[-2:])
        guess = int((x1 - y1 * (x1 - x0) / (y1 - y0)).floor()) if y0 != y1 else low
        guess = min(max(guess - guess % step, low + step), high - step)
        low, high = (guess, high) if shortfall(guess) > 0 else (low, guess)
        last.append(guess)
    return high
