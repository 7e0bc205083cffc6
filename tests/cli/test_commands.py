import json
import subprocess
import sys

import numpy as np
import pytest
import quimb as qu

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import random_arrays

ARRAYS = random_arrays(5, 3)
WEIGHTS = dense.weights(dense.vector(ARRAYS))
KEYS = {"n_qubits", "faf", "half_chain_entropy", "log2_ipr", "log2_frame_potential"}
KEYS |= {"ipr_deviation", "frame_potential_deviation", "trace_distance"}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rt.save_mps(ARRAYS, "state.npz")


@pytest.fixture
def run(capsys):
    def call(command, status=0):
        assert main(command.split()) == status
        out, err = capsys.readouterr()
        if status:
            assert out == ""
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in command else out

    return call


def test_twirl(run):
    values, twirled = run("twirl state.npz --json"), rt.twirl(ARRAYS)
    assert values.keys() >= KEYS
    assert values["faf"] == pytest.approx(5 - WEIGHTS[2])
    assert values["parity"] ** 2 == pytest.approx(WEIGHTS[-1])
    assert values["half_chain_entropy"] == pytest.approx(twirled.page_curve()[2])
    assert values["haar"]["log2_ipr"] == pytest.approx(np.log2(2 / 33))
    table = run("twirl state.npz --method network")
    assert all(
        text in table for text in (f"{values['faf']:.12f}"[:10], "Haar", "Parity", "local basis")
    )


def test_routes_past_the_exact_limit(run):
    faf = 5 - WEIGHTS[2]
    assert run("twirl state.npz --faf-only --json")["faf"] == pytest.approx(faf)
    assert run("twirl state.npz --faf-only --faf-order 2 --json")["faf"] == pytest.approx(
        rt.faf(ARRAYS, 2)
    )
    low = run("twirl state.npz --max-degree 2 --json")
    assert (low["faf"], low["log2_ipr"]) == (pytest.approx(faf), None)
    sampled = run("twirl state.npz --shots 2^12 --json")
    assert sampled == run(f"twirl state.npz --shots 4096 --seed {sampled['seed']} --json")
    sampled = run("twirl state.npz --shots 4096 --seed 0 --json")
    assert abs(sampled["faf"] - faf) < 4 * sampled["faf_error"]
    assert run("twirl state.npz --max-bond 2 --json")["fidelity"] == pytest.approx(
        rt.twirl(ARRAYS, max_bond=2).fidelity
    )
    assert "does not control" in run("twirl state.npz --max-bond 2")
    assert run("twirl state.npz --plan --json")["flops"] == rt.plan(ARRAYS).flops


def test_ensemble(run):
    values = run("ensemble --qubits 8 --bond-dim 2**2 --parity --json")
    assert values.keys() >= KEYS
    assert (values["faf"], values["reference"]) == (pytest.approx(4.09248, rel=1e-14), "parity")
    assert run("ensemble --qubits 1e6 --bond-dim 2 --parity --max-degree 2 --json")["faf"] == 0
    assert run("ensemble --qubits 1 --bond-dim 1 --json")["half_chain_entropy"] == 0


def test_demo(run, tmp_path):
    values = run("demo --qubits 8 --json")
    ground = qu.groundstate(qu.ham_heis(8, cyclic=False))
    covariance = dense.covariance(ground)
    assert values["faf"] == pytest.approx(8 - np.sum(covariance**2) / 2, abs=1e-4)
    assert run("demo --qubits 8 --tolerance 1e-3 --json")["faf"] == pytest.approx(values["faf"])
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "command",
    [
        "twirl state.npz",
        "twirl state.npz --shots 100",
        "ensemble --qubits 600 --bond-dim 4 --parity",
        "scan --qubits 6 8 --bond-dim 2^0..2^7",
        "scan --qubits 2 --bond-dim 4",
        "ensemble --qubits 6 --bond-dim 3 --copies 3",
        "scan --qubits 5,6 --bond-dim 2,4 --parity --copies 3 --out scan.csv",
        "twirl state.npz --max-bond 2 --copies 3",
        "orders state.npz --search-time 0.1 --optimize greedy",
        "orders --qubits 6 --bond-dim 2 --degree 2 --search-time 0.1",
    ],
)
def test_every_command_draws_and_prints_json(command, run, tmp_path):
    assert run(f"{command} --json --plot picture.svg")["version"] == rt.__version__
    assert "<svg" in (tmp_path / "picture.svg").read_text()
    assert "---" in run(command)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("twirl missing.npz", "no such file"),
        ("twirl ~nobody-of-this-name/state.npz", "no such file"),
        ("twirl state.npz --memory-limit 1kB", "--faf-only"),
        ("twirl state.npz --plot no/picture.png", "does not exist"),
        ("twirl state.npz --plot state.npz", "must end in"),
        ("twirl state.npz --plot a.png --faf-only", "cannot be combined"),
        ("twirl state.npz --shots 10 --max-bond 2", "cannot be combined"),
        ("twirl state.npz --save ./state.npz", "would overwrite FILE"),
        ("twirl state.npz --save a.png --plot a.png", "would overwrite --save"),
        ("twirl state.npz --save no/result.npz", "does not exist"),
        ("twirl state.npz --save result.npz --faf-only", "cannot be combined"),
        ("show state.npz", "replica-tn twirl"),
        ("twirl state.npz --seed 1", "needs --shots"),
        ("twirl state.npz --name other", "does not pick"),
        ("ensemble --qubits 0 --bond-dim 2", "n_qubits must be an integer of at least 1"),
        ("ensemble --qubits -4 --bond-dim 2", "n_qubits must be an integer of at least 1"),
        ("ensemble --qubits 4 --bond-dim 2.5", "bond_dim must be an integer"),
        ("ensemble --qubits 4 --bond-dim 3 --parity", "1 or even"),
        ("ensemble --qubits 1e6 --bond-dim 2", "the limit is"),
        ("scan --qubits 4 --bond-dim 2 --out state.npz", "must end in"),
        ("orders", "give a FILE"),
        ("demo --qubits 7", "must be even"),
        ("orders state.npz --degree 11", "degree must be an integer from 0 to 10"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(command, message, run):
    error = run(command, status=2)
    assert error.startswith("replica-tn: error: ")
    assert error.count("\n") == 1
    assert message in error


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def test_help_loads_no_heavy_library():
    output = python(
        "import sys, atexit\n"
        "heavy = {'numpy', 'quimb', 'numba', 'flint'}\n"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules))))\n"
        "from replica_tn.cli.main import main\n"
        "main(['--help'])"
    )
    assert "twirl" in output
    assert output.endswith("[]\n")


def test_defaults_start_no_process_and_open_no_socket():
    output = python(
        "import sys, quimb.tensor as qtn, replica_tn as rt\n"
        "rt.twirl\n"
        "watched = ('os.fork', 'os.posix_spawn', 'subprocess.Popen', 'socket.__new__')\n"
        "sys.addaudithook(lambda event, _: event in watched and print(event))\n"
        "peps = qtn.PEPS.rand(3, 3, 2, seed=0)\n"
        "rt.twirl(peps, method='network'), rt.twirl(peps)\n"
        "rt.sample_twirl(peps, 10), rt.scan(6, 2)\n"
        "print([m for m in ('tenpy', 'qiskit', 'distributed') if m in sys.modules])"
    )
    assert output == "[]\n"


def test_a_closed_pipe_does_not_lose_the_picture(tmp_path):
    command = [sys.executable, "-u", "-m", "replica_tn", "twirl", "state.npz", "--plot", "a.png"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "a.png").exists()
