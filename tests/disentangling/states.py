"""Dense states whose Gaussian layer is known."""

import itertools

import numpy as np
import scipy.linalg

from tests import dense
from tests.helpers import normal


def generator(n, seed=0):
    """A random real antisymmetric 2n × 2n matrix."""
    matrix = np.random.default_rng(seed).normal(size=(2 * n, 2 * n))
    return matrix - matrix.T


def gaussian_vector(n, group, seed=0):
    """|0101…⟩ under a random unitary of the group."""
    gammas, matrix = np.array(dense.majoranas(n)), group.project(generator(n, seed), [1] * n)
    exponent = sum(gammas @ np.tensordot(matrix, gammas, 1)) / 4
    vector = scipy.linalg.expm(exponent)[:, 2**n // 3]
    if group.is_conserving:
        vector = vector * (np.bitwise_count(np.arange(2**n)) == n // 2)
    return vector


def spin_counts(n_orbitals):
    """The up and the down electrons of each basis state."""
    bits = np.array(list(itertools.product((0, 1), repeat=2 * n_orbitals)))
    return bits[:, ::2].sum(axis=1), bits[:, 1::2].sum(axis=1)


def sector_vector(n_orbitals, n_up, n_down, real=True, seed=0):
    """A random state of so many electrons."""
    ups, downs = spin_counts(n_orbitals)
    amplitudes = normal(np.random.default_rng(seed), len(ups), real)
    return dense.unit(amplitudes * (ups == n_up) * (downs == n_down))
