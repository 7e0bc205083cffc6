"""The result of a two-copy twirl."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, Self, overload

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.accuracy.ladder import Ladder
from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.doping.gates import Gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.commutant.doping.weights import DopedWeights, Doper
from replica_tn.commutant.weights import GaussianWeights, Weights, haar_weights
from replica_tn.errors import AccuracyWarning, FloatRangeError, TooLargeError, format_integer, warn
from replica_tn.numerics.balls import binomials, log2, power_of_two
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.purity import Purity, block_purities
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential
from replica_tn.results.average import Average, small_difference
from replica_tn.results.doping import Doping, checked_times, fitting_gate
from replica_tn.results.quantities import QUANTITIES, Quantities
from replica_tn.results.twirled import Twirled
from replica_tn.results.views import Capped, as_floats, distance, float_sectors, warn_of_lost_digits
from replica_tn.sources.base import Origin

MAX_EXACT_QUBITS = 1000

_SECTOR_ERROR = 1e-8  # the most that the bound on their round-off may be without a warning


@dataclass(frozen=True, eq=False)
class Twirl(Twirled):
    """Two copies of a state, averaged over all Gaussian unitaries U. `twirl` returns one.

    That is E_U[(U ρ U†)^⊗2] = Σ_n α_n Υ_n. ``method`` names the engine that ran, and
    ``max_degree`` is the highest weight that it gave.

    After compression by ``max_bond``, ``fidelity`` is |⟨ψ|ψ_compressed⟩|², and ``error_bound``
    = √(1 − fidelity²) bounds the error of each sector, half the sum of those errors, and the error
    of the trace distance. It does not control relative errors: not those of the weights, purities,
    IPR or frame potential, nor their deviations.

    With ``tolerance`` the weights are extrapolated, and `log2_expect_error`, `page_curve_error` and
    `deviation_error` estimate those errors. ``ladder`` then prints as the table of its rungs, and
    ``fidelity`` is that of the last. ``error_bound`` still holds, and is far larger.
    """

    n_qubits: int
    method: str
    max_degree: int
    _source: Weights = field(repr=False)
    reference: str = "haar"
    fidelity: float = 1.0
    error_bound: float = 0.0
    _origin: Origin = field(default_factory=Origin)
    ladder: Ladder | None = None
    _doping: Doping[Twirl] | None = None
    copies: int = field(default=2, init=False)
    _dopers: dict[Gate, Doper] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        details = [f"n_qubits={self.n_qubits}", f"method={self.method!r}"]
        if self._cut_at is not None:
            details.append(f"max_degree={self.max_degree}")
        if self._doping:
            rounds = (f"{format_integer(t)} x {gate.name}" for gate, t in self._doping.rounds)
            details.append(f"doped={' + '.join(rounds)!r}")
        if self.ladder:
            last = self.ladder.rungs[-1]
            details.append(f"tolerance={self.ladder.tolerance:g}, error={last.error:.1e}")
            details.append(f"rungs={len(self.ladder.rungs)}, end={self.ladder.end!r}")
        elif self.error_bound:
            details.append(f"fidelity={self.fidelity:.12g}, error_bound={self.error_bound:.3g}")
        return f"{type(self).__name__}({', '.join(details)})"

    @property
    def weights(self) -> NDArray[np.float64]:
        """w_n = Σ_{|S|=n} |⟨γ_S⟩|² for n = 0…2N, or up to ``max_degree``."""
        return as_floats(self._evaluate(self._all_weights), "w", "log2_weights")

    @property
    def log2_weights(self) -> NDArray[np.float64]:
        """log2 w_n, with −inf for a zero."""
        return self._logarithms(self._all_weights)

    @property
    def alpha(self) -> NDArray[np.float64]:
        """The paper's α_n = Tr[Υ_n ρ^⊗2] = (−1)^⌊n/2⌋ 2^−N C(2N, n)^−1/2 w_n."""

        def compute() -> list[arb]:
            weights = self._all_weights()
            terms = enumerate(zip(weights, binomials(2 * self.n_qubits, len(weights)), strict=True))
            scale = power_of_two(-self.n_qubits)
            return [pairing_sign(n) * scale * w / total.sqrt() for n, (w, total) in terms]

        return as_floats(self._evaluate(compute), "alpha", "log2_weights")

    @property
    def sectors(self) -> NDArray[np.float64]:
        """The probabilities q_p of the sectors p = 0…2N. For a state their error is absolute."""
        balls = self._evaluate(self._all_sectors)
        if (error := max(float(ball.rad()) for ball in balls)) > _SECTOR_ERROR:
            message = f"the sectors may be off by {error:.0e}, and any below that are given as zero"
            warn(message, AccuracyWarning)
        return as_floats(balls, "q", "log2_sectors")

    @property
    def log2_sectors(self) -> NDArray[np.float64]:
        """log2 q_p of an ensemble, with −inf for a zero."""
        if not self._source.is_certified:
            raise ValueError(
                "these sectors are known to absolute accuracy only, so the small ones have no "
                "reliable logarithm: use sectors"
            )
        return self._logarithms(self._all_sectors)

    def exact_weights(self) -> list[Fraction]:
        """An ensemble's w_n as exact rationals."""
        if self.n_qubits > MAX_EXACT_QUBITS:
            raise TooLargeError(
                f"exact weights are limited to n_qubits ≤ {MAX_EXACT_QUBITS}, since their digits "
                "grow with N: use log2_weights"
            )
        return self._source.exact(self.max_degree)

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-2 entropy −log2 E[Tr ρ_m²] of the first m = 0…N qubits, in bits.

        It is symmetric about N/2 only for a pure state of definite parity: the odd strings on the
        last qubits carry a Jordan-Wigner string, and those on the first do not.
        """
        return np.array([float(entropy) for entropy in self._evaluate(self._entropies)])

    def deviation_error(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """The error of `deviation`: estimated with ``tolerance``, and else round-off."""
        self._require_known_errors()
        self.deviation(operator, reference)  # which refuses what has none
        return self._deviation_error(operator, self._has_parity(reference))

    def trace_distance(self, reference: str | None = None) -> float:
        """½ ‖twirled state − Haar moment‖₁ = ½ Σ_p |q_p − q_p^Haar|."""
        haar = self._haar(self._has_parity(reference))
        self._capped.require(2 * self.n_qubits)
        if self._equals(haar):
            return 0.0
        (ball,) = self._evaluate(lambda: [self._distance(haar)])
        return small_difference(ball, "the trace distance")

    @overload
    def doped(self, gate: object, times: int = ...) -> Self: ...
    @overload
    def doped(self, gate: object, times: Iterable[int]) -> list[Self]: ...
    def doped(self, gate: object, times: int | Iterable[int] = 1) -> Self | list[Self]:
        """The twirl after ``times`` rounds of a gate, each followed by a fresh Gaussian layer.

        After a gate that breaks the parity, the default reference is ``"haar"``.

        Args:
            gate: a name such as ``"CZ"``, ``"SWAP"`` or ``"H"``, or a unitary matrix on one to four
                qubits, with the first as its most significant bit. It acts on the last qubits of
                the chain. Only a gate that breaks the parity would give another result elsewhere.
            times: a count, or several, which give a list. Either way, the twirls of one gate share
                their work.
        """
        found, counts = fitting_gate(gate, self.n_qubits), checked_times(times)
        if isinstance(counts, int):
            return self._doped(found, counts)
        return [self._doped(found, count) for count in counts]

    def _doped(self, gate: Gate, times: int) -> Self:
        twirl = replace(self, _doping=(self._doping or Doping(self)).then(gate, times))
        moves, source = chances(gate), self._source
        is_haar = source in (haar_weights(self.n_qubits, p) for p in {False, moves.keeps_parity})
        if not times or moves.is_gaussian or is_haar:
            return twirl
        if isinstance(source, DopedWeights) and source.doper.gate == gate:
            source = DopedWeights(source.doper, source.times + times)
        else:
            source = DopedWeights(self._dopers.setdefault(gate, Doper(source, gate)), times)
        degree = moves.known(self.max_degree, times, self.n_qubits)
        reference = self.reference if moves.keeps_parity else "haar"
        return replace(twirl, _source=source, max_degree=degree, reference=reference)

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON. A quantity that this twirl cannot give is None."""
        return super().as_dict(reference) | (
            {"doping": self._doping.values()} if self._doping else {}
        )

    @property
    def _title(self) -> str:
        return "\n".join([super()._title, *(self._doping.lines() if self._doping else ())])

    def _notes(self, values: dict[str, Any]) -> list[str]:
        notes = super()._notes(values)
        if self._doping and self._doping.undoped.reference != self.reference:
            notes.append("With the parity broken, the default reference is Haar without parity.")
        if self._doping and self.ladder:
            notes.append("The ladder is that before the gates. The table's errors are after them.")
        return notes

    def _entropies(self) -> list[arb]:
        return [-log2(purity) for purity in block_purities(self._capped)]

    def _distance(self, other: Twirl) -> arb:
        return distance(self._source, other._source)

    def _spread(self, compute: Callable[[Twirl], Sequence[arb]]) -> Array:
        """The errors of whatever is computed from this twirl."""
        return self._source.errors(lambda weights: compute(replace(self, _source=weights)))

    def _error(self, compute: Callable[[Twirl], arb]) -> float:
        return float(self._spread(lambda twirl: [compute(twirl)])[0])

    def _log2_error(self, operator: BoundaryOperator) -> float:
        self._with_logarithm(operator)  # which refuses what has none
        error = self._error(lambda twirl: log2(twirl._average(operator)))
        if isinstance(operator, Purity | IPR | FramePotential):
            return error
        # Nothing keeps another operator from zero, where its logarithm has no bound. Allow for
        # an estimate that is three times too small.
        value = self._value(operator).mid()
        share = 3 * self._error(lambda twirl: twirl._average(operator) / value)
        return max(error, -math.log1p(-share) / math.log(8)) if share < 1 else math.inf

    def _page_curve_error(self) -> Array:
        return self._spread(Twirl._entropies)

    def _deviation_error(self, operator: BoundaryOperator, parity: bool) -> float:
        if self._equals(self._haar(parity)):
            return 0.0
        return self._error(
            lambda tw: tw._average(operator) / tw._haar(parity)._average(operator) - 1
        )

    def _errors(self, found: Quantities, reference: str) -> Quantities:
        known = {
            key: value for key, value in found.items() if value is not None and key in QUANTITIES
        }
        if self._source.is_certified:  # and dear to compute again
            return {f"{key}_error": math.ulp(value) * bool(value) for key, value in known.items()}
        parity = reference == "parity"
        errors: dict[str, Callable[[], float]] = {
            "faf": partial(self._error, lambda twirl: twirl._average(FAF())),
            "half_chain_entropy": partial(self._log2_error, Purity(self.n_qubits // 2)),
            "trace_distance": partial(
                self._error, lambda twirl: twirl._distance(twirl._haar(parity))
            ),
        }
        for name, operator in self._named_operators().items():
            errors[f"log2_{name}"] = partial(self._log2_error, operator)
            errors[f"{name}_deviation"] = partial(self._deviation_error, operator, parity)
        return {f"{key}_error": errors[key]() for key in known}

    def _drawn_errors(self) -> tuple[float, Array, Array] | None:
        if not (self.ladder and self.error_bound):
            return None
        return self.ladder.tolerance, self.page_curve_error(), self._spread(Twirl._all_sectors)

    @property
    def _cut_at(self) -> int | None:
        return self.max_degree if self.max_degree < 2 * self.n_qubits else None

    def _quantities(self, reference: str) -> Quantities:
        values: Quantities = dict.fromkeys(QUANTITIES)
        if self._cut_at is None:  # first, so that the rest reuses its weights
            values |= self._moments(reference)
            values |= self._small("trace_distance", lambda: self.trace_distance(reference))
        if self.max_degree >= self.n_qubits // 2 * 2:
            values["half_chain_entropy"] = 0.0 - self.log2_expect(Purity(self.n_qubits // 2))
        if self.max_degree >= 2:
            values["faf"] = max(self.expect(FAF()), 0.0)
        return values

    def _small(self, key: str, compute: Callable[[], float]) -> Quantities:
        """After many gates a deviation is below float64, which is no reason to lose the table."""
        try:
            return super()._small(key, compute)
        except FloatRangeError:
            if not self._source.decay_bits > 64:
                raise
            return {key: None, f"{key}_bound": sys.float_info.min}

    def _haar_quantities(self, parity: bool) -> Quantities:
        return haar_quantities(self.n_qubits, parity, self.max_degree)

    def _gaussian(self) -> Twirl:
        return closed_form(GaussianWeights(self.n_qubits))

    def _drawn_sectors(self, parity: bool) -> list[Array]:
        return [float_sectors(self._source), float_sectors(self._haar(parity)._source)]

    @property
    def _capped(self) -> Capped:
        return Capped(self.n_qubits, self._source, self.max_degree, self._source.is_pure)

    def _all_weights(self) -> list[arb]:
        weights = self._source.up_to(self.max_degree)
        if not self._source.is_certified:
            warn_of_lost_digits(weights)
        return weights

    def _all_sectors(self) -> list[arb]:
        self._capped.require(2 * self.n_qubits)
        return self._source.sectors()

    def _logarithms(self, compute: Callable[[], list[arb]]) -> NDArray[np.float64]:
        zero = [ball.mid().is_zero() for ball in self._evaluate(compute)]
        logs = self._evaluate(
            lambda: [
                arb(0) if skip else log2(ball) for ball, skip in zip(compute(), zero, strict=True)
            ]
        )
        return np.where(zero, -np.inf, [float(ball) for ball in logs])

    def _average(self, operator: BoundaryOperator) -> arb:
        return self._capped.average(operator)

    def _evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        return self._source.evaluate(compute)

    def _haar(self, parity: bool) -> Twirl:
        return closed_form(haar_weights(self.n_qubits, parity))

    def _equals(self, haar: Average) -> bool:
        return isinstance(haar, Twirl) and self._source == haar._source


def closed_form(weights: Weights) -> Twirl:
    """The twirl of a reference ensemble."""
    return Twirl(weights.n_qubits, "closed form", 2 * weights.n_qubits, weights)


def haar_quantities(n_qubits: int, parity: bool, max_degree: int) -> Quantities:
    """The `QUANTITIES` of Haar states that need no weight past ``max_degree``."""
    haar = replace(closed_form(haar_weights(n_qubits, parity)), max_degree=max_degree)
    return haar._quantities("parity" if parity else "haar")
