"""The sweep as an engine: two copies of any state that fits as an open MPS."""

from __future__ import annotations

from dataclasses import replace

from replica_tn.engines.base import JITTER, Contraction, Engine, Job, Request
from replica_tn.engines.sweep.halves import Sweep
from replica_tn.engines.sweep.letters import can_sweep


def _takes(request: Request) -> bool:
    return can_sweep(request.commutant) and not request.source.is_averaged


def _price(request: Request) -> Job:
    source = request.as_mps()
    request, chain = replace(request, source=source), (source.state, source.roles)
    sweep = Sweep.plan(request.commutant, *chain, request.max_degree, request.work_budget)

    def run(progress: bool | None, _: object) -> Contraction:
        return Contraction(request, *sweep.run(progress), lambda: sweep.run(progress, JITTER)[0])

    return Job(request.plan("sweep", sweep.flops, sweep.peak_memory), run)


ENGINE = Engine(_takes, _price)
