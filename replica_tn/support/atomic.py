"""Replace a file in one step, so that a crash leaves either the old file or the new."""

from __future__ import annotations

import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_MOUNTS = Path("/proc/self/mounts")


def checked_path(path: object) -> Path:
    """``path`` as a Path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, not {type(path).__name__}")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (pathlib raises on an unknown ~name)


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if `atomic_write` would fail on ``path``.

    This takes the write's own first steps, since permission bits do not tell what an access
    list, a read-only mount or a file server allows.
    """
    with _draft(path):
        pass


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` only if the block completes."""
    with _draft(path) as (file, target):
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()  # Windows cannot rename an open file
        _copy_access(target, Path(file.name))
        Path(file.name).replace(target)


@contextmanager
def _draft(path: Path) -> Iterator[tuple[BinaryIO, Path]]:
    """An empty file that may replace the target of ``path``, and that target."""
    target = Path(os.path.realpath(path))  # write through a symbolic link
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    with _refusing(path):
        for folder in (path.parent, target.parent):
            if not folder.is_dir():
                raise ValueError(f"cannot write {path}: the folder {folder} does not exist")
        old = _existing(path, target)
    with _refusing(path, f"saving needs a new file in the folder {target.parent}: "):
        file = temporary.open("xb")
    try:
        with file:
            if old is not None:
                # The new file's owner is who we are to this disk, which may not trust our root.
                _check_replaceable(path, target, old.st_uid, os.fstat(file.fileno()).st_uid)
            yield file, target
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _refusing(path: Path, context: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise ValueError(f"cannot write {path}: {context}{cause}") from error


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
    """Those that Linux lists. A container is often given a single file as one."""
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
