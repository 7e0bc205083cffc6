"""Electron sites that do not name their states, and ITensor's, which their tags name."""

import itertools
import json
import re

import h5py
import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import assert_amplitudes, random_arrays
from tests.itensor_writer import typed, write_fermions, write_itensor
from tests.readers.fermions import USUAL, correlators, electron_arrays, electron_vector

pytestmark = pytest.mark.filterwarnings("error")

ARRAYS = electron_arrays([4] * 4, [3, 5, 2])
T_J = electron_arrays([3] * 4, [2, 5, 4])


def as_quimb(arrays):
    psi = qtn.MatrixProductState([arrays[0][0], *arrays[1:-1], arrays[-1][..., 0]], shape="lpr")
    psi.permute_arrays("rpl")
    return psi


def as_seemps(arrays):
    return type("MPS", (list,), {"__module__": "seemps.state"})(arrays)


def by_site(arrays):
    return dense.vector(arrays).reshape([array.shape[1] for array in arrays])


def itensor_file(path, arrays, **options):
    with h5py.File(path, "w") as file:
        write_itensor(file, "psi", arrays, **options)
    return path


def seemps_file(path, arrays):
    with h5py.File(path, "w") as file:
        group = typed(file, "psi", "MPS")
        group["length"] = len(arrays)
        for site, array in enumerate(arrays):
            group[f"MPS[{site}]"] = array


def npz_file(path, arrays):
    with path.open("wb") as file:
        np.savez(file, *arrays)


@pytest.mark.parametrize("arrays", [ARRAYS, T_J], ids=["Hubbard", "t-J"])
def test_every_order(arrays):
    for names in itertools.permutations(USUAL[: arrays[0].shape[1]]):
        assert_amplitudes(rt.as_mps(arrays, electron_basis=names), electron_vector(arrays, names))


@pytest.mark.parametrize("arrays", [ARRAYS, T_J], ids=["Hubbard", "t-J"])
@pytest.mark.parametrize("hold", [list, as_quimb, as_seemps, by_site])
def test_objects_are_refused_with_advice_that_works(hold, arrays):
    with pytest.raises(ValueError, match=r"local dimension.*is no electron") as caught:
        rt.twirl(hold(arrays))
    order = re.search(r"electron_basis='(.*?)'", str(caught.value))[1]
    assert_amplitudes(rt.as_mps(hold(arrays), electron_basis=order), electron_vector(arrays))


@pytest.mark.parametrize("arrays", [ARRAYS, T_J], ids=["Hubbard", "t-J"])
@pytest.mark.parametrize("write", [npz_file, seemps_file, itensor_file])
def test_files_are_refused_with_advice_that_works(write, arrays, tmp_path, capsys):
    write(path := tmp_path / "psi", arrays)
    assert main(["twirl", str(path)]) == 2
    flag = re.search(r"--electron-basis [a-z,]+", capsys.readouterr().err)[0].split()
    assert main(["twirl", str(path), *flag, "--faf-only", "--json"]) == 0
    vector = electron_vector(arrays)
    assert json.loads(capsys.readouterr().out)["faf"] == pytest.approx(rt.faf(vector))
    assert_amplitudes(rt.load_mps(path, electron_basis=flag[1]), vector)


@pytest.mark.parametrize("arrays", [ARRAYS, T_J], ids=["Hubbard", "t-J"])
def test_vectors_and_products(arrays, tmp_path):
    names = ["down", "empty", "up", "full"][: arrays[0].shape[1]]
    vector, expected = dense.vector(arrays), electron_vector(arrays, names)
    for state in (vector, vector[:, None], list(vector)):
        assert_amplitudes(rt.as_mps(state, electron_basis=" ".join(names)), expected)
    np.savez(tmp_path / "psi.npz", psi=vector, energy=1.0)
    assert_amplitudes(rt.load_mps(tmp_path / "psi.npz", electron_basis=names), expected)
    product = [array[:1, :, :1] for array in arrays]
    npz_file(tmp_path / "product", map(np.ravel, product))
    read = rt.load_mps(tmp_path / "product", electron_basis=names)
    assert_amplitudes(read, electron_vector(product, names))
    with pytest.raises(ValueError, match=rf"length {len(names)}\^n"):
        rt.as_mps(vector[1:], electron_basis=names)


def test_other_layouts_and_rings():
    turned = [array.transpose(0, 2, 1) for array in ARRAYS]
    with pytest.raises(ValueError, match=r"'lrp'.*electron_basis="):
        rt.as_mps(turned)
    assert_amplitudes(rt.as_mps(turned, electron_basis=USUAL), electron_vector(ARRAYS))
    square = electron_arrays([4] * 3, [4, 4])
    square = [square[0][0], square[1], square[2][..., 0]]
    with pytest.warns(UserWarning, match="several axis orders"):
        rt.as_mps(square, electron_basis=USUAL)
    ring = qtn.MPS_rand_state(3, 3, phys_dim=4, cyclic=True, seed=0)
    ring.permute_arrays("lpr")
    expected = rt.as_mps(ring.to_dense(), electron_basis=USUAL).to_dense()
    with pytest.warns(UserWarning, match="read as a ring"):
        assert_amplitudes(rt.as_mps(ring.arrays, "lpr", electron_basis=USUAL), expected)


def test_electron_sites_do_not_pass_for_a_bond():
    first, second = electron_arrays([4, 4], [2])
    for left in (first[0], first[0].T):  # each is also two qubits with a bond of 4
        with pytest.raises(ValueError, match=r"electron_basis=.*layout="):
            rt.as_mps([left, second[..., 0]])


@pytest.mark.parametrize(
    "make",
    [
        lambda: qtn.MPS_rand_state(4, 2, phys_dim=4, cyclic=True, seed=0),
        lambda: qtn.PEPS.rand(2, 2, 2, phys_dim=3, seed=0),
        lambda: qtn.TensorNetwork(as_quimb(ARRAYS).reindex({"k0": "k2", "k2": "k0"}).tensors),
        lambda: as_quimb(ARRAYS),
    ],
)
def test_any_quimb_network(make):
    network = make()
    network.exponent = 2.0
    vector = network.to_dense(sorted(network.outer_inds()))
    order = USUAL[: network.ind_size(network.outer_inds()[0])]
    expected = rt.as_mps(vector, electron_basis=order).to_dense()
    assert_amplitudes(rt.as_mps(network, electron_basis=order), expected)


@pytest.mark.parametrize("hold", [list, as_quimb])
def test_qubits_among_bare_electrons(hold):
    arrays = electron_arrays([2, 4, 4], [3, 3])
    assert_amplitudes(rt.as_mps(hold(arrays), electron_basis=USUAL), electron_vector(arrays))
    arrays = electron_arrays([4, 2, 4], [3, 3])
    with pytest.warns(UserWarning, match="site 1 .* read as a spinless fermion"):
        assert_amplitudes(rt.as_mps(hold(arrays), electron_basis=USUAL), electron_vector(arrays))


@pytest.mark.parametrize(
    ("state", "order", "message"),
    [
        (ARRAYS, "empty,up,up,full", "each once"),
        (ARRAYS, "", "each once"),
        (ARRAYS, True, "each once"),
        (ARRAYS, "empty,up,down", "names 3 states"),
        (random_arrays(3, 3), USUAL, "no site has local dimension 4"),
        (as_quimb(random_arrays(3, 3)), USUAL, "no site has local dimension 4"),
        (np.eye(4), USUAL, "flat vector"),
    ],
)
def test_a_wrong_electron_basis(state, order, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.as_mps(state, electron_basis=order)


@pytest.mark.parametrize("blocks", [False, True])
def test_itensors_tags(blocks, tmp_path):
    arrays = electron_arrays([2, 4, 3, 2, 4], [2, 3, 4, 3])
    tags = ["S=1/2", "Electron", "tJ", "Fermion", "Elec"]
    path = itensor_file(tmp_path / "psi.h5", arrays, blocks=blocks, tags=tags)
    assert_amplitudes(rt.load_mps(path), electron_vector(arrays))
    with pytest.raises(ValueError, match="contradicts"):
        rt.load_mps(path, electron_basis="empty,down,up,full")


def test_itensors_own_correlators_across_a_spin(tmp_path):
    """The matrices are those of ITensor's Electron site. Its F is the identity on a spin."""
    c_up, c_down = np.zeros((2, 4, 4))
    c_up[0, 1] = c_up[2, 3] = c_down[0, 2] = 1
    c_down[1, 3] = -1
    string = np.diag([1, -1, -1, 1])
    operators = [dense.kron(c, np.eye(8)) for c in (c_up, c_down)]
    operators += [dense.kron(string, np.eye(2), c) for c in (c_up, c_down)]
    arrays = electron_arrays([4, 2, 4], [3, 3])
    moved = np.array(operators) @ dense.unit(dense.vector(arrays))
    path = itensor_file(tmp_path / "psi.h5", arrays, tags=["Electron", "S=1/2", "Electron"])
    hopping, _ = correlators(rt.covariance_matrix(rt.load_mps(path)))
    fermions = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    np.testing.assert_allclose(hopping[fermions], moved.conj() @ moved.T, atol=1e-13)


@pytest.mark.parametrize(
    ("arrays", "tag", "message"),
    [(T_J, "S=1", "tag 'S=1'"), (ARRAYS, "S=3/2", "tag 'S=3/2'"), (T_J, "Electron", "4 states")],
)
def test_itensors_spins_are_no_electrons(arrays, tag, message, tmp_path):
    path = itensor_file(tmp_path / "psi.h5", arrays, tags=[tag] * 4)
    for order in (None, USUAL[: arrays[0].shape[1]]):
        with pytest.raises(ValueError, match=message):
            rt.load_mps(path, electron_basis=order)


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.parametrize(("tag", "counts"), [("Electron", (0, 1, 1, 2)), ("tJ", (0, 1, 1))])
def test_itensors_automatic_signs(tag, counts, automatic, tmp_path):
    total = sum(np.ix_(*[counts] * 3))
    vector = np.random.default_rng(0).normal(size=total.shape) * (total == 2)
    with h5py.File(path := tmp_path / "psi.h5", "w") as file:
        write_fermions(file, vector, ["rsl", "srl", "srl"], automatic, tag=tag, counts=counts)
    with pytest.warns(UserWarning, match="auto_fermion=False or True"):
        rt.load_mps(path)
    expected = rt.as_mps(vector, electron_basis=USUAL[: len(counts)]).to_dense()
    assert_amplitudes(rt.load_mps(path, auto_fermion=automatic), expected)


def test_symmray_sites_that_have_lost_charges():
    import symmray

    whole, part = {0: 1, 1: 2, 2: 1}, {1: 2}  # the second site would pass for a qubit
    indices = [symmray.BlockIndex(whole), symmray.BlockIndex(part)]
    array = symmray.U1Array(indices, charge=2, blocks={(1, 1): np.array([[1.0, 2], [3, 4]])})
    with pytest.raises(ValueError, match="symmray drops the charges"):
        rt.as_mps(qtn.Tensor(array, ["k0", "k1"]), electron_basis=USUAL)
