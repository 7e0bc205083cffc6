"""Electron states and their correlators, from the definitions. Nothing here imports the package."""

import itertools

import numpy as np

from tests import dense

BITS = {"empty": 0b00, "down": 0b01, "up": 0b10, "full": 0b11}
USUAL = ["empty", "up", "down", "full"]


def create(vector, mode):
    """c†_mode on a vector of qubits."""
    split = vector.reshape(2**mode, 2, -1)
    signs = np.array([(-1) ** before.bit_count() for before in range(2**mode)])
    return np.stack([0 * split[:, 0], signs[:, None] * split[:, 0]], axis=1).ravel()


def created(n_modes, modes):
    """c†_first … c†_last |0⟩."""
    vector = np.eye(1, 2**n_modes).ravel()
    for mode in reversed(modes):
        vector = create(vector, mode)
    return vector


def ci_vector(ci, n, counts):
    """The amplitudes of a CI array, with all up operators before all down operators."""
    strings = [
        sorted(itertools.combinations(range(n), count), key=lambda s: sum(2**k for k in s))
        for count in counts
    ]
    spins = len(counts)
    return sum(
        value * created(spins * n, [spins * k + s for s in range(spins) for k in occupied[s]])
        for value, occupied in zip(np.ravel(ci), itertools.product(*strings), strict=True)
    )


def electron_arrays(dimensions, bonds, seed=0, real=False):
    """Tensors [left, physical, right], with no symmetry at all."""
    rng, bonds = np.random.default_rng(seed), [1, *bonds, 1]
    shapes = [(bonds[j], d, bonds[j + 1]) for j, d in enumerate(dimensions)]
    return [rng.normal(size=s) + (0 if real else 1j * rng.normal(size=s)) for s in shapes]


def electron_vector(arrays, names=USUAL):
    """The amplitudes on qubits. The sites that are no qubits have the states ``names``."""
    embeddings = [
        np.eye(2) if d == 2 else np.eye(4)[:, [BITS[name] for name in names[:d]]]
        for d in (array.shape[1] for array in arrays)
    ]
    return dense.kron(*embeddings) @ dense.vector(arrays)


def correlators(covariance):
    """⟨c†_i c_j⟩ and ⟨c_i c_j⟩, with c_j = (γ_2j + i γ_2j+1) / 2."""
    products = np.eye(len(covariance)) + 1j * covariance
    c = np.kron(np.eye(len(covariance) // 2), [0.5, 0.5j])
    return c.conj() @ products @ c.T, c @ products @ c.T


def interleaved(up, down):
    """⟨c†_i c_j⟩ of all modes, from that of each spin."""
    return np.kron(up, np.diag([1, 0])) + np.kron(down, np.diag([0, 1]))


def assert_charges_can_be_found(tensors):
    """Each bond state is reached with one count of up and of down electrons, by exact zeros."""
    charges = [{(0, 0)}]
    for qubit, tensor in enumerate(tensors):
        reached = [set() for _ in range(tensor.shape[2])]
        for left, n, right in np.argwhere(tensor):
            step = (0, n) if qubit % 2 else (n, 0)
            reached[right] |= {(up + step[0], down + step[1]) for up, down in charges[left]}
        charges = reached
        assert max(map(len, charges)) == 1


def tensors_of(mps):
    """The arrays of a quimb MPS, with outer legs."""
    first, *inner, last = mps.arrays
    return [first[None], *inner, last[..., None]]
