"""Independent tasks, in this process or on a user's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

from replica_tn.machine import own_threads
from replica_tn.progress import progress_bar

Result = TypeVar("Result")


def checked_executor(executor: Any) -> Any:
    """A ``concurrent.futures`` view of an executor or a Dask client. None stays None."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    return executor


def run_tasks(
    tasks: Sequence[Callable[[], Result]], executor: Any, fail_fast: bool = False
) -> Iterator[tuple[int, Result]]:
    """Yield (position, result) as the tasks finish.

    If one fails, the results of the others still come before its error, unless ``fail_fast``.
    If the caller stops early, the tasks that have not started are cancelled.
    """
    executor = checked_executor(executor)
    if executor is None:
        yield from enumerate(task() for task in tasks)
        return
    futures = {executor.submit(task): position for position, task in enumerate(tasks)}
    failure = None
    try:
        for future in as_completed(futures):
            if fail_fast or future.exception() is None:
                yield futures[future], future.result()
            failure = failure or future.exception()
    finally:
        for future in futures:
            future.cancel()
    if failure is not None:
        raise failure


def run_in_order(
    tasks: Sequence[Callable[[], Result]], executor: Any, label: str, progress: bool | None
) -> list[Result]:
    """All results in the order of the tasks, so that sums do not depend on the executor."""
    results = {}
    with progress_bar(len(tasks), label, progress) as bar:
        for position, result in run_tasks(tasks, executor, fail_fast=True):
            results[position] = result
            bar.update()
    return [results[position] for position in range(len(tasks))]


@contextmanager
def threads_unless(executor: Any) -> Iterator[Any]:
    """The user's executor if there is one, and otherwise a pool of this process's threads."""
    if executor is not None:
        yield executor
        return
    with own_threads() as n_threads:
        pool = ThreadPoolExecutor(n_threads)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
