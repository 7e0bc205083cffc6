"""Each refusal beside what it advises, which must then run."""

import re

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.cli.main import main
from tests.helpers import random_arrays

PSI, RHO, LONG = random_arrays(3, 2, real=True), rt.MixedState(np.eye(4)), rt.RandomMPS(10**9, 2)
TWIRLS = [
    (PSI, {"method": "sweep", "optimize": "greedy"}, "method='network'", {"method": "network"}),
    (PSI, {"method": "sweep", "copies": 3}, "method='network'", {"method": "network"}),
    (PSI, {"tolerance": 0.1, "copies": 3}, "take max_bond", {"tolerance": None, "max_bond": 1}),
    (PSI, {"tolerance": np.inf}, "such as 1e-4", {"tolerance": 1e-4}),
    (PSI, {"tolerance": 0.1, "max_degree": 1}, "max_degree of at least 2", {"max_degree": 2}),
    (PSI, {"memory_limit": "lots"}, "such as '4GB'", {"memory_limit": "4GB"}),
    (RHO, {"copies": 3}, "copies=2", {"copies": 2}),
    (LONG, {"optimize": "greedy"}, "Leave out method and optimize", {"optimize": None}),
]


@pytest.mark.parametrize(("source", "options", "advice", "change"), TWIRLS)
def test_the_options_of_a_twirl(source, options, advice, change):
    with pytest.raises((ValueError, MemoryError), match=re.escape(advice)):
        rt.twirl(source, **options)
    assert rt.twirl(source, **options | change).n_qubits > 1


def test_a_path_for_another_network():
    with pytest.raises(ValueError, match=r"rt\.replica_network"):
        rt.twirl(PSI, optimize=[(0, 1)])
    path = rt.replica_network(PSI).contraction_path(optimize="greedy")
    np.testing.assert_allclose(rt.twirl(PSI, optimize=path).weights, rt.twirl(PSI).weights)


def test_the_non_gaussianity_of_a_mixed_state():
    with pytest.raises(TypeError, match=r"rt\.twirl\(rho\)\.gaussian"):
        rt.non_gaussianity(RHO)
    np.testing.assert_allclose(rt.twirl(RHO).gaussian.weights, rt.twirl(RHO).weights, atol=1e-14)


def test_a_state_where_a_result_belongs(tmp_path):
    with pytest.raises(TypeError, match=r"rt\.save_mps"):
        rt.save(PSI, tmp_path / "state")
    rt.save_mps(PSI, tmp_path / "state")
    with pytest.raises(ValueError, match=r"rt\.load_mps .*replica-tn twirl"):
        rt.load(tmp_path / "state")
    assert rt.load_mps(tmp_path / "state").L == 3
    assert main(["twirl", str(tmp_path / "state")]) == 0


@pytest.mark.parametrize(
    ("command", "advice", "followed"),
    [
        ("show gamps", "pass it to replica-tn twirl", "twirl gamps"),
        ("twirl gamps --seed 1", "needs --shots", "twirl gamps --seed 1 --shots 2"),
        ("twirl gamps --times 2", "needs --gate", "twirl gamps --times 2 --gate CZ"),
        ("twirl gamps --faf-order 2", "needs --faf-only", "twirl gamps --faf-order 2 --faf-only"),
        ("twirl gamps --save gamps", "choose another name", "twirl gamps --save other"),
    ],
)
def test_the_command_line(command, advice, followed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rt.save(rt.GAMPS(PSI, np.eye(6)), "gamps")
    assert main(command.split()) == 2
    assert advice in capsys.readouterr().err
    assert main(followed.split()) == 0
