"""The result of a three-copy twirl."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from flint import acb, arb
from numpy.typing import NDArray

from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps, cyclic_weights
from replica_tn.commutant.triples import Simplex
from replica_tn.engines.transfer.three_copies import (
    ensemble_overlaps,
    haar_overlaps,
    operator_overlaps,
)
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.numerics.balls import DEFAULT_BITS, log2, power_of_two, precision, rounding_errors
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.operators.base import BoundaryOperator, is_constant, real_average, site_tensors
from replica_tn.operators.purity import Purity, block_purities
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.results.average import check_operator, small_difference
from replica_tn.results.moments import haar_moment
from replica_tn.results.quantities import QUANTITIES, Quantities
from replica_tn.results.twirled import Twirled
from replica_tn.results.two_copies import haar_quantities
from replica_tn.sources.base import Origin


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

    def deviation(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """value / Haar value − 1. A warning says so if it is not far above its own error."""
        return small_difference(
            self._deviation(operator, reference), f"the deviation of {operator!r}"
        )

    def deviation_error(self, operator: BoundaryOperator, reference: str | None = None) -> float:
        """The estimated round-off error of `deviation`."""
        return float(self._deviation(operator, reference).rad())

    def trace_distance_bound(self, reference: str | None = None) -> float:
        """An upper bound on ½ ‖twirled state − Haar moment‖₁, from the frame potential.

        It is half the root of its deviation, by ‖·‖₁ ≤ √rank ‖·‖₂, where the rank is Haar's.
        """
        parity = self._has_parity(reference)
        # A state without parity also fills the part of the symmetric subspace outside that rank.
        dimension = 2 ** (self.n_qubits - 1) if parity and self.reference == "parity" else 0
        rank = 2 * math.comb(dimension + 2, 3) or math.comb(2**self.n_qubits + 2, 3)
        with precision(DEFAULT_BITS):
            square = _squared_norm(self._against(parity)[1]) * power_of_two(-3 * self.n_qubits)
            return min(1.0, float((rank * square).abs_upper().sqrt() / 2))

    def doped(self, gate: object, times: int = 1) -> NoReturn:
        """Only a twirl of two copies can be doped."""
        raise ValueError("doping is only for two copies: twirl with copies=2")

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-3 entropy −½ log2 E[Tr ρ_m³] of the first m = 0…N qubits, in bits."""
        return np.array([small_difference(s, "an entropy") for s in self._entropies()])

    def _entropies(self) -> list[arb]:
        # Tr ρ_m³ = 4^−m Σ_n W_n C(2m, n) / C(2N, n), as for two copies, where W_n is the sum of
        # s_a s_b s_c Tr[Υ_abc ρ^⊗3] over a + b + c = n.
        with precision(DEFAULT_BITS):
            *inner, _ = block_purities(cyclic_weights(self.n_qubits, self._overlaps))
            return [*((m - log2(purity)) / 2 for m, purity in enumerate(inner)), arb(0)]

    def _page_curve_error(self) -> Array:
        return rounding_errors(self._entropies())

    def _log2_error(self, operator: BoundaryOperator) -> float:
        return float(rounding_errors(self._with_logarithm(operator))[1])

    def _errors(self, found: Quantities, reference: str) -> Quantities:
        n, errors = self.n_qubits, {key: found[key] for key in found if key.endswith("_error")}
        for name, operator in self._named_operators().items():
            errors[f"log2_{name}_error"] = self._log2_error(operator)
        errors["half_chain_entropy_error"] = float(self._page_curve_error()[n // 2])
        overlap_error = float(self._overlaps.errors[2]) * math.sqrt(math.comb(2 * n, 2))
        return errors | {"faf_error": overlap_error + math.ulp(n)}

    @property
    def _is_quick(self) -> bool:
        return False  # each operator takes a pass of its own, at N⁴

    def _quantities(self, reference: str) -> Quantities:
        n, values = self.n_qubits, dict.fromkeys(QUANTITIES) | self._moments(reference)
        for name, operator in self._named_operators().items():
            values[f"{name}_deviation_error"] = self.deviation_error(operator, reference)
        values["trace_distance_bound"] = self.trace_distance_bound(reference)
        values["half_chain_entropy"] = float(self.page_curve()[n // 2])
        # Υ_002 is Σ γ_μ γ_ν ⊗ γ_μ γ_ν on two of the copies, whose average is −w_2.
        overlap = self._overlaps.values[2].real * math.sqrt(math.comb(2 * n, 2))
        return values | {"faf": max(n + float(overlap), 0.0)}

    def _haar_quantities(self, parity: bool) -> Quantities:
        return third_order_haar_quantities(self.n_qubits, parity)

    def _gaussian(self) -> ThreeCopyTwirl:
        parts = ensemble_overlaps(RandomMPS(self.n_qubits, 1, parity=True), None)
        return ThreeCopyTwirl(self.n_qubits, "transfer", SplitOverlaps.of_parts(*parts).total)

    def _deviation(self, operator: BoundaryOperator, reference: str | None) -> arb:
        check_operator(operator, 3)
        parity = self._has_parity(reference)
        haar, excess = self._against(parity)
        with precision(DEFAULT_BITS):
            if not isinstance(operator, FramePotential):
                denominator, numerator = self._traces(operator, haar, excess)
                if 0 in denominator:
                    raise ValueError(
                        f"the Haar value of {operator!r} is zero, so it has no deviation"
                    )
                return numerator / denominator
            if parity and self.reference != "parity":
                return _squared_norm(self._overlaps) / _squared_norm(haar) - 1
            # Within the Haar moment's support, the excess is orthogonal to it.
            return _squared_norm(excess) / _squared_norm(haar)

    def _against(self, parity: bool) -> tuple[Overlaps, Overlaps]:
        """The reference's overlaps, and the excess over them."""
        if self._split is not None and parity == (self.reference == "parity"):
            return self._split
        own, haar = self._overlaps, haar_overlaps(self.n_qubits, parity)
        return haar, Overlaps(own.values - haar.values, own.errors + haar.errors)

    def _traces(self, operator: BoundaryOperator, *states: Overlaps) -> list[arb]:
        """Tr[B · state] = 8^−N Σ (Tr[B Υ] / √M) conj(u)."""
        find = _remembered_overlaps if is_constant(operator) else _boundary_overlaps
        boundary, exponent = find(operator, self.n_qubits)
        boundary, taken = strip_exponent(boundary)
        scale, moduli = power_of_two(exponent + taken - 3 * self.n_qubits), np.abs(boundary)
        traces = []
        for values, errors in states:
            rounding = 4e-16 * math.sqrt(self.n_qubits)  # of the operator's overlaps
            error = float(np.sum(moduli * (errors + rounding * np.abs(values))))
            value = complex(np.sum(boundary * values.conj()))
            traces.append(scale * real_average(acb(arb(value.real, error), arb(value.imag, error))))
        return traces

    def _average(self, operator: BoundaryOperator) -> arb:
        if isinstance(operator, FramePotential):
            return _squared_norm(self._overlaps) * power_of_two(-3 * self.n_qubits)
        return self._traces(operator, self._overlaps)[0]

    def _haar(self, parity: bool) -> ThreeCopyTwirl:
        haar = self._against(parity)[0]
        nothing = Overlaps(*np.zeros((2, len(haar.values))))
        name = "parity" if parity else "haar"
        return ThreeCopyTwirl(self.n_qubits, "transfer", haar, name, _split=(haar, nothing))


def third_order_haar_quantities(n_qubits: int, parity: bool) -> Quantities:
    """The `QUANTITIES` of three copies of Haar states."""
    haar = haar_moment(n_qubits, 3, parity)
    return haar_quantities(n_qubits, parity, 2 * n_qubits) | {
        "log2_ipr": haar.log2_expect(IPR(copies=3)),
        "log2_frame_potential": haar.log2_expect(FramePotential(copies=3)),
        "half_chain_entropy": 0.0 - haar.log2_expect(Purity(n_qubits // 2, copies=3)) / 2,
    }


def _boundary_overlaps(operator: BoundaryOperator, n_qubits: int) -> tuple[Array, int]:
    return operator_overlaps(site_tensors(operator, n_qubits))


_remembered_overlaps = functools.lru_cache(maxsize=1)(_boundary_overlaps)


def _squared_norm(overlaps: Overlaps) -> arb:
    """Σ |u|², with its error."""
    norm, error = (_norm(part) for part in overlaps)
    ball = arb(norm, error)
    return ball * ball


def _norm(values: Array) -> arb:
    scaled, exponent = strip_exponent(np.abs(values))
    return math.sqrt(np.sum(scaled * scaled)) * power_of_two(exponent)
