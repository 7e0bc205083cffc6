"""The result of a sampled twirl."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from replica_tn.commutant.sampled import SampledWeights, unresolved
from replica_tn.commutant.weights import haar_weights
from replica_tn.errors import checked_choice
from replica_tn.operators.base import BoundaryOperator, is_linear, twirled_average
from replica_tn.operators.quantifiers import FAF
from replica_tn.reports.panels import Curve, Panel, sector_panel
from replica_tn.reports.report import Column, Comparison, Quantity, Report, Reported
from replica_tn.results.average import HAAR_TITLES, QUANTITIES, check_operator, heading
from replica_tn.results.estimate import Estimate
from replica_tn.results.two_copies import QUICK_QUBITS, haar_quantities
from replica_tn.sources.base import Origin


@dataclass(frozen=True, eq=False)
class SampledTwirl(Reported):
    """The sectors of a twirled state, and what follows from them, with standard errors.

    `sample_twirl` returns one.
    """

    n_qubits: int
    shots: int
    _counts: NDArray[np.int64] = field(repr=False)
    _has_parity: bool = field(repr=False)
    _origin: Origin = field(repr=False)
    _takes_reference = True

    @property
    def sectors(self) -> NDArray[np.float64]:
        """The unbiased estimate of q_p for p = 0…2N."""
        return self._counts / self.shots

    @property
    def sectors_error(self) -> NDArray[np.float64]:
        """One standard error of each sector.

        A sector that was never drawn gets about 1 / shots, unless symmetry forbids it.
        """
        smoothed = (self._counts + 1) / (self.shots + 2)
        return np.where(self._allowed, np.sqrt(smoothed * (1 - smoothed) / self.shots), 0.0)

    @property
    def faf(self) -> Estimate:
        """The fermionic antiflatness, 2 E[(p − N)²]."""
        return self.expect(FAF())

    def expect(self, operator: BoundaryOperator) -> Estimate:
        """The average of an operator of degree 8 or less, such as FAF or the purity of 4 qubits.

        Larger purities, the IPR and the frame potential are exponentially small, and are refused.
        """
        check_operator(operator, 2)
        if not is_linear(operator):
            raise unresolved(repr(operator))
        counts = {p: count for p, count in enumerate(self._counts.tolist()) if count}
        weights = SampledWeights(self.n_qubits, counts, self._allowed, repr(operator))
        average = partial(twirled_average, operator)
        return Estimate(float(weights.ball(average)), weights.error(average))

    def trace_distance(self, reference: str = "haar") -> Estimate:
        """½ Σ_p |q_p − q_p^Haar|. Noise biases it upwards, so its error is ½ Σ_p σ_p, a bound."""
        haar = self._haar_sectors(reference)
        # Sectors that were never drawn hold about 1 / shots together, not each.
        error = self.sectors_error[self._counts > 0].sum() + 1 / self.shots
        return Estimate(float(np.abs(self.sectors - haar).sum() / 2), float(error / 2))

    def _haar_sectors(self, reference: str) -> NDArray[np.float64]:
        parity = checked_choice("reference", reference, HAAR_TITLES) == "parity"
        return haar_weights(self.n_qubits, parity).floats(lambda haar: haar.sectors())

    @property
    def _is_quick(self) -> bool:
        return self.n_qubits <= QUICK_QUBITS

    def _report(self, reference: str | None) -> Report:
        name = checked_choice("reference", "haar" if reference is None else reference, HAAR_TITLES)
        n, facts = self.n_qubits, self._origin.facts

        def columns() -> list[Column]:
            own = [_sampled("faf", self.faf), _sampled("trace_distance", self.trace_distance(name))]
            more = {
                "shots": self.shots,
                "sectors": self.sectors.tolist(),
                "sectors_error": self.sectors_error.tolist(),
            }
            haar = [*haar_quantities(n, name, 2), Quantity("trace_distance", "", 0.0)]
            return [Column("state", own, more=more), Column(HAAR_TITLES[name], haar)]

        def panels() -> list[Panel]:
            p = np.arange(2 * n + 1)
            own = Curve("state", "state", p, self.sectors, self.sectors_error)
            haar = Curve("haar", HAAR_TITLES[name], p, self._haar_sectors(name))
            return [sector_panel([own, haar, Curve("gaussian", "Gaussian", p, 1.0 * (p == n))])]

        return Comparison(
            facts=heading(n, self._origin, "sampling", name) | dict.fromkeys(QUANTITIES),
            title=self._origin.title,
            corner=f"from {self.shots:,} shots"
            + (f", seed {facts['seed']}" if "seed" in facts else ""),
            columns=columns,
            notes=[
                "Sampling cannot resolve the half-chain entropy, the IPR or the frame potential."
            ],
            panels=panels,
        )

    @property
    def _allowed(self) -> NDArray[np.bool_]:
        """Two copies of a pure state are symmetric, and with parity they share it."""
        offset = (np.arange(2 * self.n_qubits + 1) - self.n_qubits) % 4
        return np.asarray(offset <= (0 if self._has_parity else 1))


def _sampled(key: str, estimate: Estimate) -> Quantity:
    value, error = estimate
    return Quantity(key, QUANTITIES[key], value, lambda: error, style=lambda _: str(estimate))
