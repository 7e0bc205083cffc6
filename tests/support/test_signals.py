"""A job that is terminated or killed keeps its work, and leaves no litter."""

import errno
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import pytest

import replica_tn as rt
from replica_tn.accuracy import ladder
from replica_tn.cli.main import main
from replica_tn.support import atomic
from tests.helpers import decaying_arrays, random_arrays

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
]
WRITERS = {
    "scan": lambda path: rt.scan(6, 2, path),
    "save": lambda path: rt.save(rt.twirl(rt.RandomMPS(4, 2)), path),
    "save_mps": lambda path: rt.save_mps([1, 0], path.with_suffix(".npz")),
}


def ended_while_writing(write, path, number):
    def job():
        atomic._copy_access = lambda *_: signal.raise_signal(number)
        write(path)

    child = multiprocessing.get_context("fork").Process(target=job)
    child.start()
    child.join()
    assert child.exitcode == -number


def litter(folder):
    return list(folder.glob(".*"))


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_no_draft_stays(write, tmp_path):
    ended_while_writing(write, tmp_path / "out.csv", signal.SIGTERM)
    assert not litter(tmp_path)
    ended_while_writing(write, tmp_path / "out.csv", signal.SIGKILL)
    assert litter(tmp_path)
    write(tmp_path / "out.csv")
    assert not litter(tmp_path)


def test_a_draft_that_may_be_alive_stays(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    with atomic.atomic_write(path):
        WRITERS["save"](path)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "another-node")
        for name in ("out.csv", "scan.csv"):
            ended_while_writing(WRITERS["save"], tmp_path / name, signal.SIGKILL)
    WRITERS["scan"](tmp_path / "scan.csv")  # its lock shows that the writer is dead
    WRITERS["save"](path)
    (draft,) = litter(tmp_path)
    os.utime(draft, (0, 0))
    WRITERS["save"](path)
    assert not litter(tmp_path)


def test_a_programs_own_handler_is_left_alone(tmp_path, monkeypatch):
    WRITERS["scan"](tmp_path / "first.csv")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    heard = []
    monkeypatch.setattr(atomic, "_copy_access", lambda *_: signal.raise_signal(signal.SIGTERM))
    signal.signal(signal.SIGTERM, own := lambda *_: heard.append(True))
    try:
        WRITERS["save"](tmp_path / "result")
    finally:
        assert signal.signal(signal.SIGTERM, signal.SIG_DFL) is own
    assert heard
    assert rt.load(tmp_path / "result").n_qubits == 4


@pytest.mark.filterwarnings("always:tolerance=1e-09 was not reached")
def test_the_command_line_saves_a_terminated_ladder(tmp_path, monkeypatch, capsys):
    def terminate(*_):
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    state, saved = str(tmp_path / "state.npz"), str(tmp_path / "result")
    rt.save_mps(decaying_arrays(16, 12, 2.5, real=True), state)
    monkeypatch.setattr(ladder.Rungs, "after", terminate)
    assert main(["twirl", state, "--tolerance", "1e-9", "--max-bond", "11", "--save", saved]) == 143
    assert "terminated" in capsys.readouterr().err
    assert rt.load(saved).ladder.end == "interrupted"
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    "command",
    [
        "twirl state.npz --save out.npz",
        "twirl state.npz --plot out.png",
        "scan --qubits 4 --bond-dim 2 --out out.csv",
    ],
)
def test_a_full_disk_names_the_file(command, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(tmp_path)
    rt.save_mps(random_arrays(4, 2), "state.npz")
    monkeypatch.setattr(os, "fsync", full)
    assert main(command.split()) == 2
    assert f"cannot write {command.split()[-1]}: no space left" in capsys.readouterr().err
    assert list(Path().iterdir()) == [Path("state.npz")]
    for write in WRITERS.values():
        with pytest.raises(OSError, match="cannot write out") as failure:
            write(Path("out.csv"))
        assert failure.value.errno == errno.ENOSPC
