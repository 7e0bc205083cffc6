"""Gates on an MPS, against the dense vector."""

import numpy as np
import pytest

from replica_tn.states.gates import CentredMPS, Gate, Limit, least_fidelity
from replica_tn.states.normalising import left_canonicalise
from tests import dense
from tests.helpers import normal, random_arrays

N = 6


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("max_bond", [7, 8])
def test_gates_in_any_order(step, max_bond):
    rng, mps = (
        np.random.default_rng(0),
        CentredMPS(left_canonicalise(random_arrays(N, 2))[0], N - 1),
    )
    vector = dense.vector(mps.tensors)
    for site, size in [(0, 4), (4, 4), (5, 2), (2, 4), (3, 4), (1, 4), (0, 2), (2, 4)]:
        matrix = np.linalg.qr(normal(rng, (size, size)))[0]
        mps.apply(Gate(site, matrix), step, Limit(max_bond))
        vector = (matrix @ vector.reshape(2**site, size, -1)).ravel()
    fidelity = abs(np.vdot(vector, dense.vector(mps.tensors))) ** 2
    assert (mps.summed_angle > 0) == (max_bond < 8)
    assert fidelity == pytest.approx(least_fidelity(mps.summed_angle), abs=1e-13)  # one cut at most
    assert np.linalg.norm(mps.tensors[mps.centre]) == pytest.approx(1, abs=1e-13)
