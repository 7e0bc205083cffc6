"""The sweep as an engine: two copies of any state that fits as an open MPS."""

from __future__ import annotations

from dataclasses import replace

from replica_tn.accuracy.mixed_round_off import JITTER, contraction_terms
from replica_tn.accuracy.round_off import float_weights
from replica_tn.commutant.weights import Weights
from replica_tn.engines.base import Engine, Job, Request
from replica_tn.engines.sweep.halves import Sweep


def _takes(request: Request) -> bool:
    return request.method != "network" and not request.source.is_averaged


def _price(request: Request) -> Job[Weights]:
    source = request.as_mps()
    request = replace(request, source=source)
    sweep = Sweep.plan(source.state, request.max_degree, request.work_budget, source.stride)

    def run(progress: bool | None, _: object) -> Weights:
        raw, terms = sweep.run(progress)
        if not source.is_pure:
            terms += contraction_terms(source, raw, lambda: sweep.run(progress, JITTER)[0])
        return float_weights(source, raw, terms, source.last_weight)

    return Job(request.plan("sweep", sweep.flops, sweep.peak_memory), run)


ENGINE = Engine(_takes, _price)
