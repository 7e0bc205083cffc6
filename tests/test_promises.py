"""What a release offered, and what it stored, keeps working. The releases wrote ``tests/data``."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import replica_tn as rt
from tests import surface

DATA = Path(__file__).parent / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("surface_*.json"))]
PASSED_ON = ["gaussian=True", "progress=None", "executor=None"]  # what a released ** accepted


def released(section):
    pairs = [pair for release in RELEASES for pair in release[section].items()]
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


@pytest.mark.parametrize(
    "new", [["a", "*", "c=1"], ["b=0", "a", "*", "c=1"], ["a", "b=0", "*", "c=2"]]
)
def test_a_changed_signature_is_noticed(new):
    with pytest.raises(AssertionError):
        assert_same_calls_work(["a", "b=0", "*", "c=1"], new)


def test_no_fixture_changes():
    recorded = dict(line.split()[::-1] for line in (DATA / "SHA256SUMS").read_text().splitlines())
    files = [path for path in DATA.iterdir() if path.is_file() and path.name != "SHA256SUMS"]
    assert recorded == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def test_a_released_state_opens_whole():
    psi = rt.load_mps(DATA / "state_0.1.0.npz")
    assert psi.exponent == 400.25
    for site in range(1, 4):
        expected = np.arange(8).reshape(2, 2, 2) + 1j * site
        np.testing.assert_array_equal(psi[site].data, expected)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_released_scan_opens_whole(suffix, tmp_path):
    path = Path(shutil.copy(DATA / f"scan_0.1.0.{suffix}", tmp_path))
    before = path.read_text()
    stored = json.loads(before)["points"] if suffix == "json" else csv.DictReader(before.split())
    rows = rt.scan([4, 70], [2, 2**60], path) + rt.scan(4, 4, path, parity=True, copies=3)
    assert path.read_text() == before
    for row, old in zip(rows, stored, strict=True):
        assert {key: str("" if value is None else value) for key, value in row.items()} == {
            key: str("" if value is None else value) for key, value in old.items()
        }
