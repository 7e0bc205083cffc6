"""What a release offered, and what it stored, keeps working. The releases wrote ``tests/data``."""

import csv
import hashlib
import json
import re
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import replica_tn as rt
from tests import answers, surface

DATA = Path(__file__).parent / "data"
RECORDS = [*sorted(DATA.glob("surface_*.json")), *sorted(DATA.glob("answers_*.json"))]
RELEASES = [json.loads(path.read_text()) for path in RECORDS]
PASSED_ON = ["gaussian=True", "progress=None", "executor=None"]  # what a released ** accepted
ZEROS_MAY_WARN = pytest.mark.filterwarnings("ignore:.*(round-off error|correct digits)")


def released(section):
    pairs = [pair for release in RELEASES for pair in release.get(section, {}).items()]
    return pytest.mark.parametrize(("name", "old"), pairs, ids=[name for name, _ in pairs])


def assert_same_calls_work(old, new):
    if not old or not new:
        assert old == new
        return
    positions = old.index("*")
    assert new[:positions] == old[:positions]
    keywords = set(old[positions:]) - {"**"} | set(PASSED_ON if "**" in old else ())
    assert keywords <= set(new) or "**" in new
    assert all("=" in added for added in set(new) - set(old))


def assert_members_stay(old, obj):
    new = surface.members(obj)
    for member, parameters in old.items():
        assert_same_calls_work(parameters, new[member])


def assert_same_answer(old, new, where=()):
    """Equal to round-off. A key may be added, and a stated error may change but must stay known."""
    key = where[-1] if where else ""
    if old is None or key == "version":
        return
    if str(key).endswith("_error"):
        assert new is not None, where
        assert np.max(old) < 1e-9 or np.max(new) > 1e-12, where
    elif isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for inner, value in old.items():
            assert_same_answer(value, new[inner], (*where, inner))
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for position, pair in enumerate(zip(old, new, strict=True)):
            assert_same_answer(*pair, (*where, position))
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-10, abs=1e-13), where
    elif "summary" in where and re.fullmatch(r"-?\d[-+.\de]*", old):
        last_digit = 10.0 ** max(Decimal(cell).as_tuple().exponent for cell in (old, new))
        slack = min(last_digit, 0.1 * abs(float(old))) + 1e-13
        assert float(new) == pytest.approx(float(old), rel=1e-10, abs=slack), where
    else:
        assert new == old, where


@released("names")
def test_names_and_signatures(name, old):
    assert name in rt.__all__
    assert_same_calls_work(old, surface.parameters(getattr(rt, name)))


@released("classes")
def test_classes(name, old):
    assert_members_stay(old, getattr(rt, name))


@released("returned")
def test_what_is_returned(name, old):
    assert_members_stay(old, surface.RETURNED[name]())


@released("tuples")
def test_what_may_be_unpacked(name, old):
    assert list(surface.RETURNED[name]()._fields) == old


@released("flags")
def test_flags(name, old):
    new = surface.flags()[name]
    for flag, (required, default, choices) in old.items():
        assert new[flag][0] <= required
        assert new[flag][1] == default
        assert set(choices) <= set(new[flag][2])
    assert not any(required for flag, (required, _, _) in new.items() if flag not in old)


@released("json")
def test_json_keys(name, old):
    assert set(old) <= set(surface.json_keys(name))


@ZEROS_MAY_WARN
@released("exact")
def test_exact_answers(name, old):
    assert_same_answer(old, answers.answers(answers.EXACT[name]()))


@ZEROS_MAY_WARN
@released("saved")
def test_answers_of_saved_files(name, old):
    assert_same_answer(old, answers.opened(DATA / name))


@pytest.mark.parametrize(
    "change",
    [{"faf": [1 + 1e-9]}, {"faf": []}, {"faf_error": None}, {"faf_error": 0}, {"summary": "1.52"}],
)
def test_a_changed_answer_is_noticed(change):
    old = {"faf": [1.0], "faf_error": 1e-3, "summary": "1.50"}
    assert_same_answer(old, old | {"faf_error": 1e-2, "more": 1})
    with pytest.raises(AssertionError):
        assert_same_answer(old, old | change)


@pytest.mark.parametrize(
    "new", [["a", "*", "c=1"], ["b=0", "a", "*", "c=1"], ["a", "b=0", "*", "c=2"]]
)
def test_a_changed_signature_is_noticed(new):
    with pytest.raises(AssertionError):
        assert_same_calls_work(["a", "b=0", "*", "c=1"], new)


def test_no_fixture_changes():
    recorded = dict(line.split()[::-1] for line in (DATA / "SHA256SUMS").read_text().splitlines())
    files = {*DATA.glob("*.*"), *DATA.glob("saved_*/*")}
    assert recorded == {
        path.relative_to(DATA).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in filter(Path.is_file, files)
    }


def test_a_released_state_opens_whole():
    psi = rt.load_mps(DATA / "state_0.1.0.npz")
    assert psi.exponent == 400.25
    for site in range(1, 4):
        expected = np.arange(8).reshape(2, 2, 2) + 1j * site
        np.testing.assert_array_equal(psi[site].data, expected)


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("scan_[0-9]*")))
def test_a_released_scan_opens_whole(name, tmp_path):
    path = Path(shutil.copy(DATA / name, tmp_path))
    before = path.read_text()
    stored = json.loads(before)["points"] if "json" in name else csv.DictReader(before.split())
    rows = rt.scan([4, 70], [2, 2**60], path) + rt.scan(4, 4, path, parity=True, copies=3)
    assert path.read_text() == before
    for row, old in zip(rows, stored, strict=True):
        assert {key: str("" if value is None else value) for key, value in row.items()} == {
            key: str("" if value is None else value) for key, value in old.items()
        }
