"""A refusal offers only what fits. Each offer is tested by following it."""

import json
import re

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.cli.main import main
from tests.helpers import KINDS, decaying_arrays, random_arrays


def offers(source, **options):
    """The keywords that the refusal names."""
    with pytest.raises(MemoryError) as refusal:
        rt.twirl(source, **options)
    message = str(refusal.value)
    assert message.split(". ", 1)[1] in str(rt.plan(source, **options))
    found = re.findall(r"(\w+)=('\S+'|\d+) \(--", message)
    return {name: json.loads(value.replace("'", '"')) for name, value in found}, message


@pytest.mark.parametrize("kind", KINDS)
def test_every_offer_runs(kind):
    arrays = random_arrays(40, 12, 0, *kind)
    limit = rt.plan(arrays, max_bond=10).peak_memory
    found, _ = offers(arrays, memory_limit=limit)
    assert found.keys() == {"memory_limit", "max_bond", "max_degree"}
    assert found["max_bond"] == 9
    for name, value in found.items():
        assert rt.twirl(arrays, **{"memory_limit": limit, name: value}).weights[0] == 1
    assert not rt.plan(arrays, memory_limit=limit, max_degree=found["max_degree"] + 6).fits


def test_what_does_not_fit_is_not_offered():
    arrays = random_arrays(24, 160, real=True)
    found, message = offers(arrays, memory_limit="1GB")
    assert not rt.plan(arrays, memory_limit="1GB", max_degree=2).fits
    assert found.keys() == {"max_bond"}
    assert rt.plan(arrays, memory_limit="1GB", **found).fits
    assert "proportion" not in message
    assert offers(random_arrays(6, 2), memory_limit=10)[0].keys() == {"memory_limit"}


def test_the_default_method_is_offered_where_it_fits():
    arrays = random_arrays(30, 8)
    _, message = offers(arrays, method="network", memory_limit="8MB")
    assert "With the default method and order, it fits" in message
    assert rt.twirl(arrays, memory_limit="8MB").method == "sweep"


def test_three_copies():
    arrays = random_arrays(6, 3)
    found, message = offers(arrays, copies=3, memory_limit="300kB")
    assert "max_degree" not in found
    assert "tolerance" not in message
    assert rt.plan(arrays, copies=3, memory_limit="300kB", max_bond=found["max_bond"]).fits
    found, _ = offers(rt.RandomMPS(40, 2), copies=3, memory_limit="1MB")
    assert rt.twirl(rt.RandomMPS(found["n_qubits"], 2), copies=3, memory_limit="1MB").copies == 3


def test_an_ensemble_past_the_highest_degree():
    text = str(rt.plan(rt.RandomMPS(10**6, 2), memory_limit="1GB"))
    degree = int(re.search(r"max_degree=(\d+)", text)[1])
    assert rt.plan(rt.RandomMPS(10**6, 2), memory_limit="1GB", max_degree=degree).fits


def test_a_network_that_is_no_mps():
    peps = qtn.PEPS.rand(2, 3, 2, seed=0)
    _, message = offers(peps, memory_limit="1kB", optimize="greedy")
    assert "needs an MPS" in message
    assert "max_bond" not in message


def test_tolerance_comes_first_and_is_reached():
    arrays = decaying_arrays(24, 40, 2.5, real=True, parity=True)
    limit = rt.plan(arrays, max_bond=24).peak_memory
    _, message = offers(arrays, memory_limit=limit)
    assert message.split(". ")[1].startswith("tolerance=1e-4 (--tolerance 1e-4) fits in")
    assert rt.twirl(arrays, memory_limit=limit, tolerance=1e-4).ladder.end == "tolerance"
    assert "tolerance" not in offers(arrays, memory_limit=10**5, max_degree=1)[1]


@pytest.mark.filterwarnings("ignore:tolerance=0.01 was not reached")  # as the advice foretells
def test_the_flags_work_as_written(tmp_path, capsys):
    arrays, path = random_arrays(30, 10, real=True), str(tmp_path / "state.npz")
    rt.save_mps(arrays, path)
    command = ["twirl", path, "--memory-limit", str(rt.plan(arrays, max_bond=9).peak_memory)]
    assert main(command) == 2
    flags = [text.split() for text in re.findall(r"\((--.*?)\)", capsys.readouterr().err)]
    assert len(flags) == 6
    for flag in flags:
        in_place = flag[0] in ("--faf-only", "--shots")
        assert main([*command[: 2 if in_place else 4], *flag, "--json"]) == 0
        assert np.isfinite(json.loads(capsys.readouterr().out)["faf"])


@pytest.mark.parametrize("parity", [False, True])
def test_the_offered_bond_loses_no_more_than_it_says(parity):
    arrays = decaying_arrays(12, 16, 2.5, real=True, parity=parity)
    limit = rt.plan(arrays, max_bond=12).peak_memory
    found, message = offers(arrays, memory_limit=limit)
    stated = float(re.search(r"fidelity of up to about (\S+)\.", message)[1])
    plan = rt.plan(arrays, memory_limit=limit, max_bond=found["max_bond"])
    assert plan.fits
    assert stated / 3 < 1 - plan.fidelity < 1.05 * stated  # it is printed to two digits
