"""A scan that another program saved again resumes, in that program's manner."""

import json
import re

import pytest

import replica_tn as rt
from replica_tn.api import scanning as grid
from replica_tn.scans.columns import COLUMNS
from tests.helpers import DATA

STORED = json.loads((DATA / "scan_v1.json").read_text())["points"]
NEW = STORED[0] | {"n_qubits": 7, "faf": 3.25}
TEXT = (DATA / "scan_v1.csv").read_text()
NEW_LINE = "7,2,False,2,3.25," + TEXT.splitlines(keepends=True)[1].split(",", 5)[5]


@pytest.fixture
def computed(monkeypatch):
    """Each new point gets known values, so that files can be compared byte by byte."""
    calls = []

    def compute(ensemble, copies):
        calls.append((ensemble.n_qubits, ensemble.bond_dim))
        return NEW | vars(ensemble)

    monkeypatch.setattr(grid, "compute_point", compute)
    return calls


def german(text):
    text = re.sub(r"\.(?=\d\d)", ",", text.replace(",", ";"))
    return text.replace("False", "FALSCH").replace("\n", "\r\n")


def by_row(change):
    """Apply ``change(row number, cells)`` to each line. The header is row -1."""
    return lambda text: "".join(
        ",".join(change(i, line.split(","))) + "\n" for i, line in enumerate(text.splitlines(), -1)
    )


def with_cell(name, value, text=TEXT):
    """``text`` with another value in line 3."""
    at = COLUMNS.index(name)
    return by_row(lambda i, row: [*row[:at], value, *row[at + 1 :]] if i == 1 else row)(text)


reversed_columns = by_row(lambda _, row: row[::-1])
DIALECTS = {
    "German": german,
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "tabs and decimal commas": lambda t: german(t).replace(";", "\t"),
    "spaces": lambda t: t.replace(",", " "),
    "quoted decimal commas": by_row(
        lambda _, row: [re.sub(r"^(-?\d+)\.(\d+)$", r'"\1,\2"', cell) for cell in row]
    ),
    "sep line": lambda t: "sep=:\n" + t.replace(",", ":"),
    "title": lambda t: 'My scan: "FAF, format 2\n,,,\n\n' + t,
    "old Mac": lambda t: t.replace("\n", "\r"),
    "doubled returns": lambda t: t.replace("\n", "\r\r\n"),
    "header": by_row(
        lambda i, row: [f" {c.title()} ".replace("_", " ") for c in row] if i < 0 else row
    ),
    "reordered": reversed_columns,
    "index": by_row(lambda i, row: ["" if i < 0 else str(i), *row]),
    "notes": by_row(lambda i, row: [*row[:2], ["note", '"a,\n""b"""', "c", ""][i + 1], *row[2:]]),
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "trailing separator in rows": lambda t: t.replace("-1\n", "-1,\n"),
    "trailing separator in header": lambda t: t.replace("format\n", "format,\n"),
    "all quoted": by_row(lambda _, row: [f'"{cell}"' for cell in row]),
    "float booleans": lambda t: t.replace("False", "0.0"),
    "numeric booleans": lambda t: t.replace("False", "0"),
}


def assert_resumes(path, before, after, computed):
    path.write_bytes(before)
    assert rt.scan(6, [2, 3], path) == STORED
    assert path.read_bytes() == before
    assert rt.scan(7, 2, path) == rt.scan(7, 2, path) == [NEW]
    assert path.read_bytes() == after
    assert computed == [(7, 2)]


@pytest.mark.parametrize("save", DIALECTS.values(), ids=DIALECTS)
def test_a_new_row_is_what_the_program_would_have_saved(save, tmp_path, computed):
    before, after = save(TEXT).encode(), save(TEXT + NEW_LINE).encode()
    assert_resumes(tmp_path / "scan.csv", before, after, computed)


@pytest.mark.parametrize(
    ("codec", "mark"),
    [("cp1252", ""), ("mac_roman", ""), ("utf-8", "\ufeff")]
    + [
        (f"utf-{n}-{end}", mark)
        for n in (16, 32)
        for end in ("le", "be")
        for mark in ("", "\ufeff")
    ],
)
def test_encodings(codec, mark, tmp_path, computed):
    before, after = (f"{mark}Größe…\n{german(t)}".encode(codec) for t in (TEXT, TEXT + NEW_LINE))
    assert_resumes(tmp_path / "scan.csv", before, after, computed)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n6,", "\n6.0,").replace(",2,", ",2.000e+00,"),
        TEXT.replace(",,,,", ",NA,NaN,,").replace(",-", ",−"),
        TEXT.replace(",", " , "),
        TEXT + "checked by Ann",
        TEXT + "2 points so far",
        TEXT + "mean,,,,3.09\n,,,\n\n",
        TEXT + "# " + NEW_LINE,
        TEXT + TEXT,
    ],
)
def test_other_spellings_and_remarks_are_kept(text, tmp_path, computed):
    after = text + "\n" * (not text.endswith("\n")) + NEW_LINE
    assert_resumes(tmp_path / "scan.csv", text.encode(), after.encode(), computed)


@pytest.mark.parametrize(
    ("false", "true"), [("FALSCH", "WAHR"), ("faux", "vrai"), ("0", "1"), ("FALSO", "TRUE")]
)
def test_the_other_boolean_follows_the_language(false, true, tmp_path, computed):
    path = tmp_path / "scan.csv"
    path.write_text(TEXT.replace("False", false))
    assert rt.scan(6, 2, path, parity=True) == rt.scan(6, 2, path, parity=True)
    assert path.read_text().splitlines()[-1].startswith(f"6,2,{true},")
    assert computed == [(6, 2)]


@pytest.mark.parametrize(
    ("text", "chi"),
    [
        (with_cell("bond_dim", '"1,024"'), 1024),
        (with_cell("bond_dim", "1 048 576"), 2**20),
        (german(TEXT).replace("6;3;", "6;1.000;"), 1000),
        (with_cell("bond_dim", "8.000"), 8),
        *(
            (with_cell("bond_dim", str(chi)), chi)
            for chi in (2**60 + 1, 10**23, 10 * 2**49, 2**2000)
        ),
    ],
)
def test_integers_that_are_not_in_doubt(text, chi, tmp_path, computed):
    path = tmp_path / "scan.csv"
    path.write_bytes(text.encode())
    assert rt.scan(6, chi, path) == [STORED[1] | {"bond_dim": chi}]
    assert computed == []


def assert_refused(path, text, message, computed):
    path.write_bytes(text.encode())
    with pytest.raises(ValueError, match=message):
        rt.scan(7, 2, path)
    assert (path.read_bytes(), computed) == (text.encode(), [])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bond_dim", "1.15292E+18"),
        ("bond_dim", "1.05E+06"),
        ("bond_dim", "1.152921504606847e+18"),
        ("bond_dim", "1152921504606846976.0"),
        ("bond_dim", "1152921504606847000"),
        ("bond_dim", "1.024"),
        ("bond_dim", '"10,24"'),
        ("bond_dim", ""),
        ("n_qubits", "####"),
        ("n_qubits", "-6"),
        ("parity", "maybe"),
        ("faf", '"3,559"'),
        ("faf", "3.559.133.916.423.710"),
        ("faf", "3.55913E+15"),
        ("faf", "03-May"),
        ("faf", "nan"),
        ("ipr_deviation", "4.2%"),
        ("ipr_deviation", "1e999"),
        ("trace_distance", ""),
        ("version", "01.02.03"),
        ("version", "1.2.2003"),
        ("version", "1/2/2003"),
        ("format", ""),
        ("format", "replica-tn-scan-2"),
    ],
)
def test_a_damaged_value_is_refused_with_its_line_and_column(name, value, tmp_path, computed):
    shown = re.escape(repr(value.strip('"')))
    text = "title\n" + with_cell(name, value)
    assert_refused(tmp_path / "scan.csv", text, f"line 4 has {shown} for {name},", computed)


def test_a_bond_dimension_cut_to_fifteen_digits_and_the_advice(tmp_path, computed):
    path = tmp_path / "scan.csv"
    rounded = re.sub(r"\d+\.\d{9,}", lambda number: f"{float(number[0]):.15g}", TEXT)
    text = with_cell("bond_dim", "12157665459056900000", rounded)
    assert_refused(path, text, r"line 3 .* for bond_dim, .* rounded", computed)
    path.write_text(with_cell("bond_dim", str(3**40), rounded))
    assert rt.scan(6, 3**40, path)[0]["faf"] == 3.55913391642371
    assert computed == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("log2_ipr", "ipr"), "header in line 1 lacks log2_ipr"),
        (TEXT.replace("format\n", "format,FAF\n"), "faf more than once"),
        (TEXT.replace("3.559", "3,559"), "line 3 has 17 cells, and the header 16"),
        (TEXT + german(NEW_LINE), "line 4 has"),
        (TEXT + '"a note\n', "line 4 opens a quotation mark"),
        (TEXT.replace("\n6,", '\n"6,'), "line 2 opens a quotation mark"),
        (by_row(lambda _, row: [*row[5:], *row[:5]])(TEXT)[:-9], "line 3 may be cut off in faf"),
        (by_row(lambda _, row: ["mine", *row])(TEXT)[:-30], "line 3 has"),
    ],
)
def test_a_damaged_table_is_refused(text, message, tmp_path, computed):
    assert_refused(tmp_path / "scan.csv", text, message, computed)


@pytest.mark.parametrize("cut", [7, 80])
def test_a_copy_in_another_dialect_that_was_cut_off(cut, tmp_path, computed):
    whole = german(TEXT + NEW_LINE).encode("utf-16")
    path = tmp_path / "scan.csv"
    path.write_bytes(whole[:-cut])
    rt.scan(7, 2, path)
    assert (path.read_bytes(), computed) == (whole, [(7, 2)])


@pytest.mark.parametrize("indent", [None, 1, 4, "\t"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_json_keeps_its_layout_and_the_users_keys(indent, codec, tmp_path, computed):
    def save(points):
        content = {"über": {"points": []}, "points": points, "format": NEW["format"], "z": "]}"}
        text = json.dumps(content, indent=indent, ensure_ascii=False).replace("}, {", "},{")
        return text.replace("\n", "\r\n").encode(codec)

    assert_resumes(tmp_path / "scan.json", save(STORED), save([*STORED, NEW]), computed)


def test_a_rounded_bond_dimension_in_json(tmp_path, computed):
    content = {"format": NEW["format"], "points": [NEW | {"bond_dim": 2.0**60}]}
    assert_refused(tmp_path / "scan.json", json.dumps(content), "point 1 .* bond_dim", computed)


@pytest.mark.filterwarnings("ignore:the deviation of")  # at χ = 2^60 it is below the round-off
@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("parity", [False, True])
def test_what_a_scan_writes_is_version_1_and_is_read_back(copies, parity, tmp_path):
    for name in ("scan.csv", "scan.json"):
        arguments = ([1, 4], [1, 2, 2**60], tmp_path / name)
        rows = rt.scan(*arguments, copies=copies, parity=parity)
        assert rt.scan(*arguments, copies=copies, parity=parity) == rows
    lines = [",".join("" if v is None else str(v) for v in row.values()) for row in rows]
    assert (tmp_path / "scan.csv").read_text().splitlines() == [TEXT.splitlines()[0], *lines]
    content = {"format": "replica-tn-scan-1", "points": rows}
    assert (tmp_path / "scan.json").read_text() == json.dumps(content, indent=1) + "\n"
