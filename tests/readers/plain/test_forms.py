"""States whose Schmidt values are stored apart: TeNPy's forms, and Vidal's and VUMPS's files."""

import ast
import json
import warnings

import h5py
import numpy as np
import pytest
import tenpy
from tenpy.networks.site import SpinHalfSite
from tenpy.tools import hdf5_io

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.readers.files import load_chain
from replica_tn.readers.options import Options
from replica_tn.states.infinite.uniform import uniform_state
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, normal, random_arrays
from tests.itensor_writer import typed

pytestmark = pytest.mark.filterwarnings("error")


def made(arrays, bc):
    site, flat = SpinHalfSite(None), [a.transpose(1, 0, 2) for a in arrays]
    psi = tenpy.MPS.from_Bflat(
        [site] * len(flat), flat, bc=bc, form=None, unit_cell_width=len(flat)
    )
    psi.canonical_form()
    return psi


def in_form(psi, form):
    return [psi.get_B(j, form).transpose(["vL", "p", "vR"]).to_ndarray() for j in range(psi.L)]


def deficit(state, **options):
    return rt.thermodynamic_limit(state, **options).faf_deficit_density


CELL = normal(np.random.default_rng(0), (3, 3, 2, 3))
FINITE = random_arrays(5, [2, 4, 3, 2])


@pytest.fixture(scope="module")
def cell():
    return made(CELL, "infinite")


@pytest.fixture(scope="module")
def right():
    return pytest.approx(deficit(CELL), abs=1e-11)


@pytest.fixture
def saved(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "state.npz", **arrays)
        return tmp_path / "state.npz"

    return save


def numbered(name, arrays, first=0):
    return {f"{name}{j}": array for j, array in enumerate(arrays, first)}


@pytest.mark.parametrize("forms", ["A", "B", ["A", "B", "B"], ["G", "C", "A"]])
@pytest.mark.parametrize("move", ["roll_mps_unit_cell", "spatial_inversion"])
def test_a_rolled_or_mirrored_cell_is_the_state_that_it_was(cell, right, move, forms, tmp_path):
    psi = cell.copy()
    psi.convert_form(forms)
    getattr(psi, move)()
    hdf5_io.save(psi, path := str(tmp_path / "moved.h5"))
    with warnings.catch_warnings():
        if isinstance(forms, list):
            warnings.filterwarnings("ignore", ".*are read in those that they have")
        assert deficit(psi) == right
        assert deficit(path) == right


def test_a_cell_that_fits_no_form_gets_advice_that_works(cell, right):
    psi = cell.copy()
    psi.convert_form(["A", "B", "B"])
    advised = psi.copy()
    psi.spatial_inversion().convert_form("B")
    if psi.norm_test().max() > 1e-10:  # TeNPy 1.1 has changed the state
        with pytest.warns(UserWarning, match=r"read as labelled.*convert_form\('B'\) before"):
            deficit(psi)
    advised.convert_form("B")
    assert deficit(advised.spatial_inversion()) == right


def test_a_finite_state_with_wrong_labels_is_told_the_right_ones():
    psi = made(FINITE, "finite")
    psi.form = [(1.0, 0.0)] * 5  # the same state
    assert_same_ray(psi, dense.vector(FINITE))
    psi.form[2:] = [(0.0, 1.0)] * 3
    with pytest.warns(UserWarning, match="not in the forms") as caught:
        rt.as_mps(psi)
    psi.form = ast.literal_eval(str(caught[0].message).partition("psi.form = ")[2])
    assert_same_ray(psi, dense.vector(FINITE))
    psi.form[1] = None
    with pytest.raises(ValueError, match=r"site 1 has no canonical form.*canonical_form\(\)"):
        rt.as_mps(psi)
    psi.canonical_form()
    assert_same_ray(psi, dense.vector(FINITE))


def test_a_checkpoint_with_the_mixer_on(tmp_path):
    model = tenpy.SpinChain({"L": 2, "Jz": 3.0, "conserve": "Sz", "bc_MPS": "infinite"})
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    engine = tenpy.TwoSiteDMRGEngine(psi, model, {"trunc_params": {"chi_max": 6}, "mixer": True})
    engine.mixer_activate()
    for _ in range(6):
        engine.sweep()
    assert psi.get_SL(0).ndim == 2
    hdf5_io.save({"psi": psi}, path := str(tmp_path / "checkpoint.h5"))
    limits = rt.thermodynamic_limit(psi), rt.thermodynamic_limit(path)
    engine.mixer_cleanup()
    psi.canonical_form()
    for limit in limits:
        assert "with charges" in repr(limit)
        assert limit.faf_deficit_density == pytest.approx(deficit(psi), abs=1e-10)


@pytest.mark.parametrize("side", ["get_SL", "get_SR"])
def test_gamma_and_lambda_of_a_cell(cell, right, saved, side):
    gammas, values = in_form(cell, "G"), [getattr(cell, side)(j) for j in range(3)]
    for arrays in (
        numbered("Gamma", gammas) | numbered("Lambda", values),
        numbered("Gamma_", gammas, 1) | numbered("lam", map(np.diag, values)),
        numbered("T", gammas) | {"weights": values},
        {"G": gammas, "l": values},
        {"B": in_form(cell, "B"), "S": values},
    ):
        assert deficit(saved(**arrays)) == right
    path = saved(**numbered("Gamma", np.transpose(gammas, (0, 2, 1, 3))), Lambda=values)
    assert deficit(path, name="Gamma", layout="plr") == right


@pytest.mark.parametrize("side", ["get_SL", "get_SR"])
def test_gamma_and_lambda_of_itebd_are_not_quite_canonical(saved, side):
    model = tenpy.SpinChain({"L": 2, "Jz": 2.0, "conserve": None, "bc_MPS": "infinite"})
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    engine = tenpy.TEBDEngine(psi, model, {"trunc_params": {"chi_max": 3}})
    engine.calc_U(2, 0.05, "imag")
    engine.evolve(10, 0.05)
    path = saved(Gamma=in_form(psi, "G"), Lambda=[getattr(psi, side)(j) for j in range(2)])
    assert deficit(path) == pytest.approx(deficit(in_form(psi, "B")), abs=1e-11)


def test_cells_of_one_site_and_of_the_sites_a_and_b(saved):
    psi = made(CELL[:2], "infinite")
    (first, second), values = in_form(psi, "G"), [psi.get_SR(0), psi.get_SR(1)]
    path = saved(GammaA=first, GammaB=second, LambdaA=values[0], LambdaB=values[1])
    assert deficit(path) == pytest.approx(deficit(CELL[:2]), abs=1e-11)
    state = uniform_state(CELL[:1])  # its tensor is √Λ Γ √Λ
    roots = np.sqrt(values := state.schmidt_values[0])
    path = saved(Gamma=state.tensors[0] / roots / roots[:, None, None], Lambda=values)
    assert deficit(path) == pytest.approx(deficit(CELL[:1]), abs=1e-11)


@pytest.mark.parametrize("bonds", [range(1, 5), range(5), range(1, 6), range(6)])
def test_gamma_and_lambda_of_a_finite_state(saved, bonds):
    psi = made(FINITE, "finite")
    values = [psi.get_SR(j - 1) if j else np.ones(1) for j in bonds]
    for name, form in (("Gamma", "G"), ("A", "A"), ("B", "B"), ("site", "G")):
        path = saved(**numbered(name, in_form(psi, form)), **numbered("S", values))
        for picked in (None, name):
            assert_amplitudes(rt.load_mps(path, picked), dense.vector(in_form(psi, "B")))


def test_gamma_is_never_read_alone(saved):
    values = np.random.default_rng(1).uniform(0.1, 1, (3, 3)) ** 3
    for name in (None, "Gamma"):
        with pytest.raises(ValueError, match=r"whether Lambda j is left or right.*multiply"):
            deficit(saved(Gamma=CELL, Lambda=values), name=name)
        with pytest.raises(ValueError, match=r"'Gamma' alone is another state.*multiply"):
            deficit(saved(Gamma=CELL, Lambda0=values[0]), name=name)
    values = [np.arange(1.0, 1 + a.shape[2]) for a in FINITE]
    path = saved(**numbered("Gamma", FINITE), **numbered("Lambda", values[:-1]))
    with pytest.warns(UserWarning, match="in no canonical form"):
        assert_amplitudes(rt.load_mps(path), dense.vector([*map(np.multiply, FINITE, values)]))


@pytest.mark.parametrize("bond", [3, 4])
@pytest.mark.parametrize("length", [1, 2])
def test_the_tensors_of_vumps(saved, bond, length, capsys):
    lefts = np.linalg.qr(normal(np.random.default_rng(2), (length, 2 * bond, bond)))[0]
    lefts, centre = (
        lefts.reshape(length, bond, 2, bond),
        normal(np.random.default_rng(3), (bond,) * 2),
    )
    parts = {"AL": lefts, "AC": lefts @ centre, "C": [centre] * length}
    parts["AR"] = np.einsum("ab,jbsc->jasc", np.linalg.inv(centre), parts["AC"])
    expected = pytest.approx(deficit(lefts), abs=1e-11)
    each = {k: a for name, part in parts.items() for k, a in numbered(name, part).items()}
    for arrays in [each, parts] + [{k: part[0] for k, part in parts.items()}] * (length == 1):
        path = saved(**arrays)
        assert deficit(path) == expected
    assert deficit(path, name="AR") == expected
    with pytest.raises(ValueError, match="another state alone: pass name='AL'"):
        deficit(path, name="AC")
    assert deficit(path, name="AL") == expected
    assert main(["twirl", str(path), "--faf-only", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["faf_deficit_density"] == expected


@pytest.mark.parametrize("length", [1, 2, 3])
def test_an_infinite_canonical_mps_of_itensor(length, tmp_path):
    """The file imitates ITensorInfiniteMPS.jl, where a link keeps its id from cell to cell."""
    with h5py.File(path := tmp_path / "vumps.h5", "w") as file:
        group = typed(file, "ψ", "InfiniteCanonicalMPS")
        group["length"] = length
        for n, array in enumerate(CELL[:length], 1):
            left = (n - 1, f"Link,c=1,l={n - 1}") if n > 1 else (length, f"Link,c=0,l={length}")
            legs = [left, (100 + n, f"S=1/2,Site,c=1,n={n}"), (n, f"Link,c=1,l={n}")]
            tensor, axes = typed(group, f"AL[{n}]", "ITensor"), np.roll([2, 1, 0], n)
            tensor["inds/length"] = 3
            for position, axis in enumerate(axes, 1):
                index = typed(tensor["inds"], f"index_{position}", "Index")
                index["id"], index["tags/tags"] = legs[axis]
                index["plev"], index["dim"], index["dir"] = 0, array.shape[axis], 0
            storage = typed(tensor, "storage", "Dense{ComplexF64}")
            storage["data"] = array.transpose(axes).ravel(order="F")
    read = load_chain(path, Options(infinite="named"))
    np.testing.assert_array_equal(read.tensors, CELL[:length])
    assert deficit(path, auto_fermion=False) == deficit(CELL[:length])
    with pytest.raises(ValueError, match="this MPS is infinite"):
        rt.load_mps(path)
