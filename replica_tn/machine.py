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
from pathlib import Path
from typing import Any

import psutil
import threadpoolctl

from replica_tn.errors import TooLargeError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()) - used.rss)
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


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


_lock = threading.RLock()
_holders: list[int] = []  # the user's thread count, once per open `own_threads` block
_restore = ExitStack()


def thread_count() -> int:
    """The threads that the user allows: the least of the BLAS, OpenMP and numba settings."""
    with _lock:
        if _holders:  # the BLAS setting is ours at present
            return _holders[0]
        limits = [library["num_threads"] for library in _blas().info()] or [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name]))
    return max(1, int(min(limits)))


@contextmanager
def own_threads() -> Iterator[int]:
    """Make BLAS single-threaded for a block that runs its own threads, and yield how many.

    The BLAS setting is global, so among blocks that overlap the last one out restores it.
    """
    with _lock:
        _holders.append(thread_count())
        n_threads = _holders[0]
        if len(_holders) == 1:
            _restore.enter_context(_blas().limit(limits=1))
    try:
        yield n_threads
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _restore.close()
