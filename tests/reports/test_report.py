"""Tables, JSON and pictures, from Python as from the command line."""

import json
import pickle
import pydoc

import numpy as np
import pytest
import quimb.tensor as qtn
from matplotlib.figure import Figure

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.engines.averages.three_copies import ThreeCopies
from replica_tn.engines.transfer.two_copies import TransferWeights
from replica_tn.reports.panels import Curve, Panel
from replica_tn.reports.report import Column, Comparison, Quantity, Reported, down_to_error
from tests import dense
from tests.helpers import decaying_arrays, random_arrays
from tests.mixed_states import purified, purifying_arrays

ARRAYS = random_arrays(4, 3)
CASES = {
    "twirl state.npz": lambda: rt.twirl(ARRAYS),
    "twirl state.npz --max-bond 2": lambda: rt.twirl(ARRAYS, max_bond=2),
    "twirl state.npz --max-degree 2": lambda: rt.twirl(ARRAYS, max_degree=2),
    "twirl state.npz --max-bond 1 --copies 3": lambda: rt.twirl(ARRAYS, max_bond=1, copies=3),
    "twirl state.npz --shots 50 --seed 3": lambda: rt.sample_twirl(ARRAYS, 50, 3),
    "ensemble --qubits 8 --bond-dim 4 --parity": lambda: rt.twirl(rt.RandomMPS(8, 4, True)),
}


@pytest.mark.parametrize("reference", [None, "parity"])
@pytest.mark.parametrize("command", CASES)
def test_the_command_line_shows_what_the_result_does(
    command, reference, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    rt.save_mps(ARRAYS, "state.npz")
    result, flags = CASES[command](), ["--reference", reference] if reference else []
    assert main([*command.split(), *flags, "--json", "--save", "kept"]) == 0
    assert json.loads(capsys.readouterr().out) == result.as_dict(reference)
    for words in ([*command.split(), *flags], ["show", "kept"]):
        assert main(words) == 0
        assert capsys.readouterr().out == f"{result.summary(reference)}\n"
    assert main(["show", "kept", "--reference", "haar", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result.as_dict("haar")


def test_the_values_against_dense():
    vector, values = dense.vector(ARRAYS), rt.twirl(ARRAYS).as_dict()
    twirled = dense.twirl(dense.power(vector), 4)
    assert values["faf"] == pytest.approx(4 - dense.weights(vector)[2])
    purity = np.vdot(dense.cycle(4, range(2)), twirled).real
    assert values["half_chain_entropy"] == pytest.approx(-np.log2(purity))
    assert 2 ** values["log2_frame_potential"] == pytest.approx(np.vdot(twirled, twirled).real)
    assert values["haar"]["log2_ipr"] == pytest.approx(np.log2(2 / 17))
    assert (values["n_qubits"], values["bond_dim"], values["fidelity"]) == (4, 3, 1)


def test_the_pictures_hold_the_results_own_numbers():
    two, three = rt.twirl(ARRAYS), rt.twirl(rt.RandomMPS(4, 2), copies=3)
    for result, n_panels in ((two, 2), (three, 1)):
        figure = result.plot()
        assert isinstance(figure, Figure)
        assert len(figure.axes) == n_panels
        own, _, gaussian = figure.axes[0].lines
        assert own.get_ydata().tolist() == result.page_curve().tolist()
        free = rt.twirl(np.eye(16)[0], copies=result.copies).page_curve()
        np.testing.assert_allclose(gaussian.get_ydata(), free, atol=1e-12)
        assert "modes" in figure.axes[0].get_xlabel()
    sampled = rt.sample_twirl(ARRAYS, 50, 0)
    figure = sampled.plot()
    assert figure.axes[0].lines[0].get_ydata().tolist() == [q for q in sampled.sectors if q]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_picture_goes_into_the_users_axes():
    twirled, figure = rt.twirl(ARRAYS), Figure()
    grid = figure.subfigures(1, 2)[0].subplots(2, 2)
    assert twirled.plot(ax=grid[0, 0]) is twirled.plot("parity", ax=grid[1]) is figure
    assert [axes.get_title()[:4] for axes in grid.flat] == ["Page", "", "Page", "Sect"]
    assert grid[1, 0].lines[0].get_ydata().tolist() == twirled.page_curve().tolist()
    assert grid[1, 0].lines[1].get_label() == "Haar, fixed parity"
    with pytest.raises(ValueError, match="4 axes, but this picture fills only 2"):
        twirled.plot(ax=grid)
    for wrong in (figure, [], "axes"):
        with pytest.raises(TypeError, match="ax must be matplotlib axes"):
            twirled.plot(ax=wrong)
    with pytest.raises(TypeError, match=r"plot\(ax="):
        twirled.plot(grid[0, 1])


@pytest.mark.parametrize("degree", [0, 5, 7])
@pytest.mark.parametrize("source", [ARRAYS, purified(purifying_arrays(4, 2)), rt.RandomMPS(4, 2)])
def test_a_picture_shows_what_max_degree_leaves(source, degree):
    whole, (page, weights) = rt.twirl(source), rt.twirl(source, max_degree=degree).plot().axes
    np.testing.assert_allclose(
        page.lines[0].get_ydata(), whole.page_curve()[: degree // 2 + 1], atol=1e-13
    )
    np.testing.assert_allclose(
        2 ** weights.lines[0].get_ydata().astype(float), whole.weights[: degree + 1]
    )


@pytest.mark.parametrize("copies", [2, 3])
def test_round_off_is_not_shown_as_the_error_of_a_compression(copies):
    twirled = rt.twirl(ARRAYS, max_bond=1, copies=copies)
    assert {value for key, value in twirled.as_dict().items() if key.endswith("_error")} == {None}
    assert "±" not in twirled.summary()


def test_a_ladder_cut_by_max_degree_draws_its_errors():
    twirled = rt.twirl(decaying_arrays(12, 12, 3), tolerance=1e-2, max_bond=11, max_degree=6)
    errors = [twirled.log2_expect_error(rt.Purity(m)) for m in range(4)]
    np.testing.assert_allclose(twirled.plot().axes[2].lines[0].get_ydata(), errors)
    assert errors[3] > 1e-6


def test_a_new_result_only_lists_its_quantities():
    class Size(Reported):
        def _report(self, reference):
            own = [Quantity("mean", "mean size", 2.5, lambda: 0.013, style=down_to_error)]
            haar = Column("Haar", [Quantity("mean", "", 4.0, pytest.fail)], "haar")
            panel = Panel([Curve("state", "size", [2, 3], [0.5, 0.5])], {"xlabel": "n"})
            return Comparison(
                corner="operator", columns=lambda: [Column("H", own), haar], panels=lambda: [panel]
            )

    assert Size().as_dict() == {"mean": 2.5, "mean_error": 0.013, "haar": {"mean": 4.0}}
    assert Size().summary().splitlines()[-1].split()[2:] == [
        "2.500",
        "±",
        "1.3e-02",
        "4.000000000000",
    ]
    assert Size().plot().axes[0].get_xlabel() == "n"
    with pytest.raises(ValueError, match="no choice of reference"):
        Size().summary("parity")


def test_the_reports_of_moments_limits_and_means():
    vector, values = dense.unit(dense.vector(ARRAYS)), rt.moment(ARRAYS, 3).as_dict()
    schmidt = np.linalg.svd(vector.reshape(4, 4), compute_uv=False)
    assert values["half_chain_entropy"] == pytest.approx(-np.log2(np.sum(schmidt**6)) / 2)
    assert values["log2_ipr"] == pytest.approx(np.log2(np.sum(abs(vector) ** 6)))
    assert values["haar"]["log2_ipr"] == pytest.approx(np.log2(6 / (17 * 18)))
    limit = rt.thermodynamic_limit(4, parity=True).as_dict()
    assert limit["faf_deficit_density"] == pytest.approx(5 / 17)
    assert limit["ipr_deviation"] == pytest.approx((12 / 17) ** -0.5 - 1)
    assert rt.thermodynamic_limit(1).as_dict()["ipr_deviation"] is None  # JSON has no inf
    assert "inf" in rt.thermodynamic_limit(1).summary()
    means = rt.MonteCarlo(np.array([[1, 2j], [3, 4j]])).as_dict()
    assert means == {"samples": 2, "mean": [2, 0], "error": [1, 1], "mean_imag": [0, 3]}


def test_display_in_a_notebook():
    twirled = rt.twirl(qtn.PEPS.rand(2, 2, 2, seed=0), method="network")
    assert f"<td>{twirled.expect(rt.FAF()):.12f}</td>" in twirled._repr_html_()
    assert "&lt;Z...Z&gt;" in rt.sample_twirl(ARRAYS, 10, 0)._repr_html_()
    assert "peak memory" in rt.plan(ARRAYS)._repr_html_()
    summary = twirled.summary()
    assert repr(summary) == str(summary) == pickle.loads(pickle.dumps(summary))
    assert summary._repr_html_() == twirled._repr_html_()


def test_display_starts_no_long_computation(monkeypatch):
    results = rt.twirl(rt.RandomMPS(20_000, 16)), rt.twirl(rt.RandomMPS(6, 2), copies=3)
    monkeypatch.setattr(TransferWeights, "up_to", pytest.fail)
    monkeypatch.setattr(ThreeCopies, "_traces", pytest.fail)
    for result in results:
        assert "summary()" in result._repr_html_()
        assert f"n_qubits={result.n_qubits}" in repr(result)


def test_what_comes_back_has_a_public_type():
    ensemble = rt.RandomMPS(3, 2)
    orders = rt.compare_orders(ensemble, 0, search_time=0.01)
    pairs = [
        (rt.twirl(ensemble), rt.Twirl),
        (rt.twirl(ensemble, copies=3), rt.ThreeCopyTwirl),
        (rt.plan(ensemble), rt.Plan),
        (rt.moment(ensemble), rt.Moment),
        (rt.sample_twirl(ARRAYS, 10, 0), rt.SampledTwirl),
        (rt.sample_twirl(ARRAYS, 10, 0).faf, rt.Estimate),
        (rt.thermodynamic_limit(2), rt.ThermodynamicLimit),
        (rt.monte_carlo(rt.faf, ensemble, 2, 0), rt.MonteCarlo),
        (orders, rt.OrderComparison),
        (orders["transfer"], rt.Order),
    ]
    assert all(isinstance(value, kind) for value, kind in pairs)
    assert "<table>" in orders._repr_html_()
    assert "max_bond: 'int | None' = None" in pydoc.plain(pydoc.render_doc(rt.twirl))
