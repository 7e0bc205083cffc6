"""A ladder's rungs drop what DMRG leaves in the wrong sectors, and the exact twirl does not."""

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.readers.objects import canonical_state
from replica_tn.states.compression import truncate, with_near_symmetries
from tests import dense
from tests.accuracy.test_ladder import assert_covers
from tests.helpers import assert_weights, decaying_arrays, normal

N = 10


def leaking(leak):
    """Five fermions, and a complex part of norm ``leak`` with any number of them."""
    vector = dense.vector(decaying_arrays(N, 24, 3, real=True))
    vector = dense.unit(vector * [i.bit_count() == 5 for i in range(2**N)])
    return dense.unit(vector + leak * dense.unit(normal(np.random.default_rng(0), 2**N)))


def test_a_compression_gains_the_symmetries_only_if_it_discards_far_more():
    state = canonical_state(vector := leaking(1e-5))
    compressed, fidelity = truncate(state, 12)
    nearby, lower = with_near_symmetries(state, compressed, 1 - fidelity)
    assert (nearby.is_real, nearby.has_parity, nearby.symmetry.n_charges) == (True, True, 1)
    overlap = np.vdot(vector, dense.vector(nearby.tensors))
    assert lower == pytest.approx(abs(overlap) ** 2, abs=1e-13)
    assert lower > fidelity - 1e-9
    assert with_near_symmetries(state, state, 1e-11) is None


@pytest.mark.parametrize("leak", [1e-3, 1e-5])
def test_the_errors_cover_a_nearly_symmetric_state(leak):
    vector = leaking(leak)
    expected = dense.weights_from_paulis(vector)
    assert "conserves" not in rt.plan(vector).source
    assert 50 * rt.plan(vector, tolerance=1e-2, max_bond=31).flops < rt.plan(vector).flops
    tw = rt.twirl(vector, tolerance=1e-2, max_bond=31)
    assert tw.ladder.end == "tolerance"
    assert_covers(tw, expected)
    if leak == 1e-3:
        assert_weights(rt.twirl(vector).weights, expected)


def test_the_odd_weights_that_the_rungs_drop_are_within_the_error():
    """One Majorana on the state gives the largest w_1, which the purity of one qubit shows."""
    vector = leaking(0)
    vector = dense.unit(vector + 1e-3 * np.roll(vector, 2 ** (N - 1)))
    tw = rt.twirl(vector, tolerance=1e-2, max_bond=31)
    assert tw.weights[1] < 1e-7
    assert_covers(tw, dense.weights_from_paulis(vector))
