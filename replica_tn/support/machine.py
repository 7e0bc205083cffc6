"""What this process may use: memory and threads."""

from __future__ import annotations

import functools
import math
import numbers
import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil

from replica_tn.errors import TooLargeError
from replica_tn.support.blas import Blas, blas_libraries
from replica_tn.support.cgroups import cpu_quotas, memory_headrooms

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def memory_budget(memory_limit: float | str | None = None) -> int:
    """The bytes that a job may use: ``memory_limit`` if given, else 80% of the free memory."""
    if memory_limit is None:
        return int(0.8 * _free_memory())
    return parse_bytes("memory_limit", memory_limit)


def parse_bytes(name: str, value: object) -> int:
    """A number of bytes, or a size such as ``"4GB"``."""
    size = 0.0
    if isinstance(value, str):
        pattern = r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*((?:[kmgt]i?)?)b?\s*"
        if match := re.fullmatch(pattern, value.lower()):
            size = float(match[1]) * _UNITS[match[2]]
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        size = float(value)
    if not 1 <= size < float("inf"):
        raise ValueError(
            f"{name} must be a positive number of bytes or a size such as '4GB', not {value!r}"
        )
    return int(size)


def _free_memory() -> int:
    free = int(psutil.virtual_memory().available)
    # Inside a container or a batch job the host's free memory is not ours to take.
    used = psutil.Process().memory_info()
    free = min([free, *memory_headrooms(used.rss)])
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            free = min(free, address_space - used.vms)
    return max(free, 0)


def require_memory(n_bytes: int, job: str, advice: str, budget: int | None = None) -> None:
    """Refuse ``job`` if it needs more than the budget, saying what to do instead."""
    if budget is None:  # asking the system takes longer than a small job does
        budget = memory_budget() if n_bytes > 10**7 else n_bytes
    if n_bytes > budget:
        raise TooLargeError(
            f"{job} needs about {format_bytes(n_bytes)} of memory, "
            f"and the limit is {format_bytes(budget)}. {advice}"
        )


def format_bytes(n_bytes: int) -> str:
    """``n_bytes`` in three digits and a decimal unit."""
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB")):
        if n_bytes < 999.5 * 1000**power:
            return f"{n_bytes / 1000**power:.3g} {unit}"
    return f"2^{int(n_bytes).bit_length()} B"


def format_count(count: int) -> str:
    """``count`` in scientific notation, however large."""
    return f"{count:.2e}" if count < 10**300 else f"1e+{math.log10(count):.0f}"


class _Limit:
    """BLAS held at one thread by blocks that may overlap: the last one out restores it."""

    def __init__(self, per_thread: bool) -> None:
        self.per_thread = per_thread
        self.n_blocks = 0
        self.saved_counts: list[int] = []
        self.restore = ExitStack()

    def libraries(self) -> list[Blas]:
        return [blas for blas in blas_libraries() if blas.per_thread == self.per_thread]

    def users_counts(self) -> list[int]:
        return self.saved_counts if self.n_blocks else [blas.count() for blas in self.libraries()]

    @contextmanager
    def held(self) -> Iterator[None]:
        with _lock:
            self.saved_counts = self.users_counts()
            self.n_blocks += 1
        try:
            with _lock:
                for blas in self.libraries():
                    if blas.count() > 1:
                        self.restore.callback(_set_back, blas, blas.swap(1))
            yield
        finally:
            with _lock:
                self.n_blocks -= 1
                if not self.n_blocks:
                    self.restore.close()


def _set_back(blas: Blas, setting: int) -> None:
    if blas.count() == 1:  # otherwise the user has chosen anew meanwhile
        blas.swap(setting)


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.limit = _Limit(per_thread=True)


_lock = threading.RLock()
_process_limit = _Limit(per_thread=False)
_this_thread = _ThisThread()


@functools.cache
def _cpu_quotas() -> tuple[int, ...]:
    return tuple(cpu_quotas())  # read once, since even the smallest job asks


def thread_count() -> int:
    """The threads allowed: the least of the cores and of the BLAS, OpenMP and numba settings."""
    with _lock:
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
