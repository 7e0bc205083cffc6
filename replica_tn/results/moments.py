"""The baseline without the Gaussian layer: plain copies of a state, or of the random MPS."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from flint import acb, arb
from numpy.typing import NDArray

from replica_tn.engines.network.contract import check_trace, squared_norm, trace_with
from replica_tn.engines.transfer.labels import ensemble_frame_potential, ensemble_trace
from replica_tn.engines.transfer.two_copies import ensemble_weights, starting_bits
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS, is_haar
from replica_tn.errors import TooLargeError, checked_int
from replica_tn.numerics.balls import DEFAULT_BITS, power_of_two, precision, settle
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.operators.base import BoundaryOperator, real_average
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, FramePotential
from replica_tn.results.average import Average
from replica_tn.sources.layer import InputLayer, Source, read_source
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import faf
from replica_tn.support.machine import memory_budget

MAX_MOMENT_QUBITS = 1_000_000


def moment(source: object, copies: int = 2) -> Moment:
    """E[ρ^⊗k] of a `RandomMPS`, or ρ^⊗k of a state, with k = ``copies`` from 2 to 4.

    It takes the same operators as `twirl`, so a GAMPS curve can be drawn beside its RMPS curve.
    """
    copies = checked_int("copies", copies, 2, MAX_COPIES)
    read = read_source(source)
    if read.n_qubits > MAX_MOMENT_QUBITS:
        raise TooLargeError(f"rt.moment is limited to n_qubits ≤ {MAX_MOMENT_QUBITS:,}")
    has_parity = isinstance(read, RandomMPS) and read.parity
    return Moment(read.n_qubits, copies, read, "parity" if has_parity else "haar")


@dataclass(frozen=True, eq=False)
class Moment(Average):
    """Copies of a state, averaged over its ensemble but not twirled."""

    n_qubits: int
    copies: int
    _source: Source = field(repr=False)
    reference: str = field(repr=False)

    def page_curve(self) -> NDArray[np.float64]:
        """The annealed Rényi-k entropy of the first m = 0…N qubits, in bits."""
        if isinstance(self._source, CanonicalMPS):
            logs = np.log2(_block_purities(self._source, self.copies)[1:-1]).tolist()
        else:
            logs = [
                self.log2_expect(Purity(m, copies=self.copies)) for m in range(1, self.n_qubits)
            ]
        return np.abs([0.0, *logs, 0.0]) / (self.copies - 1)

    def _average(self, operator: BoundaryOperator) -> arb:
        source = self._source
        if not isinstance(source, RandomMPS):
            return self._state_average(operator)
        if isinstance(operator, FAF):  # the Gaussian layer does not change it
            return operator._average(ensemble_weights(source))
        if isinstance(operator, FramePotential):
            return ensemble_frame_potential(source, self.copies)
        return real_average(ensemble_trace(source, self.copies, operator._tensors(self.n_qubits)))

    def _state_average(self, operator: BoundaryOperator) -> arb:
        source, round_off = self._source, 1e-15 * self.n_qubits
        if isinstance(operator, FramePotential):
            return arb(1)
        if isinstance(source, CanonicalMPS):  # two shortcuts that cost χ³, not χ^(2k+1)
            if isinstance(operator, FAF):
                return arb(faf(source), round_off)
            size = operator._block_size(self.n_qubits) if isinstance(operator, Purity) else None
            if size is not None:
                return _block_purities(source, self.copies)[size] * arb(1, round_off)
        layer, budget = InputLayer.of(source, self.copies), memory_budget()
        advice = "Lower the bond dimension or the number of copies."
        tensors = operator._tensors(self.n_qubits)
        value = _to_ball(trace_with(layer, tensors, budget, advice))
        moved = _to_ball(trace_with(*_jittered(layer, tensors), budget, advice))
        value += arb(0, 3 * abs(moved - value))
        if not layer.is_chain:
            norm = squared_norm(InputLayer.of(source, 1), budget)
            identity = Purity(0, copies=self.copies)._tensors(self.n_qubits)
            check_trace(trace_with(layer, identity, budget, advice), norm, self.copies)
            value /= _to_ball(norm) ** self.copies
        return real_average(value, round_off) * arb(1, round_off)

    def _evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        if not isinstance(self._source, RandomMPS):
            with precision(DEFAULT_BITS):
                return list(compute())
        # The Haar moment is a closed form: it needs no precision for its huge bond dimension.
        bits = DEFAULT_BITS if is_haar(self._source) else starting_bits(self._source)
        return settle(compute, bits, 2 * bits + 1200 + 2 * self.copies * self.n_qubits)

    def _haar(self, parity: bool) -> Moment:
        return moment(RandomMPS(self.n_qubits, 2**self.n_qubits, parity), self.copies)

    def _equals(self, haar: Average) -> bool:
        own = self._source
        return isinstance(own, RandomMPS) and is_haar(own) and self.reference == haar.reference


def _block_purities(state: CanonicalMPS, copies: int) -> list[float]:
    """Tr ρ_m^k for m = 0…N, from the Schmidt values."""
    spectra = (values**2 / np.sum(values**2) for values in state.schmidt_values)
    return [float(np.sum(spectrum**copies)) for spectrum in spectra]


def _jittered(layer: InputLayer, tensors: Sequence[Array]) -> tuple[InputLayer, list[Array]]:
    """Every entry moved by a few rounding errors, to show how deeply a contraction cancels."""
    rng = np.random.default_rng(0)

    def jitter(array: Array) -> Array:
        return array * rng.normal(1, 1e-15, array.shape)

    nodes = tuple(node._replace(array=jitter(node.array)) for node in layer.nodes)
    return replace(layer, nodes=nodes), list(map(jitter, tensors))


def _to_ball(number: Scaled) -> acb:
    return acb(complex(number.mantissa[0])) * power_of_two(number.exponent[0])
