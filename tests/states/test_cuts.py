import numpy as np
import pytest

from replica_tn.states.canonical import canonicalise
from replica_tn.states.compression import truncate_isometries
from replica_tn.states.cuts import Cuts
from replica_tn.states.gauge.isometries import left_isometries
from tests import dense
from tests.helpers import decaying_arrays


@pytest.mark.parametrize("weight", [1e-1, 1e-3, 1e-6])
def test_a_cut_discards_what_it_says(weight):
    arrays = decaying_arrays(10, 12, 2)
    state, vector = canonicalise(arrays), dense.unit(dense.vector(arrays))
    dims, discarded, _ = Cuts(state.schmidt_values).discarding(weight)
    for j, dim in enumerate(dims):
        values = np.linalg.svd(vector.reshape(2**j, -1), compute_uv=False)
        assert discarded[j] == pytest.approx(np.sum(values[dim:] ** 2), abs=1e-15)
    assert 0 < discarded.sum() <= weight
    smaller, fidelity = truncate_isometries(state, left_isometries(state.sites)[0], dims)
    assert np.all([len(values) for values in smaller.schmidt_values] <= dims)
    assert fidelity == pytest.approx(abs(np.vdot(dense.vector(smaller.tensors), vector)) ** 2)
    assert 1 - fidelity <= discarded.sum() + 1e-13


def test_multiplets_stay_whole_but_a_flat_spectrum_is_cut():
    multiplets = np.repeat(0.3 ** np.arange(4), [1, 3, 5, 3]) * (1 + 1e-6 * np.arange(12))
    weights = np.geomspace(1e-4, 10, 200)
    assert {Cuts([multiplets]).discarding(w).bond_dims[0] for w in weights} == {1, 4, 9, 12}
    assert Cuts([np.full(64, 1 / 8)]).discarding(0.25).bond_dims[0] == 48
