"""Scans as CSV: which rows are points, and where new ones go."""

from __future__ import annotations

import re

from replica_tn.scans.cells import read_point
from replica_tn.scans.columns import COLUMNS, FORMAT, PARAMETERS, Row, missing
from replica_tn.scans.dialect import Dialect, Record, column_names, read_table


def extend_csv(text: str, new: list[Row]) -> tuple[list[Row], str]:
    """All the points, and ``text`` with those of ``new`` that it lacked at its end."""
    text = text if text.strip() else text + ",".join(COLUMNS) + "\n"
    dialect, records = read_table(text)
    if records and _is_torn(records[-1], dialect):
        text = text.removesuffix(records.pop().text)  # the point is computed again
    for record in records:
        _check_quotes(record)
    points = [record for record in records if not _is_remark(record, dialect)]
    for point in points:
        _check_whole(point, dialect)
    decimal_mark = dialect.decimal_mark(points)
    rows = [read_point(dialect.named(p), f"line {p.line}", decimal_mark) for p in points]
    added = missing(new, rows)
    if added:
        text += "" if text.endswith(("\n", "\r")) else dialect.ending
        text += dialect.spell(added, points)
    return rows + added, text


def _is_remark(record: Record, dialect: Dialect) -> bool:
    """An empty row, a note, a row of totals, a point commented out, or the header once more."""
    if dialect.names[0] in COLUMNS and re.match(r"#[\s\d]", record.text):
        return True
    if FORMAT in record.text.lower():
        return False
    cells = dialect.named(record)
    numbers = sum(bool(re.fullmatch(r"\d[\d.,]*", cells[name])) for name in PARAMETERS)
    # A point that lost its format's name still has its parameters, and is refused.
    return (not numbers and not cells["format"]) or column_names(record.cells) == dialect.names


def _is_torn(record: Record, dialect: Dialect) -> bool:
    """Whether a copy was cut off in this row, and the stump holds nothing of the user's."""
    if "\n" in record.text or "\r" in record.text or not 0 < len(record.cells) <= len(COLUMNS):
        return False
    if tuple(dialect.names[: len(COLUMNS)]) != COLUMNS or not record.cells[0].isdecimal():
        return False
    cells = dialect.named(record)
    name = cells.pop("format")
    words = [cells.pop("parity"), cells.pop("version")]
    return (
        name != FORMAT
        and FORMAT.startswith(name)
        and all(re.fullmatch(r"[\d.,eE+-]*", cell) for cell in cells.values())
        and all(re.fullmatch(r"[\w.+]*", word) for word in words)
    )


def _check_quotes(record: Record) -> None:
    """A stray quotation mark would hide the rows after it, old or new, in one cell."""
    hides_rows = any(FORMAT in cell and re.search("[\r\n]", cell) for cell in record.cells)
    if record.has_open_quote or hides_rows:
        raise ValueError(f"line {record.line} opens a quotation mark that it does not close")


def _check_whole(point: Record, dialect: Dialect) -> None:
    """Refuse a row whose cells may have slipped into other columns, or been cut short."""
    names, count = dialect.names, len(point.cells)
    last = max(names.index(name) for name in COLUMNS)
    # The format's name in its place vouches for the cells before it.
    is_vouched = names[last] == "format" and dialect.named(point)["format"].lower() == FORMAT
    if not is_vouched and (any(names[count:]) or any(point.cells[len(names) :])):
        raise ValueError(f"line {point.line} has {count} cells, and the header {len(names)}")
    ends_in_value = count == last + 1 and not point.text.endswith(("\n", "\r", '"'))
    if ends_in_value and not is_vouched and names[last] != "format":
        raise ValueError(
            f"line {point.line} may be cut off in {names[last]}: end it with a line break if it "
            "is whole"
        )
