"""Scan files: tidy CSV or JSON, with one row per point.

A row is added by replacing the file in one step, so a killed scan leaves a whole file. Rows
that are already there are never changed.
"""

from __future__ import annotations

import codecs
import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from replica_tn.atomic import atomic_write, check_writable

Row = dict[str, Any]

FORMAT = "replica-tn-scan-1"
PARAMETERS = ("n_qubits", "bond_dim", "parity", "copies")
REQUIRED = (
    "faf",
    "half_chain_entropy",
    "log2_ipr",
    "log2_frame_potential",
    "ipr_deviation",
    "frame_potential_deviation",
)
OPTIONAL = (
    "trace_distance",
    "trace_distance_bound",
    "ipr_deviation_error",
    "frame_potential_deviation_error",
)
COLUMNS = (*PARAMETERS, *REQUIRED, *OPTIONAL, "version", "format")
"""The format's name comes last, so that a row which ends in it is whole."""


def key(row: Row) -> tuple[Any, ...]:
    """The parameters that tell one point from another."""
    return tuple(row[name] for name in PARAMETERS)


def open_scan(path: Path) -> list[Row]:
    """The rows saved so far. A new file is started, and any other file is refused."""
    if path.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"the scan file must end in .csv or .json, not {path.name!r}")
    check_writable(path)
    return add_rows(path, [])


def add_rows(path: Path, new: list[Row]) -> list[Row]:
    """Save the rows that the file lacks, and return all that it holds."""
    with _locked(path.resolve().parent):
        before = path.read_bytes() if path.exists() else b""
        extend = _extend_json if path.suffix.lower() == ".json" else _extend_csv
        try:
            rows, after = extend(before.decode("utf-8-sig"), new)
        except (ValueError, csv.Error) as error:
            cause = "it is not UTF-8 text" if isinstance(error, UnicodeError) else error
            raise ValueError(
                f"{path} exists and is not a scan file that can be resumed: {cause}. "
                "It was left as it is: choose another name."
            ) from None
        if new or not before.strip():
            with atomic_write(path) as file:
                file.write(codecs.BOM_UTF8 * before.startswith(codecs.BOM_UTF8) + after.encode())
    return rows


def _extend_csv(text: str, new: list[Row]) -> tuple[list[Row], str]:
    lines = text.splitlines(keepends=True) if text.strip() else [",".join(COLUMNS) + "\n"]
    records = [[cell.strip() for cell in next(csv.reader([line]), [])] for line in lines]
    filled = [number for number, cells in enumerate(records) if any(cells)]
    if not filled or tuple(records[filled[0]]) != COLUMNS:
        raise ValueError(f"its first line is not the header {','.join(COLUMNS[:4])},…")
    last = records[-1]
    is_torn = len(last) < len(COLUMNS) or (last[-1] != FORMAT and FORMAT.startswith(last[-1]))
    if filled[-1] == len(lines) - 1 > filled[0] and is_torn and not lines[-1].endswith("\n"):
        del lines[-1], filled[-1]  # a copy that was cut off; the point is computed again
    rows = []
    for number in filled[1:]:
        if len(records[number]) != len(COLUMNS):
            raise ValueError(
                f"line {number + 1} has {len(records[number])} of {len(COLUMNS)} cells"
            )
        rows.append(
            _checked(dict(zip(COLUMNS, records[number], strict=True)), f"line {number + 1}")
        )
    ending = "\r\n" if lines[0].endswith("\r\n") else "\n"
    out = io.StringIO()
    out.write("".join(lines) + ("" if lines[-1].endswith(("\n", "\r")) else ending))
    added = _missing(new, rows)
    csv.DictWriter(out, COLUMNS, lineterminator=ending).writerows(added)
    return rows + added, out.getvalue()


def _extend_json(text: str, new: list[Row]) -> tuple[list[Row], str]:
    content = json.loads(text) if text.strip() else {"format": FORMAT, "points": []}
    if not isinstance(content, dict) or not isinstance(content.get("points"), list):
        raise ValueError("it has no list of points")
    _check_format(content.get("format"))
    rows = [_checked(point, f"point {i + 1}") for i, point in enumerate(content["points"])]
    added = _missing(new, rows)
    content["points"] += added
    return rows + added, json.dumps(content, indent=1, allow_nan=False) + "\n"


def _missing(new: list[Row], rows: list[Row]) -> list[Row]:
    """Another scan may have saved the same point meanwhile."""
    present = set(map(key, rows))
    return [row for row in new if key(row) not in present]


def _check_format(name: object) -> None:
    if name != FORMAT:
        raise ValueError(f"its format is {name!r}, and this release writes {FORMAT!r}")


def _checked(stored: Any, where: str) -> Row:
    """A stored row with its values as numbers."""
    if not isinstance(stored, dict) or not stored.keys() >= set(COLUMNS):
        raise ValueError(f"{where} lacks some of the columns")
    _check_format(stored["format"])
    row = dict(stored)
    for name in (*PARAMETERS, *REQUIRED, *OPTIONAL):
        text = "" if stored[name] is None else str(stored[name]).lower()
        try:
            if name == "parity":
                row[name] = {"true": True, "false": False}[text]
            elif name in PARAMETERS:
                row[name] = int(text)
            elif not text and name in OPTIONAL:
                row[name] = None
            else:
                row[name] = float(text)
                if not math.isfinite(row[name]):
                    raise ValueError(text)
        except (KeyError, ValueError):
            raise ValueError(f"{where} has {stored[name]!r} for {name}") from None
    return row


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep two scans from replacing one file at once, where the file system has locks."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
