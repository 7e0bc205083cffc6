"""Choose among the engines, by what they say that a twirl would cost."""

from __future__ import annotations

from collections.abc import Sequence

from replica_tn.engines import density
from replica_tn.engines.base import Engine, Job, Output, Request, best
from replica_tn.engines.network import three_copies as triple_network
from replica_tn.engines.network import two_copies as network
from replica_tn.engines.sweep import engine as sweep
from replica_tn.engines.transfer import three_copies as triple_transfer
from replica_tn.engines.transfer import two_copies as transfer
from replica_tn.errors import TooLargeError
from replica_tn.sources.base import NoMPSError

TWO_COPIES = (transfer.ENGINE, sweep.ENGINE, density.ENGINE, network.ENGINE)
THREE_COPIES = (triple_transfer.ENGINE, triple_network.ENGINE)

_QUICK_FLOPS = 1e9  # a job this cheap is done before the next engine could price its own


def cheapest(engines: Sequence[Engine[Output]], request: Request) -> Job[Output]:
    """The best job of the engines that take the request."""
    jobs: list[Job[Output]] = []
    refusal: Exception = ValueError(f"method={request.method!r} does not take {request.source}")
    for engine in engines:
        if engine.takes(request):
            try:
                jobs.append(job := engine.price(request))
            except (TooLargeError, NoMPSError) as error:
                refusal = error
                continue
            if job.plan.fits and job.plan.flops < _QUICK_FLOPS:
                break
    if not jobs:
        raise refusal
    return best(jobs)
