"""The three routes past the exact limit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import KINDS, random_arrays, regauged


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 3, 6, 7])
def test_covariance_matrix_and_faf(n, kind):
    arrays = random_arrays(n, 4, n, *kind)
    expected = dense.covariance(dense.vector(arrays))
    np.testing.assert_allclose(rt.covariance_matrix(arrays), expected, atol=1e-13)
    for order in (1, 2, 3):
        power = np.linalg.matrix_power(expected.T @ expected, order)
        assert rt.faf(regauged(arrays), order) == pytest.approx(n - np.trace(power) / 2, abs=1e-12)


def test_faf_of_a_long_chain_equals_the_twirls():
    arrays = random_arrays(150, 5)
    assert rt.faf(arrays) == pytest.approx(
        rt.twirl(arrays, max_degree=2).expect(rt.FAF()), rel=1e-12
    )
    with pytest.raises(ValueError, match="order must be"):
        rt.faf(arrays, order=0)


@pytest.mark.parametrize("kind", KINDS)
def test_sampled_sectors_against_dense(kind):
    arrays = random_arrays(5, 4, 1, *kind)
    exact = dense.sectors(dense.power(dense.vector(arrays)), 5)
    sampled = rt.sample_twirl(arrays, shots=20_000, seed=0)
    assert np.all(np.abs(sampled.sectors - exact) <= 4 * sampled.sectors_error + 1e-14)
    assert np.all(sampled.sectors_error < 0.004)


def test_error_bars_cover_the_exact_values_at_the_stated_rate():
    arrays = random_arrays(8, 4)
    exact = rt.twirl(arrays)
    runs = [rt.sample_twirl(arrays, shots=1000, seed=seed) for seed in range(300)]
    filled = exact.sectors > 0.02
    scores = {
        "sectors": np.ravel(
            [((r.sectors - exact.sectors) / (r.sectors_error + 1e-300))[filled] for r in runs]
        ),
        "faf": [(r.faf.value - exact.expect(rt.FAF())) / r.faf.error for r in runs],
        "purity": [
            (e.value - exact.expect(rt.Purity(2))) / e.error
            for e in (r.expect(rt.Purity(2)) for r in runs)
        ],
    }
    for values in scores.values():
        assert np.mean(np.abs(values) < 1) == pytest.approx(0.683, abs=0.08)
        assert np.mean(np.abs(values) < 2) == pytest.approx(0.954, abs=0.04)
    distances = [r.trace_distance() for r in runs]
    assert np.mean([abs(d.value - exact.trace_distance()) < d.error for d in distances]) > 0.683


@pytest.mark.parametrize("weight", [1e-4, 1e-3, 3e-3])
def test_error_bars_allow_for_a_branch_that_is_rarely_drawn(weight):
    n = 40
    empty, full = (qtn.MPS_computational_state(bit * n) for bit in "01")
    psi = (1 - weight) ** 0.5 * empty + weight**0.5 * full
    runs = [rt.sample_twirl(psi, shots=1000, seed=seed).faf for seed in range(40)]
    scores = np.abs([(run.value - 4 * n * weight * (1 - weight)) / run.error for run in runs])
    assert np.mean(scores < 2) >= 0.85
    assert scores.max() < 4


def test_a_seed_fixes_the_samples_on_any_executor():
    arrays = random_arrays(6, 3)
    alone = rt.sample_twirl(arrays, 10_000, seed=4).sectors
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(
            rt.sample_twirl(arrays, 10_000, seed=4, executor=pool).sectors, alone
        )
    assert not np.array_equal(rt.sample_twirl(arrays, 10_000, seed=5).sectors, alone)


def test_sampling_refuses_what_it_cannot_resolve():
    sampled = rt.sample_twirl(qtn.MPS_computational_state("01" * 600), shots=20, seed=0)
    assert sampled.sectors[1200] == 1
    assert sampled.faf.value == 0 < sampled.faf.error
    for operator in (rt.Purity(600), rt.IPR(), rt.FramePotential()):
        with pytest.raises(ValueError, match="cannot resolve"):
            sampled.expect(operator)
    with pytest.raises(ValueError, match="shots must be"):
        rt.sample_twirl(random_arrays(3, 2), shots=0)


@pytest.mark.parametrize("parity", [False, True])
@pytest.mark.parametrize("max_bond", [1, 2, 3])
def test_max_bond_reports_the_fidelity_and_a_bound_that_holds(max_bond, parity):
    from replica_tn.states.canonical import canonicalise
    from replica_tn.states.compression import truncate

    arrays = [a * 0.5 ** np.arange(a.shape[2]) for a in random_arrays(5, 4, parity=parity)]
    psi = dense.unit(dense.vector(arrays))
    twirled = rt.twirl(arrays, max_bond=max_bond)
    kept = dense.vector(truncate(canonicalise(arrays), max_bond)[0].tensors)
    assert max(np.linalg.matrix_rank(kept.reshape(2**m, -1), 1e-12) for m in range(5)) == max_bond
    np.testing.assert_allclose(twirled.weights, dense.weights(kept), atol=1e-12)
    assert twirled.fidelity == pytest.approx(abs(np.vdot(kept, psi)) ** 2)
    assert (
        np.abs(twirled.sectors - dense.sectors(dense.power(psi), 5)).sum() / 2
        <= twirled.error_bound
        < 1
    )


def test_nothing_is_approximated_unless_it_must_be():
    for options in ({}, {"max_bond": 4}):
        twirled = rt.twirl(random_arrays(5, 4), **options)
        assert (twirled.fidelity, twirled.error_bound) == (1, 0)
