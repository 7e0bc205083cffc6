"""The result of a sampled twirl."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.weights import Weights, haar_weights
from replica_tn.errors import checked_choice
from replica_tn.numerics.balls import DEFAULT_BITS, precision
from replica_tn.operators.base import BoundaryOperator, is_linear, twirled_average
from replica_tn.operators.quantifiers import FAF
from replica_tn.results.average import REFERENCES, check_operator
from replica_tn.results.estimate import Estimate
from replica_tn.results.quantities import HAAR_TITLES, QUANTITIES
from replica_tn.results.shown import Shown
from replica_tn.results.two_copies import closed_form
from replica_tn.results.views import float_sectors
from replica_tn.sources.base import Origin
from replica_tn.support.tables import number, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SAMPLED_DEGREE = 8
"""w_n is the mean of a polynomial of degree n in p. Higher ones rest on rare sectors."""


@dataclass(frozen=True, eq=False)
class SampledTwirl(Shown):
    """The sectors of a twirled state, and what follows from them, with standard errors.

    `sample_twirl` returns one.
    """

    n_qubits: int
    shots: int
    _counts: NDArray[np.int64] = field(repr=False)
    _has_parity: bool = field(repr=False)
    _origin: Origin = field(repr=False)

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
        spread = self._counts + self._made_up_shot()
        drawn = np.flatnonzero(spread)
        with precision(DEFAULT_BITS):
            sectors = (_OneSector(self.n_qubits, int(p), operator) for p in drawn)
            values = np.array([float(twirled_average(operator, sector)) for sector in sectors])
        mean = float(values @ self._counts[drawn] / self.shots)
        variance = (values - mean) ** 2 @ spread[drawn] / (self.shots - 1)
        error = math.sqrt(variance / self.shots)
        # A run that draws too few of a long tail also sees too small a spread. So the spread is
        # taken two errors further out on that side, as in Wilson's interval for a share.
        skew = abs(((values - mean) / (self.shots * error or 1)) ** 3 @ self._counts[drawn])
        return Estimate(mean, error * float(math.hypot(1, skew) + skew))

    def trace_distance(self, reference: str = "haar") -> Estimate:
        """½ Σ_p |q_p − q_p^Haar|. Noise biases it upwards, so its error is ½ Σ_p σ_p, a bound."""
        haar = float_sectors(self._haar(reference))
        # Sectors that were never drawn hold about 1 / shots together, not each.
        error = self.sectors_error[self._counts > 0].sum() + 1 / self.shots
        return Estimate(float(np.abs(self.sectors - haar).sum() / 2), float(error / 2))

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON. A quantity that sampling cannot resolve is None."""
        reference = "haar" if reference is None else reference
        values = self._heading("sampling", reference) | dict.fromkeys(QUANTITIES)
        for name, estimate in (
            ("faf", self.faf),
            ("trace_distance", self.trace_distance(reference)),
        ):
            values |= {name: estimate.value, f"{name}_error": estimate.error}
        sectors = {"sectors": self.sectors.tolist(), "sectors_error": self.sectors_error.tolist()}
        return values | {"shots": self.shots} | sectors

    def summary(self, reference: str | None = None) -> str:
        """The command line's table: what the samples resolve, each beside its Haar value."""
        reference = "haar" if reference is None else reference
        rows = [
            ["FAF", str(self.faf), number(closed_form(self._haar(reference)).expect(FAF()))],
            ["trace distance", str(self.trace_distance(reference)), "0"],
        ]
        seed = f", seed {self._origin.facts['seed']}" if "seed" in self._origin.facts else ""
        header = [f"from {self.shots:,} shots{seed}", "state", HAAR_TITLES[reference]]
        note = "Sampling cannot resolve the half-chain entropy, the IPR or the frame potential."
        return table(header, rows, self._origin.title, note)

    def plot(self, reference: str | None = None) -> Figure:
        """The sectors with their error bars, beside those of Gaussian and Haar states."""
        from replica_tn.results import plots  # matplotlib loads slowly

        reference = "haar" if reference is None else reference
        haar = float_sectors(self._haar(reference))
        return plots.plot_sampled(self.sectors, self.sectors_error, haar, HAAR_TITLES[reference])

    def _haar(self, reference: str) -> Weights:
        parity = checked_choice("reference", reference, REFERENCES) == "parity"
        return haar_weights(self.n_qubits, parity)

    def _made_up_shot(self) -> NDArray[np.float64]:
        """What a branch of the state that was too light to be drawn may add to the error.

        Its shots could lie as far out as those of two opposite Gaussian states, whose p − N has
        the largest variance, N. Five standard deviations of that are kept.
        """
        squares = (np.arange(2 * self.n_qubits + 1) - self.n_qubits) ** 2 / self.n_qubits
        shares = np.exp(-squares / 2) * (self._allowed & (squares <= 25))
        return np.asarray(shares / shares.sum())

    @property
    def _allowed(self) -> NDArray[np.bool_]:
        """Two copies of a pure state are symmetric, and with parity they share it."""
        offset = (np.arange(2 * self.n_qubits + 1) - self.n_qubits) % 4
        return np.asarray(offset <= (0 if self._has_parity else 1))


@dataclass(frozen=True)
class _OneSector(Weights):
    """The weights w_n = s_n K_n(p) of the single sector p, from which any state's are mixed."""

    n_qubits: int
    sector: int
    operator: BoundaryOperator

    def up_to(self, degree: int) -> list[arb]:
        if degree > MAX_SAMPLED_DEGREE or not is_linear(self.operator):
            raise ValueError(
                f"sampling cannot resolve {self.operator!r}, which rests on rare sectors: it "
                f"offers linear operators up to degree {MAX_SAMPLED_DEGREE}. Use rt.twirl."
            )
        plus, minus = self.sector, 2 * self.n_qubits - self.sector
        return [
            arb(pairing_sign(n))
            * sum((-1) ** j * math.comb(plus, n - j) * math.comb(minus, j) for j in range(n + 1))
            for n in range(degree + 1)
        ]
