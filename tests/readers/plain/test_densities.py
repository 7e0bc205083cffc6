"""Where mixed states come from, and what is refused. The covariance shows any misread entry."""

import json
import tracemalloc
import warnings
from pathlib import Path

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
from replica_tn.sources.mixed import mixed_source
from tests import dense
from tests.helpers import assert_weights, random_arrays
from tests.itensor_writer import write_itensor, write_operator
from tests.mixed_states import (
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


def skewed(size, n=3):
    """The tensors of a density matrix, with an error that is not Hermitian."""
    arrays = squared(purifying_arrays(n, 2))
    arrays[-1] = arrays[-1] + size * np.random.default_rng(0).normal(size=arrays[-1].shape)
    return arrays


def hermitian_part(matrix):
    return (matrix + matrix.conj().T) / (2 * np.trace(matrix).real)


@pytest.mark.filterwarnings("ignore:this density matrix is not positive")
@pytest.mark.parametrize("labels", [[0, 1, 2], [1, 4, 5]])
def test_the_advice_for_the_hermitian_part_works(labels):
    arrays = skewed(0.3)
    ends = [arrays[0][0], arrays[1], arrays[2][..., 0]]
    mpo = qtn.MatrixProductOperator(ends, shape="ludr", sites=labels, L=labels[-1] + 1)
    mpo.exponent = 5000.0
    for rho in (operator_of(arrays), mpo):
        with pytest.raises(ValueError, match="not Hermitian") as refusal:
            rt.MixedState(rho)
        line = str(refusal.value).split(" is ")[-1]
        assert_is(rt.MixedState(eval(line)), hermitian_part(operator_of(arrays)))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("n", [1, 3])
def test_a_nearly_hermitian_state_gives_its_hermitian_part(n, tmp_path, capsys):
    matrix = operator_of(arrays := skewed(0.01, n))
    np.save(tmp_path / "rho.npy", matrix)
    with h5py.File(tmp_path / "rho.h5", "w") as file:
        write_operator(file, "rho", arrays)
    expected, files = hermitian_part(matrix), list(tmp_path.iterdir())
    for rho in (matrix, as_mpo(arrays), *files):
        with pytest.warns(UserWarning, match="Its Hermitian part is taken"):
            state = (rt.load_mixed_state if isinstance(rho, Path) else rt.MixedState)(rho)
        assert_is(state, expected)
        purity = rt.moment(state).expect(rt.Purity(n))
        assert purity == pytest.approx(np.linalg.norm(expected) ** 2, rel=1e-12)
    for file in files:
        with warnings.catch_warnings(action="always"):
            assert main(["twirl", str(file), "--json"]) == 0
        out, err = capsys.readouterr()
        assert json.loads(out)["purity"] == pytest.approx(purity, rel=1e-12)
        assert err.count("warning: the matrix is not Hermitian") == 1


def test_a_trotterised_thermal_state():
    step, rho = qu.expm(-0.02 * qu.ham_heis(2)), np.eye(32)
    for j in [*range(4)] * 25:
        rho = dense.kron(np.eye(2**j), step, np.eye(2 ** (3 - j))) @ rho
    with pytest.warns(UserWarning, match="e-03 of its norm") as caught:
        state = rt.MixedState(qtn.MatrixProductOperator.from_dense(rho, dims=2, cutoff=0))
    assert caught[0].filename == __file__
    np.testing.assert_allclose(
        rt.twirl(state).weights, dense.mixed_weights(hermitian_part(rho)), atol=1e-12
    )


def test_an_anti_hermitian_part_that_only_a_correlator_shows():
    """A hot branch has half of the trace, and next to nothing of the norm."""
    cold, hot = long_mpo(np.diag([1.0, 0]), (1.0, 0), 24), np.eye(2) / 2 + 1e-3j * dense.Z
    state = rt.MixedState(cold + long_mpo(hot, (0.5, 0.5), 24))
    with pytest.warns(UserWarning, match="1.0e-03 of its trace, in a correlator"):
        assert rt.covariance_matrix(state)[0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize("kept", [[3, 4, 5], [1, 2, 6], [4]])
def test_a_reduced_mpo_with_its_own_site_numbers(kept):
    psi = rt.as_mps(arrays := random_arrays(8, 3))
    root = np.moveaxis(dense.unit(dense.vector(arrays)).reshape([2] * 8), kept, range(len(kept)))
    root = root.reshape(2 ** len(kept), -1)
    mpo = psi.partial_trace_to_mpo(kept, rescale_sites=False).conj()
    assert_is(rt.MixedState(mpo), root @ root.conj().T)


@pytest.mark.parametrize("exponent", [5000, -5000])
def test_any_scale(exponent):
    mpo, factor = MPO.copy(), 10.0 ** (0.06 * exponent)
    mpo.exponent = exponent
    assert_is(state := rt.MixedState(mpo), RHO)
    log2_trace = np.log2(MPO.trace().real) + exponent * np.log2(10)
    assert f"trace, of size 2^{log2_trace:.6g}" in rt.twirl(state).summary()
    assert_is(rt.MixedState(as_mpo([factor * array for array in squared(ARRAYS)])), RHO)
    assert_is(rt.MixedState(factor * RHO), RHO)


def test_a_plain_hdf5_dataset(tmp_path, capsys):
    with h5py.File(alone := tmp_path / "alone.h5", "w") as file:
        file["run/rho"], file["beta"] = RHO, 1.0
    with h5py.File(more := tmp_path / "more.h5", "w") as file:
        file["run/rho"], file["energies"] = RHO, np.ones(8)
        write_itensor(file, "psi", random_arrays(3, 2))
    assert_is(rt.load_mixed_state(alone), RHO)
    assert_is(rt.load_mixed_state(more, "rho"), RHO)
    assert rt.load_mps(more).L == 3
    for words in ([alone], [more, "--name", "run/rho"]):
        assert main(["twirl", *map(str, words), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["purity"] == pytest.approx(np.sum(abs(RHO) ** 2))
    with pytest.raises(ValueError, match="load_mixed_state"):
        rt.load_mps(alone)
    with pytest.raises(ValueError, match="max_bytes"):
        rt.load_mixed_state(alone, max_bytes=100)
    with h5py.File(alone, "a") as file:
        write_itensor(file, "psi", random_arrays(3, 2))
    with pytest.raises(ValueError, match="give that name"):
        rt.load_mixed_state(alone)
    with h5py.File(more, "a") as file:
        del file["psi"]
    assert_is(rt.load_mixed_state(more), RHO)
    assert main(["twirl", str(more)]) == 2  # it could be a matrix of correlators
    assert "['run/rho'] is a density matrix" in capsys.readouterr().err


def test_a_seemps_file(tmp_path):
    """``chemistry_libraries.py`` has SeeMPS write it."""
    with h5py.File(path := tmp_path / "rho.h5", "w") as file:
        file["rho/length"], file["rho"].attrs["type"] = 3, "MPO"
        file["rho"].update({f"MPO[{j}]": array for j, array in enumerate(squared(ARRAYS))})
    assert_is(rt.load_mixed_state(path), RHO)


@pytest.mark.parametrize("symmetry", ["Z2", "U1"])
def test_an_mpo_of_symmray_arrays(symmetry):
    import symmray

    psi = symmray.MPS_abelian_rand(symmetry, 5, 4, phys_dim=2, seed=1, dtype="complex128")
    root = psi.contract(all, output_inds=psi.site_inds).data.to_dense().reshape(8, 4)
    mpo = psi.partial_trace_to_mpo([0, 1, 2]).conj()
    assert type(mpo[0].data) is type(psi[0].data)
    assert_is(rt.MixedState(mpo), root @ root.conj().T / np.linalg.norm(root) ** 2)
    with pytest.raises(TypeError, match="symmray orders"):
        rt.BoundaryOperator.from_mpo(mpo)


def test_the_memory_that_an_mpo_takes():
    """Four times its size to read it, and 64 N² bytes for its covariance, half of it in LAPACK."""
    wide, long = as_mpo(squared(purifying_arrays(40, 4))), long_mpo(np.eye(2), n=150)
    state = rt.MixedState(long)
    for call, limit in (
        (lambda: rt.MixedState(wide), 4.6 * sum(array.nbytes for array in wide.arrays)),
        (lambda: mixed_source(state).covariance, 1.3 * 32 * 150**2),
    ):
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < limit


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
