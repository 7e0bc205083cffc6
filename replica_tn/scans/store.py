"""Scan files: tidy CSV or JSON, with one row per point.

A row is added by replacing the file in one step, so a killed scan leaves a whole file. Rows
that are already there are never changed.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from replica_tn.scans.columns import Key, Row, key
from replica_tn.scans.csv_file import extend_csv
from replica_tn.scans.encoding import decode
from replica_tn.scans.json_file import extend_json
from replica_tn.scans.lock import locked
from replica_tn.support.atomic import atomic_write, check_writable, remove_drafts

_EXTEND = {".csv": extend_csv, ".json": extend_json}
_ATTEMPTS = 5


class _OvertakenError(Exception):
    """Someone else has written, or may write, since the file was read."""


def open_scan(path: Path, wanted: Iterable[Key]) -> list[Row]:
    """The rows saved so far. A new file is started, and any other file is refused.

    The file must be writable unless it holds all the ``wanted`` points.
    """
    if path.suffix.lower() not in _EXTEND:
        raise ValueError(f"the scan file must end in .csv or .json, not {path.name!r}")
    try:
        check_writable(path)
    except ValueError:
        with suppress(OSError):
            rows = _extended(path, path.read_bytes(), [])[0] if path.is_file() else []
            if set(wanted) <= set(map(key, rows)):
                return rows
        raise
    return add_rows(path, [])


def add_rows(path: Path, new: list[Row]) -> list[Row]:
    """Save the rows that the file lacks, and return all that it holds."""
    for _ in range(_ATTEMPTS):
        with suppress(_OvertakenError), locked(path) as is_ours:
            if not new:  # a scan begins. Nobody saves without the lock, so any draft is dead
                remove_drafts(path, all_are_dead=True)
            before = _content(path)
            rows, after = _extended(path, before, new)
            if after != before and (new or not before):
                with atomic_write(path) as file:
                    file.write(after)
                    file.flush()
                    os.fsync(file.fileno())  # the slow step, so it comes before the last look
                    if not is_ours() or _content(path) != before:  # an editor takes no lock
                        raise _OvertakenError
            return rows
    raise OSError(f"cannot save to {path}: another program keeps changing it or its lock")


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _extended(path: Path, content: bytes, new: list[Row]) -> tuple[list[Row], bytes]:
    try:
        text, encoding = decode(content)
        rows, text = _EXTEND[path.suffix.lower()](text, new)
    except ValueError as error:
        raise ValueError(
            f"{path} exists and is not a scan file that can be resumed: {error}. It was left as "
            "it is. Correct it, delete a damaged point to have it computed again, or choose "
            "another name."
        ) from None
    return rows, encoding.encode(text)
