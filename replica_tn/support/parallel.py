"""Independent tasks, in this process or on a user's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from replica_tn.support.progress import progress_bar
from replica_tn.support.threads import limit_new_thread, own_threads

Result = TypeVar("Result")

_BUNDLES_PER_WORKER = 4  # so that a slow worker does not leave the others idle for long
_UNKNOWN_WORKERS = 16  # assumed of an executor that does not tell
_CLUSTER_BUNDLES = 256  # they are cheap there, and a cluster may grow while it works


class _Cluster:
    """A Dask client as a ``concurrent.futures`` executor, which still knows its client."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.submit = client.get_executor(pure=False).submit


def checked_executor(executor: Any) -> Any:
    """A ``concurrent.futures`` view of an executor or a Dask client. None stays None."""
    if hasattr(executor, "get_executor"):
        return _Cluster(executor)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    return executor


def run_tasks(tasks: Sequence[Callable[[], Result]], executor: Any) -> Iterator[tuple[int, Result]]:
    """Yield (position, result) as the tasks finish. Each is sent by itself, so keep them small.

    If one fails, the results of the others still come before its error.
    If the caller stops early, the tasks that have not started are cancelled.
    """
    executor = checked_executor(executor)
    if executor is None:
        yield from enumerate(task() for task in tasks)
        return
    failure = None
    with _cancelling(map(executor.submit, tasks)) as positions:
        for future in as_completed(positions):
            if future.exception() is None:
                yield positions[future], future.result()
            failure = failure or future.exception()
    if failure is not None:
        raise failure


def run_in_order(
    work: Callable[[int], Result], n_tasks: int, executor: Any, label: str, progress: bool | None
) -> list[Result]:
    """[work(0), work(1), …], in order, so that sums do not depend on the executor.

    ``work`` may hold a large state. It goes to a Dask cluster once, and to other processes a few
    times per worker, each time with a bundle of tasks. The first error ends the run.
    """
    executor = checked_executor(executor)
    results: dict[int, Result] = {}
    with progress_bar(n_tasks, label, progress) as bar:
        if executor is None:
            for position in range(n_tasks):
                results[position] = work(position)
                bar.update()
        else:
            with _cancelling(_submit_bundles(work, n_tasks, executor)) as futures:
                for future in as_completed(futures):
                    results.update(done := future.result())
                    bar.update(len(done))
    return [results[position] for position in range(n_tasks)]


def _submit_bundles(work: Any, n_tasks: int, executor: Any) -> Iterator[Future[Any]]:
    if isinstance(executor, ThreadPoolExecutor):
        n_bundles = n_tasks  # nothing is copied, and short tasks keep the bar and Ctrl-C responsive
    elif isinstance(executor, _Cluster):
        n_threads = sum(executor.client.nthreads().values())
        n_bundles = max(_CLUSTER_BUNDLES, _BUNDLES_PER_WORKER * n_threads)
        # Unlike scattered data, a task's result can wait for the first worker, and outlive it.
        work = executor.client.submit(partial(_identity, work), pure=False)
    else:
        # The first name is that of the standard library and of loky, the second that of mpi4py.
        n_workers = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", 0)
        n_bundles = _BUNDLES_PER_WORKER * (n_workers or _UNKNOWN_WORKERS)
    n_bundles = max(1, min(n_bundles, n_tasks))
    for start, stop in pairwise(n_tasks * edge // n_bundles for edge in range(n_bundles + 1)):
        yield executor.submit(_run_bundle, work, start, stop)


def _run_bundle(work: Callable[[int], Result], start: int, stop: int) -> dict[int, Result]:
    return {position: work(position) for position in range(start, stop)}


def _identity(value: Result) -> Result:
    return value


@contextmanager
def _cancelling(futures: Iterable[Future[Any]]) -> Iterator[dict[Future[Any], int]]:
    """The position of each future. Those that have not started when the block ends never do."""
    positions = {}
    try:
        for position, future in enumerate(futures):
            positions[future] = position
        yield positions
    finally:
        for future in positions:
            future.cancel()


@contextmanager
def threads_unless(executor: Any) -> Iterator[Any]:
    """The user's executor if there is one, and otherwise a pool of this process's threads."""
    if executor is not None:
        yield executor
        return
    with own_threads() as n_threads:
        pool = ThreadPoolExecutor(n_threads, initializer=limit_new_thread)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
