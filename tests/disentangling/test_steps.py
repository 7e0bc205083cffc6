"""Each step of the search, against dense vectors."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg

from replica_tn.disentangling.fitting import fit, transitions
from replica_tn.disentangling.greedy import greedy_sweep
from replica_tn.disentangling.groups import Group
from replica_tn.disentangling.peeling import peel
from replica_tn.disentangling.polishing import near_identity, polish
from replica_tn.disentangling.working import Meter, WorkingMPS
from replica_tn.gamps.matchgates import as_gates, rotation_of
from replica_tn.readers.objects import canonical_state
from replica_tn.states.gates import Limit
from tests import dense
from tests.disentangling.states import gaussian_vector, generator, sector_vector
from tests.helpers import KINDS, decaying_arrays, random_arrays

GROUPS = [Group(real, conserving) for real in (False, True) for conserving in (False, True)]


def working(psi, conserving=False):
    return WorkingMPS(canonical_state(psi), conserving, Meter())


def unitary(gates, n):
    result = np.eye(2**n)
    for site, matrix in gates:
        after = 2 ** (n - site) // len(matrix)
        result = dense.kron(np.eye(2**site), matrix, np.eye(after)) @ result
    return result


@pytest.mark.parametrize("group", GROUPS)
def test_a_small_rotation_becomes_its_circuit(group):
    charges = [1, 3, 1, 1, 3] if group.is_conserving else [1] * 5
    rotation = scipy.linalg.expm(group.project(0.1 * generator(5), charges))
    gates = near_identity(rotation, group, charges)
    np.testing.assert_allclose(dense.rotation_of(unitary(gates, 5)), rotation, atol=1e-13)
    np.testing.assert_allclose(rotation_of(gates, 5), rotation, atol=1e-13)


@pytest.mark.parametrize("ends", [(1,), (-1,), (1, -1)])
@pytest.mark.parametrize("group", GROUPS)
def test_peeling_undoes_a_gaussian_state(group, ends):
    vector = gaussian_vector(6, group)
    gates = peel(dense.covariance(vector), group, [1] * 6, 6, ends)
    assert np.abs(unitary(gates, 6) @ vector).max() == pytest.approx(1, abs=1e-12)
    assert working(vector).group == group


@pytest.mark.parametrize("seed", range(8))
def test_the_angle_bounds_every_truncation(seed):
    """Staircases both ways, and gates that come back to a bond that was just cut."""
    rng, start = np.random.default_rng(seed), working(decaying_arrays(7, 8, 2, seed))
    sites = [*range(6), *range(5, -1, -1), 3, 3, 2, 4, 1, 2, 3][: 3 + 3 * seed]
    gates = as_gates(sites, [scipy.linalg.expm(0.1 * generator(2, rng)) for _ in sites])
    state = start.evolved(gates, Limit(3))
    exact = unitary(gates, 7) @ dense.vector(start.tensors)
    angle = math.acos(abs(np.vdot(exact, dense.vector(state.tensors))))
    assert 1e-3 < angle <= state.angle * (1 + 1e-9) < 3 * angle


def test_truncations_that_push_one_way_add_in_angle():
    """A small rotation that is cut off again and again: the summed weights would miss it."""
    hop = np.zeros((4, 4))
    hop[0, 2] = hop[1, 3] = 0.01
    gates = as_gates([0] * 20, [scipy.linalg.expm(hop - hop.T)] * 20)
    state = working(np.eye(4)[1]).released().evolved(gates, Limit(1))
    true_fidelity = abs(unitary(gates, 2)[1, 1]) ** 2
    assert 1 - state.kept < (1 - true_fidelity) / 15
    assert math.cos(state.angle) ** 2 == pytest.approx(true_fidelity, abs=1e-12)


def test_transitions():
    kets, bras = random_arrays(4, 3, 1), random_arrays(4, 2, 2)
    ket, bra, found = dense.vector(kets), dense.vector(bras), transitions(kets, bras)
    for a, b in itertools.permutations(range(8), 2):
        expected = np.vdot(bra, dense.string(4, (a, b)) @ ket) / np.vdot(bra, ket)
        assert found[a, b] == pytest.approx(expected * (a // 2 != b // 2), abs=1e-11)


@pytest.mark.parametrize(("real", "parity"), KINDS)
def test_a_fit_is_better_than_a_truncation(real, parity):
    state = working(random_arrays(8, 8, 3, real, parity))
    found, vector = fit(state, 2), dense.vector(state.tensors)
    overlap = abs(np.vdot(dense.vector(found.small.tensors), vector))
    assert found.overlap == pytest.approx(overlap, abs=1e-12)
    assert overlap**2 > 1.001 * state.compressed(Limit(2)).kept


@pytest.mark.parametrize("group", GROUPS)
def test_a_greedy_step_undoes_one_gate(group):
    rotation = scipy.linalg.expm(group.project(generator(2), [1, 1]))
    start = working(np.eye(4)[1 if group.is_conserving else 0])
    start = start if group.is_real else start.released()
    start._keep_only_parity()
    start.group = group
    state = start.evolved(as_gates([0], [rotation]), Limit())
    assert fit(greedy_sweep(state, Limit()), 1).infidelity < 1e-3 * fit(state, 1).infidelity


def test_greedy_steps_keep_two_charges_apart():
    vector = sector_vector(3, 2, 1)
    state = greedy_sweep(greedy_sweep(start := working(vector), Limit()), Limit())
    assert state.charges != start.charges
    overlap = np.vdot(dense.vector(state.tensors), unitary(state.gates, 6) @ vector)
    assert abs(overlap) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("real", "parity"), KINDS)
def test_polishing_undoes_a_small_rotation(real, parity):
    start = working(random_arrays(5, 1 + parity, 1, real, parity))
    rotation = scipy.linalg.expm(start.group.project(0.03 * generator(5), start.charges))
    state = start.evolved(near_identity(rotation, start.group, start.charges), Limit())
    fits = itertools.islice(polish(state, 1 + parity, Limit(), None), 25)
    losses = [found.infidelity for found in fits]
    assert min(losses) < 1e-3 * losses[0]
