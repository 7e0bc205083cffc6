"""The result of a two-copy twirl."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Self, overload

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.accuracy.ladder import Ladder
from replica_tn.commutant.doping.gates import Gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.commutant.weights import GaussianWeights, Weights, haar_weights
from replica_tn.engines.averages.two_copies import TwoCopies
from replica_tn.errors import AccuracyWarning, TooLargeError, format_integer, warn
from replica_tn.numerics.balls import to_float
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF
from replica_tn.reports.panels import (
    Panel,
    error_panel,
    page_panel,
    sector_panel,
    weight_panel,
)
from replica_tn.reports.report import Comparison, Quantity
from replica_tn.results.average import in_order, small_difference
from replica_tn.results.doping import Doping, checked_times, fitting_gate
from replica_tn.results.twirled import Twirled
from replica_tn.sources.base import Origin
from replica_tn.support.caching import cached_property

MAX_EXACT_QUBITS = 1000

_SECTOR_ERROR = 1e-8  # the most that the bound on their round-off may be without a warning
QUICK_QUBITS = 200  # up to here a table takes a fraction of a second
_MOST_BLOCKS = 40  # that are drawn after max_degree, where each is a sum of its own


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

    def __repr__(self) -> str:
        details = [f"n_qubits={self.n_qubits}", f"method={self.method!r}"]
        if not self._state.is_whole:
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
        return _as_floats(self._state.evaluate(self._all_weights), "w", "log2_weights")

    @property
    def log2_weights(self) -> NDArray[np.float64]:
        """log2 w_n, with −inf for a zero."""
        return self._state.logarithms(self._all_weights)

    @property
    def alpha(self) -> NDArray[np.float64]:
        """The paper's α_n = Tr[Υ_n ρ^⊗2] = (−1)^⌊n/2⌋ 2^−N C(2N, n)^−1/2 w_n."""
        alpha = self._state.evaluate(lambda: self._state.alpha(self._all_weights()))
        return _as_floats(alpha, "alpha", "log2_weights")

    @property
    def sectors(self) -> NDArray[np.float64]:
        """The probabilities q_p of the sectors p = 0…2N. For a state their error is absolute."""
        balls = self._state.evaluate(self._state.sectors)
        if (error := max(float(ball.rad()) for ball in balls)) > _SECTOR_ERROR:
            message = f"the sectors may be off by {error:.0e}, and any below that are given as zero"
            warn(message, AccuracyWarning)
        return _as_floats(balls, "q", "log2_sectors")

    @property
    def log2_sectors(self) -> NDArray[np.float64]:
        """log2 q_p of an ensemble, with −inf for a zero."""
        if not self._source.is_certified:
            raise ValueError(
                "these sectors are known to absolute accuracy only, so the small ones have no "
                "reliable logarithm: use sectors"
            )
        return self._state.logarithms(self._state.sectors)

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
        return self._state.floats(TwoCopies.entropies)

    def trace_distance(self, reference: str | None = None) -> float:
        """½ ‖twirled state − Haar moment‖₁ = ½ Σ_p |q_p − q_p^Haar|."""
        state, parity = self._state, self._has_parity(reference)
        state.require(2 * self.n_qubits)
        if state.is_haar(parity):
            return 0.0
        return small_difference(state.ball(lambda s: s.distance(parity)), "the trace distance")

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
        if (state := self._state.doped(gate, times)) is self._state:
            return twirl
        reference = self.reference if chances(gate).keeps_parity else "haar"
        return replace(
            twirl, _source=state.weights, max_degree=state.max_degree, reference=reference
        )

    @cached_property
    def _state(self) -> TwoCopies:
        return TwoCopies(self._source, self.max_degree)

    def _all_weights(self) -> list[arb]:
        """The weights, with a warning of one that is clearly not zero, but lacks digits."""
        weights = self._source.up_to(self.max_degree)
        for degree, weight in enumerate(() if self._source.is_certified else weights):
            if 7 < (bits := weight.rel_accuracy_bits()) < 27:
                lost = f"has only about {bits * 3 // 10} correct digits"
                warn(f"w_{degree} is small by cancellation, and {lost}", AccuracyWarning)
                break
        return weights

    def _quantities(self, reference: str) -> list[Quantity]:
        state, half, parity = self._state, self.n_qubits // 2, reference == "parity"
        found = []
        if state.is_whole:  # first, so that the rest reuses its weights
            found = self._moments(reference)
            distance = partial(self.trace_distance, reference)
            error = partial(state.error, lambda s: s.distance(parity))
            found.append(self._quantity("trace_distance", distance, error))
        if self.max_degree >= 2 * half:
            block, key = Purity(half), "half_chain_entropy"
            error = partial(self.log2_expect_error, block)
            found.append(self._quantity(key, lambda: 0.0 - self.log2_expect(block), error))
        if self.max_degree >= 2:
            error = partial(state.error, lambda s: s.average(FAF()))
            found.append(self._quantity("faf", lambda: max(self.expect(FAF()), 0.0), error))
        return in_order(found)

    def _haar_quantities(self, reference: str) -> list[Quantity]:
        return haar_quantities(self.n_qubits, reference, self.max_degree)

    def _gaussian_state(self) -> TwoCopies:
        return TwoCopies(GaussianWeights(self.n_qubits))

    @property
    def _is_quick(self) -> bool:
        return self.n_qubits <= QUICK_QUBITS

    def _report(self, reference: str | None) -> Comparison:
        report = super()._report(reference)
        facts, title = dict(report.facts), [report.title]
        if not self._state.is_whole:
            facts["max_degree"] = self.max_degree
        if self._doping:
            facts["doping"], title = self._doping.values(), title + self._doping.lines()
        return replace(report, facts=facts, title="\n".join(title))

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if not self._state.is_whole:
            notes.insert(0, f"A dash marks what needs weights beyond degree {self.max_degree}.")
        if self._doping and self._doping.undoped.reference != self.reference:
            notes.append("With the parity broken, the default reference is Haar without parity.")
        if self._doping and self.ladder:
            notes.append("The ladder is that before the gates. The table's errors are after them.")
        return notes

    def _panels(self, reference: str) -> list[Panel]:
        """The Page curve as far as it is known, the sectors or weights, and a ladder's errors."""
        state, n = self._state, self.n_qubits
        if state.is_whole:
            page = self._curves(range(n + 1), TwoCopies.entropies, reference)
            more = [sector_panel(self._curves(range(2 * n + 1), TwoCopies.sectors, reference))]
        else:
            top = self.max_degree // 2
            sizes = [*range(0, top, 1 + top // _MOST_BLOCKS), top]
            haar = reference if state.is_pure else None  # a mixed one needs all weights
            page, more = self._curves(sizes, lambda s: s.entropies_at(sizes), haar), []
        if not (state.is_whole and state.is_pure):
            pair = (s.log2_clear_weights(self.max_degree) for s in (state, self._gaussian_state()))
            more.append(weight_panel(self._origin.label, *pair))
        if self.ladder and (errors := page[0].errors) is not None:
            more.append(error_panel(page[0], errors, self.ladder.tolerance))
        return [page_panel(page, 2), *more]


def reference_quantities(weights: Weights, reference: str, max_degree: int) -> list[Quantity]:
    """The standard quantities of a reference's own weights, as far as ``max_degree`` gives them."""
    return Twirl(weights.n_qubits, "closed form", max_degree, weights)._quantities(reference)


def haar_quantities(n_qubits: int, reference: str, max_degree: int | None = None) -> list[Quantity]:
    """The standard quantities of Haar states."""
    degree = 2 * n_qubits if max_degree is None else max_degree
    return reference_quantities(haar_weights(n_qubits, reference == "parity"), reference, degree)


def _as_floats(balls: Sequence[arb], symbol: str, instead: str) -> NDArray[np.float64]:
    """Round balls. One outside float64 raises an error that names it, and what to use instead."""
    return np.array([to_float(ball, f"{symbol}_{n}", instead) for n, ball in enumerate(balls)])
