"""``tolerance``: the errors cover the dense truth, and the ladder ends well however it ends."""

import functools
import json
import math

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.accuracy import ladder
from replica_tn.cli.main import main
from replica_tn.results.average import QUANTITIES
from replica_tn.support import progress
from tests import dense
from tests.helpers import KINDS, assert_weights, decaying_arrays, random_arrays

N = 10
ARRAYS = decaying_arrays(N, 24, 3, parity=True)


def climbed(state, tolerance, max_bond=23, **options):
    """So small a state would be twirled exactly, if ``max_bond`` did not forbid that."""
    return rt.twirl(state, tolerance=tolerance, max_bond=max_bond, **options)


def logarithms(weights):
    """The Page curve, log2 IPR and log2 frame potential, from their definitions."""
    n, comb = len(weights) // 2, np.vectorize(math.comb)
    degrees = np.arange(2 * n + 1)
    means = weights / comb(2 * n, degrees)
    curve = [m - np.log2(means @ comb(2 * m, degrees)) for m in range(n + 1)]
    moments = np.log2([means[::2] @ comb(n, degrees[: n + 1]), means @ weights]) - [n, 2 * n]
    return np.append(curve, moments)


@functools.cache
def truth():
    return dense.weights_from_paulis(dense.vector(ARRAYS))


def assert_covers(tw, weights):
    """Returns the largest error."""
    operators = rt.IPR(), rt.FramePotential()
    values = np.append(tw.page_curve(), [*map(tw.log2_expect, operators)])
    errors = np.append(tw.page_curve_error(), [*map(tw.log2_expect_error, operators)])
    assert np.all(np.abs(values - logarithms(weights)) <= errors + 1e-13)
    np.testing.assert_allclose(values, logarithms(tw.weights), rtol=0, atol=1e-12)
    assert tw.weights[0] == 1
    assert tw.weights.min() >= 0
    assert tw.weights.sum() == pytest.approx(2**tw.n_qubits, rel=1e-13)
    assert tw.weights[2] == pytest.approx(weights[2], abs=1e-12)
    return errors.max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_covers_the_truth_and_meets_the_tolerance(kind):
    arrays = decaying_arrays(N, 24, 3, 1, *kind)
    weights = dense.weights_from_paulis(dense.vector(arrays))
    for tolerance in (1e-2, 1e-5):
        tw = climbed(arrays, tolerance)
        assert tw.ladder.end == "tolerance"
        assert 1e-3 * tolerance < assert_covers(tw, weights) <= tolerance
        if kind[1]:
            np.testing.assert_allclose(tw.weights, tw.weights[::-1], rtol=1e-12)


def test_every_quantity_has_its_error():
    tw, exact = climbed(ARRAYS, 1e-3), rt.twirl(ARRAYS)
    assert_weights(exact.weights, truth())
    for reference in ("haar", "parity"):
        values, expected = tw.as_dict(reference), exact.as_dict(reference)
        for key in QUANTITIES:
            assert abs(values[key] - expected[key]) <= values[f"{key}_error"] < 1e-2
            assert expected[f"{key}_error"] < 1e-12
        assert values["ipr_deviation_error"] == tw.deviation_error(rt.IPR(), reference)
    assert values["faf_error"] < 1e-12
    assert tw.log2_expect_error(rt.FAF()) < 1e-12
    own = rt.BoundaryOperator.from_mpo(rt.Purity([1, 4, 5, 8]).mpo(N))
    assert abs(tw.log2_expect(own) - exact.log2_expect(own)) <= tw.log2_expect_error(own) < 1e-3
    assert np.abs(tw.sectors - exact.sectors).sum() / 2 <= tw.error_bound
    assert [rung["error"] for rung in values["ladder"]] == [r.error for r in tw.ladder.rungs]
    assert tw.summary().count("±") == len(QUANTITIES)
    assert str(tw.ladder) in tw.summary()
    np.testing.assert_array_equal(tw.plot().axes[2].lines[0].get_ydata(), tw.page_curve_error())


def test_a_ladder_that_reaches_the_state_is_exact():
    arrays = decaying_arrays(N, 24, 1)
    tw = rt.twirl(arrays, tolerance=1e-9)
    assert (tw.ladder.end, tw.fidelity, tw.error_bound) == ("exact", 1, 0)
    assert len(tw.ladder.rungs) > 1
    assert tw.weights.tolist() == rt.twirl(arrays).weights.tolist()
    assert assert_covers(tw, dense.weights_from_paulis(dense.vector(arrays))) < 1e-13
    with pytest.warns(rt.AccuracyWarning, match="round-off of the exact twirl"):
        rt.twirl(arrays, tolerance=1e-20)


def test_a_cheap_state_skips_the_ladder():
    assert len(rt.twirl(random_arrays(7, 6), tolerance=0.1).ladder.rungs) == 1


@pytest.mark.parametrize("bond", [1, 3, 10])
@pytest.mark.parametrize("limit", ["memory", "max_bond"])
def test_a_limit_ends_the_ladder_with_a_warning_and_an_honest_error(limit, bond):
    memory = rt.plan(ARRAYS, max_bond=bond).peak_memory
    options = {"max_bond": bond} if limit == "max_bond" else {"memory_limit": memory}
    with pytest.warns(rt.AccuracyWarning, match=f"1e-09 was not reached.*{limit}") as caught:
        tw = rt.twirl(ARRAYS, tolerance=1e-9, **options)
    assert tw.ladder.end == limit
    assert f"{assert_covers(tw, truth()):.1e} bits" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert "NOT REACHED" in tw.summary()
    assert "too few" in str(plan := rt.plan(ARRAYS, tolerance=1e-9, **options))
    assert plan.fits


def test_even_a_cat_state_can_be_cut_to_one_branch():
    ghz = qtn.MPS_ghz_state(8)
    with pytest.warns(rt.AccuracyWarning, match="bond dimension 1 of 2"):
        assert_covers(
            rt.twirl(ghz, tolerance=1e-3, max_bond=1), dense.weights_from_paulis(ghz.to_dense())
        )


def test_memory_that_runs_out_during_a_rung_keeps_the_others(monkeypatch):
    interrupt_rung(monkeypatch, 3, MemoryError)
    with pytest.warns(rt.AccuracyWarning, match="does not fit in memory"):
        assert len(climbed(ARRAYS, 1e-9).ladder.rungs) == 2


def test_if_no_rung_fits_it_is_refused():
    assert not rt.plan(ARRAYS, tolerance=1e-3, memory_limit=10).fits
    with pytest.raises(MemoryError, match="memory_limit="):
        rt.twirl(ARRAYS, tolerance=1e-3, memory_limit=10)


def interrupt_rung(monkeypatch, number, error=KeyboardInterrupt):
    """Ctrl-C as this rung's weights come back."""
    calls, sample = iter(range(1, 99)), ladder.Sample

    def interrupted(*fields):
        if next(calls) == number:
            raise error
        return sample(*fields)

    monkeypatch.setattr(ladder, "Sample", interrupted)


def test_ctrl_c_keeps_the_finished_rungs(monkeypatch):
    interrupt_rung(monkeypatch, 7)
    with pytest.warns(rt.AccuracyWarning, match="interrupted"):
        tw = climbed(ARRAYS, 1e-9)
    assert (tw.ladder.end, len(tw.ladder.rungs)) == ("interrupted", 6)
    assert assert_covers(tw, truth()) < 1e-2
    interrupt_rung(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        climbed(ARRAYS, 1e-9)


@pytest.mark.filterwarnings("default::replica_tn.errors.AccuracyWarning")
def test_the_command_line(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    rt.save_mps(ARRAYS, "state.npz")

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()

    values = json.loads(run("twirl state.npz --tolerance 1e-3 --max-bond 23 --json").out)
    assert abs(values["log2_ipr"] - logarithms(truth())[-2]) <= values["log2_ipr_error"] <= 1e-3
    assert "forecast" in run("twirl state.npz --tolerance 1e-3 --plan").out
    for mistake in ("0", "nan", "tight", "1e-3 --shots 9", "1e-3 --faf-only", "1e-3 --copies 3"):
        assert "tolerance" in run(f"twirl state.npz --tolerance {mistake}", 2).err
    interrupt_rung(monkeypatch, 7)
    out, err = run("twirl state.npz --tolerance 1e-9 --max-bond 23 --save kept.npz", 130)
    assert "was not reached" in err
    assert out.startswith(run("show kept.npz").out)
    assert len(rt.load("kept.npz").ladder.rungs) == 6


def test_there_is_one_progress_bar(monkeypatch):
    bars, tqdm = [], progress.tqdm
    monkeypatch.setattr(progress, "tqdm", lambda **options: bars.append(options) or tqdm(**options))
    climbed(ARRAYS, 1e-2, progress=True)
    assert [bar["disable"] for bar in bars].count(False) == 1


def test_max_degree_judges_what_it_gives():
    tw = climbed(ARRAYS, 1e-5, max_degree=6)
    miss = abs(tw.log2_expect(rt.Purity(3)) + logarithms(truth())[3])
    assert miss <= tw.log2_expect_error(rt.Purity(3)) <= 1e-5
    assert tw.as_dict()["log2_ipr_error"] is None
    with pytest.raises(ValueError, match="max_degree=6"):
        tw.page_curve_error()


def test_other_sources_and_methods():
    ring = qtn.MPS_rand_state(7, 2, cyclic=True, seed=0)
    state = rt.GAMPS.random(rt.RandomMPS(6, 4), seed=0)
    for source in (ring, state):
        with pytest.warns(rt.AccuracyWarning, match="max_bond=3"):
            assert_covers(climbed(source, 1e-2, 3), dense.weights(source.to_dense()))
    arrays = decaying_arrays(6, 6, 4)
    tw = climbed(arrays, 0.1, 5, optimize="greedy")
    assert (tw.method, tw.ladder.end) == ("network", "tolerance")
    assert_covers(tw, dense.weights(dense.vector(arrays)))
    ensemble = rt.RandomMPS(20, 4)
    assert rt.twirl(ensemble, tolerance=0.1).as_dict() == rt.twirl(ensemble).as_dict()


@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("source", [random_arrays(4, 3), rt.RandomMPS(6, 2)])
def test_an_exact_twirl_has_round_off(source, copies):
    tw = rt.twirl(source, copies=copies)
    errors = [*tw.page_curve_error(), tw.log2_expect_error(rt.IPR(copies=copies))]
    errors += [error for key, error in tw.as_dict().items() if key.endswith("_error") and error]
    assert 0 < max(errors) < 1e-11


@pytest.mark.parametrize("copies", [2, 3])
def test_max_bond_alone_claims_no_error(copies):
    tw = rt.twirl(random_arrays(4, 3), max_bond=2, copies=copies)
    with pytest.raises(ValueError, match="not known"):
        tw.page_curve_error()
    with pytest.raises(ValueError, match="not known"):
        tw.log2_expect_error(rt.IPR(copies=copies))
    assert [tw.as_dict()[f"{key}_error"] for key in QUANTITIES] == [None] * len(QUANTITIES)
    with (pytest.raises if copies == 2 else pytest.warns)(
        ValueError if copies == 2 else rt.AccuracyWarning, match="not known"
    ):
        tw.deviation_error(rt.IPR(copies=copies))


@pytest.mark.parametrize(
    "options",
    [{"tolerance": bad} for bad in (0, -1e-3, math.nan, math.inf, "1e-3", True)]
    + [{"tolerance": 1e-3, "copies": 3}, {"tolerance": 1e-3, "max_degree": 1}],
)
def test_mistakes(options):
    for function in (rt.twirl, rt.plan):
        with pytest.raises(ValueError, match="tolerance"):
            function(random_arrays(4, 2), **options)


class Weight(rt.BoundaryOperator):
    def __init__(self, degree):
        self.degree = degree

    def mpo(self, n_qubits):
        raise NotImplementedError

    def coefficients(self, n_qubits):
        return [0] * self.degree + [1]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_logarithm_of_a_small_weight_is_covered_or_unbounded(tolerance):
    vector = dense.unit(dense.vector(ARRAYS)) + 2e-3 * dense.unit(dense.vector(random_arrays(N, 2)))
    expected, tw = dense.weights_from_paulis(vector), climbed(vector, tolerance, 27)
    errors = {n: tw.log2_expect_error(Weight(n)) for n in np.flatnonzero(tw.weights > 1e-20)[1:]}
    for degree, error in errors.items():
        assert abs(tw.log2_expect(Weight(degree)) - np.log2(expected[degree])) <= error + 1e-12
    assert errors[N] < 0.1


def test_the_plans_json_says_that_it_is_a_forecast(tmp_path, capsys):
    rt.save_mps(ARRAYS, path := str(tmp_path / "state.npz"))
    assert main(["twirl", path, "--tolerance", "1e-9", "--max-bond", "6", "--plan", "--json"]) == 0
    assert "too few for tolerance" in json.loads(capsys.readouterr().out)["forecast"]
