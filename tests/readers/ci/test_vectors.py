"""CI vectors, against explicit creation operators and PySCF's density matrices."""

import json
import math
import re

import h5py
import numpy as np
import pytest
import scipy.stats

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.support import memory
from tests import dense
from tests.helpers import ROOT, assert_amplitudes, normal
from tests.readers import fermions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def pyscf():
    pytest.importorskip("pyscf.fci")  # it does not exist for Windows
    import pyscf.gto
    import pyscf.scf

    return pyscf


def random_ci(n, counts, real=False):
    ci = normal(np.random.default_rng(0), [math.comb(n, count) for count in counts], real)
    return ci / np.linalg.norm(ci)


def bond_dims(psi):
    return [psi.bond_size(j, j + 1) for j in range(psi.L - 1)]


def schmidt_ranks(vector):
    cuts = range(1, len(vector).bit_length() - 1)
    return [np.linalg.matrix_rank(vector.reshape(2**cut, -1), 1e-11) for cut in cuts]


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("n", "counts"),
    [(4, (2, 2)), (5, (3, 1)), (5, (2, 3)), (3, (0, 2)), (3, (3, 1)), (1, (1, 1)), (2, (0, 0))],
)
def test_amplitudes_ranks_and_charges(n, counts, real):
    ci = 3 * random_ci(n, counts, real)
    vector, before = fermions.ci_vector(ci, n, counts), ci.copy()
    for given in (ci.ravel(), np.asfortranarray(ci), ci.tolist(), ci):
        assert_amplitudes(psi := rt.from_ci(given, n, counts, spinless=False), vector)
    np.testing.assert_array_equal(ci, before)
    assert bond_dims(psi) == schmidt_ranks(vector)
    assert {array.dtype for array in psi.arrays} == {ci.dtype}
    fermions.assert_charges_can_be_found(fermions.tensors_of(psi))


def test_round_off_adds_no_bond_states():
    """Three molecules of two orbitals and two electrons, far apart."""
    parts = [fermions.ci_vector(random_ci(2, (1, 1)) + k, 2, (1, 1)) for k in range(3)]
    vector = dense.unit(dense.kron(*parts))
    strings = [
        [k for k in range(6) if bits >> k & 1] for bits in range(64) if bits.bit_count() == 3
    ]
    ci = [
        [
            fermions.created(12, [2 * k for k in a] + [2 * k + 1 for k in b]) @ vector
            for b in strings
        ]
        for a in strings
    ]
    psi = rt.from_ci(ci + 1e-17 * random_ci(6, (3, 3)), 6, 6)
    assert bond_dims(psi) == schmidt_ranks(vector)
    assert_amplitudes(psi, vector)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_norm(scale):
    ci = random_ci(3, (2, 1))
    psi = rt.from_ci(scale * ci, 3, (2, 1))
    psi.exponent -= np.log10(scale)
    assert_amplitudes(psi, fermions.ci_vector(ci, 3, (2, 1)))


def test_more_orbitals_than_an_integer_has_bits():
    ci = random_ci(66, (1, 0), real=True)
    psi = rt.from_ci(ci, 66, (1, 0), spinless=False)
    hopping, _ = fermions.correlators(rt.covariance_matrix(psi))
    np.testing.assert_allclose(hopping, fermions.interleaved(ci @ ci.T, 0 * ci @ ci.T), atol=1e-13)


@pytest.mark.parametrize("counts", [(3, 3), (4, 1), (2, 3)])
def test_pyscfs_density_matrices(counts, pyscf):
    ci = random_ci(6, counts, real=True)
    psi = rt.from_ci(ci, np.int64(6), np.array(counts))
    expected = fermions.interleaved(*pyscf.fci.direct_spin1.make_rdm1s(ci, 6, counts))
    hopping, _ = fermions.correlators(rt.covariance_matrix(psi))
    np.testing.assert_allclose(hopping, expected, atol=1e-13)
    occupations = np.linalg.eigvalsh(expected)
    spectrum = np.sort(np.abs(2 * occupations - 1))[::-1]
    np.testing.assert_allclose(rt.covariance_spectrum(psi), spectrum, atol=1e-13)
    entropy = scipy.stats.entropy([occupations, 1 - occupations], base=2).sum()
    assert rt.non_gaussianity(psi) == pytest.approx(entropy, abs=1e-12)


def test_six_hydrogen_atoms_in_any_orbitals(pyscf):
    atoms = [("H", (0, 0, 1.4 * k)) for k in range(6)]
    field = pyscf.scf.RHF(pyscf.gto.M(atom=atoms, basis="sto-3g", verbose=0)).run()
    solver = pyscf.fci.FCI(field).run(conv_tol=1e-12)
    rotation = scipy.stats.ortho_group.rvs(6, random_state=0)
    rotated = pyscf.fci.addons.transform_ci(solver.ci, (3, 3), rotation)
    first, second = (rt.faf(rt.from_ci(ci, 6, (3, 3))) for ci in (solver.ci, rotated))
    assert first == pytest.approx(4.41577, abs=5e-6)
    assert second == pytest.approx(first, abs=1e-12)
    for state in (solver, solver.ci, solver.ci.ravel(), [solver.ci[:2, :2]] * 2):
        with pytest.raises(TypeError, match=r"rt\.from_ci"):
            rt.twirl(state)


def test_two_electrons_in_spin_orbitals_and_in_ucisd(pyscf):
    from pyscf.ci import CISD, UCISD

    field = pyscf.scf.RHF(pyscf.gto.M(atom="H 0 0 0; H 0 0 1.5", basis="6-31g", verbose=0)).run()
    expected = rt.twirl(rt.from_ci(pyscf.fci.FCI(field).kernel()[1], 4, (1, 1))).weights
    general = pyscf.fci.FCI(field.to_ghf()).run(conv_tol=1e-14).ci
    for n_orbitals in (4, 8):
        with pytest.raises(ValueError, match="n_orbitals=8 and spinless=True"):
            rt.from_ci(general, n_orbitals, 2)
    with pytest.warns(UserWarning, match="16 qubits.*spinless=False.*8 qubits.*spinless=True"):
        assert rt.from_ci(general, 8, (2, 0)).L == 16
    solver = UCISD(field.to_uhf()).run(conv_tol=1e-14)
    restricted = CISD(field).run(conv_tol=1e-14)
    with pytest.raises(ValueError, match=r"solver.to_fcivec\(ci, n_orbitals, n_electrons\)"):
        rt.from_ci(restricted.ci, 4, (1, 1))
    for psi in (
        rt.from_ci(restricted.to_fcivec(restricted.ci, 4, (1, 1)), 4, (1, 1)),
        rt.from_ci(general, 8, 2, spinless=True),
        rt.from_ci(solver.to_fcivec(solver.ci, 4, (1, 1)), 4, (1, 1)),
    ):
        np.testing.assert_allclose(rt.twirl(psi).weights, expected, atol=1e-5)  # PySCF's accuracy


@pytest.mark.parametrize("n_electrons", [3, (3, 0), (2, 1)])
def test_spinless_amplitudes(n_electrons):
    ci = random_ci(6, (3,))
    for given in (ci, ci[:, None]):
        psi = rt.from_ci(given, 6, n_electrons, spinless=True)
        assert_amplitudes(psi, fermions.ci_vector(ci, 6, (3,)))
    with pytest.raises(TypeError, match="spinless must be True or False"):
        rt.from_ci(ci, 6, n_electrons, spinless="no")


def test_the_manuals_signs_for_commuting_spins():
    """With a Jordan-Wigner string for each spin apart, a bit string is a determinant of PySCF."""
    page = (ROOT / "docs" / "electrons.md").read_text("utf-8")
    names = {"np": np, "rt": rt}
    exec(re.search(r"def with_exchange_signs.*?\n\n\n", page, re.S)[0], names)
    arrays = fermions.electron_arrays([4] * 4, [3, 3, 3])
    expected = sum(
        value * fermions.created(8, [m for m in (0, 2, 4, 6, 1, 3, 5, 7) if bits >> 7 - m & 1])
        for bits, value in enumerate(dense.vector(arrays))
    )
    assert_amplitudes(names["with_exchange_signs"](arrays), expected)


def test_selected_ci_is_refused(pyscf):
    ci = np.array([[3.0], [4.0]]).view(pyscf.fci.selected_ci.SCIvector)
    ci._strs = np.array([0b0011, 0b0101]), np.array([0b0011])
    with pytest.raises(TypeError, match=r"rt\.from_ci"):
        rt.as_mps(ci)
    with pytest.raises(ValueError, match="to_fci") as refusal:
        rt.from_ci(ci, 4, (2, 2))
    full = eval(str(refusal.value).split("pass ")[1])
    expected = np.outer([3, 4, 0, 0, 0, 0], np.eye(6)[0])
    assert_amplitudes(rt.from_ci(full, 4, (2, 2)), fermions.ci_vector(expected, 4, (2, 2)))


@pytest.mark.parametrize(
    ("ci", "n", "counts", "message"),
    [
        (np.ones(35), 4, (2, 2), r"length 36, or a matrix of shape \(6, 6\).* shape \(35,\)"),
        (np.ones((4, 9)), 4, (2, 2), "length 36"),
        (np.ones((4, 6)), 4, (2, 1), "transposed"),
        (np.ones((2, 6, 6)), 4, (2, 2), "several states"),
        (np.ones(24), 4, 3, r"such as \(2, 1\)"),
        (np.ones((4, 4)), 4, 4, r"fits n_electrons=\(3, 1\)"),
        (np.ones(6), 4, 2, "spinless"),
        (np.ones(4), 4, (5, 0), "from 0 to 4"),
        (np.ones(4), 4, (1, 0, 0), "the pair"),
        (np.ones(4), 0, (0, 0), "n_orbitals"),
        (np.zeros(4), 4, (1, 0), "zero"),
        ([1, np.nan], 2, (1, 0), "NaN"),
        (np.ones(4), 200, (100, 100), r"length about 2\*\*391"),
    ],
)
def test_mistakes(ci, n, counts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.from_ci(ci, n, counts)


@pytest.mark.parametrize("shape", [(4, 4), (2, 2), (6, 4), (36,), (6, 1), (1, 4)])
def test_a_bare_ci_array_is_pointed_to_from_ci(shape):
    with pytest.raises(ValueError, match=r"rt\.from_ci"):
        rt.faf(np.ones(shape))


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_free_memory", lambda: 15 * 10**6)
    with pytest.raises(MemoryError, match="the MPS of this CI vector"):
        rt.from_ci(random_ci(10, (5, 5), real=True), 10, (5, 5))
    with pytest.raises(MemoryError, match="splitting this CI vector"):
        rt.from_ci(np.broadcast_to(1.0, (12870, 12870)), 16, (8, 8))


CI = random_ci(4, (3, 1))  # of size 2^4


@pytest.fixture
def twirl(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("matrix.npy", CI)
    np.save("flat.npy", CI.ravel())
    np.savez("named.npz", ci=CI.ravel(), energy=-1.0)
    np.savez("with_orbitals.npz", vec=CI.ravel(), norb=4, nelec=(3, 1))
    np.savez("qubits.npz", vec=CI.ravel(), norb=2, nelec=2)
    np.savez("two_orbitals.npz", ci0=CI[:2, :2], ci1=CI[2:, 2:])
    np.savez("roots.npz", first=CI, second=CI.T)
    with h5py.File("chk.h5", "w") as file:
        file["mcscf/ci"] = CI

    def call(arguments):
        status = main(["twirl", *arguments.split(), "--json"])
        out, err = capsys.readouterr()
        return err if status == 2 else json.loads(out)["faf"]

    return call


@pytest.mark.parametrize(
    "file",
    [
        "matrix.npy",
        "flat.npy --faf-only",
        "named.npz",
        "roots.npz --name first",
        "chk.h5 --name mcscf/ci",
    ],
)
def test_the_command_line(file, twirl):
    expected = 8 - np.sum(dense.covariance(fermions.ci_vector(CI, 4, (3, 1))) ** 2) / 2
    assert twirl(f"{file} --orbitals 4 --electrons 3,1") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("matrix.npy", "--orbitals N --electrons UP,DOWN"),
        ("named.npz", "--orbitals N --electrons UP,DOWN"),
        ("with_orbitals.npz --name vec", "seems to be a CI vector"),
        ("two_orbitals.npz", "seems to be a CI vector"),
        ("flat.npy --orbitals 4", "needs both"),
        ("flat.npy --orbitals 4 --electrons 2,2", "length 36"),
        ("named.npz --orbitals 4 --electrons 4", "length 36"),
        ("flat.npy --orbitals 4 --electrons 3", "how many are up"),
        ("flat.npy --orbitals 4 --electrons 3,1 --layout lrp", "cannot be combined"),
        ("flat.npy --spinless", "needs both"),
        ("flat.npy --no-spinless", "needs both"),
        ("flat.npy --orbitals 16 --electrons 1", "--spinless"),
        ("roots.npz --orbitals 4 --electrons 3,1", "2 states"),
        ("chk.h5 --orbitals 4 --electrons 3,1", "--name, such as mcscf/ci"),
    ],
)
def test_mistakes_on_the_command_line(arguments, message, twirl):
    assert message in twirl(arguments)


@pytest.mark.parametrize("file", ["pair.npy", "pair.npz", "pair.h5 --name ci"])
def test_spin_orbitals_on_the_command_line(file, twirl, capsys):
    np.save("pair.npy", ci := random_ci(4, (2,)))
    np.savez("pair.npz", vec=ci, energies=np.ones(4))
    with h5py.File("pair.h5", "w") as hdf5:
        hdf5["ci"] = ci
    for flags, n_qubits in (("2 --spinless", 4), ("2,0 --no-spinless", 8)):
        assert main(f"twirl {file} --json --orbitals 4 --electrons {flags}".split()) == 0
        assert json.loads(capsys.readouterr().out)["n_qubits"] == n_qubits


def test_a_vector_of_qubits_may_come_with_its_orbitals(twirl):
    assert twirl("qubits.npz") == pytest.approx(rt.faf(CI.ravel()))
