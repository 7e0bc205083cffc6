"""Three twirled copies, from their overlaps. Errors are carried as the radii of balls."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps, cyclic_weights
from replica_tn.engines.averages.base import Averaged, no_deviation
from replica_tn.engines.transfer.three_copies import (
    ensemble_overlaps,
    haar_overlaps,
    operator_overlaps,
)
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.numerics.balls import log2, power_of_two
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.operators.base import BoundaryOperator, is_constant, real_average, site_tensors
from replica_tn.operators.purity import block_purities
from replica_tn.operators.quantifiers import FramePotential


@dataclass(frozen=True, eq=False)
class ThreeCopies(Averaged):
    """The twirled state of these ``overlaps``, whose default reference may have parity.

    ``split`` is that reference's overlaps and the excess over them, where they are known apart.
    """

    n_qubits: int
    overlaps: Overlaps
    has_parity: bool = False
    split: tuple[Overlaps, Overlaps] | None = None
    copies = 3

    def average(self, operator: BoundaryOperator) -> arb:
        if isinstance(operator, FramePotential):
            return _squared_norm(self.overlaps) * power_of_two(-3 * self.n_qubits)
        return self._traces(operator, self.overlaps)[0]

    def haar(self, parity: bool) -> ThreeCopies:
        return ThreeCopies(self.n_qubits, self._against(parity)[0], parity)

    def gaussian(self) -> ThreeCopies:
        """The same average for Gaussian states."""
        parts = ensemble_overlaps(RandomMPS(self.n_qubits, 1, parity=True), None)
        return ThreeCopies(self.n_qubits, SplitOverlaps.of_parts(*parts).total)

    def deviation(self, operator: BoundaryOperator, parity: bool) -> arb:
        haar, excess = self._against(parity)
        if not isinstance(operator, FramePotential):
            denominator, numerator = self._traces(operator, haar, excess)
            if 0 in denominator:
                raise no_deviation(operator)
            return numerator / denominator
        if parity and not self.has_parity:
            return _squared_norm(self.overlaps) / _squared_norm(haar) - 1
        # Within the Haar moment's support, the excess is orthogonal to it.
        return _squared_norm(excess) / _squared_norm(haar)

    def check_deviation(self, operator: BoundaryOperator, parity: bool) -> None:
        """`deviation` refuses by itself, which saves a pass over the operator."""

    def entropies(self) -> list[arb]:
        # Tr ρ_m³ = 4^−m Σ_n W_n C(2m, n) / C(2N, n), as for two copies, where W_n is the sum of
        # s_a s_b s_c Tr[Υ_abc ρ^⊗3] over a + b + c = n.
        *inner, _ = block_purities(cyclic_weights(self.n_qubits, self.overlaps))
        return [*((m - log2(purity)) / 2 for m, purity in enumerate(inner)), arb(0)]

    def faf(self) -> arb:
        """N − w_2. Υ_002 is Σ γ_μ γ_ν ⊗ γ_μ γ_ν on two of the copies, whose average is −w_2."""
        n, (values, errors) = self.n_qubits, self.overlaps
        root = math.sqrt(math.comb(2 * n, 2))
        return arb(n + float(values[2].real * root), float(errors[2]) * root + math.ulp(n))

    def distance_bound(self, parity: bool) -> arb:
        """½ √rank times the 2-norm of the excess over Haar, whose rank it is."""
        # A state without parity also fills the part of the symmetric subspace outside that rank.
        dimension = 2 ** (self.n_qubits - 1) if parity and self.has_parity else 0
        rank = 2 * math.comb(dimension + 2, 3) or math.comb(2**self.n_qubits + 2, 3)
        square = _squared_norm(self._against(parity)[1]) * power_of_two(-3 * self.n_qubits)
        return (rank * square).abs_upper().sqrt() / 2

    def _against(self, parity: bool) -> tuple[Overlaps, Overlaps]:
        """The reference's overlaps, and the excess over them."""
        if self.split is not None and parity == self.has_parity:
            return self.split
        own, haar = self.overlaps, haar_overlaps(self.n_qubits, parity)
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
