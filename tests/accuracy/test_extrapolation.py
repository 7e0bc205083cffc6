"""The estimator alone, on made-up rungs whose limit is known."""

from dataclasses import replace

import numpy as np
import pytest

import replica_tn as rt
from benchmarks import zoo
from replica_tn.accuracy.extrapolation import Sample, extrapolate
from replica_tn.commutant.weights import FloatWeights
from replica_tn.numerics.scaled import Scaled
from replica_tn.states.cuts import Cut
from tests import dense
from tests.helpers import random_arrays

TRUE, FIRST, SECOND = (
    dense.weights_from_paulis(dense.vector(random_arrays(8, 4, seed, parity=True)))
    for seed in range(3)
)
DISCARDED = 4.0 ** -np.arange(2, 8)


def cut(discarded):
    return Cut(np.full(len(discarded), 40), np.array(discarded), n_kinds=40)


def extrapolated(rows, w_2=TRUE[2]):
    samples = [
        Sample(FloatWeights(8, Scaled.of(row), Scaled.of(1e-16 * row)), cut([weight]))
        for row, weight in zip(rows, DISCARDED, strict=False)
    ]
    weights = extrapolate(samples, w_2, has_parity=True)
    return 2 ** weights.values.log2(), weights.errors(lambda w: w.up_to(16))


def test_rungs_on_a_line_give_its_end_even_if_the_faf_error_changes_sign():
    shares = np.array([0.1, -0.05, 0.02, 0.01, 0.01, -0.003])
    values, _ = extrapolated(TRUE + np.outer(shares, FIRST - TRUE))
    np.testing.assert_allclose(values, TRUE, rtol=1e-12, atol=1e-14)


def test_a_remainder_shows_in_the_error():
    shares = np.random.default_rng(0).normal(size=(6, 2)) * DISCARDED[:, None] ** 0.6
    values, errors = extrapolated(TRUE + shares @ [FIRST - TRUE, SECOND - TRUE])
    assert np.all(np.abs(values - TRUE) <= errors + 1e-13)
    assert 1e-6 < abs(values - TRUE)[6] < errors[6] < 0.01 * TRUE[6]
    assert errors[2] < 1e-12


def test_rungs_that_agree_with_each_other_but_not_with_the_faf_get_a_large_error():
    moved = np.sqrt(DISCARDED[-1])  # as far as the last rung can be from the state
    values, errors = extrapolated([TRUE + moved * (FIRST - TRUE)] * 6)
    assert values[2] == pytest.approx(TRUE[2], rel=1e-14)
    assert np.all(np.abs(values - TRUE) <= errors + 1e-13)


def test_a_gaussian_branch_that_no_rung_shows_is_in_the_half_chain_error():
    heavy, weight = zoo.magic_blocks(200, 4, 0.0, 0.0), 1e-3
    rung, exact = rt.twirl(heavy), rt.twirl(zoo.with_gaussian_branch(heavy, weight))
    samples = [Sample(rung._source, cut([weight] * count)) for count in (200, 100, 50, 25, 12)]
    weights = extrapolate(samples, rung.weights[2], has_parity=True)  # with no hint from the FAF
    estimated = replace(rung, _source=weights)
    miss = estimated.page_curve()[100] - exact.page_curve()[100]
    assert 0.5 < miss < estimated.page_curve_error()[100] < 3 * miss


@pytest.mark.parametrize("n_rungs", [1, 4, 6])
def test_the_weights_are_possible_even_if_the_line_is_not(n_rungs):
    rows = FIRST + np.outer(DISCARDED[:n_rungs], SECOND - FIRST)
    w_2 = 8.0 if FIRST[2] > SECOND[2] else 0.0
    values, errors = extrapolated(rows, w_2)
    assert values[[0, 2]] == pytest.approx([1, w_2], rel=1e-14)
    assert values.sum() == pytest.approx(2**8, rel=1e-14)
    np.testing.assert_allclose(values, values[::-1], rtol=1e-10, atol=1e-14)
    assert np.all(np.isfinite(errors))
