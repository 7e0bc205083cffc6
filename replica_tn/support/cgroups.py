"""The limits that Linux control groups put on this process: a container, SLURM or systemd.

A limit may sit in the process's own group or in any above it, and the tightest one binds.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MEMORY_FILES = (  # a limit, and the use that counts against it
    ("memory.max", "memory.current"),
    ("memory.high", "memory.current"),  # beyond it, a job is slowed almost to a halt
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    ("memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes"),
    ("hierarchical_memory_limit", "memory.usage_in_bytes"),  # of parents that a container hides
)


def memory_headrooms(own_bytes: int) -> Iterator[int]:
    """The bytes left under each memory limit. ``own_bytes`` stands in for a use that is hidden."""
    for height, group in _groups("memory"):
        if height and _numbers(group / "memory.use_hierarchy") == [0]:
            continue  # in version 1, a parent may leave its children out of its limit
        rows = map(str.split, _read(group / "memory.stat").splitlines())
        stat = {row[0]: int(row[1]) for row in rows if len(row) == 2 and row[1].isdecimal()}
        # The kernel drops these before it kills. Unlike "file" and "cache", they leave out tmpfs.
        reclaimable = sum(
            stat.get(f"total_{name}", stat.get(name, 0))
            for name in ("active_file", "inactive_file", "slab_reclaimable")
        )
        for limit_name, use_name in _MEMORY_FILES:
            for limit in [stat[limit_name]] if limit_name in stat else _numbers(group / limit_name):
                use = _numbers(group / use_name)
                yield limit - (max(use[0] - reclaimable, 0) if use else own_bytes)


def cpu_quotas() -> Iterator[int]:
    """Each quota of processor time, in cores, rounded up."""
    for _, group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for name in names for number in _numbers(group / name)]:
                case [quota, period] if quota > 0 and period > 0:
                    yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[tuple[int, Path]]:
    """(height above ours, folder) of our group and its visible parents, in versions 1 and 2."""
    paths = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        if match := re.fullmatch(r"\d+:([^:]*):(/.*)", line):
            if not match[1]:
                paths["cgroup2"] = PurePosixPath(match[2])
            elif controller in match[1].split(","):
                paths["cgroup"] = PurePosixPath(match[2])
    for line in _read(_PROCESS / "mountinfo").splitlines():
        match = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if not match or match[3] not in paths:
            continue
        if match[3] == "cgroup2" or controller in match[4].split(","):
            root, mount = PurePosixPath(_unescaped(match[1])), Path(_unescaped(match[2]))
            path = paths[match[3]]
            if path.is_relative_to(root) and ".." not in (below := path.relative_to(root)).parts:
                yield from enumerate(mount / folder for folder in (below, *below.parents))
            elif set(root.parts[1:]) == {".."}:  # a parent, outside our cgroup namespace
                yield len(root.parts) - 1, mount


def _unescaped(path: str) -> str:
    """mountinfo writes a space as \\040."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _numbers(path: Path) -> list[int]:
    """The integers in a file. There are none if it is missing, or says "max"."""
    with suppress(ValueError):
        return [int(word) for word in _read(path).split()]
    return []


def _read(path: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""
