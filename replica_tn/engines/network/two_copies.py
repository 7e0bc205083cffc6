"""The weights of any source, from its two copies closed by the pairing MPO of all degrees."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.accuracy.mixed_round_off import JITTER, contraction_terms
from replica_tn.accuracy.round_off import float_weights
from replica_tn.commutant.automaton import PAULI_PAIRS
from replica_tn.commutant.pairing import COUNTER, counting_shapes, counting_tensors, table_bytes
from replica_tn.commutant.weights import Weights
from replica_tn.engines.base import Engine, Job, Request
from replica_tn.engines.network.contract import (
    check_trace,
    contract,
    layer_of,
    priced,
    squared_norm,
    times_ten_to,
    trace_with,
)
from replica_tn.engines.network.trees import Shape
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import LastWeight, Source
from replica_tn.sources.layer import InputLayer

_FLOOR = 2.0**-700  # this far below the largest entry, underflow may have taken digits


def _takes(request: Request) -> bool:
    return request.method == "network" or (request.method == "auto" and not request.source.is_chain)


def _price(request: Request) -> Job[Weights]:
    source, budget = request.source, request.budget
    network = WeightNetwork(layer_of(request, 2), 0, request.max_degree)
    plan, tree = priced(request, network)

    def run(progress: bool | None, executor: Any) -> Weights:
        def again() -> Scaled:
            moved = replace(network, layer=network.layer.jittered(JITTER))
            return moved.weights(tree, progress, executor)

        raw = network.weights(tree, progress, executor)
        if not source.is_pure:
            return float_weights(source, raw, contraction_terms(source, raw, again), None)
        if not source.is_chain:
            check_trace(raw, squared_norm(source.layer(1), budget), 2)
        return float_weights(
            source, raw, raw, lambda: source.last_weight() or _last_weight(source, budget)
        )

    return Job(plan, run)


ENGINE = Engine(_takes, _price)


@dataclass(frozen=True, eq=False)
class WeightNetwork:
    """The input layer closed by the pairing MPO of the degrees low…high."""

    layer: InputLayer
    low: int
    high: int

    def shape(self) -> Shape:
        """Its shape, found without building the MPO."""
        shapes = counting_shapes(self.layer.n_qubits, self.low, self.high)
        blanks = [np.broadcast_to(0.0, shape) for shape in shapes]
        nodes = self.layer.closed_by(blanks, "PAIRING", counter=True)
        return Shape.of(nodes, (COUNTER,), self.layer)

    def input_bytes(self) -> int:
        """The tensors themselves, a transposed copy of the table, and cotengra's records."""
        own = sum(node.array.nbytes for node in self.layer.nodes)
        return 2 * table_bytes(self.high) + own + 25_000 * self.layer.n_qubits

    def arrays(self, tilt: float = 0.0) -> list[Array]:
        """Its tensors, with degree n weighted by 2^(tilt · n)."""
        tensors = counting_tensors(self.layer.n_qubits, self.low, self.high, tilt)
        return [node.array for node in self.layer.closed_by(tensors, "PAIRING", counter=True)]

    def weights(self, tree: ctg.ContractionTree, progress: bool | None, executor: Any) -> Scaled:
        """The weights of the input layer as it is, which need not be normalised.

        cotengra strips one exponent per tensor, but the weights of a long chain may span more
        than float64. Those that underflow are found by contracting again, with a tilt.
        """

        def tilted(tilt: float) -> tuple[Array, float]:
            values, exponent = contract(tree, self.arrays(tilt), progress, executor)
            if not (largest := np.abs(values).max()):
                raise ValueError("the state is zero: its network contracts to nothing")
            return values.real / largest, exponent + math.log10(largest)

        level, exponent = tilted(0.0)
        return times_ten_to(_with_tails(level, lambda tilt: tilted(tilt)[0]), exponent)


def _last_weight(source: Source, budget: int) -> LastWeight:
    if source.is_averaged:
        string = [PAULI_PAIRS[3][None, None]] * source.n_qubits
        weight = trace_with(source.layer(2), string, budget, "")
    else:
        layer = source.layer(1)
        norm = squared_norm(layer, budget)
        value = trace_with(layer, [PAULIS[3].real[None, None]] * source.n_qubits, budget, "")
        parity = Scaled.of((value.mantissa / norm.mantissa).real, value.exponent - norm.exponent)
        weight = Scaled.of(parity.mantissa**2, 2 * parity.exponent)
    return LastWeight(weight, weight)


def _with_tails(level: Array, tilted: Callable[[float], Array]) -> Scaled:
    """Where the values fade into underflow, weight degree n by 2^(tilt · n) to level them."""
    degrees = np.arange(len(level))
    mantissa, exponent = level.copy(), np.zeros(len(level), np.int64)
    for direction in (1, -1):
        values, tilt, reached = level, 0.0, None
        while (edge := _fading_edge(values, direction)) not in (None, reached):
            inner, reached = edge - 2 * direction, edge
            slope = math.log2(abs(values[edge] / values[inner])) / (edge - inner)
            tilt = float(np.clip(tilt - round(16 * slope) / 16, -200, 200))
            values = tilted(tilt)
            if abs(values[edge]) < _FLOOR:
                raise ValueError("the weights span too wide a range for the network: use the sweep")
            beyond = direction * (degrees - edge) > 0
            whole, fraction = np.divmod(-tilt * (degrees[beyond] - edge), 1)
            anchor, shift = math.frexp(mantissa[edge])
            mantissa[beyond] = anchor * (values[beyond] / values[edge]) * 2**fraction
            exponent[beyond] = exponent[edge] + shift + whole.astype(np.int64)
    return Scaled.of(mantissa, exponent)


def _fading_edge(values: Array, direction: int) -> Any:
    """The last safe degree before the values fade out. None if they reach the end, or just stop."""
    safe = np.flatnonzero(np.abs(values) > _FLOOR)[::direction]
    end = len(values) - 1 if direction > 0 else 0
    if safe[-1] == end or np.abs(values[safe[-2:]]).max() > math.sqrt(_FLOOR):
        return None
    # With parity every other weight is round-off, so the edge is the larger of the last two.
    edge = int(max(safe[-2:], key=lambda degree: abs(values[degree])))
    return edge if edge - 2 * direction in safe else None
