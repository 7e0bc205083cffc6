"""Stabilizer entropies, and the Monte Carlo driver."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.gamps.walsh import plain_pauli_moment
from tests import dense
from tests.helpers import normal, random_arrays

T_STATE = np.array([1, np.exp(0.25j * np.pi)])


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6])
def test_against_the_sum_over_pauli_strings(n):
    vector = normal(np.random.default_rng(n), 2**n)
    spectrum = np.abs(dense.pauli_spectrum(vector))
    for order in (2, 3, 2.5):
        expected = math.log2(np.sum(spectrum ** (2 * order)) / 2**n) / (1 - order)
        assert rt.stabilizer_entropy(vector, order) == pytest.approx(expected, rel=1e-12)


def test_kernel_equals_its_plain_twin_on_a_gamps():
    state = rt.GAMPS.random(rt.RandomMPS(9, 3), seed=0)
    expected = 9 - math.log2(plain_pauli_moment(state.to_dense(), 2))
    assert rt.stabilizer_entropy(state) == pytest.approx(expected, rel=1e-13)


def test_closed_forms():
    assert rt.stabilizer_entropy([T_STATE] * 13) == pytest.approx(13 * math.log2(4 / 3), rel=1e-12)
    assert rt.stabilizer_entropy(qtn.MPS_ghz_state(8)) == pytest.approx(0, abs=1e-13)
    sampled = rt.sample_stabilizer_entropy([T_STATE] * 500, shots=256, seed=0)
    assert sampled.value == pytest.approx(500 * math.log2(4 / 3), rel=1e-12)


def test_bad_requests():
    with pytest.raises(ValueError, match="order must be"):
        rt.stabilizer_entropy([T_STATE], order=1)
    with pytest.raises(MemoryError, match="sample_stabilizer_entropy"):
        rt.stabilizer_entropy([T_STATE] * 30)


@pytest.mark.parametrize(("bond", "order"), [(3, 2), (16, 2), (4, 3)])
def test_sampled_error_bars_cover_the_exact_value(bond, order):
    arrays = random_arrays(8, bond)
    exact = rt.stabilizer_entropy(arrays, order)
    runs = [rt.sample_stabilizer_entropy(arrays, order, 640, seed) for seed in range(50)]
    scores = np.array([(run.value - exact) / run.error for run in runs])
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.4


def test_sampling_a_long_chain_of_independent_blocks():
    block = random_arrays(5, 3)
    sampled = rt.sample_stabilizer_entropy(block * 12, shots=16_000, seed=0)
    assert abs(sampled.value - 12 * rt.stabilizer_entropy(block)) < 3 * sampled.error < 0.3


@pytest.mark.parametrize(
    ("weight", "order", "is_ghz"),
    [(0.02, 2, False), (1e-3, 2, False), (0.02, 3, False), (0.02, 2, True)],
)
def test_sampling_finds_a_light_branch_without_magic(weight, order, is_ghz):
    """Hardly a string has a sizeable value in both branches, so their sums just add."""
    n, magic = 100, np.array([1, np.exp(0.25j * np.pi)]) / math.sqrt(2)
    light = qtn.MPS_ghz_state(n) if is_ghz else qtn.MPS_computational_state("0" * n)
    psi = math.sqrt(1 - weight) * qtn.MPS_product_state([magic] * n) + math.sqrt(weight) * light
    total = weight ** (2 * order) + (1 - weight) ** (2 * order) * (0.5 + 0.5**order) ** n
    sampled = rt.sample_stabilizer_entropy(psi, order, seed=0)
    assert abs(sampled.value - math.log2(total) / (1 - order)) < 4 * sampled.error < 0.3


def quantifiers(state):
    vector = state.to_dense()
    return (
        dense.purity(vector, 2),
        dense.purity(vector, 4),
        np.sum(np.abs(vector) ** 4),
        rt.faf(state),
    )


@pytest.mark.parametrize("gaussian", [True, False])
@pytest.mark.parametrize(("chi", "parity"), [(2, False), (4, True)])
def test_monte_carlo_meets_the_replica_values(chi, parity, gaussian):
    ensemble = rt.RandomMPS(5, chi, parity)
    result = rt.monte_carlo(quantifiers, ensemble, 400, seed=0, gaussian=gaussian)
    exact = (rt.twirl if gaussian else rt.moment)(ensemble)
    expected = [exact.expect(op) for op in (rt.Purity(2), rt.Purity(4), rt.IPR(), rt.FAF())]
    assert np.all(np.abs(result.mean - expected) < 4 * result.error)
    assert np.all(result.error < 0.03 * result.mean)


def test_monte_carlo_does_not_depend_on_the_workers(cluster):
    ensemble = rt.RandomMPS(4, 2)
    alone = rt.monte_carlo(rt.stabilizer_entropy, ensemble, 20, seed=7).values
    with ThreadPoolExecutor(3) as pool:
        for executor in (pool, cluster):
            result = rt.monte_carlo(rt.stabilizer_entropy, ensemble, 20, seed=7, executor=executor)
            np.testing.assert_array_equal(result.values, alone)
    assert len(set(alone)) == 20


def test_monte_carlo_refuses_what_is_no_number():
    for value in (None, math.nan):
        with pytest.raises(ValueError, match="finite numbers"):
            rt.monte_carlo(lambda _, value=value: value, rt.RandomMPS(2, 1), 5, seed=0)


def test_self_averaging_against_the_plain_estimate():
    ensemble = rt.RandomMPS(3, 1)
    purities = rt.monte_carlo(
        lambda state: dense.purity(state.to_dense(), 1), ensemble, 1500, seed=1
    ).values
    plain = 1 - math.log2(purities.mean()) / np.log2(purities).mean()
    estimate = rt.self_averaging(ensemble, 1000, seed=0)
    assert abs(estimate.value - plain) < 5 * estimate.error < 0.3 * plain


@pytest.mark.parametrize("parity", [False, True])
def test_stabilizer_deviation_vanishes_for_haar_states(parity):
    haar = rt.stabilizer_deviation(rt.RandomMPS(7, 64, parity), 100, seed=0, gaussian=False)
    assert abs(haar.value) < 3 * haar.error + 20 / 4**7
    gaussian = rt.stabilizer_deviation(rt.RandomMPS(7, 1, parity), 30, seed=0)
    assert gaussian.value > 10 * gaussian.error
