"""A sampled value lies within three of its errors of the exact one, or it warns."""

import warnings

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests.helpers import random_arrays


def outcomes(estimates, exact):
    """The shares of the ``estimates`` that warn, and that miss in silence."""
    warned, missed = [], []
    for estimate in estimates:
        with warnings.catch_warnings(record=True, action="always") as caught:
            value, error = estimate()
        warned.append(bool(caught))
        missed.append(not caught and abs(value - exact) > 3 * error)
    return np.mean(warned), np.mean(missed)


def means(values):
    return [lambda row=row: (row.mean(), rt.MonteCarlo(row).error) for row in values]


@pytest.mark.parametrize("scale", [1, 1e-100, 1j])
def test_a_heavy_tail_warns(scale):
    """|⟨0|ψ⟩|⁴ of a random product state. Its plain error misses a third of the time."""
    values = scale * np.random.default_rng(0).random((300, 100, 12)).prod(axis=2) ** 2
    assert outcomes(means(values), scale / 3**12)[1] < 0.02


def test_a_light_tail_does_not_warn():
    values = np.random.default_rng(0).exponential(size=(300, 1000))
    warned, missed = outcomes(means(values), 1)
    assert warned == 0
    assert missed < 0.02


def test_the_warning_names_the_entry_and_ignores_round_off():
    values = np.ones((50, 3))
    values[0, 1] += 1e-15
    assert np.all(rt.MonteCarlo(values).error < 1e-15)
    values[0, 2] = 2
    with pytest.warns(rt.AccuracyWarning, match=r"dominate the mean at \[2\]"):
        assert rt.MonteCarlo(values).error[2] == pytest.approx(1 / 50)


def test_few_shots_that_miss_a_branch_without_magic_warn():
    n = 40
    cluster = qtn.CircuitMPS(n)
    for site in range(n):
        cluster.h(site)
    for site in range(n - 1):
        cluster.cz(site, site + 1)
    magic = rt.as_mps(random_arrays(n, 2))
    psi = 0.95**0.5 * magic / magic.norm() + 0.05**0.5 * cluster.psi
    # The branches hardly overlap, so their sums add.
    exact = -np.log2(0.05**4 + 0.95**4 * rt.moment(magic, 4).expect(rt.StabilizerPurity()))
    runs = [lambda s=seed: rt.sample_stabilizer_entropy(psi, 2, 128, s) for seed in range(5)]
    assert outcomes(runs, exact)[1] == 0


def test_few_bell_samples_of_a_skewed_quantity():
    """(p − N)² of a GHZ state is as skewed as the square of a normal variable."""
    psi = rt.as_mps(qtn.MPS_ghz_state(12))
    runs = [rt.sample_twirl(psi, 100, seed).faf for seed in range(150)]
    values, errors = np.transpose(runs)
    assert np.mean(abs(values - 12) > 2 * errors) < 0.046
    assert errors.mean() < 1.5 * values.std()
