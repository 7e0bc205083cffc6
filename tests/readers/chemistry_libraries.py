"""block2, ffsim and SeeMPS themselves, for ``make test-chemistry``.

``python -m tests.readers.chemistry_libraries`` rewrites the fixtures in ``tests/data/chemistry``,
through which ``test_chemistry_fixtures.py`` covers the first two without them.
"""

import json
import re
import tempfile
import textwrap

import ffsim
import h5py
import numpy as np
import pytest
import seemps
from pyblock2.algebra.io import MPSTools
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from pyscf import fci

import replica_tn as rt
from tests import dense
from tests.helpers import DATA, ROOT, assert_amplitudes, assert_same_ray, normal, random_arrays
from tests.mixed_states import purifying_arrays, squared
from tests.readers import fermions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 5


def integrals(real=True):
    """A Hamiltonian with no symmetry between the orbitals."""
    rng = np.random.default_rng(0)
    one, factors = normal(rng, (N, N), real), rng.normal(size=(3, N, N)) / 3
    factors += factors.transpose(0, 2, 1)
    return one + one.conj().T, np.einsum("xij,xkl->ijkl", factors, factors)


def new_driver(scratch, mode=SymmetryTypes.SZ, counts=(3, 2), **system):
    driver = DMRGDriver(scratch=str(scratch), symm_type=mode, n_threads=1, stack_mem=2**27)
    driver.initialize_system(N, sum(counts), counts[0] - counts[1], **system)
    return driver


def ground_state(driver, n_sweeps=8, real=True, reorder=None, **options):
    mpo = driver.get_qc_mpo(*integrals(real), reorder=reorder, iprint=0)
    ket = driver.get_random_mps(tag="KET", bond_dim=64, **options)
    schedule = {"bond_dims": [64], "noises": [1e-4] * 3 + [0], "thrds": [1e-24], "cutoff": 0}
    driver.dmrg(mpo, ket, n_sweeps=n_sweeps, tol=0, iprint=0, **schedule)
    return ket


def exact(counts):
    """PySCF's lowest state of spin S = Sz, by a full diagonalisation."""
    roots = fci.direct_spin1.kernel(*integrals(), N, counts, nroots=5)[1]
    multiplicity = pytest.approx(counts[0] - counts[1] + 1)
    ci = next(ci for ci in roots if fci.spin_square(ci, N, counts)[1] == multiplicity)
    return fermions.ci_vector(np.asarray(ci), N, counts)


def hopping(state):
    return fermions.correlators(rt.covariance_matrix(state))[0]


@pytest.mark.parametrize("dot", [1, 2])
@pytest.mark.parametrize("n_sweeps", [7, 8])  # the centre ends at either end
def test_block2_agrees_with_pyscf_and_is_not_changed(n_sweeps, dot, tmp_path):
    driver = new_driver(tmp_path)
    ket = ground_state(driver, n_sweeps, dot=dot)
    form = ket.canonical_form, ket.center, ket.dot
    files = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    assert_same_ray(ket, exact((3, 2)), 1e-10)
    assert form == (ket.canonical_form, ket.center, ket.dot)
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    fermions.assert_charges_can_be_found(fermions.tensors_of(rt.as_mps(ket)))
    ours = hopping(ket)
    np.testing.assert_allclose(ours, fermions.interleaved(*driver.get_1pdm(ket)), atol=1e-12)
    converted = MPSTools.from_block2(driver.adjust_mps(ket, dot=1)[0])
    if ket.canonical_form.endswith("K"):  # from_block2 leaves this last tensor fused
        with pytest.raises(ValueError, match="pass block2's own MPS"):
            rt.as_mps(converted)
    else:
        assert_same_ray(converted, exact((3, 2)), 1e-10)


@pytest.mark.parametrize("center", [0, 2, 4])
def test_a_random_state_with_a_point_group(center, tmp_path):
    driver = new_driver(tmp_path, counts=(1, 3), orb_sym=[0, 1, 0, 1, 1], pg_irrep=1)
    ket = driver.get_random_mps(tag="KET", bond_dim=12, center=center, dot=1)
    read = rt.as_mps(ket)
    expected = np.zeros([4] * N)
    for states, value in zip(*driver.get_csf_coefficients(ket, 0, iprint=0), strict=True):
        expected[tuple(fermions.BITS[fermions.USUAL[state]] for state in states)] = value
    assert_amplitudes(read, expected)


def test_a_complex_state(tmp_path):
    driver = new_driver(tmp_path, SymmetryTypes.SZ | SymmetryTypes.CPX)
    ket = ground_state(driver, real=False)
    expected = fermions.interleaved(*driver.get_1pdm(ket))
    assert np.abs(expected.imag).max() > 0.1
    np.testing.assert_allclose(hopping(ket), expected, atol=1e-12)


def test_reordered_orbitals_change_only_the_labels(tmp_path):
    driver = new_driver(tmp_path)
    ket = ground_state(driver, reorder=np.array([2, 0, 4, 1, 3]))
    order = np.ix_(driver.reorder_idx, driver.reorder_idx)
    expected = fermions.interleaved(*(matrix[order] for matrix in driver.get_1pdm(ket)))
    np.testing.assert_allclose(hopping(ket), expected, atol=1e-12)
    np.testing.assert_allclose(rt.twirl(ket).weights, rt.twirl(exact((3, 2))).weights, atol=1e-8)


def converted_as_told(message, driver, ket, spin):
    names = {"driver": driver, "ket": ket, "spin": spin}
    exec(textwrap.dedent("\n".join(re.findall("^    .*", str(message), re.M))), names)
    return names["ket_sz"]


@pytest.mark.parametrize("embedded", [True, False])
@pytest.mark.parametrize("dot", [1, 2])
@pytest.mark.parametrize("n_sweeps", [7, 8])
@pytest.mark.parametrize("counts", [(2, 2), (3, 2), (4, 2)])
def test_the_lines_that_convert_an_su2_state(counts, n_sweeps, dot, embedded, tmp_path):
    driver = new_driver(tmp_path, SymmetryTypes.SU2, counts, singlet_embedding=embedded)
    ket, spin = ground_state(driver, n_sweeps, dot=dot), counts[0] - counts[1]
    with pytest.raises(ValueError, match=r"SU\(2\) mode") as caught:
        rt.twirl(ket)
    assert_same_ray(converted_as_told(caught.value, driver, ket, spin), exact(counts), 1e-10)
    if spin:
        with pytest.raises(ValueError, match="multiplet") as caught:
            rt.as_mps(driver.mps_change_to_sz(ket, tag="ALL", sz=None if embedded else spin))
        assert_same_ray(converted_as_told(caught.value, driver, ket, spin), exact(counts), 1e-10)


@pytest.mark.parametrize("mistake", ["centre at the right", "embedded after the run"])
@pytest.mark.parametrize("counts", [(3, 2), (4, 2)])
def test_a_wrong_conversion_is_told_by_its_norm(counts, mistake, tmp_path):
    late = mistake == "embedded after the run"
    driver = new_driver(tmp_path, SymmetryTypes.SU2, counts, singlet_embedding=not late)
    ket, spin = ground_state(driver, 8 if late else 7), counts[0] - counts[1]
    source = driver.mps_change_to_singlet_embedding(ket, tag="LATE") if late else ket
    with pytest.warns(UserWarning, match="mps_change_to_sz has 1 / ") as caught:
        wrong = rt.faf(driver.mps_change_to_sz(source, tag="WRONG", sz=spin))
    assert abs(wrong - rt.faf(exact(counts))) > 1e-3
    assert_same_ray(converted_as_told(caught[0].message, driver, ket, spin), exact(counts), 1e-10)


def test_a_state_of_sz_mode_may_have_any_norm(tmp_path):
    driver = new_driver(tmp_path)
    psi = rt.as_mps(driver.compress_mps(ground_state(driver), max_bond_dim=3))
    assert psi.norm() < 0.999


def test_a_state_whose_tag_was_used_again(tmp_path):
    driver = new_driver(tmp_path, SymmetryTypes.SU2, (4, 2))
    copy = driver.copy_mps(ground_state(driver), tag="COPY")
    driver.align_mps_center(copy, ref=0)
    first, second = (driver.mps_change_to_sz(copy, tag="SZ", sz=sz) for sz in (2, 0))
    assert rt.faf(second) > 0
    with pytest.raises(ValueError, match="a tag of its own"):
        rt.faf(first)


def test_several_roots(tmp_path):
    driver = new_driver(tmp_path)
    kets = ground_state(driver, nroots=2)
    with pytest.raises(ValueError, match="split_mps"):
        rt.as_mps(kets)
    assert_same_ray(driver.split_mps(kets, iroot=0, tag="ROOT"), exact((3, 2)), 1e-10)


def test_what_block2_has_besides(tmp_path):
    driver = new_driver(tmp_path, SymmetryTypes.SGF)
    with pytest.raises(ValueError, match="mode SGF"):
        rt.as_mps(driver.get_random_mps(tag="KET", bond_dim=4))
    driver = new_driver(tmp_path)
    with pytest.raises(ValueError, match="one tensor for two sites"):
        rt.as_mps(driver.get_random_mps(tag="TWO", bond_dim=4, center=1, orig_dot=True))
    ket = driver.get_random_mps(tag="GONE", bond_dim=4)
    for path in tmp_path.glob("*GONE*"):
        path.unlink()
    with pytest.raises(ValueError, match="scratch folder"):
        rt.as_mps(ket)


def ffsim_state(nelec):
    """A complex state, and ffsim's ⟨c†c⟩."""
    vec = ffsim.random.random_state_vector(ffsim.dim(4, nelec), seed=0)
    if isinstance(nelec, int):
        density = ffsim.rdms(vec, 4, (nelec, 0))[0]
    else:
        density = fermions.interleaved(*ffsim.rdms(vec, 4, nelec))
    return ffsim.StateVector(vec, 4, nelec), density


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 2), 2, 3])
def test_ffsims_density_matrices(nelec):
    state, density = ffsim_state(nelec)
    np.testing.assert_allclose(hopping(state), density, atol=1e-13)
    if not isinstance(nelec, int):
        assert_amplitudes(rt.from_ci(state, 4, nelec), rt.as_mps(state).to_dense())


@pytest.mark.parametrize("nelec", [(1, 1), (3, 2), 2])
def test_ffsims_orbital_rotations_are_gaussian(nelec):
    rotation = ffsim.random.random_unitary(4, seed=0)
    for vec in (ffsim.hartree_fock_state(4, nelec), ffsim_state(nelec)[0].vec):
        rotated = ffsim.apply_orbital_rotation(vec, rotation, 4, nelec)
        first, second = (rt.twirl(ffsim.StateVector(v, 4, nelec)).weights for v in (vec, rotated))
        np.testing.assert_allclose(first, second, atol=1e-11)


def test_seemps_objects_and_files(tmp_path):
    mpo, mps = seemps.operators.MPO(squared(purifying_arrays(3, 2))), random_arrays(3, 2)
    mps = seemps.state.MPS(mps)
    with h5py.File(path := tmp_path / "both.h5", "w") as file:
        seemps.hdf5.write_mpo(file, "rho", mpo)
        seemps.hdf5.write_mps(file, "psi", mps)
    expected = dense.mixed_covariance(mpo.to_matrix() / np.trace(mpo.to_matrix()))
    for state in (rt.MixedState(mpo), rt.load_mixed_state(path), rt.MixedState((mpo + mpo).join())):
        np.testing.assert_allclose(rt.covariance_matrix(state), expected, atol=1e-12)
    for state in (mps, rt.load_mps(path), (mps + mps).join()):
        assert_same_ray(state, mps.to_vector())
    for read, parts in ((rt.MixedState, mpo + mpo), (rt.as_mps, mps + mps)):
        with pytest.raises(TypeError, match=r"\.join\(\)"):
            read(parts)
    with pytest.raises(ValueError, match=r"rt\.MixedState\(rho\)"):
        rt.twirl(mpo)


def test_the_recipes_in_the_manual(tmp_path, monkeypatch, capsys):
    """They are fenced as "py", which ``tests/test_docs.py`` leaves to this test."""
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "electrons.md").read_text("utf-8"), {}
    examples = re.findall(r"```py\n(.*?)```\n(?:```text\n(.*?)```)?", page, re.S)
    assert len(examples) == 3
    for code, expected in examples:
        exec(code, names)
        assert capsys.readouterr().out == expected


def write_fixtures(scratch):
    """All numbers are the libraries' own. A complex array is stored as [real, imaginary]."""
    import block2

    def parts(array):
        return [np.real(array).tolist(), np.imag(array).tolist()]

    def charge(label):
        return [label.n, label.twos, label.pg]

    driver = new_driver(scratch)
    ket = ground_state(driver, n_sweeps=7)
    record = {
        "canonical_form": ket.canonical_form,
        "basis": [[charge(b.quanta[k]) for k in range(b.n)] for b in ket.info.basis],
        "unfused": [
            [[[*map(charge, qs), np.array(x).tolist()] for qs, x in blocks] for blocks in t.data]
            for t in block2.sz.UnfusedMPS(ket).tensors
        ],
        "density": np.array(driver.get_1pdm(ket)).tolist(),
        "algebra": [
            [[list(map(charge, b.q_labels)), b.reduced.tolist()] for b in tensor.blocks]
            for tensor in MPSTools.from_block2(driver.adjust_mps(ket, dot=1)[0]).tensors
        ],
        "pyscf_ci": fci.direct_spin1.kernel(*integrals(), N, (3, 2))[1].tolist(),
    }
    states = [
        {"norb": state.norb, "nelec": state.nelec, "vec": parts(state.vec), "density": parts(rdm)}
        for state, rdm in map(ffsim_state, [(3, 1), (1, 2), 2])
    ]
    for name, content in (("block2", record), ("ffsim", states)):
        (DATA / "chemistry" / f"{name}.json").write_text(json.dumps(content) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_fixtures(folder)
