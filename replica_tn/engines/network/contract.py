"""Contract a replica network with cotengra: exponents stripped, sliced to a memory limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.commutant.automaton import PAULI_PAIRS, PAULIS
from replica_tn.commutant.pairing import COUNTER, counting_shapes, counting_tensors, table_bytes
from replica_tn.engines.network.trees import Shape, choose_tree
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import checked_miss
from replica_tn.numerics.scaled import Array, Scaled, strip_exponent
from replica_tn.sources.layer import InputLayer, Source
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.networks import ROUNDING_PROBE, check_not_round_off
from replica_tn.support.machine import require_memory
from replica_tn.support.parallel import run_in_order
from replica_tn.support.progress import shows_progress

_MAX_TASKS = 1024
_LONG_FLOPS = 1e10
_FLOOR = 2.0**-700  # this far below the largest entry, underflow may have taken digits


def contract(
    tree: ctg.ContractionTree, arrays: Sequence[Array], progress: bool | None, executor: Any
) -> tuple[Array, float]:
    """The result, and log10 of the factor that was taken out of it."""
    if tree.nslices == 1 and executor is None:
        bar = shows_progress(progress) and bool(progress or tree.contraction_cost() > _LONG_FLOPS)
        array, exponent = tree.contract(arrays, strip_exponent=True, check_zero=True, progbar=bar)
        return np.asarray(array), float(exponent)
    size = -(-tree.nslices // _MAX_TASKS)
    work = partial(_contract_slices, tree, arrays, size)
    batches = run_in_order(work, -(-tree.nslices // size), executor, "slices", progress)
    in_order = (one for batch in batches for one in batch)
    array, exponent = tree.gather_slices(in_order, check_zero=True)
    return np.asarray(array), float(exponent)


def _contract_slices(
    tree: ctg.ContractionTree, arrays: Sequence[Array], size: int, task: int
) -> list[Any]:
    batch = range(tree.nslices)[task * size : (task + 1) * size]
    return [tree.contract_slice(arrays, i, strip_exponent=True, check_zero=True) for i in batch]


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
        """The memory of the tensors themselves."""
        return table_bytes(self.high) + sum(node.array.nbytes for node in self.layer.nodes)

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
        return _times_ten_to(_with_tails(level, lambda tilt: tilted(tilt)[0]), exponent)


def _times_ten_to(numbers: Scaled, exponent: float) -> Scaled:
    whole, fraction = divmod(exponent * math.log2(10), 1)
    return Scaled.of(numbers.mantissa * 2**fraction, numbers.exponent + int(whole))


def trace_with(layer: InputLayer, tensors: Sequence[Array], budget: int, advice: str) -> Scaled:
    """Tr[B ρ^⊗k] for the MPO B, as one number with its exponent."""
    stripped, exponents = zip(*map(strip_exponent, tensors), strict=True)
    nodes = layer.closed_by(stripped, "BOUNDARY")
    shape = Shape.of(nodes, (), layer)
    tree = choose_tree(shape, None, budget)
    require_memory(shape.peak_memory(tree), "this contraction", advice, budget)
    value, log10_factor = contract(tree, [node.array for node in nodes], None, None)
    return _times_ten_to(Scaled.of(value.reshape(1), sum(exponents)), log10_factor)


def squared_norm(layer: InputLayer, budget: int) -> Scaled:
    """Tr ρ^⊗k, found twice with different rounding, to tell a state from round-off."""
    identity = [np.eye(2**layer.copies)[None, None]] * layer.n_qubits
    rescaled = tuple(node._replace(array=node.array * ROUNDING_PROBE) for node in layer.nodes)
    norm, again = (
        trace_with(replace(layer, nodes=nodes), identity, budget, "")
        for nodes in (layer.nodes, rescaled)
    )
    first, second = (float(value.log2()[0]) * math.log10(2) for value in (norm, again))
    check_not_round_off(first, second, len(rescaled))
    return norm


def check_trace(trace: Scaled, norm: Scaled, copies: int) -> None:
    """Hold the trace of all copies, which cancels ``copies`` times as deeply, to that of one."""
    excess = float(trace.log2()[0] - copies * norm.log2()[0]) * math.log(2)
    checked_miss(abs(excess), f"the norm of {copies} copies misses that of one")


def parity_weight(source: Source, budget: int) -> Scaled:
    """w_2N = ⟨Z…Z⟩², by itself.

    It is a single string, so it can lie far below its neighbours, or be small by accident. As a
    square of one copy's value it keeps twice the digits that the replica network leaves it.
    """
    if isinstance(source, CanonicalMPS):
        parity = source.scaled_parity()
    elif isinstance(source, RandomMPS):
        string = [PAULI_PAIRS[3][None, None]] * source.n_qubits
        return trace_with(InputLayer.of(source, 2), string, budget, "")
    else:
        layer = InputLayer.of(source, 1)
        norm = squared_norm(layer, budget)
        value = trace_with(layer, [PAULIS[3].real[None, None]] * source.n_qubits, budget, "")
        parity = Scaled.of((value.mantissa / norm.mantissa).real, value.exponent - norm.exponent)
    return Scaled.of(parity.mantissa**2, 2 * parity.exponent)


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
