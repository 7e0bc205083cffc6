"""States with weights that cancel to zero: their round-off must spoil nothing else."""

from fractions import Fraction
from math import comb, log2

import numpy as np
import pytest
import quimb.tensor as qtn
from flint import arb

import replica_tn as rt
from replica_tn.commutant.weights import FloatWeights
from replica_tn.numerics import balls
from replica_tn.numerics.scaled import Scaled
from replica_tn.readers.objects import read_chain
from replica_tn.results.two_copies import Twirl
from tests import dense
from tests.helpers import regauged


def ghz(n):
    """Its strings are those with an even number of Z, and half of those with X or Y everywhere."""
    weights = np.array([comb(n, d // 2) * (d % 4 == 0) for d in range(2 * n + 1)], object)
    weights[n] += 2 ** (n - 1)
    return list(read_chain(qtn.MPS_ghz_state(n)).tensors), weights


def two_ghz(n):
    """The weights of two even states side by side are the convolution of theirs."""
    (first, left), (second, right) = ghz(n // 4 * 2), ghz(n - n // 4 * 2)
    return first + second, np.convolve(left, right)


def quartets(n):
    arrays, weights = [], np.array([1], object)
    for _ in range(n // 4):
        arrays, weights = arrays + ghz(4)[0], np.convolve(weights, ghz(4)[1])
    return arrays, weights


def exact_sectors(weights):
    """Σ_p q_p z^p = 4^−N Σ_n s_n w_n (z − 1)^n (z + 1)^(2N − n), in integers."""
    top, total = len(weights) - 1, 0
    for n, weight in enumerate(weights):
        falling = np.array([(-1) ** (n - k) * comb(n, k) for k in range(n + 1)], object)
        rising = np.array([comb(top - n, k) for k in range(top - n + 1)], object)
        total = total + (-1) ** (n // 2) * weight * np.convolve(falling, rising)
    return (total / 2**top).astype(float)


def exact_purity(weights, m):
    top = len(weights) - 1
    return sum(Fraction(w * comb(2 * m, n), comb(top, n)) for n, w in enumerate(weights)) / 2**m


@pytest.mark.parametrize(("family", "n"), [(ghz, 5), (ghz, 6), (two_ghz, 6), (quartets, 8)])
def test_the_closed_forms_are_those_of_the_dense_state(family, n):
    arrays, weights = family(n)
    expected = dense.weights_from_paulis(dense.vector(arrays))
    np.testing.assert_allclose(weights.astype(float), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["sweep", "network"])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    ("family", "n"), [(ghz, 8), (ghz, 21), (ghz, 40), (ghz, 70), (two_ghz, 44), (quartets, 48)]
)
def test_everything_that_follows_from_the_weights(family, n, hidden, method):
    arrays, weights = family(n)
    twirled = rt.twirl(regauged(arrays) if hidden else arrays, method=method)
    haar = [1] + [Fraction(comb(2 * n, d), 2**n + 1) for d in range(1, 2 * n + 1)]
    purities = [exact_purity(weights, m) for m in range(n + 1)]
    entropies = [-log2(purity) for purity in purities]
    np.testing.assert_allclose(twirled.page_curve(), entropies, rtol=0, atol=1e-11)
    np.testing.assert_allclose(twirled.sectors, exact_sectors(weights), rtol=0, atol=1e-13)
    distance = np.abs(exact_sectors(weights) - exact_sectors(haar)).sum() / 2
    assert twirled.trace_distance() == pytest.approx(distance, abs=1e-12)
    half, deviation = rt.Purity(n // 2), purities[n // 2] / exact_purity(haar, n // 2) - 1
    assert twirled.log2_expect(half) == pytest.approx(log2(purities[n // 2]), abs=1e-11)
    assert twirled.deviation(half) == pytest.approx(float(deviation), rel=1e-10)
    potential = sum(Fraction(w * w, comb(2 * n, d)) for d, w in enumerate(weights)) / 4**n
    assert twirled.log2_expect(rt.FramePotential()) == pytest.approx(log2(potential), abs=1e-11)
    assert twirled.log2_expect(rt.FAF()) == pytest.approx(log2(n - weights[2]), abs=1e-11)


def test_the_logarithm_of_an_uncertain_value_is_that_of_its_middle():
    logarithm = balls.log2(arb(8, 4))
    assert float(logarithm) == pytest.approx(3, abs=1e-15)
    assert logarithm.contains(2)
    assert logarithm.contains(log2(12))


def test_what_follows_from_uncertain_weights_comes_with_a_warning():
    weights = ghz(6)[1]
    values = weights.astype(float)
    twirled = Twirl(6, "sweep", 12, FloatWeights(6, Scaled.of(values), Scaled.of(values / 20)))
    with pytest.warns(rt.AccuracyWarning, match="sectors may be off"):
        assert twirled.sectors.max() == pytest.approx(exact_sectors(weights).max())
    with pytest.warns(rt.AccuracyWarning, match="round-off error"):
        assert twirled.log2_expect(rt.Purity(4)) == pytest.approx(log2(exact_purity(weights, 4)))
