"""Replace a file in one step, so that a crash leaves either the old file or the new."""

from __future__ import annotations

import hashlib
import os
import re
import socket
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from replica_tn.support.signals import tidy_on_sigterm

_MOUNTS = Path("/proc/self/mounts")
_ABANDONED_SECONDS = 3600  # no write that is still under way pauses for so long
_PROBE_BYTES = 4096  # too many to be kept in the folder's own records


def checked_path(path: object) -> Path:
    """``path`` as a Path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, not {type(path).__name__}")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (pathlib raises on an unknown ~name)


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if `atomic_write` would fail on ``path``.

    This takes the write's own first steps, since permission bits do not tell what an access
    list, a read-only mount, a quota or a file server allows.
    """
    with _refusing(path), _draft(path) as (file, _):
        file.write(os.urandom(_PROBE_BYTES))


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` only if the block completes."""
    try:
        with _draft(path) as (file, target):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()  # Windows cannot rename an open file
            _copy_access(target, Path(file.name))
            Path(file.name).replace(target)
    except OSError as error:  # it names no file, or only the draft
        named = type(error)(f"cannot write {path}: {_cause(error)}")
        named.errno = error.errno
        raise named from error


def remove_drafts(path: Path, all_are_dead: bool = False) -> None:
    """Delete what killed writes to ``path`` have left. Of another host's, only the age tells."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        for draft in target.parent.glob(f".{_short(target.name)}.*.tmp"):
            with suppress(OSError, ValueError):
                host, pid, _ = draft.name.split(".")[2:-1]
                has_ended = host == _short(socket.gethostname()) and not psutil.pid_exists(int(pid))
                is_old = time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS
                if all_are_dead or has_ended or is_old:
                    draft.unlink()


def _short(name: str) -> str:
    """A hash of a name, which itself may leave no room for more."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


@contextmanager
def _draft(path: Path) -> Iterator[tuple[BinaryIO, Path]]:
    """An empty file that may replace the target of ``path``, and that target."""
    target = Path(os.path.realpath(path))  # write through a symbolic link
    with _refusing(path):
        for folder in (path.parent, target.parent):
            if not folder.is_dir():
                raise ValueError(f"cannot write {path}: the folder {folder} does not exist")
        old = _existing(path, target)
    remove_drafts(target)
    writer = f"{_short(socket.gethostname())}.{os.getpid()}.{uuid.uuid4().hex}"
    temporary = target.with_name(f".{_short(target.name)}.{writer}.tmp")
    with tidy_on_sigterm():
        try:
            with _refusing(path, f"saving needs a new file in the folder {target.parent}: "):
                file = temporary.open("xb")
            with file:
                if old is not None:
                    # The new file's owner is who we are to this disk, which may not trust our root.
                    _check_replaceable(path, target, old.st_uid, os.fstat(file.fileno()).st_uid)
                yield file, target
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def _refusing(path: Path, context: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot write {path}: {context}{_cause(error)}") from error


def _cause(error: OSError) -> str:
    return error.strerror.lower() if error.strerror else str(error)


def _existing(path: Path, target: Path) -> os.stat_result | None:
    """The status of the file to replace, if there is one. A protected file is not replaced."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"cannot write {path}: it is not a regular file")
    os.close(os.open(target, os.O_WRONLY))
    return status


def _check_replaceable(path: Path, target: Path, owner: int, user: int) -> None:
    """Two cases in which a writable file in a writable folder cannot be renamed over."""
    folder = target.parent.stat()
    if folder.st_mode & stat.S_ISVTX and user not in (0, owner, folder.st_uid):
        raise ValueError(
            f"cannot write {path}: it belongs to another user, and the sticky folder "
            f"{target.parent} lets only the owner replace it. Choose another name."
        )
    if os.fsencode(target) in _mount_points():
        raise ValueError(
            f"cannot write {path}: the file is mounted on its own, so it cannot be replaced. "
            "Mount its folder instead."
        )


def _mount_points() -> set[bytes]:
    """The mount points that Linux lists. A container is often given a single file as one."""
    try:
        lines = _MOUNTS.read_bytes().splitlines()
    except OSError:
        return set()
    octal = re.compile(rb"\\([0-3][0-7]{2})")  # how the list spells a space
    return {octal.sub(lambda m: bytes([int(m[1], 8)]), line.split(b" ")[1]) for line in lines}


def _copy_access(old: Path, new: Path) -> None:
    """Keep a shared file open to its group, as far as the disk has groups and modes."""
    with suppress(OSError):
        status = old.stat()
        if sys.platform != "win32":
            with suppress(OSError):
                os.chown(new, -1, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))
