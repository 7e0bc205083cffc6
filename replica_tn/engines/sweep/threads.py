"""Share threads among the half-sweeps.

Each half goes at its own pace, and splits a site into tasks when it has several threads. The
threads of a half that has finished go to the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from queue import SimpleQueue
from typing import Protocol

import numpy as np

from replica_tn.numerics.scaled import Array

_WORTH_A_TASK = 10**6  # flops; below this, handing work over costs more than it saves


class Stepwise(Protocol):
    """Work in steps that follow one another, while the tasks of one step are independent."""

    @property
    def finished(self) -> bool: ...

    def next_flops(self) -> int: ...

    def next_tasks(self, n_tasks: int) -> list[Callable[..., None]]: ...


def run_side_by_side(
    jobs: Sequence[Stepwise],
    n_threads: int,
    work_space: Callable[[], list[Array]],
    report: Callable[[int], object],
) -> None:
    """Finish the jobs with at most ``n_threads`` tasks running, and report each step's flops."""
    stop = np.zeros(1, np.bool_)
    unfinished = list(jobs)
    free: SimpleQueue[list[Array]] = SimpleQueue()
    for _ in range(n_threads):
        free.put(work_space())

    def perform(task: Callable[..., None]) -> None:
        space = free.get()
        try:
            task(*space, stop)
        finally:
            free.put(space)

    def finish(job: Stepwise) -> None:
        while not job.finished and not stop[0]:
            flops = job.next_flops()
            share = math.ceil(n_threads / len(unfinished))
            tasks = job.next_tasks(max(1, min(share, flops // _WORTH_A_TASK)))
            list((helpers.map if len(tasks) > 1 else map)(perform, tasks))
            del tasks  # with their copies, before the next step makes its own
            report(flops)
        unfinished.remove(job)

    # The calling thread only waits, so that it sees a Ctrl-C at once.
    with ThreadPoolExecutor(n_threads) as helpers, ThreadPoolExecutor(n_threads) as leaders:
        try:
            for future in as_completed([leaders.submit(finish, job) for job in jobs]):
                future.result()
        finally:
            stop[0] = True  # after Ctrl-C or an error, the tasks return from their current count
