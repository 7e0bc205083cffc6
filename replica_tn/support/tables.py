"""Tables: plain text on a terminal, and HTML in a notebook."""

from __future__ import annotations

import html
from collections.abc import Sequence

_WRAP = '"white-space: pre-wrap"'


class Text(str):
    """A string that shows as it prints, also at the prompt and in a notebook."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(text: str) -> str:
    """A `table` as a table, and any other text as it is."""
    return getattr(text, "_html", "") or f"<pre style={_WRAP}>{html.escape(text)}</pre>"


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], above: str = "", below: str = ""
) -> Text:
    """A table between two paragraphs."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

    def paragraph(words: str) -> str:
        return words and "<p>" + html.escape(words).replace("\n", "<br>") + "</p>"

    text = Text("\n\n".join(filter(None, [above, format_table(header, rows), below])))
    lines = "".join(f"<tr>{line(row, 'td')}</tr>" for row in rows)
    grid = f"<table><thead><tr>{line(header, 'th')}</tr></thead><tbody>{lines}</tbody></table>"
    text._html = paragraph(above) + grid + paragraph(below)
    return text


def number(value: float | None, digits: int = 12) -> str:
    """A cell, with ``digits`` decimals or, for a small number, significant digits."""
    if value is None:
        return "-"
    return f"{value:.{digits}f}" if 0.1 <= abs(value) < 1000 else f"{value:.{digits}g}"


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns under a rule: the first flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width if title else "" for title, width in zip(header, widths, strict=True)]

    def line(cells: Sequence[str]) -> str:
        rest = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
        return "  ".join([cells[0].ljust(widths[0]), *rest]).rstrip()

    return "\n".join(map(line, [header, rule, *rows]))
