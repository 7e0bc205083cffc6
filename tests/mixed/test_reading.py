"""Where mixed states come from, and what is refused. The covariance shows any misread entry."""

import json

import h5py
import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
import tenpy
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.tools import hdf5_io

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import assert_weights, random_arrays
from tests.itensor_writer import write_itensor, write_operator
from tests.mixed.states import (
    as_mpo,
    cooled,
    matrix_of,
    operator_of,
    purifying_arrays,
    spin_chain,
    squared,
    tenpy_matrix,
)

ARRAYS = purifying_arrays(3, 2)
RHO, MPO = matrix_of(ARRAYS), as_mpo(squared(ARRAYS))


def assert_is(state, rho):
    assert_weights(rt.twirl(state).weights, dense.mixed_weights(rho))
    np.testing.assert_allclose(rt.covariance_matrix(state), dense.mixed_covariance(rho), atol=1e-12)


def test_quimb_in_any_arrangement():
    mpo = MPO.copy()
    mpo.upper_ind_id, mpo.exponent = "row{}", 400.0
    mpo.permute_arrays("durl")
    before = [array.copy() for array in mpo.arrays]
    assert_is(rt.MixedState(mpo), RHO)
    assert all(map(np.array_equal, before, mpo.arrays))
    assert_is(rt.MixedState(-2 * MPO), RHO)
    assert_is(rt.MixedState(rt.MixedState(RHO.tolist())), RHO)
    assert_is(rt.MixedState(qu.qarray(RHO)), RHO)
    assert_is(rt.MixedState(qu.qu(RHO, sparse=True)), RHO)


def test_qiskit_is_little_endian():
    from qiskit.quantum_info import DensityMatrix, Pauli

    rho = DensityMatrix(RHO)
    matrix = rt.covariance_matrix(rt.MixedState(rho))
    assert matrix[0, 1] == pytest.approx(rho.expectation_value(Pauli("Z"), [0]).real)
    assert matrix[1, 3] == pytest.approx(rho.expectation_value(Pauli("YX"), [0, 1]).real)
    assert_is(rt.MixedState(rho), rho.reverse_qargs().data)
    with pytest.raises(TypeError, match=r"rt.twirl\(rt.MixedState\(rho\)\)"):
        rt.twirl(rho)


@pytest.mark.parametrize("conserve", ["Sz", "parity", None])
def test_a_thermal_spin_chain_of_tenpy(conserve, tmp_path):
    psi = cooled(spin_chain(4, 0.7, conserve=conserve), beta=1)
    rho = tenpy_matrix(psi, ["up", "down"])
    assert_is(rt.MixedState(psi), rho)
    hdf5_io.save({"thermal": psi}, path := str(tmp_path / "thermal.h5"))
    assert_is(rt.load_mixed_state(path), rho)
    for call in (lambda: rt.twirl(psi), lambda: rt.load_mps(path)):
        with pytest.raises(ValueError, match=r"purification.*rt.MixedState.*load_mixed_state"):
            call()


def test_thermal_electrons_of_tenpy():
    model = tenpy.FermiHubbardChain({"L": 3, "U": 3.0, "mu": 0.4, "bc_MPS": "finite"})
    psi = cooled(model, beta=1)
    state = rt.MixedState(psi)
    assert_is(state, tenpy_matrix(psi, ["empty", "down", "up", "full"]))
    hopping = psi.expectation_value_term([("Cdu", 0), ("Cu", 2)])
    assert rt.covariance_matrix(state)[0, 9] == pytest.approx(-2 * hopping)


def test_a_fixed_particle_number():
    sites = [tenpy.FermionSite("N")] * 4
    psi = PurificationMPS.from_infiniteT_canonical(sites, [2], unit_cell_width=4)
    assert_is(rt.MixedState(psi), np.diag([index.bit_count() == 2 for index in range(16)]) * 1.0)


def test_electrons_without_names():
    rho, order = matrix_of(purifying_arrays(4, 2)), "empty,up,down,full"
    usual = np.ix_(*[[0, 2, 1, 3]] * 4)
    theirs = rho.reshape([4] * 4)[usual].reshape(16, 16)
    assert_is(rt.MixedState(theirs, electron_basis=order), rho)
    mpo = qtn.MatrixProductOperator.from_dense(theirs, dims=4, cutoff=0)
    assert_is(rt.MixedState(mpo, electron_basis=order), rho)
    with pytest.raises(ValueError, match="electron_basis='empty,up,down,full'"):
        rt.MixedState(mpo)


def test_itensor_files(tmp_path):
    with h5py.File(path := tmp_path / "both.h5", "w") as file:
        write_operator(file, "rho", squared(ARRAYS))
        write_itensor(file, "psi", random_arrays(3, 2))
    assert_is(rt.load_mixed_state(path), RHO)
    assert_is(rt.load_mixed_state(path, "rho"), RHO)
    assert rt.load_mps(path).L == 3
    with pytest.raises(ValueError, match=r"rt.load_mixed_state\(path\)"):
        rt.load_mps(path, "rho")
    with pytest.raises(ValueError, match="this is a pure state"):
        rt.load_mixed_state(path, "psi")


def test_a_spin_between_fermions_keeps_their_correlator(tmp_path):
    with h5py.File(path := tmp_path / "kondo.h5", "w") as file:
        write_operator(file, "rho", squared(ARRAYS), tags=["Fermion", "S=1/2", "Fermion"])
    hopping = np.trace(RHO @ dense.kron(dense.X, dense.ID, dense.X)).real
    assert rt.covariance_matrix(rt.load_mixed_state(path))[1, 4] == pytest.approx(hopping)


def test_the_command_line(tmp_path, capsys):
    np.save(path := tmp_path / "rho.npy", RHO)
    assert_is(rt.load_mixed_state(path), RHO)
    with h5py.File(other := tmp_path / "rho.h5", "w") as file:
        write_operator(file, "rho", squared(ARRAYS))
    for file in (path, other):
        assert main(["twirl", str(file), "--json", "--save", str(tmp_path / "kept.npz")]) == 0
        values = json.loads(capsys.readouterr().out)
        assert values["purity"] == pytest.approx(np.trace(RHO @ RHO).real)
        assert main(["show", str(tmp_path / "kept.npz"), "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == values
    assert main(["twirl", str(path), "--faf-only", "--json"]) == 0
    values = json.loads(capsys.readouterr().out)
    assert values["non_gaussianity"] is None
    assert values["faf"] == pytest.approx(3 - dense.mixed_weights(RHO)[2])
    np.save(ci := tmp_path / "ci.npy", np.eye(4) / 2)  # a singlet of two electrons, or no ρ
    for words, message in (
        (["twirl", path, "--shots", "10"], "a mixed state cannot be combined with --shots"),
        (["disentangle", other], "a state is needed"),
        (["twirl", ci], "--orbitals"),
    ):
        assert main([*map(str, words)]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize("operator", [RHO, MPO, squared(ARRAYS)], ids=["matrix", "MPO", "arrays"])
def test_a_bare_operator_is_refused_with_the_line_that_fixes_it(operator):
    with pytest.raises((TypeError, ValueError), match=r"operator.*rt\.MixedState\("):
        rt.twirl(operator)


@pytest.mark.parametrize(
    "call",
    [
        rt.as_mps,
        rt.sample_twirl,
        rt.non_gaussianity,
        rt.stabilizer_entropy,
        rt.thermodynamic_limit,
        lambda rho: rt.disentangle(rho, max_bond=2),
        lambda rho: rt.GAMPS(rho, np.eye(6)),
        lambda rho: rt.twirl(rho, copies=3),
    ],
)
def test_what_is_only_for_pure_states_says_so(call):
    with pytest.raises((TypeError, ValueError), match="only for pure states"):
        call(rt.MixedState(RHO))


def long_mpo(first, rest=(0.7, 0.3), n=12):
    return as_mpo([np.array(m)[None, :, :, None] for m in [first, *[np.diag(rest)] * (n - 1)]])


@pytest.mark.parametrize(
    ("rho", "message"),
    [
        ([[0.5, 0.1], [0, 0.5]], "not Hermitian"),
        (1j * RHO, "not Hermitian"),
        (long_mpo([[0.5, 0.1], [0, 0.5]]), "not Hermitian"),
        (dense.xxz(3, 1), "trace is zero"),
        (np.zeros((2, 2)), "trace is zero"),
        (qtn.MPO_ham_heis(12), "trace is zero"),
        (qtn.MatrixProductOperator.from_dense(dense.xxz(4, 1)), "trace is zero"),
        (np.diag([1.5, -0.5]), "not positive"),
        (np.diag([1, np.nan]), "NaN"),
        (np.eye(3), "2\\^n rows"),
        (np.ones(4), "a pure state goes to rt.twirl"),
        (qtn.MPS_ghz_state(3), "this is a pure state"),
        ("rho.npy", "rt.load_mixed_state"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_what_is_no_density_matrix(rho, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rt.MixedState(rho)


def test_the_advice_for_the_hermitian_part_works():
    arrays = squared(ARRAYS)
    arrays[1] = arrays[1] + 1e-3 * np.random.default_rng(0).normal(size=arrays[1].shape)
    matrix = operator_of(arrays)
    for rho in (matrix, as_mpo(arrays)):
        with pytest.raises(ValueError, match="not Hermitian") as refusal:
            rt.MixedState(rho)
        line = str(refusal.value).split("Hermitian part, ")[1].removeprefix("which in quimb is ")
        assert_is(rt.MixedState(eval(line)), matrix + matrix.conj().T)


def test_signs_of_negative_eigenvalues_give_a_warning():
    with pytest.warns(UserWarning, match="eigenvalues add up to -1.0e-04"):
        rt.MixedState(np.diag([1 + 1e-4, -1e-4]))
    with pytest.warns(UserWarning, match="eigenvalues add up to -1.0e-02"):
        rt.MixedState(long_mpo(np.diag([1.01, -0.01]), n=4))
    with pytest.warns(UserWarning, match="purity is above 1"):
        rt.MixedState(long_mpo(np.diag([1.5, -0.5]), rest=(1.0, 0.0)))
    arrays = [np.diag(m)[None, :, :, None] for m in [(1.2, -0.2), (0.5, 0.5), *[(1.0, 0)] * 10]]
    state = rt.MixedState(as_mpo(arrays))
    with pytest.warns(
        UserWarning, match="spectrum, which is given up to 1, passes that by 4.0e-01"
    ):
        rt.faf(state)
    with pytest.warns(UserWarning, match="negative sectors"):
        rt.twirl(state)
