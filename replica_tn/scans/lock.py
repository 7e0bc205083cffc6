"""Let one scan at a time save to a file.

The lock is a hidden file beside it, which exists only during a save. It never uses ``flock``:
a network disk may refuse that, or grant it on each host apart, and scans that chose different
kinds of lock would not see each other.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from replica_tn.support.signals import tidy_on_sigterm

LEASE_SECONDS = 30.0
"""A holder on another host that is silent for so long counts as dead. Every release must use
the same value, since filelock refuses contenders that disagree."""
_ATTEMPTS = 5


@contextmanager
def locked(path: Path) -> Iterator[Callable[[], bool]]:
    """Hold the lock of ``path``, and give a test of whether it is still ours.

    A scan that is suspended for longer than the lease loses the lock to the next one.
    """
    target = path.resolve()
    marker = target.with_name(f".{target.name[:40]}.lock")  # the full name may leave no room
    lease = SoftFileLease(marker, lease_duration=LEASE_SECONDS)
    with tidy_on_sigterm():
        try:
            _acquire(lease, marker, path)
            yield lambda: (owner := lease.owner) is not None and owner.token == lease.token
        finally:
            lease.release()


def _acquire(lease: SoftFileLease, marker: Path, path: Path) -> None:
    for _ in range(_ATTEMPTS):
        empty = _status_if_empty(marker)
        try:
            lease.acquire(timeout=1.25 * LEASE_SECONDS)
        except Timeout:
            # A scan that died before it signed the lock leaves it empty, and filelock would
            # wait on that for ever.
            if empty is not None and empty == _status_if_empty(marker):
                lease.force_break()
        except OSError as error:
            raise OSError(f"cannot lock {path}, so nothing was saved to it: {error}") from error
        else:
            return
    raise TimeoutError(
        f"{path} stays locked, and was left as it is. If no other scan is running, delete "
        f"{marker} and run this one again."
    )


def _status_if_empty(marker: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.lstat(marker)
        if not status.st_size:
            return status.st_ino, status.st_mtime_ns
    return None
