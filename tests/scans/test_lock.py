"""Scans that share a file lose no row, and a dead scan's lock stops nobody."""

import errno
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
from filelock import SoftFileLease

import replica_tn as rt
from replica_tn.scans import lock, store
from tests.helpers import ROOT

# Each save dawdles between its last look at the file and the rename, so only a lock protects it.
WRITER = """
import errno, fcntl, os, sys, time
from pathlib import Path
from replica_tn.support import atomic
from replica_tn.scans.store import add_rows

def refuse(*_):
    raise OSError(getattr(errno, sys.argv[2]), "no locks here")

if sys.argv[2] != "works":
    fcntl.flock = fcntl.lockf = refuse
atomic._copy_access = lambda *_: time.sleep(0.01)
path = Path(sys.argv[1])
row = add_rows(path, [])[0]
print(flush=True)
input()
for chi in range(10, 20):
    add_rows(path, [row | {"n_qubits": int(sys.argv[3]), "bond_dim": chi}])
"""
HOLDER = """
import os, sys
from pathlib import Path
from replica_tn.scans import lock

lock.LEASE_SECONDS = float(sys.argv[2])
with lock.locked(Path(sys.argv[1])):
    os._exit(0)
"""


@pytest.fixture
def path(tmp_path):
    rt.scan(6, 2, tmp_path / "scan.csv")
    return tmp_path / "scan.csv"


def points(path):
    return sorted((row["n_qubits"], row["bond_dim"]) for row in store.add_rows(path, []))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock to break")
def test_processes_whose_flock_fails_lose_no_row(path):
    link = path.with_name("link.csv")
    link.symlink_to(path)
    writers = {
        7: (path, "ENOLCK"),
        8: (link, "ENOSYS"),
        9: (path, "works"),
    }
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", WRITER, *how, str(n)], **options)
            )
            for n, how in writers.items()
        ]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.write(b"\n")
            process.stdin.close()
    assert [process.returncode for process in processes] == [0] * len(writers)
    assert points(path) == [(6, 2)] + [(n, chi) for n in writers for chi in range(10, 20)]
    assert sorted(path.parent.iterdir()) == [link, path]


@pytest.mark.parametrize("left", ["on this host", "on another host", "unsigned"])
def test_the_lock_of_a_killed_scan_is_taken_over(left, path, monkeypatch):
    marker = path.with_name(".scan.csv.lock")
    # On this host the lease would outlast the test, so the holder must be seen to be dead.
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1000.0 if left == "on this host" else 0.3)
    if left == "unsigned":
        marker.touch()
    else:
        command = [sys.executable, "-c", HOLDER, path, str(lock.LEASE_SECONDS)]
        subprocess.run(command, check=True, cwd=ROOT)
    if left == "on another host":
        text, count = re.subn("host=.*", "host=elsewhere", marker.read_text())
        assert count == 1
        marker.write_text(text)
    assert marker.exists()
    rt.scan([6, 8], 2, path)
    assert points(path) == [(6, 2), (8, 2)]
    assert list(path.parent.iterdir()) == [path]


def test_a_lock_that_stays_is_named(path, monkeypatch):
    marker, before = path.with_name(".scan.csv.lock"), path.read_bytes()
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.01)
    with monkeypatch.context() as patch:
        patch.setattr(SoftFileLease, "force_break", lambda _: None)  # as if another user's
        marker.touch()
        with pytest.raises(TimeoutError, match=re.escape(f"delete {marker}")):
            rt.scan(8, 2, path)
    assert path.read_bytes() == before
    marker.unlink()
    assert rt.scan(8, 2, path) == rt.scan(8, 2)


def test_no_scan_goes_on_without_its_lock(path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    before = path.read_bytes()
    monkeypatch.setattr(SoftFileLease, "acquire", refuse)
    with pytest.raises(OSError, match=r"cannot lock .* not supported"):
        rt.scan(8, 2, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("event", ["an editor saves", "the lock is lost"])
def test_a_save_that_was_overtaken_starts_again(event, path, monkeypatch):
    extended, calls = store._extended, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 1 and event == "an editor saves":
            path.write_text(path.read_text() + "my note\n")
        elif len(calls) == 1:
            path.with_name(".scan.csv.lock").unlink()
        return extended(*arguments)

    monkeypatch.setattr(store, "_extended", interrupted)
    store.add_rows(path, rt.scan(8, 2))
    assert len(calls) == 2
    assert points(path) == [(6, 2), (8, 2)]
    assert ("my note" in path.read_text()) == (event == "an editor saves")


def test_the_longest_name_leaves_room_for_the_lock(tmp_path):
    path = tmp_path / ("x" * 251 + ".csv")
    rt.scan(6, 2, path)
    assert points(path) == [(6, 2)]
