"""Copies of a state, or their mean over the random MPS, without the Gaussian layer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import acb, arb

from replica_tn.engines.averages.base import Averaged
from replica_tn.engines.network.contract import check_trace, squared_norm, trace_with
from replica_tn.engines.transfer.labels import ensemble_frame_potential, ensemble_trace
from replica_tn.engines.transfer.two_copies import ensemble_weights, starting_bits
from replica_tn.ensembles.random_mps import RandomMPS, is_haar
from replica_tn.numerics.balls import DEFAULT_BITS, power_of_two, settle
from replica_tn.numerics.scaled import Scaled, jittered
from replica_tn.operators.base import BoundaryOperator, real_average, site_tensors, twirled_average
from replica_tn.operators.purity import Purity, block_size
from replica_tn.operators.quantifiers import FAF, FramePotential
from replica_tn.sources.base import Source
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import antiflatness, covariance
from replica_tn.support.memory import memory_budget


@dataclass(frozen=True, eq=False)
class PlainCopies(Averaged):
    """The network of a source's copies. Jittering its entries shows the round-off of a trace."""

    n_qubits: int
    copies: int
    source: Source

    def entropies(self) -> list[arb]:
        last = [arb(0)] if self.source.is_pure else self.entropies_at([self.n_qubits])
        return [arb(0), *self.entropies_at(range(1, self.n_qubits)), *last]

    def average(self, operator: BoundaryOperator) -> arb:
        if isinstance(operator, FramePotential):  # (Tr ρ²)^k
            two = replace(self, copies=2)
            return (
                arb(1) if self.source.is_pure else two.average(Purity(self.n_qubits)) ** self.copies
            )
        layer, budget = self.source.layer(self.copies), memory_budget()
        advice = "Lower the bond dimension or the number of copies."
        tensors = site_tensors(operator, self.n_qubits)
        value = _to_ball(trace_with(layer, tensors, budget, advice))
        moved = _to_ball(trace_with(layer.jittered(), jittered(tensors), budget, advice))
        value += arb(0, 3 * abs(moved - value))
        if not layer.is_chain:
            norm = squared_norm(self.source.layer(1), budget)
            identity = site_tensors(Purity(0, copies=self.copies), self.n_qubits)
            check_trace(trace_with(layer, identity, budget, advice), norm, self.copies)
            value /= _to_ball(norm) ** self.copies
        return real_average(value, self._round_off) * arb(1, self._round_off)

    @property
    def _round_off(self) -> float:
        return 1e-15 * self.n_qubits + 2 * self.copies * self.source.input_error

    def haar(self, parity: bool) -> PlainCopies:
        if not self.source.is_pure:
            raise ValueError(
                "a moment's deviation is only for pure states. The Haar values at the purity of a "
                "mixed one are in rt.twirl(rho).as_dict()['haar']"
            )
        haar = EnsembleSource(RandomMPS(self.n_qubits, 2**self.n_qubits, parity))
        return plain_copies(haar, self.copies)


class _MPSCopies(PlainCopies):
    """Copies of an MPS, with two shortcuts that cost χ³, not χ^(2k+1)."""

    source: MPSSource

    def entropies_at(self, sizes: Iterable[int]) -> list[arb]:
        logarithms = np.log2(_block_purities(self.source.state, self.copies))
        return [arb(logarithms[m]) / (1 - self.copies) for m in sizes]

    def average(self, operator: BoundaryOperator) -> arb:
        state = self.source.state
        if isinstance(operator, FAF):
            return arb(antiflatness(covariance(state.tensors)), self._round_off)
        if (size := block_size(operator, self.n_qubits)) is not None:
            return _block_purities(state, self.copies)[size] * arb(1, self._round_off)
        return super().average(operator)


class _EnsembleCopies(PlainCopies):
    """The ensemble's moment, certified, by the transfer matrices between labels."""

    source: EnsembleSource

    def average(self, operator: BoundaryOperator) -> arb:
        ensemble = self.source.ensemble
        if isinstance(operator, FAF):  # the Gaussian layer does not change it
            return twirled_average(operator, ensemble_weights(ensemble))
        if isinstance(operator, FramePotential):
            return ensemble_frame_potential(ensemble, self.copies)
        tensors = site_tensors(operator, self.n_qubits)
        return real_average(ensemble_trace(ensemble, self.copies, tensors))

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        # The Haar moment is a closed form: it needs no precision for its huge bond dimension.
        ensemble = self.source.ensemble
        bits = DEFAULT_BITS if is_haar(ensemble) else starting_bits(ensemble)
        return settle(compute, bits, 2 * bits + 1200 + 2 * self.copies * self.n_qubits)

    def is_haar(self, parity: bool) -> bool:
        return is_haar(self.source.ensemble) and self.source.ensemble.parity == parity


def plain_copies(source: Source, copies: int) -> PlainCopies:
    """The copies of a source, by the quickest route for its kind."""
    kinds: dict[type[Source], type[PlainCopies]] = {
        MPSSource: _MPSCopies,
        EnsembleSource: _EnsembleCopies,
    }
    return kinds.get(type(source), PlainCopies)(source.n_qubits, copies, source)


def _block_purities(state: CanonicalMPS, copies: int) -> list[float]:
    """Tr ρ_m^k for m = 0…N, from the Schmidt values."""
    spectra = (values**2 / np.sum(values**2) for values in state.schmidt_values)
    return [float(np.sum(spectrum**copies)) for spectrum in spectra]


def _to_ball(number: Scaled) -> acb:
    return acb(complex(number.mantissa[0])) * power_of_two(number.exponent[0])
