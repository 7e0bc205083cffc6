"""The charges of any pattern of zeros, against the bit strings that it lets through."""

from itertools import pairwise

import numpy as np
import pytest

from replica_tn.states.blocks import PERIOD, dense_tensors
from replica_tn.states.symmetry.zero_pattern import find_blocks
from tests import dense

N = 6


def sparse_arrays(rng):
    """Positive entries, so that no paths cancel. One path is always open."""
    dims = [1, *rng.integers(1, 5, N - 1), 1]
    arrays = [rng.uniform(1, 2, (a, 2, b)) for a, b in pairwise(dims)]
    for array in arrays:
        array *= rng.random(array.shape) < 0.3
        array[0, rng.integers(2), 0] = 1
    return arrays


def test_random_patterns():
    rng, counts = np.random.default_rng(0), set()
    for _ in range(300):
        arrays = sparse_arrays(rng)
        vector = dense.vector(arrays)
        strings = np.argwhere(vector.reshape([2] * N))
        gaps = strings - strings[0]
        # A charge begins on each site whose column follows from the later ones.
        ranks = [np.linalg.matrix_rank(gaps[:, j:]) for j in range(N)] + [0]
        first_sites = tuple(j for j in range(N) if ranks[j] == ranks[j + 1])
        sites, symmetry = find_blocks(arrays, always=True)
        assert symmetry.first_sites == first_sites
        if first_sites:
            assert symmetry.has_parity == (not (gaps.sum(axis=1) % 2).any())
        assert not (gaps @ symmetry.charges % PERIOD).any()
        np.testing.assert_allclose(dense.vector(dense_tensors(sites)), vector, rtol=1e-14)
        counts.add(symmetry.n_charges)
    assert counts == set(range(N + 1))


@pytest.mark.parametrize(("branches", "n_charges"), [(1, 2000), (2, 1999)])
def test_long_chains_with_a_charge_on_every_site(branches, n_charges):
    """A basis state, and the sum of all empty and all full."""
    tensor = np.einsum("as,sb->asb", np.eye(2), np.eye(2))[-branches:, :, -branches:]
    arrays = [tensor.sum(0, keepdims=True), *[tensor] * 1998, tensor.sum(2, keepdims=True)]
    assert find_blocks(arrays, always=True)[1].n_charges == n_charges
