"""The baseline without the Gaussian layer: plain copies of a state, or of the random MPS."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import acb, arb
from numpy.typing import NDArray

from replica_tn.engines.network.contract import check_trace, squared_norm, trace_with
from replica_tn.engines.transfer.labels import ensemble_frame_potential, ensemble_trace
from replica_tn.engines.transfer.two_copies import ensemble_weights, starting_bits
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS, is_haar
from replica_tn.errors import TooLargeError, checked_int
from replica_tn.numerics.balls import DEFAULT_BITS, power_of_two, settle
from replica_tn.numerics.scaled import Scaled, jittered
from replica_tn.operators.base import BoundaryOperator, real_average, site_tensors, twirled_average
from replica_tn.operators.purity import Purity, block_size
from replica_tn.operators.quantifiers import FAF, FramePotential
from replica_tn.results.average import Average
from replica_tn.sources.base import Source
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import antiflatness, covariance
from replica_tn.support.memory import memory_budget

MAX_MOMENT_QUBITS = 1_000_000


def moment(source: object, copies: int = 2) -> Moment:
    """From 2 to 4 plain copies of a state, or their mean over a `RandomMPS`, without a twirl.

    It takes the same operators as `twirl`, so a GAMPS curve can be drawn beside its RMPS curve.
    """
    copies = checked_int("copies", copies, 2, MAX_COPIES)
    read = read_source(source)
    if read.n_qubits > MAX_MOMENT_QUBITS:
        raise TooLargeError(f"rt.moment is limited to n_qubits ≤ {MAX_MOMENT_QUBITS:,}")
    return _KINDS.get(type(read), Moment)(read.n_qubits, copies, read, read.reference)


def haar_moment(n_qubits: int, copies: int, parity: bool) -> Moment:
    """The moment of Haar states."""
    return moment(RandomMPS(n_qubits, 2**n_qubits, parity), copies)


@dataclass(frozen=True, eq=False, repr=False)
class Moment(Average):
    """Copies of a state, averaged over its ensemble but not twirled. `moment` returns one."""

    n_qubits: int
    copies: int
    _source: Source
    reference: str

    def __repr__(self) -> str:
        return f"Moment(n_qubits={self.n_qubits}, copies={self.copies})"

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-k entropy of the first m = 0…N qubits, in bits."""
        whole = Purity(self.n_qubits, copies=self.copies)
        last = 0.0 if self._source.is_pure else self.log2_expect(whole)
        return np.abs([0.0, *self._log2_purities(), last]) / (self.copies - 1)

    def _log2_purities(self) -> list[float]:
        return [self.log2_expect(Purity(m, copies=self.copies)) for m in range(1, self.n_qubits)]

    def _average(self, operator: BoundaryOperator) -> arb:
        """By the network of the state's copies."""
        if isinstance(operator, FramePotential):  # (Tr ρ²)^k
            two = replace(self, copies=2)
            return (
                arb(1)
                if self._source.is_pure
                else two._average(Purity(self.n_qubits)) ** self.copies
            )
        layer, budget = self._source.layer(self.copies), memory_budget()
        advice = "Lower the bond dimension or the number of copies."
        tensors = site_tensors(operator, self.n_qubits)
        value = _to_ball(trace_with(layer, tensors, budget, advice))
        moved = _to_ball(trace_with(layer.jittered(), jittered(tensors), budget, advice))
        value += arb(0, 3 * abs(moved - value))
        if not layer.is_chain:
            norm = squared_norm(self._source.layer(1), budget)
            identity = site_tensors(Purity(0, copies=self.copies), self.n_qubits)
            check_trace(trace_with(layer, identity, budget, advice), norm, self.copies)
            value /= _to_ball(norm) ** self.copies
        return real_average(value, self._round_off) * arb(1, self._round_off)

    @property
    def _round_off(self) -> float:
        return 1e-15 * self.n_qubits + 2 * self.copies * self._source.input_error

    def _haar(self, parity: bool) -> Moment:
        if not self._source.is_pure:
            raise ValueError(
                "a moment's deviation is only for pure states. The Haar values at the purity of a "
                "mixed one are in rt.twirl(rho).as_dict()['haar']"
            )
        return haar_moment(self.n_qubits, self.copies, parity)


class _MPSMoment(Moment):
    """Two shortcuts that cost χ³, not χ^(2k+1)."""

    _source: MPSSource

    def _log2_purities(self) -> list[float]:
        return list(np.log2(_block_purities(self._source.state, self.copies)[1:-1]))

    def _average(self, operator: BoundaryOperator) -> arb:
        state = self._source.state
        if isinstance(operator, FAF):
            return arb(antiflatness(covariance(state.tensors)), self._round_off)
        if (size := block_size(operator, self.n_qubits)) is not None:
            return _block_purities(state, self.copies)[size] * arb(1, self._round_off)
        return super()._average(operator)


class _EnsembleMoment(Moment):
    """Certified, by the transfer matrices between labels."""

    _source: EnsembleSource

    def _average(self, operator: BoundaryOperator) -> arb:
        ensemble = self._source.ensemble
        if isinstance(operator, FAF):  # the Gaussian layer does not change it
            return twirled_average(operator, ensemble_weights(ensemble))
        if isinstance(operator, FramePotential):
            return ensemble_frame_potential(ensemble, self.copies)
        tensors = site_tensors(operator, self.n_qubits)
        return real_average(ensemble_trace(ensemble, self.copies, tensors))

    def _evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        # The Haar moment is a closed form: it needs no precision for its huge bond dimension.
        ensemble = self._source.ensemble
        bits = DEFAULT_BITS if is_haar(ensemble) else starting_bits(ensemble)
        return settle(compute, bits, 2 * bits + 1200 + 2 * self.copies * self.n_qubits)

    def _equals(self, haar: Average) -> bool:
        return is_haar(self._source.ensemble) and self.reference == haar.reference


_KINDS: dict[type[Source], type[Moment]] = {MPSSource: _MPSMoment, EnsembleSource: _EnsembleMoment}


def _block_purities(state: CanonicalMPS, copies: int) -> list[float]:
    """Tr ρ_m^k for m = 0…N, from the Schmidt values."""
    spectra = (values**2 / np.sum(values**2) for values in state.schmidt_values)
    return [float(np.sum(spectrum**copies)) for spectrum in spectra]


def _to_ball(number: Scaled) -> acb:
    return acb(complex(number.mantissa[0])) * power_of_two(number.exponent[0])
