"""Choose how to twirl, and say what it will cost before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from replica_tn.commutant.pairing import checked_max_degree
from replica_tn.commutant.weights import MAX_DEGREE, FloatWeights
from replica_tn.engines.accuracy import checked_sum_rule, float_weights
from replica_tn.engines.network.contract import WeightNetwork, check_trace, squared_norm
from replica_tn.engines.network.three_copies import TripleNetwork
from replica_tn.engines.network.trees import choose_tree
from replica_tn.engines.sweep.halves import Sweep
from replica_tn.engines.transfer import three_copies as triple_sweep
from replica_tn.engines.transfer.three_copies import Overlaps
from replica_tn.engines.transfer.two_copies import ensemble_weights, transfer_memory
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import TooLargeError, checked_choice, checked_int
from replica_tn.readers.objects import unrotated
from replica_tn.results.three_copies import cyclic_weights, haar_overlaps
from replica_tn.sources.layer import InputLayer, Source, read_source
from replica_tn.states.canonical import CanonicalMPS, canonicalise, truncate
from replica_tn.states.networks import StateNetwork, to_chain
from replica_tn.support.machine import format_bytes, format_count, memory_budget, require_memory

METHODS = ("auto", "sweep", "network")

MAX_FLOPS = 10**18
"""Years on a workstation. A job beyond this is refused like one that does not fit."""

_QUICK_FLOPS = 1e9  # a sweep this cheap is done before the network could be planned
_CONVERSION_BYTES = 2**27  # what "auto" may spend on trying a network as an MPS


@dataclass(frozen=True, eq=False)
class Plan:
    """The method and the cost of one twirl. ``peak_memory`` and ``memory_limit`` are in bytes."""

    source: str
    method: str
    flops: int
    peak_memory: int
    memory_limit: int
    _run: Callable[[bool | None, Any], Any] = field(repr=False)
    n_slices: int = 1
    fidelity: float = 1.0
    _advice: str = field(default="", repr=False)

    @property
    def fits(self) -> bool:
        """Whether `twirl` would run it."""
        return self.peak_memory <= self.memory_limit and self.flops <= MAX_FLOPS

    def __str__(self) -> str:
        slices = f", in {self.n_slices:,} slices" if self.n_slices > 1 else ""
        memory, limit = format_bytes(self.peak_memory), format_bytes(self.memory_limit)
        lines = [
            f"source       {self.source}",
            f"method       {self.method}{slices}",
            f"flops        {format_count(self.flops)}",
            f"peak memory  {memory} (limit {limit})",
        ]
        if self.fidelity < 1:
            lines.append(f"fidelity     {self.fidelity:.12g}")
        if not self.fits:
            lines.append(f"This is too large to run. {self._advice}")
        return "\n".join(lines)

    __repr__ = __str__

    def _require(self) -> None:
        job = f"twirling {self.source} ({format_count(self.flops)} flops by the {self.method})"
        require_memory(self.peak_memory, job, self._advice, self.memory_limit)
        if not self.fits:
            raise TooLargeError(f"{job} would take years. {self._advice}")


def describe(source: Source) -> str:
    """The source in a few words."""
    if isinstance(source, RandomMPS):
        return repr(source)
    if isinstance(source, StateNetwork):
        return f"a network of {source.network.num_tensors} tensors on {source.n_qubits} qubits"
    kind = "real" if source.is_real else "complex"
    parity = ", definite parity" if source.has_parity else ""
    return f"an MPS of {source.n_qubits} qubits, bond dimension {source.bond_dim}, {kind}{parity}"


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `twirl`, with the source read and, if asked for, compressed."""

    source: Source
    method: str
    optimize: Any
    max_degree: int
    budget: int
    fidelity: float

    @classmethod
    def of(
        cls,
        source: object,
        method: str,
        optimize: Any,
        max_degree: int | None,
        max_bond: int | None,
        memory_limit: float | str | None,
    ) -> Request:
        method = checked_choice("method", method, METHODS)
        if optimize is not None and method == "sweep":
            raise ValueError(
                "optimize chooses the order of method='network'; the sweep has its own"
            )
        budget = memory_budget(memory_limit)
        read, fidelity = read_source(unrotated(source)), 1.0
        degree = checked_max_degree(max_degree, read.n_qubits)
        if max_bond is not None:
            max_bond = checked_int("max_bond", max_bond, 1)
            if isinstance(read, RandomMPS):
                raise ValueError("max_bond compresses a state; for an ensemble, lower its bond_dim")
            read, fidelity = truncate(as_canonical(read, budget), max_bond)
        method = method if optimize is None else "network"
        return cls(read, method, optimize, degree, budget, fidelity)


def as_canonical(state: CanonicalMPS | StateNetwork, budget: int) -> CanonicalMPS:
    """The state as an open MPS, exactly."""
    if isinstance(state, CanonicalMPS):
        return state
    return canonicalise(to_chain(state, budget).tensors)


def plan_two_copies(request: Request) -> Plan:
    """The plan for the method that was asked for, or for the cheaper one."""
    source = request.source
    if request.method == "network":
        return _network_plan(request)
    if isinstance(source, RandomMPS):
        return _transfer_plan(request, source)
    if request.method == "sweep" or isinstance(source, CanonicalMPS):
        return _sweep_plan(request, as_canonical(source, request.budget))
    try:
        sweep = _sweep_plan(request, as_canonical(source, min(request.budget, _CONVERSION_BYTES)))
    except TooLargeError:
        return _network_plan(request)
    if sweep.fits and sweep.flops < _QUICK_FLOPS:
        return sweep
    return min(sweep, _network_plan(request), key=lambda plan: (not plan.fits, plan.flops))


def _sweep_plan(request: Request, state: CanonicalMPS) -> Plan:
    sweep = Sweep.plan(state, request.max_degree, request.budget)
    return Plan(
        describe(state),
        "sweep",
        sweep.flops,
        sweep.peak_memory,
        request.budget,
        lambda progress, _: float_weights(state, request.budget, *sweep.run(progress)),
        fidelity=request.fidelity,
    )


def _network_plan(request: Request) -> Plan:
    def run(network: WeightNetwork, *how: Any) -> FloatWeights:
        raw = network.weights(*how)
        if isinstance(request.source, StateNetwork):
            check_trace(raw, squared_norm(InputLayer.of(request.source, 1), request.budget), 2)
        return float_weights(request.source, request.budget, raw)

    build = partial(WeightNetwork, low=0, high=request.max_degree)
    return _contraction_plan(request, 2, build, run)


def _contraction_plan(
    request: Request,
    copies: int,
    build: Callable[[InputLayer], WeightNetwork | TripleNetwork],
    finish: Callable[..., Any],
) -> Plan:
    source = request.source
    if isinstance(source, RandomMPS):
        require_memory(
            source.n_qubits * 10**5, f"the network of {source}", "Use the default method."
        )
    network = build(InputLayer.of(source, copies))
    shape, inputs = network.shape(), network.input_bytes()
    tree = choose_tree(shape, request.optimize, request.budget - inputs)
    run = partial(finish, network, tree)
    cost = shape.flops(tree), shape.peak_memory(tree) + inputs, request.budget
    return Plan(describe(source), "network", *cost, run, tree.nslices, request.fidelity)


def _transfer_plan(request: Request, ensemble: RandomMPS) -> Plan:
    """The cost of all weights. The result itself computes only those that it is asked for."""
    degree, n_states = request.max_degree, 8 if ensemble.parity else 4
    plan = Plan(
        describe(ensemble),
        "transfer",
        n_states**3 * (degree + 1) * ensemble.n_qubits.bit_length() * 100,  # a rough count
        transfer_memory(ensemble, degree),
        request.budget,
        lambda progress, _: ensemble_weights(ensemble, request.budget, progress),
    )
    if degree > MAX_DEGREE:
        return replace(
            plan, memory_limit=min(plan.memory_limit, transfer_memory(ensemble, MAX_DEGREE))
        )
    return plan


def plan_three_copies(request: Request) -> Plan:
    """The S_3 transfer matrix for the ensemble, and the six-layer network for a state.

    Its run gives the overlaps, and for the transfer matrix also their Haar part and the rest.
    """
    source, n = request.source, request.source.n_qubits
    if request.max_degree < 2 * n:
        raise ValueError("max_degree is only for two copies")
    if n > triple_sweep.MAX_QUBITS:
        raise TooLargeError(
            f"three copies are limited to {triple_sweep.MAX_QUBITS} qubits, not {n}"
        )
    if isinstance(source, RandomMPS) and request.method != "network":

        def transfer(progress: bool | None, _: Any) -> tuple[Overlaps, Any]:
            haar, excess = split = triple_sweep.ensemble_overlaps(source, progress)
            return Overlaps(haar.values + excess.values, haar.errors + excess.errors), split

        cost = *triple_sweep.ensemble_cost(source), request.budget
        return Plan(describe(source), "transfer", *cost, transfer)
    if request.method == "sweep":
        raise ValueError("the sweep of a state is only for two copies: use method='network'")

    def run(network: TripleNetwork, *how: Any) -> tuple[Overlaps, None]:
        if isinstance(source, StateNetwork):
            squared_norm(InputLayer.of(source, 1), request.budget)  # refuses a zero state
        values = network.overlaps(*how)
        sizes = np.abs(values) + np.abs(haar_overlaps(n, False).values)
        miss = checked_sum_rule(cyclic_weights(n, Overlaps(values, sizes)).values, 2 * n)
        sizes[0] = 0  # the trace is one
        return Overlaps(values, max(miss, 1e-15 * math.sqrt(n)) * sizes), None

    plans = [_contraction_plan(request, 3, TripleNetwork, run)]
    if isinstance(source, StateNetwork) and request.method == "auto":
        with suppress(TooLargeError):
            chain = as_canonical(source, min(request.budget, _CONVERSION_BYTES))
            plans.append(plan_three_copies(replace(request, source=chain)))
    return min(plans, key=lambda plan: (not plan.fits, plan.flops))
