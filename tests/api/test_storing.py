"""What is loaded answers every question as the original did."""

import json
import pickle
import zipfile

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.engines.sweep.infinite import TiltedCell
from replica_tn.engines.transfer.two_copies import TransferWeights
from replica_tn.reports.report import Comparison
from tests import dense
from tests.helpers import DATA, decaying_arrays, random_arrays
from tests.mixed_states import FORMS, matrix_of, purified, purifying_arrays

ARRAYS = random_arrays(4, 3)
ROTATION = np.array([[0.6, 0.8], [-0.8, 0.6]])
RESULTS = {
    "state": lambda: rt.twirl(ARRAYS),
    "compressed": lambda: rt.twirl(ARRAYS, max_bond=2, max_degree=5),
    "tolerance": lambda: rt.twirl(decaying_arrays(12, 12, 3), tolerance=1e-2, max_bond=11),
    "tolerance_but_exact": lambda: rt.twirl(ARRAYS, tolerance=1e-2),
    "past_float64": lambda: rt.twirl([np.array([0.6, 0.8])] * 1100, max_degree=600),
    "ensemble": lambda: rt.twirl(rt.RandomMPS(12, 4, parity=True)),
    "by_network": lambda: rt.twirl(rt.RandomMPS(5, 3), method="network"),
    "haar": lambda: rt.twirl(rt.RandomMPS(5, 2**20000)),
    "mixed": lambda: rt.twirl(purified(purifying_arrays(4, 3)), max_bond=2),
    "doped": lambda: rt.twirl(rt.RandomMPS(6, 4, parity=True)).doped("CZ", 3).doped(ROTATION),
    "three_copies": lambda: rt.twirl(random_arrays(3, 2), copies=3),
    "three_copies_of_an_ensemble": lambda: rt.twirl(rt.RandomMPS(5, 4, parity=True), copies=3),
    "sampled": lambda: rt.sample_twirl(random_arrays(4, 4, parity=True), 100, 1),
    "gamps": lambda: rt.GAMPS.random(rt.RandomMPS(4, 2), 0),
}
CELL = random_arrays(4, 2)[1:3]
OTHERS = {
    "infinite": lambda: rt.thermodynamic_limit(CELL, layout="lpr"),
    "limit": lambda: rt.thermodynamic_limit(2**70, parity=True),
    "doped_limit": lambda: rt.thermodynamic_limit(3).doped("CZ", 0.1),
    "moment": lambda: rt.moment(ARRAYS),
    "moment_of_an_ensemble": lambda: rt.moment(rt.RandomMPS(4, 2, parity=True), 3),
    "monte_carlo": lambda: rt.MonteCarlo(np.cos(np.arange(60.0)).reshape(30, 2)),
    "orders": lambda: rt.OrderComparison(
        "a state", None, (rt.Order("a", 0.5, 10, 20, 1, 0.1, 0.0), rt.Order("b", 1.0, 2**70))
    ),
}
VERSIONS = {"tolerance": 2, "mixed": 3, "doped": 3}


def answers(result):
    """Every public member's value, or its error."""
    copies = getattr(result, "copies", 2)
    operators = [
        rt.Purity(1, copies=copies),
        rt.IPR(copies=copies),
        rt.FramePotential(copies=copies),
    ]
    found = {"repr": repr(result), "type": type(result)}
    for name in (name for name in dir(result) if not name.startswith("_")):
        if name in ("plot", "circuit", "random", "from_hamiltonian", "doped"):
            continue
        takes_operator = "expect" in name or "deviation" in name
        inputs = [(0, 1), (3, 0, 2)] if name == "expect_majoranas" else operators
        for arguments in [(one,) for one in inputs] if takes_operator else [()]:
            try:
                value = getattr(result, name)
                value = value(*arguments) if callable(value) and name != "psi" else value
            except (ValueError, MemoryError) as error:
                value = type(error), str(error)
            value = value.as_dict() if name == "gaussian" else value
            found[name, arguments] = getattr(value, "arrays", value)
    return found


@pytest.mark.parametrize("name", RESULTS)
def test_round_trip(name, tmp_path):
    result, path = RESULTS[name](), tmp_path / "result"
    rt.save(result, path)
    assert list(tmp_path.iterdir()) == [path]
    expected = answers(result)
    np.testing.assert_equal(answers(rt.load(path)), expected)
    rt.save(result, path)  # now with what it has computed meanwhile
    rt.save(rt.load(path), path)
    np.testing.assert_equal(answers(rt.load(path)), expected)
    with np.load(path, allow_pickle=False) as archive:
        assert archive["replica_tn_result"] == VERSIONS.get(name.split("_")[0], 1)
        assert json.loads(archive["header"].item())["n_qubits"] == result.n_qubits


def test_an_ensemble_stays_certified_and_is_not_computed_again(tmp_path, monkeypatch):
    twirled = rt.twirl(rt.RandomMPS(320, 2**30))
    rt.save(twirled, tmp_path / "lazy")
    values = twirled.as_dict()
    rt.save(twirled, tmp_path / "computed")
    assert rt.load(tmp_path / "lazy").deviation(rt.FramePotential()) == 5.5300383690733395e-21
    monkeypatch.setattr(TransferWeights, "_weights", pytest.fail)
    assert rt.load(tmp_path / "computed").as_dict() == values


def close_to(value):
    """Numbers to round-off, and all else exactly."""
    if isinstance(value, dict):
        return {key: close_to(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [close_to(entry) for entry in value]
    return pytest.approx(value, rel=1e-11) if isinstance(value, float) else value


@pytest.mark.parametrize("path", sorted(DATA.glob("result_v1_*.npz")), ids=lambda path: path.stem)
def test_format_version_1_stays_readable(path):
    stored, fresh = rt.load(path), RESULTS[path.stem.removeprefix("result_v1_")]()
    assert (type(stored), repr(stored)) == (type(fresh), repr(fresh))
    if isinstance(stored, rt.GAMPS):
        assert abs(np.vdot(stored.to_dense(), fresh.to_dense())) == pytest.approx(1)
        return
    for key, value in fresh.as_dict().items():
        if key != "version" and not key.endswith("deviation_error"):
            assert stored.as_dict()[key] == close_to(value)


def test_format_version_2_stays_readable():
    stored, exact = rt.load(DATA / "result_v2_tolerance.npz"), rt.twirl(decaying_arrays(12, 12, 3))
    assert repr(stored).endswith("tolerance=0.01, error=3.7e-03, rungs=5, end='tolerance')")
    curve, errors = stored.page_curve(), stored.page_curve_error()
    assert [curve[6], errors[6]] == close_to([3.0349125115453606, 0.0017376146214565346])
    assert np.all(np.abs(curve - exact.page_curve()) <= errors)


def test_format_version_3_stays_readable():
    for name in ("mixed", "doped"):
        stored, fresh = rt.load(DATA / f"result_v3_{name}.npz"), RESULTS[name]()
        assert (type(stored), repr(stored)) == (type(fresh), repr(fresh))
        np.testing.assert_allclose(stored.weights, fresh.weights, rtol=1e-11)
    assert stored.as_dict()["doping"] == fresh.as_dict()["doping"]
    gaussian = rt.load(DATA / "result_v3_mixed.npz").gaussian
    np.testing.assert_allclose(gaussian.weights, RESULTS["mixed"]().gaussian.weights, rtol=1e-11)


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_results_are_kept_and_shown(name, tmp_path, capsys):
    rt.save(fresh := OTHERS[name](), tmp_path / "kept")
    for path in (tmp_path / "kept", DATA / f"result_v4_{name}.npz"):
        stored = rt.load(path)
        assert (type(stored), repr(stored)) == (type(fresh), repr(fresh))
        values = fresh.as_dict() | {"version": rt.__version__}
        assert main(["show", str(path), "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == close_to(values)
    status = main(["show", str(path), "--plot", str(tmp_path / "kept.svg")])
    assert status == (2 if name == "doped_limit" else 0)  # which has no Page curve
    assert capsys.readouterr().out.startswith(stored.summary())


def test_an_infinite_twirl_is_not_computed_again(tmp_path, monkeypatch, capsys):
    np.savez(cell := str(tmp_path / "cell.npz"), *CELL)
    kept = str(tmp_path / "kept")
    assert main(["twirl", cell, "--infinite", "--layout", "lpr", "--save", kept, "--json"]) == 0
    monkeypatch.setattr(TiltedCell, "growth", pytest.fail)
    monkeypatch.setattr("replica_tn.results.limits.second_weight_density", pytest.fail)
    assert rt.load(kept).as_dict() == json.loads(capsys.readouterr().out)


def test_an_infinite_twirl_keeps_the_cell_as_it_was(tmp_path):
    cell = [tensor.copy() for tensor in CELL]
    limit = rt.thermodynamic_limit(cell, layout="lpr")
    cell[0][0] = 1
    rt.save(limit, tmp_path / "kept")
    assert rt.load(tmp_path / "kept").as_dict() == limit.as_dict()


@pytest.mark.parametrize("form", FORMS)
def test_the_moment_of_a_mixed_state(form, tmp_path):
    arrays = purifying_arrays(3, 2)
    rt.save(rt.moment(FORMS[form](arrays)), tmp_path / "kept")
    rho, kept = matrix_of(arrays), rt.load(tmp_path / "kept")
    rho = rho / np.trace(rho)
    assert kept.expect(rt.Purity(3)) == pytest.approx(np.trace(rho @ rho).real, rel=1e-12)
    assert kept.expect(rt.IPR()) == pytest.approx(np.sum(np.diag(rho).real ** 2), rel=1e-12)


def test_a_twirl_can_go_to_another_process():
    values = (result := RESULTS["tolerance"]()).as_dict()
    assert pickle.loads(pickle.dumps(result)).as_dict() == values


def rewritten(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive) | changes
    with path.open("wb") as file:
        np.savez(file, **{key: value for key, value in arrays.items() if value is not None})


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("state", {"replica_tn_result": 5}, "format version 5.*upgrade"),
        ("state", {"header": b'{"kind": "eval"}'}, "kind of result"),
        ("state", {"header": b"{"}, "damaged"),
        ("state", {"header": np.array([{}], object)}, "pickle"),
        ("state", {"weights_mantissa": np.ones(8)}, "should hold 9 finite"),
        ("state", {"weights_mantissa": np.full(9, np.nan)}, "should hold 9 finite"),
        ("state", {"round_off_exponent": None}, "damaged"),
        ("tolerance", {"alternative0_mantissa": None}, "damaged"),
        ("mixed", {"gaussian_mantissa": None}, "damaged"),
        ("sampled", {"counts": np.ones(9, int)}, "do not add up"),
        ("infinite", {"A0": np.full((2, 2, 2), np.nan)}, "should be finite"),
        ("moment", {"A3": None}, "damaged"),
        ("monte_carlo", {"values": np.ones(1)}, "two samples or more"),
        ("gamps", {"rotation": np.ones((8, 8))}, "orthogonal"),
        ("gamps", {"A0": np.ones((1, 2, 2))}, "no isometry"),
    ],
)
def test_a_changed_file_is_refused(name, changes, message, tmp_path):
    rt.save((RESULTS | OTHERS)[name](), path := tmp_path / "result")
    rewritten(path, **changes)
    with pytest.raises(ValueError, match=message):
        rt.load(path)


def test_damaged_bytes_never_give_another_result(tmp_path):
    rt.save(result := RESULTS["state"](), path := tmp_path / "result")
    whole, rng, n_refused = path.read_bytes(), np.random.default_rng(0), 0
    for position in rng.integers(len(whole), size=100):
        data = bytearray(whole)
        data[position] ^= 1 << int(rng.integers(8))
        path.write_bytes(data[: None if position % 4 else position + 1])
        try:
            assert rt.load(path).as_dict() == result.as_dict()
        except (ValueError, MemoryError):
            n_refused += 1
    assert n_refused > 50


def test_sizes_are_checked_before_allocating(tmp_path):
    rt.save(RESULTS["state"](), path := tmp_path / "result")
    with pytest.raises(MemoryError, match="max_bytes"):
        rt.load(path, max_bytes=100)
    with zipfile.ZipFile(path, "a") as archive, archive.open("more.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(MemoryError, match="size limit of 4 GB"):
        rt.load(path)


def test_each_loader_names_the_other(tmp_path):
    rt.save(RESULTS["state"](), tmp_path / "result")
    rt.save_mps(ARRAYS, tmp_path / "state")
    with pytest.raises(ValueError, match=r"rt\.load \("):
        rt.load_mps(tmp_path / "result")
    with pytest.raises(ValueError, match="load_mps"):
        rt.load(tmp_path / "state")
    with pytest.raises(TypeError, match="save_mps"):
        rt.save(rt.as_mps(ARRAYS), tmp_path / "state")
    with pytest.raises(FileNotFoundError):
        rt.load(tmp_path / "nothing")


def test_the_command_line_twirls_a_saved_gamps(tmp_path, capsys):
    rt.save(state := RESULTS["gamps"](), path := str(tmp_path / "gamps"))
    assert main(["twirl", path, "--json"]) == 0
    faf = json.loads(capsys.readouterr().out)["faf"]
    assert faf == pytest.approx(4 - dense.weights(state.to_dense())[2])
    assert main(["show", path]) == 2
    assert "replica-tn twirl" in capsys.readouterr().err


def test_the_work_is_saved_even_if_its_table_fails(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    rt.save_mps(ARRAYS, tmp_path / "state")
    monkeypatch.setattr(Comparison, "summary", interrupt)
    assert main(["twirl", str(tmp_path / "state"), "--save", str(tmp_path / "kept")]) == 130
    assert rt.load(tmp_path / "kept").weights.tolist() == rt.twirl(ARRAYS).weights.tolist()
