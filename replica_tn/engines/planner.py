"""Choose among the engines, by what they say that a twirl would cost."""

from __future__ import annotations

from replica_tn.engines import density
from replica_tn.engines.base import Job, Request, best
from replica_tn.engines.network import engine as network
from replica_tn.engines.sweep import engine as sweep
from replica_tn.engines.transfer import three_copies as triple_transfer
from replica_tn.engines.transfer import two_copies as transfer
from replica_tn.errors import TooLargeError
from replica_tn.sources.base import NoMPSError

TUNED = (transfer.ENGINE, triple_transfer.ENGINE, sweep.ENGINE, density.ENGINE)
"""On a chain they beat any order of the network, which takes everything."""

_QUICK_FLOPS = 1e9  # a job this cheap is done before the next engine could price its own


def cheapest(request: Request) -> Job:
    """The best job of the engines that take the request."""
    engines = [engine for engine in TUNED if request.method != "network" and engine.takes(request)]
    if request.method != "sweep" and not (engines and request.source.is_chain):
        engines.append(network.ENGINE)
    jobs: list[Job] = []
    refusal: Exception = ValueError(f"method={request.method!r} does not take {request.source}")
    for engine in engines:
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
