"""How one CSV file lays out and spells its rows, so that new rows can look like the old."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from replica_tn.scans.cells import BOOLEANS
from replica_tn.scans.columns import COLUMNS, RESULTS, Row

_DELIMITERS = ",;\t| "
_INDEX = re.compile(r"|index|unnamed:_\d+")


@dataclass(frozen=True)
class Record:
    """One row as it is stored. A quoted cell may run over several lines."""

    line: int
    text: str
    cells: list[str]
    has_open_quote: bool


@dataclass(frozen=True)
class Dialect:
    """What the header tells. ``names`` holds every column, the user's too, in the file's order."""

    delimiter: str
    ending: str
    names: list[str]

    def named(self, record: Record) -> dict[str, str]:
        """The cells of our own columns, empty where the row stops short."""
        cells = dict(zip(self.names, record.cells, strict=False))
        return {name: cells.get(name, "") for name in COLUMNS}

    def decimal_mark(self, points: Sequence[Record]) -> str:
        """The mark that most results use. A cell with both ends in its decimal mark."""
        results = (cells[name] for cells in map(self.named, points) for name in RESULTS)
        marks = [found[-1] for cell in results if (found := re.findall("[.,]", cell))]
        if not marks:
            return "," if self.delimiter == ";" else "."
        return max(".,", key=marks.count)

    def spell(self, rows: Sequence[Row], points: Sequence[Record]) -> str:
        """The lines of new ``rows``, in the manner of the stored ``points``."""
        decimal_mark = self.decimal_mark(points)
        booleans = _booleans([self.named(point)["parity"] for point in points])
        # Some programs end each row in a separator, but not the header, or the other way round.
        width = len(points[-1].cells) if points else len(self.names)
        names = [*self.names, *[""] * width][:width]
        index = self._last_index(points)
        quote_all = bool(points) and points[-1].text.startswith(self._line(points[-1].cells, True))
        lines = []
        for count, row in enumerate(rows, 1):
            spelled = {name: "" if row[name] is None else str(row[name]) for name in COLUMNS}
            spelled |= {name: spelled[name].replace(".", decimal_mark) for name in RESULTS}
            spelled["parity"] = booleans[row["parity"]]
            cells = [spelled.get(name, "") for name in names]
            if index is not None:
                cells[0] = str(index + count)
            lines.append(self._line(cells, quote_all) + self.ending)
        return "".join(lines)

    def _last_index(self, points: Sequence[Record]) -> int | None:
        """The highest row number, if the first column counts the rows as pandas and R do."""
        numbers = [point.cells[0] for point in points]
        if _INDEX.fullmatch(self.names[0]) and all(map(str.isdecimal, numbers)):
            return max(map(int, numbers), default=None)
        return None

    def _line(self, cells: list[str], quote_all: bool) -> str:
        out = io.StringIO()
        csv.writer(
            out, delimiter=self.delimiter, quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
        ).writerow(cells)
        return out.getvalue().removesuffix("\r\n")


def read_table(text: str) -> tuple[Dialect, list[Record]]:
    """The dialect, and the rows below the header. Whatever stands above it is a title."""
    lines = re.findall(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text)
    declared = re.match(r'"?sep=([^\w\s"])', text, re.IGNORECASE)
    delimiters = (declared[1] if declared else "") + _DELIMITERS
    lacking, closest = list(COLUMNS), 0
    for start, line in enumerate(lines):
        for delimiter in delimiters if "format" in line.lower() or "faf" in line.lower() else "":
            records = _records(lines, start, delimiter)
            header = next(records)
            names = column_names(header.cells)
            absent = [name for name in COLUMNS if name not in names]
            if not absent:
                _check_header(header, names)
                ending = header.text[len(header.text.rstrip("\r\n")) :] or "\n"
                return Dialect(delimiter, ending, names), list(records)
            if len(absent) < len(lacking):
                lacking, closest = absent, header.line
    if len(lacking) < len(COLUMNS) / 2:
        raise ValueError(f"the header in line {closest} lacks {', '.join(lacking)}")
    raise ValueError(f"it has no header with the columns {', '.join(COLUMNS[:4])}, …")


def column_names(cells: Iterable[str]) -> list[str]:
    """Header cells in our own spelling: ``Bond Dim`` is ``bond_dim``."""
    return [re.sub(r"[\s_-]+", "_", cell.lstrip("\ufeff# ").lower()) for cell in cells]


def _check_header(header: Record, names: list[str]) -> None:
    if header.has_open_quote:
        raise ValueError(f"line {header.line} opens a quotation mark that is never closed")
    for name in COLUMNS:
        if names.count(name) > 1:
            raise ValueError(f"the header in line {header.line} has {name} more than once")


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[Record]:
    # Only a cell whose quotation mark is never closed runs on into the added line.
    reader = csv.reader(
        [*lines[start:], "\n"], delimiter=delimiter, skipinitialspace=delimiter != " "
    )
    first = start
    while first < len(lines):
        try:
            cells = [cell.strip() for cell in next(reader)]
        except csv.Error as error:
            raise ValueError(f"line {first + 1} cannot be read: {error}") from None
        end = start + reader.line_num
        yield Record(first + 1, "".join(lines[first:end]), cells, end > len(lines))
        first = end


def _booleans(stored: Sequence[str]) -> list[str]:
    """The file's words for (false, true). One that it has not used follows the other's language."""
    seen = {word.lower(): word for word in stored}
    pairs = [pair for pair in BOOLEANS if seen.keys() <= set(pair)]
    # FALSO has three opposites, and a letter beyond ASCII may not suit the file's code page.
    is_clear = len(pairs) == 1 and all(word in seen or word.isascii() for word in pairs[0])
    last = stored[-1] if stored else "False"
    case = str.upper if last.isupper() else str.lower if last.islower() else str.capitalize
    return [seen.get(word, case(word)) for word in (pairs[0] if is_clear else BOOLEANS[0])]
