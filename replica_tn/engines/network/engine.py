"""The network as an engine: the copies of any source, closed by a commutant's pairing tensors."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from replica_tn.engines.base import JITTER, Contraction, Engine, Job, Request, best
from replica_tn.engines.network.contract import squared_norm
from replica_tn.engines.network.one_counter import OneCounterNetwork
from replica_tn.engines.network.three_counters import ThreeCounterNetwork
from replica_tn.engines.network.trees import choose_tree
from replica_tn.engines.sweep.letters import can_sweep
from replica_tn.errors import TooLargeError
from replica_tn.numerics.scaled import Scaled
from replica_tn.sources.base import NoMPSError
from replica_tn.support.memory import require_memory


def _price(request: Request) -> Job:
    """If no sweep will try a ring or a PEPS as an MPS, the network does."""
    jobs = [_price_as_it_is(request)]
    if request.method == "auto" and not (request.source.is_chain or can_sweep(request.commutant)):
        with suppress(TooLargeError, NoMPSError):
            jobs.append(_price_as_it_is(replace(request, source=request.as_mps())))
    return best(jobs)


def _price_as_it_is(request: Request) -> Job:
    """The order that was asked for, or the default, sliced to the budget."""
    source, commutant = request.source, request.commutant
    advice = "Take fewer qubits." if request.method == "auto" else "Leave out method and optimize."
    require_memory(source.n_qubits * 10**5, f"the network of {source}", advice)
    layer = source.layer(commutant.copies)
    network = (
        OneCounterNetwork(commutant, layer, 0, request.max_degree)
        if commutant.n_counters == 1
        else ThreeCounterNetwork(commutant, layer)
    )
    shape, inputs = network.shape(), network.input_bytes()
    tree = choose_tree(shape, request.optimize, request.work_budget - inputs)

    def run(progress: bool | None, executor: Any) -> Contraction:
        def again() -> Scaled:
            return replace(network, layer=layer.jittered(JITTER)).values(tree, progress, executor)

        if not source.is_chain:  # refuse a network that cancels, before the work on its copies
            squared_norm(source.layer(1), request.budget)
        values = network.values(tree, progress, executor)
        return Contraction(request, values, values, again)

    memory = shape.peak_memory(tree) + inputs
    return Job(request.plan("network", shape.flops(tree), memory, tree.nslices), run)


ENGINE = Engine(lambda _: True, _price)
