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
from replica_tn.engines.transfer.two_copies import TransferWeights
from tests import dense
from tests.helpers import random_arrays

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
    if "--max-degree" in command:
        assert main(["show", "kept", "--plot", "kept.png"]) == 2
        assert capsys.readouterr().out == ""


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
    with pytest.raises(ValueError, match="max_degree=2"):
        rt.twirl(ARRAYS, max_degree=2).plot()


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
    monkeypatch.setattr(rt.ThreeCopyTwirl, "_traces", pytest.fail)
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
