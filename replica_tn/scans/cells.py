"""Read the values of a stored point, however they are spelled, and refuse damaged ones."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from decimal import Decimal

from replica_tn.scans.columns import COLUMNS, FORMAT, OPTIONAL, PARAMETERS, RESULTS, Row

BOOLEANS = (
    ("false", "true"),
    ("0", "1"),
    ("0.0", "1.0"),
    ("0,0", "1,0"),
    ("no", "yes"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
    ("falso", "verdadero"),
    ("falso", "verdadeiro"),
    ("falso", "vero"),
    ("onwaar", "waar"),
    ("falskt", "sant"),
    ("falsk", "sand"),
    ("usann", "sann"),
    ("epätosi", "tosi"),
    ("fałsz", "prawda"),
    ("nepravda", "pravda"),
    ("hamis", "igaz"),
    ("ложь", "истина"),
)
"""(false, true), as spreadsheets in several languages save them."""

_TRUTH = {word: bool(value) for pair in BOOLEANS for value, word in enumerate(pair)}
_ABSENT = ("", "na", "n/a", "#n/a", "<na>", "nan", "none", "null")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?")
# Neither 01.02.03 nor 1.2.2003, which a spreadsheet makes of 1.2.3.
_VERSION = re.compile(r"(0|[1-9]\d{0,2})(\.(0|[1-9]\d{0,2}))+(\.?[a-z+].*)?")
_SPREADSHEET_DIGITS = 15


def read_point(cells: Mapping[str, str], where: str, decimal_mark: str = ".") -> Row:
    """The values of the `COLUMNS`. ``where`` names the line or point in an error."""
    row: Row = {}
    try:
        for name in ("format", *COLUMNS[:-1]):  # another format may mean other things
            row[name] = _value(name, cells[name].strip(), decimal_mark, row)
        name = "bond_dim"
        _check_unrounded(row)
    except ValueError as error:
        raise ValueError(f"{where} has {cells[name]!r} for {name}, {error}") from None
    return {name: row[name] for name in COLUMNS}


def _value(name: str, text: str, decimal_mark: str, row: Row) -> object:
    """One value. ``row`` holds those of the columns before it."""
    if name == "format":
        if text.lower() != FORMAT:
            raise ValueError(f"and this release writes {FORMAT!r}")
        return FORMAT
    if name == "version":
        if not _VERSION.fullmatch(text):
            raise ValueError("which is not the number of a release, such as 0.1.0")
        return text
    if name == "parity":
        if text.lower() not in _TRUTH:
            raise ValueError("which is neither True nor False")
        return _TRUTH[text.lower()]
    if name in PARAMETERS:
        return _integer(_plain(text, decimal_mark, is_integer=True))
    if name in OPTIONAL and OPTIONAL[name] != row["copies"] and text.lower() in _ABSENT:
        return None
    value = float(_plain(text, decimal_mark, is_integer=False))
    if not math.isfinite(value) or abs(value) > _largest(name, row):
        raise ValueError("which is too large to be right")
    return value


def _plain(text: str, decimal_mark: str, is_integer: bool) -> str:
    """A number as Python spells it."""
    text = text.lower().replace("−", "-")
    whole, mark, fraction = text.partition(decimal_mark)
    other_mark = "," if decimal_mark == "." else "."
    # In a result, 1,234 with no decimal mark after it could as well be a fraction.
    if mark or is_integer:
        groups = re.split(rf"[{other_mark}\s'’]", whole)
        if re.fullmatch(r"[+-]?[1-9]\d{0,2}(_\d{3})+", "_".join(groups)):
            text = "".join(groups) + mark + fraction
    if other_mark in text and re.search(r"\d", text):
        raise ValueError(f"which is not a number with the file's decimal mark {decimal_mark!r}")
    text = text.replace(decimal_mark, ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError("which is not a number")
    return text


def _integer(text: str) -> int:
    """8.0 and 8.00e+00 are 8, but 1.15292e+18 does not say which integer it was."""
    number = Decimal(text)
    if number < 1 or number != number.to_integral_value():
        raise ValueError("which is not a positive integer")
    hides_digits = int(number.as_tuple().exponent) > 0
    if hides_digits or (not text.isdigit() and number >= 10**_SPREADSHEET_DIGITS):
        raise ValueError("which may have been rounded, and must be written with all its digits")
    return int(number)


def _largest(name: str, row: Row) -> float:
    """A loose bound on |value|. It catches 2.617 read as 2617 by a spreadsheet abroad."""
    if name == "trace_distance":
        return 2
    if name in ("faf", "half_chain_entropy", "log2_ipr", "log2_frame_potential"):
        return int(2 * row["copies"] * (row["n_qubits"] + 1))
    return math.inf


def _check_unrounded(row: Row) -> None:
    """Refuse a bond dimension whose last digits were turned into zeros.

    Of 2^60 = 1152921504606846976, a spreadsheet keeps 1152921504606850000, and a JSON tool that
    holds numbers as floats 1152921504606847000. An honest χ may end in zeros too, so each case
    needs more evidence: results that are as short, or a float that is a power of two.
    """
    chi = row["bond_dim"]
    if not 10**_SPREADSHEET_DIGITS <= chi < 1e308:
        return
    results = [row[name] for name in RESULTS if row[name] is not None]
    is_short = 10 <= len(str(chi).rstrip("0")) <= _SPREADSHEET_DIGITS  # 10^18 is meant as it is
    by_spreadsheet = is_short and all(float(f"{x:.{_SPREADSHEET_DIGITS}g}") == x for x in results)
    nearest = float(chi)
    by_float = chi != nearest and int(nearest).bit_count() == 1 and chi == Decimal(repr(nearest))
    if by_spreadsheet or by_float:
        raise ValueError("which seems to have been rounded, and must have all its true digits")
