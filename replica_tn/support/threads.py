"""The threads that this process may use, and BLAS held at one while we run our own."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from replica_tn.support.blas import Blas, blas_libraries
from replica_tn.support.cgroups import cpu_quotas
from replica_tn.support.locks import in_forked_child, lock

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Limit:
    """BLAS held at one thread by blocks that may overlap: the last one out restores it."""

    def __init__(self, per_thread: bool) -> None:
        self.per_thread = per_thread
        self.holders: list[int] = []  # the thread of each open block
        self.saved_counts: list[int] = []
        self.restore = ExitStack()

    def libraries(self) -> list[Blas]:
        return [blas for blas in blas_libraries() if blas.per_thread == self.per_thread]

    def users_counts(self) -> list[int]:
        return self.saved_counts if self.holders else [blas.count() for blas in self.libraries()]

    @contextmanager
    def held(self) -> Iterator[None]:
        libraries, thread = self.libraries(), threading.get_ident()  # the first call imports
        with lock("blas"):
            self.saved_counts = self.users_counts()
            self.holders.append(thread)
        try:
            with lock("blas"):
                for blas in libraries:
                    if blas.count() > 1:
                        self.restore.callback(_set_back, blas, blas.swap(1))
            yield
        finally:
            with lock("blas"):
                self.holders.remove(thread)
                if not self.holders:
                    self.restore.close()

    def leave_lost_blocks(self) -> None:
        self.holders = [thread for thread in self.holders if thread == threading.get_ident()]
        if not self.holders:
            self.restore.close()


def _set_back(blas: Blas, setting: int) -> None:
    if blas.count() == 1:  # otherwise the user has chosen anew meanwhile
        blas.swap(setting)


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.limit = _Limit(per_thread=True)


_process_limit = _Limit(per_thread=False)
_this_thread = _ThisThread()
in_forked_child(_process_limit.leave_lost_blocks)


@functools.cache
def _cpu_quotas() -> tuple[int, ...]:
    return tuple(cpu_quotas())  # read once, since even the smallest job asks


def thread_count() -> int:
    """The threads allowed: the least of the cores and of the BLAS, OpenMP and numba settings."""
    blas_libraries()  # the first call imports, which takes locks of its own
    with lock("blas"):
        limits = _process_limit.users_counts() + _this_thread.limit.users_counts()
    limits += [os.cpu_count() or 1, *_cpu_quotas()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for name in _THREAD_VARIABLES:
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name].partition(",")[0]))  # OpenMP lists nested levels
    return max(1, min(limits))


@contextmanager
def own_threads() -> Iterator[int]:
    """Make BLAS single-threaded for a block that runs its own threads, and yield how many.

    Threads that the block starts, and that call BLAS, begin with `limit_new_thread`.
    """
    with _process_limit.held(), _this_thread.limit.held():
        yield thread_count()


def limit_new_thread() -> None:
    """Where BLAS has a setting per thread, set it to one for the life of a thread of our own."""
    for blas in _this_thread.limit.libraries():
        blas.swap(1)
