"""Charges are found in any gauge, are named truly, and change no number."""

import numpy as np
import pytest
import quimb.tensor as qtn
from scipy.linalg import block_diag

import replica_tn as rt
from replica_tn.accuracy.last_weight import last_weight
from replica_tn.readers.objects import canonical_state, read_chain
from replica_tn.sources.mps import MPSSource
from replica_tn.states import covariance
from replica_tn.states.blocks import PERIOD
from replica_tn.states.canonical import canonical_form, canonicalise
from replica_tn.states.normalising import left_canonicalise
from replica_tn.states.symmetry import hidden_charges as hidden
from replica_tn.states.symmetry import zero_pattern as charges
from tests import dense
from tests.helpers import assert_same_ray, assert_weights, normal, random_arrays, regauged
from tests.states.symmetry.test_zero_pattern import CHARGES, N, charged_arrays, n_conserved

BITS = np.array(list(np.ndindex(*[2] * N)))
NUMBER, UP, DOWN = BITS.sum(axis=1), BITS[:, ::2].sum(axis=1), BITS[:, 1::2].sum(axis=1)
SPINS = "conserves N_up and N_down (even and odd qubits)"
NO_DOUBLES = ~(BITS[:, ::2] & BITS[:, 1::2]).any(axis=1)
SUPPORTS = {
    "number": (NUMBER == 3, "definite parity, conserves the particle number"),
    "Hubbard": ((UP == 2) & (DOWN == 1), f"definite parity, {SPINS}"),
    "t-J": ((UP == 2) & (DOWN == 1) & NO_DOUBLES, f"definite parity, {SPINS}"),
    "BCS": (UP == DOWN, "definite parity, conserves N_up - N_down (even and odd qubits)"),
    "polarised": ((UP == 2) & (DOWN == 0), "definite parity, conserves the particle number"),
    "dipole": (
        (NUMBER == 4) & (BITS @ np.arange(N) == 13),
        "definite parity, conserves the particle number and 1 more charge",
    ),
    "dipole alone": (BITS @ np.arange(N) == 12, "1 conserved charge"),
    "the middle": (BITS[:, 3:6].sum(axis=1) == 1, "1 conserved charge"),
    "the far end": (BITS[:, 6] != BITS[:, 7], "1 conserved charge"),
    "the two ends": (BITS[:, 0] == BITS[:, 7], "1 conserved charge"),
    "rainbow": (
        (BITS[:, ::-1] == BITS).all(axis=1),
        "definite parity, conserves N_up - N_down (even and odd qubits) and 3 more charges",
    ),
    "two parts": ((BITS[:, :3].sum(axis=1) == 1) & (UP == 2), "2 conserved charges"),
    "frozen": (BITS[:, 2] == 1, ""),
    "basis state": (np.arange(2**N) == 77, "definite parity, conserves every occupation number"),
    "number modulo 4": (NUMBER % 4 == 0, "definite parity"),
    "two numbers": ((NUMBER == 3) | (NUMBER == 4), ""),
}


def vector_on(support, seed=0, real=False):
    return dense.unit(support * normal(np.random.default_rng(seed), 2**N, real))


def disguised(vector):
    return regauged(read_chain(vector).tensors)


def assert_keeps_its_labels(state):
    """What the sweep relies on."""
    for site, charge in zip(state.sites, state.symmetry.charges, strict=True):
        for left, s, right, _ in site:
            assert left == (right + charge * s) % PERIOD


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", SUPPORTS)
def test_every_charge_is_found_and_named(name, real):
    support, words = SUPPORTS[name]
    vector = vector_on(support, real=real)
    ranks = [np.linalg.matrix_rank(vector.reshape(2**j, -1)) for j in range(N + 1)]
    for psi in (np.exp(0.7j) * vector, disguised(vector)):
        state = canonical_state(psi)
        assert state.symmetry.n_charges == n_conserved(vector)
        assert [sum(values > 1e-13) for values in state.schmidt_values] == ranks
        kind = "real" if real or name == "basis state" else "complex"
        assert str(MPSSource(state)).endswith(f", {kind}, {words}".rstrip(", "))
        assert_keeps_its_labels(state)
        assert_same_ray(list(state.tensors), vector, 1e-13)
    assert state.parity() == pytest.approx(np.abs(vector) ** 2 @ (-1) ** NUMBER, abs=1e-13)
    assert_weights(rt.twirl(state).weights, dense.weights_from_paulis(vector))


@pytest.mark.parametrize("name", CHARGES)
def test_redundant_and_dead_bond_states(name):
    arrays = charged_arrays(CHARGES[name])
    vector = dense.vector(arrays)
    for psi in (arrays, regauged(arrays)):
        state = canonicalise(psi)
        assert state.symmetry.n_charges == n_conserved(vector)
        assert_same_ray(list(state.tensors), vector)


def test_multiplets_that_an_svd_has_mixed():
    singlet = np.linalg.eigh(qtn.MPO_ham_heis(N).to_dense().real)[1][:, 0]
    state = canonicalise(disguised(singlet))
    assert (state.symmetry.n_charges, state.is_real) == (1, True)
    assert max(len(values) for values in state.spectra[N // 2].values()) == 6
    assert_same_ray(list(state.tensors), singlet)


@pytest.mark.parametrize("size", [1e-6, 1e-10, 3e-12])
@pytest.mark.parametrize("spread", ["one string", "all strings"])
def test_a_nearly_conserved_charge_is_not_used_and_costs_no_other(size, spread):
    """Spread out, no single overlap gives the smallest of these away."""
    wrong = (UP == 2) & (DOWN == 0)
    if spread == "one string":
        wrong = np.arange(2**N) == wrong.argmax()
    vector = vector_on((UP == 2) & (DOWN == 2)) + size * vector_on(wrong, 1)
    state = canonicalise(disguised(vector))
    assert state.symmetry.n_charges == 1
    assert_same_ray(list(state.tensors), vector, 3e-14)


def test_light_components_add_up():
    """Each qubit but the first two is empty to within the tolerance. Together they are not."""
    vector = np.zeros(2**N)
    vector[2 ** np.arange(N)] = [7e-13] * (N - 2) + [0.6, 0.8]
    state = canonical_state(vector)
    assert str(MPSSource(state)).endswith("conserves the particle number")
    assert_same_ray(list(state.tensors), vector, 1e-15)


def test_light_sectors_keep_their_amplitudes():
    vector = dense.unit(vector_on(NUMBER == 4) * 0.03 ** (BITS @ np.arange(N) / 2))
    state = canonicalise(disguised(vector))
    assert state.symmetry.n_charges == 1
    assert_same_ray(list(state.tensors), vector, 2e-14)


def test_an_overlap_of_light_states_is_not_hidden_by_heavy_ones():
    """The charge of the first three qubits fails by 1e-8, whose square is round-off."""
    rng, counts = np.random.default_rng(0), BITS[-8:, -3:].sum(axis=1)
    light = np.kron(normal(rng, 8) * (counts == 0), normal(rng, 32) * (NUMBER[:32] == 4))
    vector = vector_on((NUMBER == 4) & (BITS[:, :3].sum(axis=1) == 2)) + 1e-8 * light
    state = canonicalise(disguised(vector))
    assert state.symmetry.n_charges == 1
    assert_same_ray(list(state.tensors), vector, 2e-14)


@pytest.mark.parametrize("from_neel", [False, True])
def test_quimbs_dmrg(from_neel):
    start = qtn.MPS_neel_state(10) if from_neel else qtn.MPS_rand_state(10, 4, seed=0)
    dmrg = qtn.DMRG2(qtn.MPO_ham_heis(10), bond_dims=[8], p0=start)
    dmrg.solve(max_sweeps=2)
    state = canonical_state(dmrg.state)
    assert state.symmetry.n_charges == from_neel
    assert_same_ray(list(state.tensors), dmrg.state.to_dense())


def test_a_long_chain_of_short_ones():
    piece = disguised(vector_on(NUMBER == 1))
    state = canonicalise(piece * 25)
    assert str(MPSSource(state)).endswith("conserves the particle number and 24 more charges")
    assert_keeps_its_labels(state)


@pytest.mark.parametrize(("parity", "most"), [(False, 0), (True, 3)])
def test_a_state_without_charges_is_given_up_at_once(parity, most, monkeypatch):
    calls, separated = [], hidden._separated
    monkeypatch.setattr(hidden, "_separated", lambda *a: calls.append(a) or separated(*a))
    assert canonicalise(random_arrays(100, 2, parity=parity)).symmetry.n_charges == 0
    assert len(calls) <= most


@pytest.mark.parametrize("name", ["Hubbard", "the middle", "number modulo 4", "two numbers"])
@pytest.mark.parametrize("shows_parity", [False, True])
def test_the_covariance_searches_only_where_the_first_qubits_hint_at_a_charge(
    name, shows_parity, monkeypatch
):
    vector = vector_on(
        SUPPORTS[name][0] & ((name == "Hubbard") == NUMBER % 2 if shows_parity else 1)
    )
    state, searches = canonical_state(vector), []
    arrays = regauged_within(state.tensors, state.sectors) if shows_parity else disguised(vector)
    np.testing.assert_allclose(rt.covariance_matrix(state), dense.covariance(vector), atol=1e-13)
    monkeypatch.setattr(charges, "_BLOCK_COST", 0)
    monkeypatch.setattr(covariance, "_SEARCH_QUBITS", N)
    monkeypatch.setattr(
        covariance, "canonical_form", lambda *a: searches.append(a) or canonical_form(*a)
    )
    for psi in (arrays, state):
        np.testing.assert_allclose(rt.covariance_matrix(psi), dense.covariance(vector), atol=1e-13)
    assert len(searches) == (n_conserved(vector) > 0)


def regauged_within(tensors, sectors):
    """Mix all states of a bond that have the same parity."""
    rng, arrays = np.random.default_rng(0), list(tensors)
    for j in range(1, N):
        gauge = block_diag(*(np.linalg.qr(normal(rng, (dim, dim)))[0] for dim in sectors[j]))
        arrays[j - 1], arrays[j] = arrays[j - 1] @ gauge, np.tensordot(gauge.conj().T, arrays[j], 1)
    return arrays


@pytest.mark.parametrize("scale", [1e-200, 1e-60, 1e60, 1e200])
def test_any_scale_on_each_site_and_bond_state(scale):
    vector = vector_on(NUMBER == 3)
    arrays = [scale * array for array in disguised(vector)]
    gauge = 10.0 ** np.random.default_rng(0).integers(-100, 100, len(arrays[4]))
    arrays[3], arrays[4] = arrays[3] * gauge, arrays[4] / gauge[:, None, None]
    state = canonicalise(arrays)
    assert state.symmetry.n_charges == 1
    assert_same_ray(list(state.tensors), vector)
    assert left_canonicalise(arrays)[1] == pytest.approx(N * np.log10(scale), abs=1e-11)


def test_a_state_with_charges_is_never_made_dense():
    state = canonicalise(charged_arrays(CHARGES["one spin, without parity"]))
    source = MPSSource(state)
    weight, size = (2 ** part.log2().item() for part in last_weight(source, 0))
    assert "1 conserved charge" in source.origin().title
    assert "tensors" not in vars(state)
    assert weight == pytest.approx(dense.weights_from_paulis(dense.vector(state.tensors))[-1])
    assert weight < size < 100 * weight**0.5


@pytest.mark.parametrize("lacks", ["parity", "real amplitudes"])
def test_a_symmetry_that_only_the_last_qubits_have(lacks):
    first = vector_on(NUMBER % 2 == 0 if lacks != "parity" else 1, real=lacks == "parity")
    vector = np.kron(first, vector_on(NUMBER % 2 == 0, real=True)[:16])
    state = canonicalise(disguised(vector))
    assert (state.has_parity, state.is_real) == (lacks != "parity", lacks == "parity")
    assert_same_ray(list(state.tensors), vector)
