"""A quick part of the calibration, with the states whose errors are hardest to tell."""

import numpy as np

import replica_tn as rt
from benchmarks import calibration, zoo


def inexact_runs(state, tolerances):
    truths = calibration.answers(rt.twirl(state))
    with calibration.sharing_rungs():
        twirls = [rt.twirl(state, tolerance=tolerance) for tolerance in tolerances]
    assert {tw.ladder.end for tw in twirls} == {"tolerance"}
    return [calibration.judged(tw, truths) for tw in twirls]


def test_the_errors_cover_standard_quantities_operators_and_doped_results():
    """The claim is that few runs miss, and none by more than a factor of two."""
    states = [
        zoo.sum_of_products(30, 18, 0.45, seed=0),
        zoo.sum_of_products(30, 18, 0.6, seed=1),
        zoo.sum_of_products(30, 14, 0.45, seed=2, phases=1.0),
        zoo.thermal(16, 32, 0.5, Jy=0.6, Jz=0.3, conserve="parity"),
    ]
    misses = np.array([run.misses for state in states for run in inexact_runs(state, (1e-2, 1e-3))])
    assert misses.max() <= 2
    assert np.count_nonzero(misses > 1) <= 1
    assert misses[:, 0].max() <= 1


def test_a_purification_whose_rungs_add_only_two_kinds_of_schmidt_state():
    """The third kind decides the purity. The value is that of the exact twirl."""
    tw = rt.twirl(zoo.thermal(32, 30, 0.5, conserve="Sz"), tolerance=1e-4)
    assert tw.ladder.end == "tolerance"
    miss = tw.log2_expect(rt.Purity(32)) + 29.6572524
    assert abs(miss) <= tw.log2_expect_error(rt.Purity(32)) <= 1e-4


def test_a_sum_of_product_states_whose_faf_error_is_small_by_accident():
    tw = rt.twirl(zoo.sum_of_products(31, 14, 0.45, seed=12), tolerance=1e-4)
    assert tw.ladder.end == "tolerance"
    assert abs(tw.log2_expect(rt.IPR()) + 28.827562) <= tw.log2_expect_error(rt.IPR()) <= 1e-4
