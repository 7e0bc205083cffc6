"""Each refusal and warning of the readers, and then what a user would do on reading it."""

import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.support import memory
from tests import dense
from tests.helpers import normal, random_arrays
from tests.itensor_writer import write_itensor, write_operator
from tests.mixed_states import as_mpo, matrix_of, purifying_arrays, squared
from tests.readers import fermions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ARRAYS, PURIFYING = random_arrays(4, 3), purifying_arrays(3, 2)
PSI, RHO, MPO = dense.vector(ARRAYS), matrix_of(PURIFYING), as_mpo(squared(PURIFYING))
SITES = fermions.electron_arrays([4] * 3, [5, 5])
CI, PAIR = (normal(np.random.default_rng(0), shape) for shape in [(6, 4), 6])
PURE, MIXED = dense.covariance(dense.unit(PSI)), dense.mixed_covariance(RHO)
ELECTRONS, DOUBLET, SPINLESS, POLARISED = (
    dense.covariance(dense.unit(vector))
    for vector in (
        fermions.electron_vector(SITES),
        fermions.ci_vector(CI, 4, (2, 1)),
        fermions.ci_vector(PAIR, 4, (2,)),
        fermions.ci_vector(PAIR, 4, (2, 0)),
    )
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    np.save(folder / "psi.npy", PSI)
    np.save(folder / "rho.npy", RHO)
    np.savez(folder / "ci.npz", ci=PSI)
    (folder / "rho.dmp").write_bytes(pickle.dumps(MPO))
    (folder / "psi.dmp").write_bytes(pickle.dumps(ARRAYS))
    with h5py.File(folder / "all.h5", "w") as file:
        write_itensor(file, "psi", ARRAYS)
        write_itensor(file, "phi", random_arrays(2, 2))
        write_operator(file, "rho", squared(PURIFYING))
    with h5py.File(folder / "plain.h5", "w") as file:
        file["rho"], file["energies"] = RHO, np.ones(8)
    return folder


def lazily_gated(**options):
    """MPO again, after a gate that does nothing."""
    return MPO.gate_upper(np.eye(4), (0, 1), **options)


def unpickled(name):
    return pickle.loads(Path(name).read_bytes())


def message_of(call):
    with pytest.raises((ValueError, TypeError, MemoryError, UserWarning)) as caught:
        call()
    return str(caught.value)


# The mistake, words of its message, the line that follows them, and the covariance to expect.
CASES = [
    ("rt.from_ci(CI, 4, 3)", "such as (2, 1)", "rt.from_ci(CI, 4, (2, 1))", DOUBLET),
    ("rt.from_ci(CI.T, 4, (2, 1))", "transposed", "rt.from_ci(CI, 4, (2, 1))", DOUBLET),
    ("rt.from_ci(CI, 4, (3, 0))", "n_electrons=(2, 1)", "rt.from_ci(CI, 4, (2, 1))", DOUBLET),
    (
        "rt.from_ci(CI, 4, 3, spinless=True)",
        "(2, 1) and spinless=False",
        "rt.from_ci(CI, 4, (2, 1), spinless=False)",
        DOUBLET,
    ),
    ("rt.from_ci([CI, CI], 4, (2, 1))", "pass one", "rt.from_ci(CI, 4, (2, 1))", DOUBLET),
    ("rt.from_ci(PAIR, 4, 2)", "spinless=True", "rt.from_ci(PAIR, 4, 2, spinless=True)", SPINLESS),
    ("rt.from_ci(PAIR, 2, 2)", "n_orbitals=4", "rt.from_ci(PAIR, 4, 2, spinless=True)", SPINLESS),
    (
        "rt.from_ci(PAIR, 4, 2)",
        "(2, 0) and spinless=False",
        "rt.from_ci(PAIR, 4, (2, 0), spinless=False)",
        POLARISED,
    ),
    (
        "rt.from_ci(PAIR, 4, (2, 0))",
        "spinless=True",
        "rt.from_ci(PAIR, 4, (2, 0), spinless=True)",
        SPINLESS,
    ),
    ("rt.as_mps(CI)", "rt.from_ci(", "rt.from_ci(CI, 4, (2, 1))", DOUBLET),
    ("rt.load_mps('ci.npz')", "with NumPy", "rt.as_mps(np.load('ci.npz')['ci'])", PURE),
    (
        "rt.as_mps(SITES)",
        "'empty,up,down,full'",
        "rt.as_mps(SITES, electron_basis='empty,up,down,full')",
        ELECTRONS,
    ),
    ("rt.as_mps(PSI.reshape(1, -1))", "flat vector", "rt.as_mps(PSI)", PURE),
    ("rt.as_mps('psi.npy')", "rt.load_mps(path)", "rt.load_mps('psi.npy')", PURE),
    (
        "rt.load_mps('psi.npy', max_bytes=9)",
        "raise max_bytes",
        "rt.load_mps('psi.npy', max_bytes=999)",
        PURE,
    ),
    ("rt.load_mps('all.h5')", "'psi'. Pick one by name", "rt.load_mps('all.h5', 'psi')", PURE),
    ("rt.load_mixed_state('all.h5', 'psi')", "rt.load_mps", "rt.load_mps('all.h5', 'psi')", PURE),
    (
        "rt.load_mps('all.h5', 'rho')",
        "load_mixed_state(path)",
        "rt.load_mixed_state('all.h5')",
        MIXED,
    ),
    ("rt.load_mps('rho.npy')", "load_mixed_state(path)", "rt.load_mixed_state('rho.npy')", MIXED),
    ("rt.load_mps('plain.h5')", "give that name", "rt.load_mixed_state('plain.h5', 'rho')", MIXED),
    ("rt.MixedState('rho.npy')", "load_mixed_state(path)", "rt.load_mixed_state('rho.npy')", MIXED),
    (
        "rt.load_mixed_state('rho.dmp')",
        "to rt.MixedState",
        "rt.MixedState(unpickled('rho.dmp'))",
        MIXED,
    ),
    ("rt.load_mps('psi.dmp')", "use pickle.load", "rt.as_mps(unpickled('psi.dmp'))", PURE),
    ("rt.as_mps(MPO)", "rt.MixedState(rho)", "rt.MixedState(MPO)", MIXED),
    ("rt.as_mps(RHO)", "rt.MixedState(rho)", "rt.MixedState(RHO)", MIXED),
    (
        "rt.MixedState(lazily_gated())",
        "contract='split'",
        "rt.MixedState(lazily_gated(contract='split'))",
        MIXED,
    ),
    (
        "rt.MixedState(MPO.view_as(qtn.TensorNetworkGenOperator))",
        "to_dense()",
        "rt.MixedState(MPO.view_as(qtn.TensorNetworkGenOperator).to_dense())",
        MIXED,
    ),
]


@pytest.mark.parametrize(
    ("mistake", "words", "remedy", "expected"), CASES, ids=[c[0] for c in CASES]
)
def test_the_remedy_gives_the_state(mistake, words, remedy, expected, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert words in message_of(lambda: eval(mistake))
    np.testing.assert_allclose(rt.covariance_matrix(eval(remedy)), expected, atol=1e-12)


def test_the_line_that_lists_the_qubits():
    network = qtn.TensorNetwork([qtn.Tensor(PSI.reshape([2] * 4), ["k0", "k1", "k2", "k3"])])
    network &= qtn.Tensor(np.ones(2), ["k1"])
    line = message_of(lambda: rt.as_mps(network)).split("qubits: ")[1]
    listed = eval(line, {"network": network, "qtn": qtn, "N": 4})
    np.testing.assert_allclose(rt.covariance_matrix(listed), PURE, atol=1e-12)


@pytest.mark.parametrize("exponent", [5000, -5000])
def test_a_boundary_operator_outside_float64(exponent):
    mpo = rt.Purity(1).mpo(4)
    mpo.exponent = exponent
    assert "set mpo.exponent = 0" in message_of(lambda: rt.BoundaryOperator.from_mpo(mpo))
    mpo.exponent = 0
    tw = rt.twirl(ARRAYS)
    assert tw.expect(rt.BoundaryOperator.from_mpo(mpo)) == pytest.approx(tw.expect(rt.Purity(1)))


@pytest.mark.filterwarnings("ignore:this density matrix is not positive")
def test_a_large_mixed_state_is_told_the_bond_dimension_that_fits(monkeypatch):
    def mixture(bond):
        site = np.einsum("lr,st->lstr", np.eye(bond), np.diag([0.3, 0.7]))
        return as_mpo([site.sum(0, keepdims=True), *[site] * 10, site.sum(3, keepdims=True)])

    monkeypatch.setattr(memory, "_free_memory", lambda: 15 * 10**6)
    message = message_of(lambda: rt.MixedState(mixture(200)))
    assert message.startswith("reading this MPO, of bond dimension 200,")
    bond = int(re.search(r"at most (\d+)", message)[1])
    assert bond > 60
    assert rt.faf(rt.MixedState(mixture(bond))) == pytest.approx(12 * (1 - 0.4**2))
