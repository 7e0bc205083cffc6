"""ITensor's automatic fermion signs, on files that imitate its source."""

import itertools
import json

import h5py
import numpy as np
import pytest

import replica_tn as rt
from replica_tn.cli.main import main
from tests.helpers import assert_amplitudes
from tests.itensor_writer import write_fermions

pytestmark = pytest.mark.filterwarnings("error")

N = 6
DMRG_ORDERS = ["rsl", "rsl", "srl", "srl", "srl", "srl"]


def free_state():
    orbitals = np.linalg.eigh(-np.eye(N, k=1) - np.eye(N, k=-1))[1][:, : N // 2]
    vector = np.zeros((2,) * N)
    for occupied in itertools.combinations(range(N), N // 2):
        vector[tuple(int(j in occupied) for j in range(N))] = np.linalg.det(orbitals[[*occupied]])
    return vector


def written(path, vector, orders, **options):
    with h5py.File(path, "w") as file:
        write_fermions(file, vector, orders, **options)
    return path


@pytest.mark.parametrize("automatic", [False, True])
def test_a_free_state_is_gaussian_in_the_mode_that_wrote_it(automatic, tmp_path, capsys):
    path = written(tmp_path / "psi.h5", free_state(), DMRG_ORDERS, automatic=automatic)
    with pytest.warns(UserWarning, match="auto_fermion=False or True"):
        assert rt.faf(rt.load_mps(path)) == pytest.approx(0.232616 * automatic, abs=1e-6)
    assert_amplitudes(rt.load_mps(path, auto_fermion=automatic), free_state())
    flag = "--auto-fermion" if automatic else "--no-auto-fermion"
    assert main(["twirl", str(path), flag, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["faf"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_any_arrows(seed, tmp_path):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=(2,) * 4) * (np.indices((2,) * 4).sum(axis=0) % 2 == seed % 2)
    orders = ["".join(rng.permutation([*"lsr"])) for _ in range(4)]
    path = written(tmp_path / "psi.h5", vector, orders, automatic=True, arrows=[1, -1, 1])
    assert_amplitudes(rt.load_mps(path, auto_fermion=True), vector)


@pytest.mark.parametrize(("order", "modulus"), [("lsr", -1), ("lrs", -1), ("srl", 1)])
def test_no_warning_where_the_mode_does_not_matter(order, modulus, tmp_path):
    orders = DMRG_ORDERS if modulus == 1 else [order] * N
    vector = free_state() if order != "lrs" else np.eye(64)[0b101100].reshape((2,) * N)
    path = written(tmp_path / "psi.h5", vector, orders, automatic=False, modulus=modulus)
    assert_amplitudes(rt.load_mps(path), vector)


def test_the_keyword_is_only_for_itensor(tmp_path):
    rt.save_mps(free_state(), tmp_path / "own")
    with pytest.raises(ValueError, match="only for ITensor"):
        rt.load_mps(tmp_path / "own", auto_fermion=True)
    with pytest.raises(TypeError, match="True or False"):
        rt.load_mps(tmp_path / "own", auto_fermion="no")
