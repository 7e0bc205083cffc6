"""States and assertions that the tests share."""

from pathlib import Path

import numpy as np

import replica_tn as rt
from replica_tn.ensembles.random_mps import sample_chain
from tests import dense

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
KINDS = [(real, parity) for real in (False, True) for parity in (False, True)]


def normal(rng, shape, real=False):
    values = rng.normal(size=shape)
    return values if real else values + 1j * rng.normal(size=shape)


def random_arrays(n, bonds, seed=0, real=False, parity=False):
    """Tensors [left, physical, right]. ``bonds`` is one dimension, or the N − 1 of them."""
    rng = np.random.default_rng(seed)
    dims = [1, *([bonds] * (n - 1) if isinstance(bonds, int) else bonds), 1]
    arrays = [normal(rng, (dims[j], 2, dims[j + 1]), real) for j in range(n)]
    if parity:
        arrays = [array * (np.indices(array.shape).sum(axis=0) % 2 == 0) for array in arrays]
    return arrays


def decaying_arrays(n, bond, power, seed=0, real=False, parity=False):
    """Random tensors whose Schmidt values fall as a ``power``, roughly as in a ground state."""
    arrays = random_arrays(n, bond, seed, real, parity)
    return [array * (1.0 + np.arange(array.shape[2]) // 2) ** -power for array in arrays]


def sampled_vector(ensemble, seed):
    """The amplitudes of ``ensemble.sample(seed)``, without the cost of a quimb MPS."""
    return dense.vector(sample_chain(ensemble, seed).tensors)


def regauged(arrays, seed=0):
    """The same state, with a random complex matrix and its inverse on each bond."""
    rng, arrays = np.random.default_rng(seed), list(arrays)
    for j in range(len(arrays) - 1):
        dim = arrays[j].shape[2]
        first, second = (np.linalg.qr(normal(rng, (dim, dim)))[0] for _ in range(2))
        gauge = first * rng.uniform(0.2, 5, dim) @ second
        arrays[j] = arrays[j] @ gauge
        arrays[j + 1] = np.tensordot(np.linalg.inv(gauge), arrays[j + 1], 1)
    return arrays


def assert_weights(actual, expected):
    """1e-10 relative for every weight; those that are exactly zero, to round-off."""
    zero = expected < 1e-26 * expected.max()
    np.testing.assert_allclose(actual[~zero], expected[~zero], rtol=1e-10, atol=0)
    assert np.all(np.abs(actual[zero]) <= 1e-14 * expected.max())


def assert_amplitudes(state, expected):
    """The same vector: norm, phase and qubit order."""
    actual = np.asarray(rt.as_mps(state).to_dense()).ravel()
    expected = np.asarray(expected).ravel()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


def assert_same_ray(state, expected, tolerance=1e-12):
    """The same vector up to a factor."""
    actual, expected = dense.unit(rt.as_mps(state).to_dense()), dense.unit(expected)
    phase = np.vdot(actual, expected)
    np.testing.assert_allclose(actual * phase / abs(phase), expected, rtol=0, atol=tolerance)
