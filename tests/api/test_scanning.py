import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import replica_tn as rt
from replica_tn.api import scanning as grid
from replica_tn.cli.main import main
from replica_tn.support.typed_numbers import parse_integer, parse_integers
from tests.helpers import DATA

SUFFIXES = pytest.mark.parametrize("suffix", [".csv", ".json"])


def stored_points(path):
    if not path.exists():
        return []
    text = path.read_text()
    rows = (
        json.loads(text)["points"] if path.suffix == ".json" else csv.DictReader(text.splitlines())
    )
    return [(int(row["n_qubits"]), int(row["bond_dim"])) for row in rows]


@pytest.fixture
def computed(monkeypatch):
    calls, original = [], grid.compute_point

    def record(ensemble, copies):
        calls.append((ensemble.n_qubits, ensemble.bond_dim))
        return original(ensemble, copies)

    monkeypatch.setattr(grid, "compute_point", record)
    return calls


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1024", [1024]),
        ("2^10, 2**10 2 ^ 10", [1024] * 3),
        ("1e4,10_000,16.0", [10_000, 10_000, 16]),
        ("2^60", [2**60]),
        ("[80, 160,]", [80, 160]),
        ("2..4,7-8,1:2", [2, 3, 4, 7, 8, 1, 2]),
        ("80:320:80", [80, 160, 240, 320]),
        ("2^0..2^3", [1, 2, 4, 8]),
        ("2**2:2**6:2", [4, 16, 64]),
    ],
)
def test_values_as_people_type_them(text, values):
    assert parse_integers("bond_dim", text) == values


@pytest.mark.parametrize(
    "text",
    [
        "",
        "0",
        "-4",
        "2.5",
        "1,024",
        "10,000",
        "1.000",
        "x",
        "2^-1",
        "8..2",
        "1:5:0",
        "80:80:320",
        "9^9^9",
        "2^999999999",
        "1..1e9",
    ],
)
def test_bad_values_name_the_parameter(text):
    with pytest.raises(ValueError, match="bond_dim"):
        parse_integers("bond_dim", text)


def test_a_large_integer_is_exact():
    assert parse_integer("bond_dim", "1152921504606846977") == 2**60 + 1


@SUFFIXES
def test_a_scan_saves_its_values_and_repeats_nothing(suffix, tmp_path, computed):
    path = tmp_path / f"scan{suffix}"
    first = rt.scan("6,70", [2, "2^60"], path)
    assert first[3]["bond_dim"] == 2**60
    assert first[3]["ipr_deviation"] == rt.twirl(rt.RandomMPS(70, 2**60)).deviation(rt.IPR())
    assert first[0]["faf"] == pytest.approx(2.6169837037037036, rel=1e-15)
    assert first[0]["version"] == rt.__version__
    before = path.read_bytes()
    assert rt.scan([6, 70], [2, 2**60, 2], path) == first
    assert path.read_bytes() == before
    rt.scan([6, 8], 2, path)
    rt.scan(6, 2, path, parity=True)
    assert (
        stored_points(path)
        == computed
        == [(6, 2), (6, 2**60), (70, 2), (70, 2**60), (8, 2), (6, 2)]
    )


@SUFFIXES
def test_format_version_1_stays_readable(suffix, tmp_path, computed):
    path = Path(shutil.copy(DATA / f"scan_v1{suffix}", tmp_path))
    rows = rt.scan([6, 7], [2, 3], path)
    assert computed == [(7, 2), (7, 3)]
    assert rows[0]["trace_distance"] == pytest.approx(0.10658765432098766, rel=1e-15)


@SUFFIXES
def test_a_killed_scan_resumes(suffix, tmp_path, computed):
    path, sizes = tmp_path / f"scan{suffix}", "100:400:20"
    command = [
        sys.executable,
        "-m",
        "replica_tn",
        "scan",
        "--qubits",
        sizes,
        "--bond-dim",
        "4",
        "--out",
        path,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while len(stored_points(path)) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    saved = stored_points(path)
    rt.scan(sizes, 4, path)
    assert len(saved) >= 2
    assert saved + computed == stored_points(path) == [(n, 4) for n in range(100, 401, 20)]


@pytest.mark.parametrize("cut", [1, 5, 40])
def test_a_torn_last_line(cut, tmp_path, computed):
    path = tmp_path / "scan.csv"
    rows, whole = rt.scan([6, 8], 2, path), path.read_bytes()
    path.write_bytes(whole[:-cut])
    assert rt.scan([6, 8], 2, path) == rows
    assert computed[2:] == ([] if cut == 1 else [(8, 2)])
    assert stored_points(path) == [(6, 2), (8, 2)]


def test_a_file_that_windows_saved_again(tmp_path, computed):
    path = tmp_path / "scan.csv"
    rows = rt.scan(6, 2, path)
    resaved = (
        b"\xef\xbb\xbf"
        + path.read_bytes().replace(b"\n", b"\r\n").replace(b"False", b"FALSE")
        + b"\r\n"
    )
    path.write_bytes(resaved)
    assert rt.scan([6, 8], 2, path)[:1] == rows
    assert computed == [(6, 2), (8, 2)]
    assert path.read_bytes().startswith(resaved)


@SUFFIXES
@pytest.mark.parametrize(
    "content", [b"a,b\n1,2\n", b'{"points": []}', b"[1]", b"\xff\xfe\x00", b"notes", b",,\n"]
)
def test_an_unrelated_file_is_never_overwritten(suffix, content, tmp_path, computed):
    path = tmp_path / f"results{suffix}"
    path.write_bytes(content)
    with pytest.raises(ValueError, match="left as it is"):
        rt.scan(6, 2, path)
    assert (path.read_bytes(), computed) == (content, [])


def test_mistakes_are_found_before_anything_is_computed(tmp_path, computed):
    path = tmp_path / "scan.csv"
    with pytest.raises(ValueError, match="1 or even"):
        rt.scan(6, [2, 3], path, parity=True)
    with pytest.raises(MemoryError):
        rt.scan([6, 10**6], 2, path)
    for bad, message in (
        (tmp_path / "scan.txt", "must end in"),
        (tmp_path / "no" / "scan.csv", "does not exist"),
    ):
        with pytest.raises(ValueError, match=message):
            rt.scan(6, 2, bad)
    assert (list(tmp_path.iterdir()), computed) == ([], [])


def test_executors_and_two_scans_on_one_file(tmp_path):
    expected, path = rt.scan("6..11", [2, 3]), tmp_path / "scan.csv"
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as processes,
        ThreadPoolExecutor(4) as threads,
    ):
        scans = [
            threads.submit(rt.scan, "6..11", [2, 3], path, executor=e) for e in (processes, threads)
        ]
        assert [scan.result() for scan in scans] == [expected] * 2
    assert sorted(stored_points(path)) == [(n, chi) for n in range(6, 12) for chi in (2, 3)]


def test_a_failed_point_loses_no_other(tmp_path, monkeypatch):
    original, path = grid.compute_point, tmp_path / "scan.csv"
    monkeypatch.setattr(
        grid, "compute_point", lambda e, k: 1 / 0 if e.n_qubits == 6 else original(e, k)
    )
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        rt.scan("6..8", 2, path, executor=pool)
    assert sorted(stored_points(path)) == [(7, 2), (8, 2)]


def test_a_dask_scan_survives_a_lost_worker(cluster, tmp_path):
    path, at_loss = tmp_path / "scan.csv", []
    victim = next(iter(cluster.run(os.getpid).values()))

    def lose_a_worker():
        deadline = time.monotonic() + 120
        while len(stored_points(path)) < 2 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        at_loss.extend(stored_points(path))

    thread = threading.Thread(target=lose_a_worker)
    thread.start()
    grid_options = ["--qubits", "200:440:20", "--bond-dim", "4,8", "--out", str(path)]
    assert main(["scan", *grid_options, "--scheduler", cluster.scheduler.address]) == 0
    thread.join()
    assert 2 <= len(at_loss) < 26
    assert sorted(stored_points(path)) == [(n, chi) for n in range(200, 441, 20) for chi in (4, 8)]
    assert rt.scan(440, 8, path) == rt.scan(440, 8)
