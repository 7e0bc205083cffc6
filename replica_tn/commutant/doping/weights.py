"""The weights after rounds of a gate and a fresh Gaussian layer, computed when they are asked."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, final

from flint import arb, ctx, fmpq

from replica_tn.commutant.doping.gates import Gate
from replica_tn.commutant.doping.markov import chances, markov_rows
from replica_tn.commutant.doping.walk import Walk
from replica_tn.commutant.references import scrambled
from replica_tn.commutant.weights import Weights, check_degree
from replica_tn.errors import FloatRangeError, TooLargeError
from replica_tn.numerics.balls import DEFAULT_BITS, power_of_two, precision
from replica_tn.support.caching import cached_property

_GUARD_BITS = 24
_DEEP_BITS = 12  # once a deviation has shrunk by this much, the round-off before the gates matters
_FLOAT_BITS = 1200  # past the range of float64
_SAFETY = 3
_MOST_EXACT_ROUNDS = 10_000


class Doper:
    """One gate and the weights that it starts from. All numbers of rounds share its walks."""

    def __init__(self, source: Weights, gate: Gate) -> None:
        self.source, self.gate, self.chances = source, gate, chances(gate)
        self._walks: dict[tuple[str, int], Walk] = {}  # by what walks, and its own precision

    def __reduce__(self) -> tuple[Any, ...]:
        return Doper, (self.source, self.gate)  # a ball cannot be pickled

    @cached_property
    def alternatives(self) -> list[tuple[float, Doper]]:
        return [(factor, Doper(other, self.gate)) for factor, other in self.source.alternatives]

    def after(
        self, times: int, kind: str, size: int, start: Callable[[], Sequence[arb]]
    ) -> list[arb]:
        """A vector of at least ``size`` entries. ``start()`` is called if there is none yet."""
        bits = ctx.prec + _GUARD_BITS + times.bit_length() // 64 * 64  # each round adds round-off
        key = kind, bits
        vector = start() if key not in self._walks or self._walks[key].size < size else None
        with precision(bits):
            if vector:
                n, of_sectors = self.source.n_qubits, kind == "sectors"
                self._walks[key] = Walk(
                    vector, markov_rows(self.chances, n, len(vector), arb, of_sectors)
                )
            return self._walks[key].after(times)


@final
class DopedWeights(Weights):
    """Weights after gates. They stay certified, since the Markov matrix has no negative entry."""

    alternatives: tuple[tuple[float, DopedWeights], ...]

    def __init__(self, doper: Doper, times: int) -> None:
        self.doper, self.times, self._before = doper, times, doper.source
        self.n_qubits, self.is_pure = doper.source.n_qubits, doper.source.is_pure
        self.is_certified, self.is_signed = doper.source.is_certified, doper.source.is_signed
        self.alternatives = tuple(
            (f, DopedWeights(other, times)) for f, other in doper.alternatives
        )
        # About how far the gates have shrunk a deviation.
        rounds = times / self.n_qubits
        self.decay_bits = self._before.decay_bits + float(doper.chances.rate) * rounds / math.log(2)

    def up_to(self, degree: int) -> list[arb]:
        needed = self.doper.chances.needed(degree, self.times, self.n_qubits)
        known = self._before.highest_degree
        if self._sheds_round_off and known == 2 * self.n_qubits:
            return self._with_own_round_off()[: degree + 1]
        check_degree(needed)
        # Some more than is needed, which the next point of a curve can use.
        top = max(needed, min(2 * needed, known, 4096))
        weights = self.doper.after(
            self.times, "weights", needed + 1, lambda: self._before.up_to(top)
        )
        return weights[: degree + 1]

    @property
    def highest_degree(self) -> int:
        return self.doper.chances.known(self._before.highest_degree, self.times, self.n_qubits)

    def sectors(self) -> list[arb]:
        if not self.is_certified:
            return super().sectors()
        return self.doper.after(self.times, "sectors", 1, self._before.sectors)

    def exact(self, degree: int) -> list[Fraction]:
        n, gate = self.n_qubits, self.doper.chances
        if not self.doper.gate.is_exact:
            raise ValueError("exact weights need a named gate, or one that is exact in binary")
        if self.times > _MOST_EXACT_ROUNDS:
            raise TooLargeError(
                f"exact weights are limited to {_MOST_EXACT_ROUNDS:,} rounds, since their digits "
                "grow with each: use weights or log2_weights"
            )
        before = self._before.exact(gate.needed(degree, self.times, n))
        start = [fmpq(weight.numerator, weight.denominator) for weight in before]
        weights = Walk(start, markov_rows(gate, n, len(start), fmpq)).after(self.times)
        return [Fraction(int(w.p), int(w.q)) for w in weights[: degree + 1]]

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        """The frame potential's deviation is a square, so it needs twice the `decay_bits`."""
        if not self.is_certified:
            steps = min(2 * self.decay_bits, _FLOAT_BITS) // 64
            with precision(DEFAULT_BITS + 64 * int(steps)):
                return list(compute())
        unsettled: list[arb] = []

        def remembered() -> list[arb]:
            unsettled[:] = compute()
            return unsettled

        balls = self._before.evaluate(remembered)
        pairs = zip(balls, unsettled, strict=True)
        if self._may_underflow and any(b.is_zero() and not u.is_zero() for b, u in pairs):
            raise FloatRangeError(
                "so many gates have brought this closer to zero than float64 can hold, or than "
                "can be told from zero: take fewer"
            )
        return balls

    @property
    def _may_underflow(self) -> bool:
        """On a short chain the rate is only a guide, hence the margin."""
        return 16 * self.decay_bits > _FLOAT_BITS

    @property
    def _sheds_round_off(self) -> bool:
        return self.is_pure and not self.is_certified and self.decay_bits > _DEEP_BITS

    def _with_own_round_off(self) -> list[arb]:
        """The round-off of a state's weights shrinks with its deviations, but a radius does not.

        Only the part that the gates conserve stays, and for a pure state that part is known. So it
        is replaced, and the rest is followed by two vectors of errors, of low and of high degrees.
        With definite parity those are their own mirrors, like the weights.
        """
        n, parity = self.n_qubits, self.doper.chances.keeps_parity
        before = self._before.up_to(2 * n)
        if has_mirror := all(weight.is_zero() for weight in before[1::2]):
            before = [*before[: n + 1], *before[n - 1 :: -1]]

        def fading(kind: str, start: Callable[[int, arb], arb]) -> list[arb]:
            vector = self.doper.after(
                self.times, kind, 2 * n + 1, lambda: [start(*pair) for pair in enumerate(before)]
            )
            return [
                w - lasting for w, lasting in zip(vector, scrambled(vector, parity), strict=True)
            ]

        def is_low(degree: int) -> int:
            return int(2 * abs(degree - n) > n if has_mirror else degree < n)

        weights = fading("middles", lambda _, w: w.mid())
        if not all(weight.is_exact() for weight in before):
            low = fading("low errors", lambda k, w: w.rad() * is_low(k))
            high = fading("high errors", lambda k, w: w.rad() * (1 - is_low(k)))
            errors = (
                _SAFETY * (abs(a) + abs(b)).abs_upper() for a, b in zip(low, high, strict=True)
            )
            weights = [w + arb(0, error) for w, error in zip(weights, errors, strict=True)]
        # The even weights of a pure state add up to 2^(N − 1) (1 + w_2N), and all to 2^N.
        last, sums = before[-1], [arb(1), *[arb(0)] * 2 * n]
        if parity:
            sums[1], sums[-1] = power_of_two(n - 1) * (1 - last), last
            sums[2] = (power_of_two(n - 1) - 1) * (1 + last)
        else:
            sums[1] = power_of_two(n) - 1
        return [w + lasting for w, lasting in zip(weights, scrambled(sums, parity), strict=True)]
