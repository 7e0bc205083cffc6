"""``rt.disentangle``, against dense overlaps."""

import json

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.disentangling import certifying, search
from replica_tn.disentangling.groups import Group
from replica_tn.readers.objects import canonical_state
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import truncate
from replica_tn.support.progress import progress_bar
from tests import dense
from tests.disentangling.states import gaussian_vector, sector_vector, spin_counts
from tests.helpers import DATA, KINDS, decaying_arrays, random_arrays, regauged

QUICK = {"effort": 0.02}


def true_fidelity(state, vector):
    return abs(np.vdot(dense.unit(vector), state.to_dense())) ** 2


def plain_fidelity(psi, max_bond):
    return truncate(canonical_state(psi), max_bond)[1]


def bond(state):
    return state.psi.max_bond() or 1


@pytest.mark.parametrize(("real", "parity"), KINDS)
def test_the_fidelity_is_true_and_beats_plain_compression(real, parity):
    arrays = random_arrays(7, 6, 0, real, parity)
    state = rt.disentangle(regauged(arrays), 2, **QUICK)
    assert bond(state) == 2
    assert 0 <= true_fidelity(state, dense.vector(arrays)) - state.fidelity < 1e-11
    assert state.fidelity > plain_fidelity(arrays, 2) + 0.02


@pytest.mark.parametrize("kind", ["complex", "real with parity", "electrons"])
def test_the_bound_of_a_long_chain(kind, monkeypatch):
    """It is tight, and still holds where too low a bond cuts into the check."""
    monkeypatch.setattr(certifying, "DENSE_QUBITS", 0)
    arrays = decaying_arrays(10, 8, 1, 0, *[kind != "complex"] * 2)
    vector = sector_vector(5, 2, 2, real=False) if kind == "electrons" else dense.vector(arrays)
    target, seed = canonical_state(vector), np.random.SeedSequence(0)
    one = search.Search(target, 64, False, 0.015, seed, progress_bar(1, "", False))
    found = one.refined(one.starts(3), 3)
    monkeypatch.setattr(CanonicalMPS, "bond_dim", 1)  # or the check would raise its own bond
    *cut, whole = (certifying.certified(found, target, bond) for bond in (4, 8, 12, 32))
    loss = 1 - true_fidelity(whole, vector)
    assert len(found.state.gates) > 20
    assert loss <= 1 - whole.fidelity < 1.03 * loss
    assert all(state.fidelity <= 1 - loss for state in cut)
    assert cut[0].fidelity < whole.fidelity - 0.01


@pytest.mark.parametrize("dense_qubits", [0, 20])
@pytest.mark.parametrize("seed", range(3))
def test_a_gaussian_state_needs_no_bond(seed, dense_qubits, monkeypatch):
    monkeypatch.setattr(certifying, "DENSE_QUBITS", dense_qubits)
    vector = rt.GAMPS.random(rt.RandomMPS(9, 1, parity=True), seed).to_dense()
    state = rt.disentangle(vector, 1)
    assert 1 - 1e-12 < state.fidelity <= true_fidelity(state, vector)


@pytest.mark.parametrize("dense_qubits", [0, 20])
def test_a_gaussian_state_beyond_the_working_bond(dense_qubits, monkeypatch):
    monkeypatch.setattr(certifying, "DENSE_QUBITS", dense_qubits)
    monkeypatch.setattr(search, "_LEAST_BOND", 4)
    vector = rt.GAMPS.random(rt.RandomMPS(10, 1, parity=True), seed=0).to_dense()
    assert rt.disentangle(vector, 1, **QUICK).fidelity > 1 - 1e-12


def test_a_hidden_state_without_parity_is_found():
    vector = rt.GAMPS.random(rt.RandomMPS(5, 1), seed=1).to_dense()
    assert plain_fidelity(vector, 1) < 0.5
    assert rt.disentangle(vector, 1, effort=0.2).fidelity > 0.999


def test_pairing_is_found_for_a_state_of_fixed_number():
    """One pair, spread over five places: a determinant has 1/5 of it, and a BCS state (4/5)⁴."""
    vector = sum(np.eye(1, 2**10, 3 * 4**k)[0] for k in range(5))
    assert rt.disentangle(vector, 1, number_conserving=True, **QUICK).fidelity == pytest.approx(0.2)
    assert rt.disentangle(vector, 1, effort=0.2).fidelity == pytest.approx(0.8**4, abs=2e-3)


@pytest.mark.parametrize("real", [True, False])
def test_number_conserving_keeps_the_charges_and_gives_orbitals(real):
    vector = sector_vector(4, 2, 1, real)
    state = rt.disentangle(vector, 3, number_conserving=True, **QUICK)
    assert state.fidelity == pytest.approx(true_fidelity(state, vector), abs=1e-11)
    assert state.fidelity > plain_fidelity(vector, 3) + 0.05
    ups, downs = spin_counts(4)
    assert np.linalg.norm(state.to_dense()[(ups == 2) & (downs == 1)]) == pytest.approx(1, 1e-12)
    orbitals = state.rotation[::2, ::2] + 1j * state.rotation[1::2, ::2]
    assert np.abs(orbitals[::2]).max(axis=0) @ np.abs(orbitals[1::2]).max(axis=0) < 1e-12
    assert not real or np.abs(orbitals.imag).max() < 1e-14

    def density(amplitudes):  # [i, j] = ⟨c†_j c_i⟩
        gammas = np.array(dense.majoranas(8))
        emptied = (gammas[::2] + 1j * gammas[1::2]) @ amplitudes / 2
        return emptied @ emptied.conj().T

    inner = density(np.ravel(state.psi.to_dense()))
    expected = orbitals @ inner @ orbitals.conj().T
    np.testing.assert_allclose(density(state.to_dense()), expected, atol=1e-12)


def test_number_conserving_does_not_pair():
    vector = gaussian_vector(5, Group())
    state = rt.disentangle(vector, 1, number_conserving=True, **QUICK)
    turn = np.kron(np.eye(5), [[0, 1], [-1, 0]])
    np.testing.assert_allclose(state.rotation @ turn, turn @ state.rotation, atol=1e-12)
    assert state.fidelity == pytest.approx(true_fidelity(state, vector), abs=1e-11)
    assert state.fidelity < 0.99


@pytest.mark.parametrize("tolerance", [1e-2, 1e-10])
def test_tolerance(tolerance):
    """Four correlated modes among eight."""
    core = dense.vector(random_arrays(4, 4, parity=True))
    rotation = rt.GAMPS.random(rt.RandomMPS(8, 1), seed=0).rotation
    vector = rt.GAMPS(np.kron(core, np.eye(16)[5]), rotation).to_dense()
    state = rt.disentangle(vector, tolerance=tolerance, effort=0.05)
    assert 1 - tolerance <= state.fidelity <= true_fidelity(state, vector)
    assert bond(state) <= 2
    assert 1 - plain_fidelity(vector, 8) > 1e-10


def test_a_tolerance_that_needs_the_whole_state():
    arrays = random_arrays(5, 4)
    state = rt.disentangle(arrays, tolerance=1e-12, **QUICK)
    assert true_fidelity(state, dense.vector(arrays)) == pytest.approx(1, abs=1e-12)
    with pytest.warns(rt.AccuracyWarning, match="raise max_bond"):
        state = rt.disentangle(arrays, 1, tolerance=1e-12, **QUICK)
    assert bond(state) == 1
    assert plain_fidelity(arrays, 1) < state.fidelity < 1


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_smallest_states(n):
    arrays = random_arrays(n, 2)
    for state in (rt.disentangle(arrays, 1, **QUICK), rt.disentangle(arrays, tolerance=1e-3)):
        assert state.fidelity == pytest.approx(true_fidelity(state, dense.vector(arrays)))
    whole = rt.disentangle(arrays, 10**9)
    assert (whole.fidelity, whole.rotation.tolist()) == (1, np.eye(2 * n).tolist())


def test_a_gamps_keeps_its_own_layer():
    given = rt.GAMPS.random(rt.RandomMPS(6, 4), seed=0)
    state = rt.disentangle(given, 2, **QUICK)
    assert state.fidelity == pytest.approx(true_fidelity(state, given.to_dense()), abs=1e-11)
    with pytest.raises(ValueError, match="to_mps"):
        rt.disentangle(given, 2, number_conserving=True)


def test_a_seed_fixes_the_result(capsys):
    vector = sum(np.eye(1, 2**6, 3 * 4**k)[0] for k in range(3))
    first, other = (rt.disentangle(vector, 1, effort=0.05, seed=seed) for seed in (0, 1))
    assert capsys.readouterr().err == ""
    again = rt.disentangle(vector, 1, effort=0.05, progress=True)
    assert "disentangle" in capsys.readouterr().err
    assert (first.fidelity, first.rotation.tolist()) == (again.fidelity, again.rotation.tolist())
    assert not np.allclose(first.rotation, other.rotation)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, ValueError, "give max_bond"),
        ({"max_bond": 0}, ValueError, "max_bond must be"),
        ({"max_bond": 1e-3}, ValueError, "max_bond must be"),
        ({"tolerance": 1e-13}, ValueError, "at least 1e-12"),
        ({"tolerance": 8}, ValueError, "below 1"),
        ({"max_bond": 1, "effort": np.inf}, ValueError, "effort"),
        ({"max_bond": 1, "effort": 0}, ValueError, "effort"),
        ({"max_bond": 1, "number_conserving": "no"}, TypeError, "True or False"),
        ({"max_bond": 1, "seed": -1}, ValueError, "seed"),
        ({"max_bond": 1, "memory_limit": "1kB"}, MemoryError, "working bond dimension"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        rt.disentangle(random_arrays(4, 4), **options)


def test_a_saved_state_keeps_its_fidelity(tmp_path):
    state = rt.disentangle(random_arrays(4, 4), 1, **QUICK)
    rt.save(state, path := tmp_path / "state.npz")
    loaded = rt.load(path)
    assert (loaded.fidelity, repr(loaded)) == (state.fidelity, repr(state))
    np.testing.assert_array_equal(loaded.to_dense(), state.to_dense())
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item()) | {"fidelity": 1.5}
    np.savez(path, **arrays | {"header": json.dumps(header).encode()})
    with pytest.raises(ValueError, match="fidelity should be"):
        rt.load(path)


def test_stored_states_stay_readable():
    assert rt.load(DATA / "result_v1_gamps.npz").fidelity == 1
    stored = rt.load(DATA / "result_v2_disentangled.npz")
    assert stored.fidelity < 0.999
    assert stored.fidelity == pytest.approx(
        true_fidelity(stored, np.cos(np.arange(32) ** 2)), 1e-11
    )
