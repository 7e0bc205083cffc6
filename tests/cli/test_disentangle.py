"""``replica-tn disentangle``."""

import json
from pathlib import Path

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import random_arrays

ARRAYS = random_arrays(5, 4)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rt.save_mps(ARRAYS, "state.npz")


def run(command, capsys, status=0):
    assert main(command.split()) == status
    return capsys.readouterr()


def test_the_saved_state_is_the_one_reported_and_can_be_twirled(capsys):
    command = "disentangle state.npz --max-bond 3 --effort 0.02 --json --save s.npz --plot s.png"
    values, saved = json.loads(run(command, capsys).out), rt.load("s.npz")
    overlap = np.vdot(dense.unit(dense.vector(ARRAYS)), saved.to_dense())
    assert values["fidelity"] == saved.fidelity == pytest.approx(abs(overlap) ** 2, abs=1e-11)
    assert [row["bond_dim"] for row in values["rows"]] == [1, 2, 3]
    assert all(row["plain_fidelity"] < row["fidelity"] for row in values["rows"])
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.filters", [])
        out, err = run("twirl s.npz --faf-only --json", capsys)
    assert json.loads(out)["faf"] == pytest.approx(5 - dense.weights(saved.to_dense())[2])
    assert "approximates another state" in err


def test_a_saved_gamps_keeps_its_layer(capsys):
    rt.save(given := rt.GAMPS.random(rt.RandomMPS(4, 4), seed=0), "given.npz")
    out = run("disentangle given.npz --tolerance 0.05 --effort 0.02 --save s.npz", capsys).out
    loss = 1 - abs(np.vdot(given.to_dense(), rt.load("s.npz").to_dense())) ** 2
    assert 0 < loss < 0.05
    assert f"{loss:.2e}" in out
    assert "--number-conserving" in run("disentangle given.npz --number-conserving", capsys, 2).err


@pytest.mark.parametrize(
    "options", ["--tolerance 0", "--tolerance 2", "--effort nan", "--save state.npz"]
)
def test_mistakes(options, capsys):
    assert options.split()[0][2:] in run(f"disentangle state.npz {options}", capsys, 2).err
