"""An option that cannot act says so."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.cli.main import main
from tests.helpers import random_arrays

ARRAYS = random_arrays(4, 2, real=True)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (ARRAYS, {}),
        (ARRAYS, {"tolerance": 1e-3}),
        (rt.MixedState(np.eye(4)), {}),
        (rt.RandomMPS(4, 2), {}),
    ],
)
def test_an_executor_is_used_or_warned_of(source, options):
    with ThreadPoolExecutor(1) as pool:
        with pytest.warns(UserWarning, match="executor .* is not used.*method='network'"):
            idle = rt.twirl(source, executor=pool, **options)
        assert not pool._threads
        with warnings.catch_warnings(action="error"):
            used = rt.twirl(source, executor=pool, method="network", **options)
        assert pool._threads
    np.testing.assert_allclose(used.weights, idle.weights, atol=1e-12)


@pytest.mark.parametrize(
    "command",
    [
        "twirl state.npz --faf-only --scheduler unused",
        "twirl state.npz --plan --scheduler unused",
        "ensemble --qubits 4 --bond-dim 2 --plan --reference parity",
    ],
)
def test_a_flag_without_effect(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rt.save_mps(ARRAYS, "state.npz")
    assert main(command.split()) == 0
    assert f"{command.split()[-2]} has no effect" in capsys.readouterr().err
