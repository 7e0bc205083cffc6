"""Scans as JSON. New points are spliced into the text, so the rest stays as it was written."""

from __future__ import annotations

import json
import re

from replica_tn.scans.cells import read_point
from replica_tn.scans.columns import COLUMNS, FORMAT, Row, missing


def extend_json(text: str, new: list[Row]) -> tuple[list[Row], str]:
    """All the points, and ``text`` with those of ``new`` that it lacked at the end of its list."""
    if not text.strip():
        text = json.dumps({"format": FORMAT, "points": []}, indent=1) + "\n"
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(content, dict) or not isinstance(content.get("points"), list):
        raise ValueError("it has no list of points")
    if (name := content.get("format")) != FORMAT:
        raise ValueError(f"its format is {name!r}, and this release writes {FORMAT!r}")
    rows = [_read(point, f"point {i}") for i, point in enumerate(content["points"], 1)]
    added = missing(new, rows)
    return rows + added, _spliced(text, added) if added else text


def _read(point: object, where: str) -> Row:
    if not isinstance(point, dict):
        raise ValueError(f"{where} is not an object with named values")
    if absent := [name for name in COLUMNS if name not in point]:
        raise ValueError(f"{where} lacks {', '.join(absent)}")
    cells = {name: "" if point[name] is None else str(point[name]) for name in COLUMNS}
    return point | read_point(cells, where)


def _spliced(text: str, added: list[Row]) -> str:
    start, end = _span_of_points(text)
    inside = text[start + 1 : end - 1]
    if stored := inside.rstrip():
        lead, close = stored[: len(stored) - len(stored.lstrip())], inside[len(stored) :]
    else:
        ending = "\r\n" if "\r\n" in text else "\n"
        lead, close = ending + "  ", ending + " "
    margin = lead.rpartition("\n")[2]  # a point stands two levels deep
    indent = margin[: len(margin) // 2] if "\n" in lead else None
    dumped = (json.dumps(row, indent=indent, allow_nan=False) for row in added)
    items = [stored] * bool(stored) + [lead + item.replace("\n", lead) for item in dumped]
    return text[: start + 1] + ",".join(items) + close + text[end - 1 :]


def _span_of_points(text: str) -> tuple[int, int]:
    """Where the value of the outermost ``points`` starts and ends, in valid JSON."""
    decoder, token = json.JSONDecoder(), re.compile(r"[^\s,:]")
    spans, end = [], text.index("{") + 1
    while (found := token.search(text, end)) and found[0] != "}":
        value, end = decoder.raw_decode(text, found.start())
        spans.append((value, (found.start(), end)))
    names, values = spans[::2], spans[1::2]
    return {name: span for (name, _), (_, span) in zip(names, values, strict=True)}["points"]
