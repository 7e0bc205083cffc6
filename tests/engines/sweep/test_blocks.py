"""The sweep on the blocks of conserved charges, and across whole electron sites."""

import itertools
import tracemalloc

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.commutant.base import Role
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.sweep import route
from replica_tn.engines.sweep.plain import plain_sweep
from replica_tn.readers.objects import canonical_state
from tests import dense
from tests.engines.sweep.test_sweep import use_threads
from tests.helpers import assert_weights, normal, random_arrays

SITES = {  # the charges of each state of a site, and their sum on each two sites
    "spins": ([[0], [1]], [1]),
    "electrons": ([[0, 0], [1, 0], [0, 1], [1, 1]], [1, 1]),
    "number alone": ([[0], [1], [1], [2]], [2]),
    "Sz alone": ([[0], [1], [-1], [0]], [0]),
    "one spin, without parity": ([[0], [1], [0], [1]], [1]),
    "t-J": ([[0, 0], [1, 0], [0, 1]], [1, 0.5]),
}


def charged(name, n_sites, most, real=False, seed=0):
    """A random MPS with up to ``most`` states for each charge near the mean."""
    rng, (table, per_two) = np.random.default_rng(seed), map(np.array, SITES[name])
    near, bonds = np.array(list(itertools.product([-1, 0, 1], repeat=len(per_two)))), []
    for j in range(n_sites + 1):
        mean = np.floor(j * per_two / 2)
        inner = np.repeat(mean + near, rng.integers(1, most + 1, len(near)), axis=0)
        bonds.append(inner if 0 < j < n_sites else mean[None])
    allowed = [
        (a[:, None, None] + table[:, None] == b).all(-1) for a, b in itertools.pairwise(bonds)
    ]
    arrays = [mask * normal(rng, mask.shape, real) for mask in allowed]
    basis = ",".join(["empty", "up", "down", "full"][: len(table)])
    return rt.as_mps(arrays, electron_basis=basis if len(table) > 2 else None)


def widths(psi):
    n = (state := canonical_state(psi)).n_qubits
    left, right, _ = route.route(MAJORANA_PAIRS, state, [Role.COUNTED] * n, 2 * n)
    return [step.crossing.n_qubits for step in (*left, *reversed(right))]


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", SITES)
def test_against_dense_with_any_threads_and_degree(name, real, monkeypatch):
    psi = charged(name, 10 if name == "spins" else 5, 3, real)
    expected, results = dense.weights_from_paulis(np.asarray(psi.to_dense()).ravel()), []
    assert canonical_state(psi).symmetry.n_charges
    assert name == "spins" or 2 in widths(psi)
    for n_threads in (1, 3, 16):
        use_threads(monkeypatch, n_threads)
        results.append(rt.twirl(psi, method="sweep").weights.tolist())
        for degree in (1, 2, 7):
            low = rt.twirl(psi, method="sweep", max_degree=degree).weights
            assert_weights(low, expected[: degree + 1])
    assert_weights(np.array(results[0]), expected)
    assert results == results[:1] * 3


@pytest.mark.parametrize("name", ["spins", "electrons", "one spin, without parity", "no charge"])
@pytest.mark.parametrize("seed", [0, 1])
def test_any_route_equals_the_plain_twin(name, seed, monkeypatch):
    """Random efforts move the cut, and pair up qubits of different sites."""
    rng, of = np.random.default_rng(seed), route.Step.of
    monkeypatch.setattr(route.Step, "of", lambda *given: of(*given)._replace(effort=rng.random()))
    psi = (
        random_arrays(12, [2, 4, 3, 5, 4, 6, 3, 5, 4, 3, 2])
        if name == "no charge"
        else charged(name, 14 if name == "spins" else 6, 1 if name == "electrons" else 2)
    )
    expected = plain_sweep(MAJORANA_PAIRS, canonical_state(psi).tensors)
    assert_weights(rt.twirl(psi, method="sweep").weights, expected)


def test_a_long_chain_of_electron_pairs_keeps_its_smallest_weights():
    """The weights of independent even states are a product of polynomials, in exact integers."""
    pair = np.zeros(16)
    pair[[0b1100, 0b0011, 0b1001, 0b0110]] = 1, 1, 2, -2
    whole = np.round(dense.weights(pair) * 100).astype(int).astype(object)
    expected = np.ones(1, object)
    for _ in range(60):
        expected = np.convolve(expected, whole)
    arrays = list(canonical_state(pair).tensors) * 60
    logs = rt.twirl(arrays).log2_weights[::2]
    exact = [np.log2(weight / expected[0]) for weight in expected[::2]]
    np.testing.assert_allclose(logs, exact, rtol=0, atol=1e-10)


def test_an_electron_is_crossed_whole_and_the_plan_knows_its_price():
    psi = charged("electrons", 12, 5, real=True)
    assert widths(psi).count(2) >= 9  # the small bonds at the ends gain nothing
    bonds = [sum(map(len, bond.values())) for bond in canonical_state(psi).spectra[1:-1]]
    planned, parity_alone = rt.plan(psi), rt.plan(random_arrays(24, bonds, 0, True, True))
    assert 30 * planned.flops < parity_alone.flops
    assert 5 * planned.peak_memory < parity_alone.peak_memory
    rt.twirl(random_arrays(3, 2))
    tracemalloc.start()
    rt.twirl(psi)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 * planned.peak_memory < peak < 1.3 * planned.peak_memory
