"""The memory that this process may use."""

from __future__ import annotations

import math
import numbers
import re

import psutil

from replica_tn.errors import TooLargeError
from replica_tn.support.cgroups import memory_headrooms

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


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
