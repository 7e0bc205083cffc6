"""Blocks from the zeros of the tensors change no number."""

from itertools import pairwise

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.readers.objects import read_chain
from replica_tn.states import covariance
from replica_tn.states.blocks import PERIOD, bond_dims, dense_tensors, places
from replica_tn.states.canonical import canonicalise
from replica_tn.states.compression import truncate
from replica_tn.states.normalising import check_not_zero
from replica_tn.states.symmetry import zero_pattern as charges
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, normal, random_arrays

N = 8
CHARGES = {
    "number": [[1] * N],
    "two spins": [[1, 0] * 4, [0, 1] * 4],
    "momentum": [[1] * N, list(range(N))],
    "one spin, without parity": [[1, 0] * 4],
    "Sz of electrons": [[1, -1] * 4],
    "two chains": [[1] * 4 + [0] * 4, [0] * 4 + [1] * 4],
    "a frozen site": [[1] * N, [0, 0, 0, 1, 0, 0, 0, 0]],
}


@pytest.fixture(autouse=True)
def _blocks_at_any_size(monkeypatch):
    monkeypatch.setattr(charges, "_BLOCK_COST", 0)


def charged_arrays(table, seed=0, real=False):
    """A random MPS of definite charges, whose bond states are shuffled. Some lead nowhere."""
    rng, table = np.random.default_rng(seed), np.array(table).T
    total, bonds = np.array([1, 0, 0, 1, 1, 1, 0, 1]) @ table, [np.zeros((1, table.shape[1]))]
    for added in table[:-1]:
        values = np.unique([*bonds[-1], *(bonds[-1] + added)], axis=0)
        bonds.append(rng.permutation(np.repeat(values, rng.integers(2, 4, len(values)), axis=0)))
    arrays = []
    for left, added, right in zip(bonds, table, [*bonds[1:], total[None]], strict=True):
        allowed = (left[:, None, None] + np.outer([0, 1], added)[:, None] == right).all(axis=-1)
        arrays.append(allowed * normal(rng, allowed.shape, real))
    return arrays


def n_conserved(vector):
    """From the occupied bit strings alone."""
    strings = np.argwhere(vector.reshape([2] * N))
    return N - np.linalg.matrix_rank(strings - strings[0])


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", CHARGES)
def test_everything_against_dense(name, real):
    arrays = charged_arrays(CHARGES[name], real=real)
    vector = dense.vector(arrays)
    sites, symmetry = charges.find_blocks(arrays)
    assert len(CHARGES[name]) <= symmetry.n_charges <= n_conserved(vector)
    assert symmetry.has_parity == ("without parity" not in name)
    assert_amplitudes(dense_tensors(sites), vector)
    state = canonicalise(arrays)
    assert (state.is_real, state.has_parity) == (real, symmetry.has_parity)
    assert_same_ray(list(state.tensors), vector)
    ranks = [np.linalg.matrix_rank(vector.reshape(2**j, -1)) for j in range(N + 1)]
    assert [sum(bond.values()) for bond in bond_dims(state.sites)] == ranks
    np.testing.assert_allclose(rt.covariance_matrix(arrays), dense.covariance(vector), atol=1e-13)
    assert_weights(rt.twirl(arrays).weights, dense.weights_from_paulis(vector))
    assert rt.moment(arrays).expect(rt.Purity(3)) == pytest.approx(dense.purity(vector, 3))


@pytest.mark.parametrize("max_bond", [1, 2, 5])
@pytest.mark.parametrize("name", ["number", "two spins", "one spin, without parity"])
def test_compression_keeps_the_charges_and_is_that_of_dense_svds(name, max_bond):
    arrays = charged_arrays(CHARGES[name], 1)
    expected = vector = dense.unit(dense.vector(arrays))
    for j in reversed(range(1, N)):
        left, values, right = np.linalg.svd(expected.reshape(2**j, -1), full_matrices=False)
        expected = left[:, :max_bond] * values[:max_bond] @ right[:max_bond]
    state, fidelity = truncate(canonicalise(arrays), max_bond)
    assert_same_ray(list(state.tensors), expected)
    assert fidelity == pytest.approx(abs(np.vdot(dense.unit(expected), vector)) ** 2)
    assert state.symmetry.n_charges >= len(CHARGES[name])


def test_a_nearly_conserved_charge_is_not_conserved():
    arrays = charged_arrays(CHARGES["number"])
    arrays[3] = np.where(arrays[3] == 0, 1e-9, arrays[3])
    assert charges.find_blocks(arrays)[1] == charges.Symmetry((0,) * N)
    assert_same_ray(list(canonicalise(arrays).tensors), dense.vector(arrays), 1e-14)


def test_parity_alone_and_parity_hidden_inside_the_blocks_of_a_charge():
    assert charges.find_blocks(random_arrays(N, 4, parity=True))[1].has_parity
    arrays = charged_arrays(CHARGES["two spins"], real=True)
    vector, rng = dense.vector(arrays), np.random.default_rng(0)
    for j, reached in enumerate(up_counts(arrays)[:-1]):  # mix what differs in the other spin
        gauge = (reached[:, None] == reached) * normal(rng, (len(reached),) * 2)
        arrays[j], arrays[j + 1] = (
            arrays[j] @ gauge,
            np.tensordot(np.linalg.inv(gauge), arrays[j + 1], 1),
        )
    assert not charges.find_blocks(arrays)[1].has_parity
    state = canonicalise(arrays)
    assert (state.is_real, state.has_parity, state.symmetry.n_charges) == (True, True, 2)
    assert_weights(rt.twirl(arrays).weights, dense.weights_from_paulis(vector))


def up_counts(arrays):
    """The fermions on the even sites to the left, for each state of each inner bond."""
    counts = [np.zeros(1)]
    for j, array in enumerate(arrays):
        left, s = np.divmod((array != 0).reshape(-1, array.shape[2]).argmax(axis=0), 2)
        counts.append(counts[-1][left] + s * (j % 2 == 0))
    return counts[1:]


def test_zeros_that_make_the_state_vanish():
    arrays = charged_arrays([[1] * N])
    arrays[3] = arrays[3] * (np.arange(arrays[3].shape[2]) == 0)
    arrays[4] = arrays[4] * (np.arange(len(arrays[4])) > 0)[:, None, None]
    for function in (rt.twirl, rt.faf):
        with pytest.raises(ValueError, match="the state is zero"):
            function(arrays)


def test_scales_far_apart_in_different_sectors():
    arrays = charged_arrays(CHARGES["number"])
    vector = dense.vector(arrays)
    scale = 10.0 ** np.random.default_rng(0).integers(-200, 200, arrays[3].shape[2])
    arrays[3], arrays[4] = arrays[3] * scale, arrays[4] / scale[:, None, None]
    np.testing.assert_allclose(rt.covariance_matrix(arrays), dense.covariance(vector), atol=1e-13)


def test_blocks_are_used_only_where_they_save_time(monkeypatch):
    monkeypatch.undo()
    labels = np.repeat(np.arange(4), 40)
    allowed = labels[:, None, None] + np.arange(2)[:, None] == labels
    large = [allowed[:1], allowed, allowed, allowed, allowed[:, :, 80:81]]
    large = [tensor * normal(np.random.default_rng(0), tensor.shape) for tensor in large]
    assert charges.find_blocks(large)[1].n_charges == 1
    assert charges.find_blocks(large + [np.eye(2)[None, :, :1]] * 100)[1].n_charges == 0
    np.testing.assert_allclose(
        rt.covariance_matrix(large), dense.covariance(dense.vector(large)), atol=1e-13
    )


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_the_quick_check_refuses_only_a_state_that_cancels(scale):
    psi = rt.as_mps(random_arrays(6, 3))
    for state in (psi, psi - 0.999999999 * psi):
        check_not_zero([scale * tensor for tensor in read_chain(state).tensors])
    with pytest.raises(ValueError, match="the state is zero"):
        check_not_zero([scale * tensor for tensor in read_chain(psi - psi).tensors])


@pytest.mark.parametrize("condition", [1.0, 1e2, 1e5])
def test_the_covariance_takes_the_gauge_as_it_is_only_if_that_costs_no_digits(
    condition, monkeypatch
):
    state = canonicalise(charged_arrays(CHARGES["number"]))
    arrays, rng = list(state.tensors), np.random.default_rng(0)
    gauge = np.eye(len(arrays[4]), dtype=complex)
    for place in places(bond_dims(state.sites)[4]).values():
        dim = place.stop - place.start
        first, second = (np.linalg.qr(normal(rng, (dim, dim)))[0] for _ in range(2))
        gauge[place, place] = first * np.geomspace(1, condition, dim) @ second
    arrays[3], arrays[4] = 3 * arrays[3] @ gauge, np.tensordot(np.linalg.inv(gauge), arrays[4], 1)
    if condition == 1:
        monkeypatch.setattr(covariance, "checked_isometries", pytest.fail)
    expected = dense.covariance(dense.vector(arrays))
    np.testing.assert_allclose(rt.covariance_matrix(arrays), expected, atol=1e-14 * condition)


def sparse_arrays(rng):
    """Positive entries, so that no paths cancel. One path is always open."""
    dims = [1, *rng.integers(1, 5, N - 1), 1]
    arrays = [rng.uniform(1, 2, (a, 2, b)) for a, b in pairwise(dims)]
    for array in arrays:
        array *= rng.random(array.shape) < 0.3
        array[0, rng.integers(2), 0] = 1
    return arrays


def test_random_patterns():
    rng, counts = np.random.default_rng(0), set()
    for _ in range(300):
        arrays = sparse_arrays(rng)
        vector = dense.vector(arrays)
        strings = np.argwhere(vector.reshape([2] * N))
        gaps = strings - strings[0]
        # A charge begins on each site whose column follows from the later ones.
        ranks = [np.linalg.matrix_rank(gaps[:, j:]) for j in range(N)] + [0]
        first_sites = tuple(j for j in range(N) if ranks[j] == ranks[j + 1])
        sites, symmetry = charges.find_blocks(arrays, always=True)
        assert symmetry.first_sites == first_sites
        assert symmetry.has_parity == (not (gaps.sum(axis=1) % 2).any())
        assert not (gaps @ symmetry.charges % PERIOD).any()
        np.testing.assert_allclose(dense.vector(dense_tensors(sites)), vector, rtol=1e-14)
        counts.add(symmetry.n_charges)
    assert counts >= set(range(6))  # the patterns are of many kinds


@pytest.mark.parametrize(("branches", "n_charges"), [(1, 2000), (2, 1999)])
def test_long_chains_with_a_charge_on_every_site(branches, n_charges):
    """A basis state, and the sum of all empty and all full."""
    tensor = np.einsum("as,sb->asb", np.eye(2), np.eye(2))[-branches:, :, -branches:]
    arrays = [tensor.sum(0, keepdims=True), *[tensor] * 1998, tensor.sum(2, keepdims=True)]
    assert charges.find_blocks(arrays, always=True)[1].n_charges == n_charges


@pytest.mark.parametrize("scale", [1.0, 1e-250])
def test_dead_bond_states_beside_one_that_only_looks_dead(scale):
    arrays = random_arrays(N, 3)
    vector = dense.vector(arrays)
    arrays = [
        np.pad(a, [(0, int(j > 0)), (0, 0), (0, int(j < N - 1))]) for j, a in enumerate(arrays)
    ]
    arrays[2] = 1e-80 * arrays[2]
    arrays[3][..., 0] *= scale
    arrays[4][0] /= scale
    assert_same_ray(list(canonicalise(arrays).tensors), vector)
