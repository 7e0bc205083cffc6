"""Contract a replica network with cotengra: exponents stripped, sliced to a memory limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.engines.network.trees import Shape, choose_tree
from replica_tn.errors import checked_miss
from replica_tn.numerics.scaled import Array, Scaled, strip_exponent
from replica_tn.sources.layer import InputLayer
from replica_tn.states.networks import ROUNDING_PROBE, check_not_round_off
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import run_in_order
from replica_tn.support.progress import shows_progress

_MAX_TASKS = 1024
_LONG_FLOPS = 1e10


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


def times_ten_to(numbers: Scaled, exponent: float) -> Scaled:
    """The numbers with the factor that `contract` took out of them."""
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
    return times_ten_to(Scaled.of(value.reshape(1), sum(exponents)), log10_factor)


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
