"""Whatever takes a GAMPS says so if that only stands in for another state."""

import warnings
from functools import partial

import pytest

import replica_tn as rt
from tests.helpers import random_arrays

FUNCTIONS = [
    rt.twirl,
    rt.plan,
    rt.moment,
    rt.faf,
    partial(rt.faf, order=2),
    rt.covariance_matrix,
    rt.covariance_spectrum,
    rt.non_gaussianity,
    rt.stabilizer_entropy,
    rt.replica_network,
    rt.as_mps,
    partial(rt.sample_twirl, shots=2),
    partial(rt.sample_stabilizer_entropy, shots=128, seed=0),
    partial(rt.disentangle, max_bond=4),
]


@pytest.fixture(scope="module")
def approximate():
    with warnings.catch_warnings(action="error"):
        return rt.disentangle(random_arrays(4, 4), 1, effort=0.01)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_one_warning_at_the_users_line(function, approximate):
    with pytest.warns(UserWarning, match=f"= {1 - approximate.fidelity:.2e}") as caught:
        function(approximate)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        function(rt.GAMPS(approximate.psi, approximate.rotation))
