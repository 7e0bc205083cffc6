"""The sampler that uses blocks draws the very shots of its dense twin."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.engines.sampling import dense as sampler
from replica_tn.engines.sampling.blocks import block_shots, packed
from replica_tn.readers.objects import canonical_state
from tests import dense
from tests.helpers import random_arrays
from tests.states.symmetry.test_hidden_charges import SUPPORTS, N, vector_on


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", SUPPORTS)
def test_the_twins_agree_shot_by_shot(name, real):
    state = canonical_state(vector_on(SUPPORTS[name][0], real=real))
    chain = pickle.loads(pickle.dumps(packed(state.sites)))  # as for another process
    expected = sampler.dense_shots(state.tensors, 200, np.random.default_rng(1))
    np.testing.assert_array_equal(block_shots(chain, 200, np.random.default_rng(1)), expected)


def test_the_twins_agree_on_a_long_chain():
    state = canonical_state(random_arrays(300, 6, parity=True))
    expected = sampler.dense_shots(state.tensors, 20, np.random.default_rng(1))
    drawn = block_shots(packed(state.sites), 20, np.random.default_rng(1))
    np.testing.assert_array_equal(drawn, expected)


def test_a_seed_fixes_the_result_with_and_without_blocks(monkeypatch):
    vector = vector_on(SUPPORTS["Hubbard"][0])
    expected = rt.sample_twirl(vector, 9000, seed=2)
    monkeypatch.setattr(sampler, "_PAIR_FLOPS", 0)
    monkeypatch.setattr(sampler, "_KERNEL_FLOPS", 0)
    monkeypatch.setattr(sampler, "dense_shots", pytest.fail)
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            result = rt.sample_twirl(vector, 9000, seed=2, executor=executor)
            np.testing.assert_array_equal(result.sectors, expected.sectors)
    degrees = np.arange(2 * N + 1)
    faf = N - np.sum(dense.covariance(vector) ** 2) / 2  # ⟨Λ²⟩ / 2, with Λ = 2 (p − N)
    assert result.sectors @ (2 * (degrees - N) ** 2) == pytest.approx(faf, rel=0.1)
