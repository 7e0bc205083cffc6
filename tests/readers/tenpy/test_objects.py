"""TeNPy states, as objects and as files that TeNPy wrote."""

import json

import h5py
import numpy as np
import pytest
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS
from tenpy.networks.site import BosonSite, FermionSite, SpinHalfSite, SpinSite
from tenpy.tools import hdf5_io

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, normal

N = 5
SITES = {f"spin {c}": lambda c=c: SpinHalfSite(c) for c in (None, "Sz", "parity")}
SITES |= {f"fermion {c}": lambda c=c: FermionSite(c) for c in (None, "N", "parity")}
SITES |= {
    "spin site": lambda: SpinSite(0.5, None),
    "unsorted": lambda: SpinHalfSite("Sz", sort_charge=False),
}


def asymmetric_state(site):
    """A complex state with two particles, and its amplitudes with up or empty as |0⟩."""
    rng = np.random.default_rng(0)
    vector = normal(rng, 2**N) * [i.bit_count() == 2 for i in range(2**N)]
    vector /= np.linalg.norm(vector)
    zero = site.state_labels["up" if "up" in site.state_labels else "empty"]
    tensor = np.flip(vector.reshape([2] * N)) if zero else vector.reshape([2] * N)
    full = npc.Array.from_ndarray(tensor, [site.leg] * N, labels=[f"p{j}" for j in range(N)])
    psi = MPS.from_full([site] * N, full, unit_cell_width=N)
    operator, sign = ("Sz", 0.5) if "up" in site.state_labels else ("dN", -0.5)
    z = [np.sum(np.abs(vector.reshape(2**j, 2, -1)) ** 2 * [[1], [-1]]) for j in range(N)]
    np.testing.assert_allclose(psi.expectation_value(operator), sign * np.array(z))
    return psi, vector


def saved(data, path, leg_format="blocks"):
    with h5py.File(path, "w") as file:
        hdf5_io.Hdf5Saver(file, {"LegCharge": leg_format}).save(data)
    return path


@pytest.mark.parametrize("name", SITES)
def test_any_site_charge_form_and_norm(name, tmp_path):
    psi, vector = asymmetric_state(SITES[name]())
    assert_same_ray(psi, vector)
    expected = 3 * rt.as_mps(psi).to_dense()
    psi.convert_form(["A", "Th", "G", "C", "B"])
    psi.norm = 3
    assert_amplitudes(psi, expected)
    assert_amplitudes(rt.load_mps(saved({"psi": psi}, tmp_path / "state")), expected)


@pytest.mark.parametrize("leg_format", ["compact", "flat"])
@pytest.mark.parametrize("name", ["spin None", "spin Sz"])
def test_other_leg_formats(name, leg_format, tmp_path):
    psi, vector = asymmetric_state(SITES[name]())
    assert_same_ray(rt.load_mps(saved(psi, tmp_path / "state.h5", leg_format)), vector)


def test_an_older_file_with_its_forms_in_one_dataset(tmp_path):
    psi, vector = asymmetric_state(SpinHalfSite("Sz"))
    psi.convert_form(["A", "A", "B", "B", "B"])
    with h5py.File(saved({"psi": psi}, tmp_path / "old.h5"), "a") as file:
        del file["psi/canonical_form"]
        file["psi/canonical_form"] = np.array(psi.form)
    assert_same_ray(rt.load_mps(tmp_path / "old.h5"), vector)


def test_a_state_without_canonical_form(tmp_path):
    psi, vector = asymmetric_state(SpinHalfSite(None))
    psi.convert_form("B")
    psi.form = [None] * N
    assert_same_ray(psi, vector)
    assert_same_ray(rt.load_mps(saved(psi, tmp_path / "state.h5")), vector)


def test_a_simulations_results_and_several_states(tmp_path):
    import tenpy

    path = tmp_path / "results.h5"
    tenpy.run_simulation(
        "GroundStateSearch",
        output_filename=str(path),
        log_params={"to_stdout": None, "to_file": None},
        model_class="SpinChain",
        model_params={"L": 6, "hz": 0.1, "conserve": "Sz"},
        initial_state_params={"method": "lat_product_state", "product_state": [["up"], ["down"]]},
        algorithm_class="TwoSiteDMRGEngine",
        algorithm_params={"trunc_params": {"chi_max": 8}},
    )
    import quimb as qu

    assert_same_ray(rt.load_mps(path), qu.groundstate(qu.ham_heis(6, cyclic=False)), 1e-6)
    first, vector = asymmetric_state(SpinHalfSite("Sz"))
    path = saved({"runs": {"ground": first, "excited": first.copy()}}, tmp_path / "two.h5")
    with pytest.raises(ValueError, match="2 states: 'runs/excited', 'runs/ground'"):
        rt.load_mps(path)
    for name in ("ground", "runs/ground", "/runs/ground"):
        assert_same_ray(rt.load_mps(path, name), vector)
    with pytest.raises(ValueError, match="does not pick"):
        rt.load_mps(path, "other")


def grouped():
    psi = product(SpinSite(1))
    psi.group_sites(2)
    return psi


def product(site, **options):
    return MPS.from_product_state([site] * 4, ["up", "down"] * 2, unit_cell_width=4, **options)


def operator():
    from tenpy.models.tf_ising import TFIChain

    return TFIChain({"L": 4}).H_MPO


def purification():
    from tenpy.networks.purification_mps import PurificationMPS

    return PurificationMPS.from_infiniteT([SpinHalfSite(None)] * 3, unit_cell_width=3)


BAD = {
    "infinite": lambda: product(SpinHalfSite("Sz"), bc="infinite"),
    "segment": lambda: product(SpinHalfSite("Sz")).extract_segment(1, 2),
    "part '0' of site 0 has local dimension 3 and is a spin 1,": grouped,
    "site 0 has local dimension 4 and is a spin 3/2": lambda: product(SpinSite(1.5)),
    "site 0 has local dimension 4 and the state labels": lambda: MPS.from_product_state(
        [BosonSite(3)] * 2, [1, 2], unit_cell_width=2
    ),
    "site 0 has local dimension 3": lambda: product(SpinSite(1)),
    "operator": operator,
    "purification": purification,
}


@pytest.mark.parametrize("message", BAD)
def test_states_that_are_refused(message, tmp_path):
    state = BAD[message]()
    with pytest.raises((ValueError, TypeError), match=message):
        rt.twirl(state)
    with pytest.raises(ValueError, match=message):
        rt.load_mps(saved({"psi": state}, tmp_path / "bad.h5"))


@pytest.mark.parametrize("norm", [5e-324, 1e-310, 1e-40, -2.0, 3j, 1e308])
def test_an_extreme_norm_is_carried_as_an_exponent(norm, tmp_path):
    psi, vector = asymmetric_state(SpinHalfSite("Sz"))
    unit = rt.as_mps(psi).to_dense()
    psi.norm = norm
    for read in (rt.as_mps(psi), rt.load_mps(saved(psi, tmp_path / "state.h5"))):
        assert_weights(rt.twirl(read).weights, dense.weights(vector))
        read.exponent -= np.log10(abs(norm))
        assert_amplitudes(read, unit * np.exp(1j * np.angle(norm)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("norm", [0.0, np.inf, np.nan])
def test_a_norm_that_has_left_float64_is_dropped(norm, tmp_path, capsys):
    psi, vector = asymmetric_state(SpinHalfSite("Sz"))
    psi.norm = norm
    path = saved(psi, tmp_path / "state.h5")
    assert_weights(rt.twirl(psi).weights, dense.weights(vector))
    assert main(["twirl", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["faf"] == pytest.approx(N - dense.weights(vector)[2])
    with pytest.warns(UserWarning, match="norm is wrong") as caught:
        rt.save_mps(psi, tmp_path / "own")
        states = rt.as_mps(psi), rt.load_mps(path), rt.load_mps(tmp_path / "own")
    assert [warning.filename for warning in caught] == [__file__] * 3
    for state in states:
        assert_same_ray(state, vector)
