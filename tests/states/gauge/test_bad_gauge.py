"""A bad gauge costs digits. The twirl says so, and its errors cover the loss."""

from itertools import pairwise

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import KINDS, random_arrays
from tests.mixed_states import matrix_of, purified, purifying_arrays

N = 6


def warns():
    return pytest.warns(rt.AccuracyWarning, match="badly conditioned gauge")


def ill_conditioned(arrays, condition, is_ring=False):
    rng, arrays = np.random.default_rng(0), list(arrays)
    for j in range(-is_ring, len(arrays) - 1):
        size = arrays[j].shape[-1]
        left, _, right = np.linalg.svd(rng.normal(size=(size, size)))
        gauge = left * np.geomspace(1, 1 / condition, size) @ right
        arrays[j] = arrays[j] @ gauge
        arrays[j + 1] = np.tensordot(np.linalg.inv(gauge), arrays[j + 1], 1)
    return arrays


def assert_covered(tw, reference):
    misses = np.abs(tw.page_curve() - reference.page_curve())
    assert np.all(misses <= tw.page_curve_error() + 1e-14)


@pytest.mark.parametrize("condition", [1e4, 1e6, 1e7])
@pytest.mark.parametrize(("real", "parity"), KINDS)
def test_the_errors_cover_the_loss(condition, real, parity):
    arrays = random_arrays(N, 4, 0, real, parity)
    with warns():
        tw = rt.twirl(ill_conditioned(arrays, condition))
    assert_covered(tw, rt.twirl(arrays))
    purity = dense.weights(dense.unit(dense.vector(arrays)))[:3] @ [1, 2 / 12, 1 / 66] / 2
    assert abs(tw.page_curve()[1] + np.log2(purity)) <= tw.page_curve_error()[1]


def test_a_gauge_of_condition_1e8_still_leaves_a_value():
    rng, dims = np.random.default_rng(0), [1, 2, 4, 8, 8, 8, 4, 2, 1]
    arrays = [rng.normal(size=(a, 2, b)) for a, b in pairwise(dims)]
    with warns():
        tw = rt.twirl(ill_conditioned(arrays, 1e8))
    assert_covered(tw, rt.twirl(arrays))
    assert np.isfinite(tw.page_curve_error()).all()


def test_a_gauge_that_leaves_no_digit_is_refused():
    with pytest.raises(ValueError, match="no digit"):
        rt.twirl(ill_conditioned(random_arrays(N, 4), 1e10))


def test_a_diagonal_gauge_costs_nothing():
    arrays = random_arrays(N, 4)
    scaled = list(arrays)
    for j in range(N - 1):
        factors = np.geomspace(1, 1e-40, scaled[j].shape[2])
        scaled[j], scaled[j + 1] = scaled[j] * factors, scaled[j + 1] / factors[:, None, None]
    tw = rt.twirl(scaled)
    np.testing.assert_allclose(tw.page_curve(), rt.twirl(arrays).page_curve(), atol=1e-13)
    assert tw.page_curve_error().max() < 1e-13


@pytest.mark.parametrize("method", ["sweep", "network"])
def test_a_ring(method):
    def ring(arrays):
        return qtn.MatrixProductState(arrays, shape="lpr")

    arrays = list(np.random.default_rng(0).normal(size=(4, 2, 2, 2)))
    with warns():
        tw = rt.twirl(ring(ill_conditioned(arrays, 1e5, is_ring=True)), method=method)
    assert_covered(tw, rt.twirl(ring(arrays)))
    with warns():
        amplitudes = rt.as_mps(ring(ill_conditioned(arrays, 1e5, is_ring=True))).to_dense()
    np.testing.assert_allclose(amplitudes, ring(arrays).to_dense(), atol=1e-4)


def test_a_purification():
    arrays = purifying_arrays(4, 3)
    with warns():
        tw = rt.twirl(purified(ill_conditioned(arrays, 1e6)))
    reference = rt.twirl(rt.MixedState(matrix_of(arrays)))
    assert_covered(tw, reference)
    assert_covered(tw.gaussian, reference.gaussian)


def test_three_copies():
    arrays = random_arrays(4, 2)
    with warns():
        tw = rt.twirl(ill_conditioned(arrays, 1e6), copies=3)
    assert_covered(tw, rt.twirl(arrays, copies=3))


@pytest.mark.parametrize(
    "call",
    [
        rt.faf,
        rt.stabilizer_entropy,
        lambda psi: rt.GAMPS(psi, np.eye(2 * N)),
        lambda psi: rt.moment(psi, 2),
        lambda psi: rt.twirl(psi, max_bond=2),
    ],
)
def test_every_function_of_a_state_warns(call):
    with warns():
        call(ill_conditioned(random_arrays(N, 4), 1e6))
