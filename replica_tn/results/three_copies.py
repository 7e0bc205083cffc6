"""The result of a three-copy twirl."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from replica_tn.commutant.overlaps import Overlaps
from replica_tn.commutant.triples import Simplex
from replica_tn.engines.averages.three_copies import ThreeCopies
from replica_tn.errors import AccuracyWarning, warn
from replica_tn.operators.base import BoundaryOperator
from replica_tn.reports.report import Quantity, with_round_off
from replica_tn.results.average import in_order, small_difference, standard
from replica_tn.results.moments import haar_moment
from replica_tn.results.twirled import Twirled
from replica_tn.results.two_copies import haar_quantities
from replica_tn.sources.base import Origin
from replica_tn.support.caching import cached_property


@dataclass(frozen=True, eq=False)
class ThreeCopyTwirl(Twirled):
    """Three copies of a state, averaged over all Gaussian unitaries, in floating point.

    ``twirl(source, copies=3)`` returns one.

    After compression by ``max_bond``, ``error_bound`` = √(1 − fidelity³) bounds its trace distance
    from the twirl of the exact state. It controls no relative error.
    """

    n_qubits: int
    method: str
    _overlaps: Overlaps = field(repr=False)
    reference: str = field(default="haar", repr=False)
    fidelity: float = field(default=1.0, repr=False)
    error_bound: float = field(default=0.0, repr=False)
    # (the default reference's overlaps, the excess over them), where the method gives them apart
    _split: tuple[Overlaps, Overlaps] | None = field(default=None, repr=False)
    _origin: Origin = field(default_factory=Origin, repr=False)
    copies: int = field(default=3, init=False)

    @property
    def coefficients(self) -> NDArray[Any]:
        """α[a, b, c] = Tr[Υ† ρ^⊗3] for Υ = ``pairing_mpo(N, (a, b, c))``; zero past a + b + c = 2N.

        The twirled state is Σ α Υ. The error is relative to the norm of α, not to each entry.
        """
        values = self._overlaps.values
        result = np.zeros((2 * self.n_qubits + 1,) * 3, values.dtype)
        result[Simplex(self.n_qubits).counts] = values.conj() * 2 ** (-1.5 * self.n_qubits)
        return result

    def deviation_error(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """The estimated round-off error of `deviation`. After ``max_bond`` it warns of the rest."""
        if self.error_bound:
            message = "this is only the round-off: what max_bond does to a deviation is not known"
            warn(f"{message}. Compare several max_bond for an estimate.", AccuracyWarning)
        return self._deviation_error(operator, reference)

    def trace_distance_bound(self, reference: str | None = None) -> float:
        """An upper bound on ½ ‖twirled state − Haar moment‖₁, from the frame potential.

        It is half the root of its deviation, by ‖·‖₁ ≤ √rank ‖·‖₂, where the rank is Haar's.
        """
        parity = self._has_parity(reference)
        return min(1.0, float(self._state.ball(lambda state: state.distance_bound(parity))))

    def doped(self, gate: object, times: int = 1) -> NoReturn:
        """Only a twirl of two copies can be doped."""
        raise ValueError("doping is only for two copies: twirl with copies=2")

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-3 entropy −½ log2 E[Tr ρ_m³] of the first m = 0…N qubits, in bits."""
        entropies = self._state.evaluate(self._state.entropies)
        return np.array([small_difference(entropy, "an entropy") for entropy in entropies])

    @cached_property
    def _state(self) -> ThreeCopies:
        return ThreeCopies(self.n_qubits, self._overlaps, self.reference == "parity", self._split)

    def _quantities(self, reference: str) -> list[Quantity]:
        state, half = self._state, self.n_qubits // 2
        faf = self._quantity(
            "faf", lambda: max(float(state.faf()), 0.0), partial(state.error, ThreeCopies.faf)
        )
        entropy = self._quantity(
            "half_chain_entropy",
            lambda: float(self.page_curve()[half]),
            lambda: float(self.page_curve_error()[half]),
        )
        distance = standard("trace_distance")._replace(bound=self.trace_distance_bound(reference))
        moments = [  # round-off can be most of a deviation, so the table shows it
            q._replace(style=with_round_off) if q.key.endswith("deviation") else q
            for q in self._moments(reference)
        ]
        return in_order([faf, entropy, *moments, distance])

    def _haar_quantities(self, reference: str) -> list[Quantity]:
        return third_order_haar_quantities(self.n_qubits, reference)

    def _gaussian_state(self) -> ThreeCopies:
        return self._state.gaussian()


def third_order_haar_quantities(n_qubits: int, reference: str) -> list[Quantity]:
    """The standard quantities of three copies of Haar states, from closed forms."""
    third = haar_moment(n_qubits, 3, reference == "parity")._quantities()
    return in_order([*haar_quantities(n_qubits, reference), *third])
