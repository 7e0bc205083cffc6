"""The result of twirling a mixed state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

from flint import arb

from replica_tn.commutant.weights import FloatWeights, Weights
from replica_tn.engines.averages.two_copies import TwoCopies
from replica_tn.errors import warn
from replica_tn.operators.purity import Purity
from replica_tn.reports.report import Column, Comparison, Quantity, down_to_error, plain
from replica_tn.results.average import in_order
from replica_tn.results.two_copies import Twirl, reference_quantities
from replica_tn.sources.base import Origin
from replica_tn.states.mixed.checks import MOST_NEGATIVE, not_positive
from replica_tn.support.caching import cached_property

_SHOWN_DEGREE = 8


@dataclass(frozen=True, eq=False, repr=False)
class MixedTwirl(Twirl):
    """The `Twirl` of a `MixedState`, with its purity and its Gaussian reference.

    Its Haar reference is the same ρ under Haar-random unitaries, which keep its purity. With
    ``reference="parity"`` they are those that conserve or flip the parity.
    """

    _gaussian_weights: FloatWeights = field(kw_only=True)

    @property
    def purity(self) -> float:
        """Tr ρ², which no unitary changes. ``log2_expect(rt.Purity(N))`` is its logarithm."""
        return self.expect(Purity(self.n_qubits))

    @cached_property
    def gaussian(self) -> MixedTwirl:
        """The twirl of the Gaussian state that has the same covariance matrix.

        A thermal state of free fermions is that state. Any other has only w_2 in common with it.
        Gates that dope this twirl act on that state too.
        """
        if self._doping:
            gaussian = cast(MixedTwirl, self._doping.undoped).gaussian
            for gate, times in self._doping.rounds:
                gaussian = gaussian.doped(gate, times)
            return gaussian
        origin = Origin("The Gaussian state with the same covariance", "Gaussian")
        exact = replace(self, fidelity=1.0, error_bound=0.0, ladder=None)
        return replace(exact, method="covariance", _source=self._gaussian_weights, _origin=origin)

    def _gaussian_state(self) -> TwoCopies:
        return self.gaussian._state

    def _haar_quantities(self, reference: str) -> list[Quantity]:
        if not self._state.is_whole:
            return in_order([])
        haar = self._state.haar(reference == "parity")
        return reference_quantities(haar.weights, reference, self.max_degree)

    def _haar_title(self, reference: str) -> str:
        return "Haar, same purity" + " and parity" * (reference == "parity")

    def _report(self, reference: str | None) -> Comparison:
        report = super()._report(reference)
        note = "N - w_2 is not zero for a mixed Gaussian state: compare the first two columns."
        if self._doping:
            note = "The second column had the same covariance before the gates, and took them too."
        return replace(report, notes=[note, *report.notes])

    def _columns(self, reference: str) -> list[Column]:
        own, haar = super()._columns(reference)
        title = "Gaussian, then doped" if self._doping else "Gaussian, same covariance"
        gaussian = Column(title, self.gaussian._quantities(reference), "gaussian")
        own = self._with_purity_and_weights(own)
        haar = haar._replace(quantities=[*own.quantities[:3], *haar.quantities])  # the same purity
        return [own, self.gaussian._with_purity_and_weights(gaussian), haar]

    def _with_purity_and_weights(self, column: Column) -> Column:
        """The purity above the standard quantities, and the first weights below them."""
        state, whole = self._state, Purity(self.n_qubits)
        logarithm = self.log2_expect(whole) if state.is_whole else None
        purity = 2**logarithm if logarithm is not None and logarithm > -1022 else None
        is_known = state.is_whole and self._knows_errors
        clear = state.log2_clear_weights(self.max_degree).tolist()
        logs = [None if w == -math.inf else w for w in clear]
        rows = [
            Quantity("purity", "", purity),
            Quantity("", "purity", purity, style=_with_error),
            Quantity(
                "log2_purity",
                "log2 purity",
                logarithm,
                lambda: self.log2_expect_error(whole) if is_known else None,
                style=down_to_error if self._is_estimated else plain,
            ),
            *(q._replace(name="N - w_2") if q.key == "faf" else q for q in column.quantities),
        ]
        if self._is_estimated and purity:
            share = partial(state.error, lambda s: s.average(whole) / purity)
            rows[1] = rows[1]._replace(error=lambda: share() * purity)
        for n in range(2, min(self.max_degree, _SHOWN_DEGREE) + 1, 2):
            error = partial(state.error, partial(_weight, n)) if self._is_estimated else None
            rows.append(Quantity("", f"w_{n}", logs[n], error, style=_weight_cell))
        return column._replace(quantities=rows, more={**column.more, "log2_weights": logs})


def warn_of_negative_sectors(weights: Weights) -> None:
    """Negative sectors are given as zero, so the others then add up to more than one."""
    (excess,) = weights.evaluate(lambda: [sum(weights.sectors(), arb(-1))])
    if excess > MOST_NEGATIVE:
        sign = f"its negative sectors, which are given as zero, add up to {-float(excess):.1e}"
        warn(not_positive(sign))


def _weight(degree: int, state: TwoCopies) -> arb:
    return state.up_to(degree)[degree]


def _weight_cell(weight: Quantity) -> str:
    """The cell of a weight, whose value is its log2."""
    if (logarithm := weight.value) is None:
        return "0"
    if weight.error:
        return _with_error(weight._replace(value=2**logarithm))
    return f"{2**logarithm:.12g}" if abs(logarithm) < 1000 else f"2^{logarithm:.6f}"


def _with_error(quantity: Quantity) -> str:
    """The cell of a positive number of any size, down to its error's second digit."""
    value, error = quantity.value, quantity.error and quantity.error()
    if not value or error is None:
        return plain(quantity)
    digits = 2 + math.log10(value) // 1 - math.log10(error) // 1 if 0 < error < value else 2
    return f"{value:.{min(int(digits), 12) if error else 12}g} ± {error:.1e}"
