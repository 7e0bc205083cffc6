"""The slow, obvious reference: explicit matrices, built from the definitions alone.

Nothing here imports the package.
"""

import functools
import itertools
import math

import numpy as np
import scipy.linalg

ID = np.eye(2)
X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1]).astype(complex)


def kron(*matrices):
    return functools.reduce(np.kron, matrices, np.eye(1))


@functools.cache
def majoranas(n):
    return [kron(*[Z] * j, pauli, *[ID] * (n - j - 1)) for j in range(n) for pauli in (X, Y)]


def string(n, indices):
    return functools.reduce(np.matmul, [majoranas(n)[mu] for mu in indices], np.eye(2**n))


def vector(arrays):
    """The amplitudes of tensors [left, physical, right]."""
    result = np.ones((1, 1))
    for array in arrays:
        result = (result @ array.reshape(len(array), -1)).reshape(-1, array.shape[2])
    return result.ravel()


def unit(psi):
    psi = np.asarray(psi).ravel()
    psi = psi / np.abs(psi).max()
    return psi / np.linalg.norm(psi)


def weights(psi):
    """w_n = Σ |⟨γ_S⟩|², by applying every product of Majoranas."""
    psi = unit(psi)
    n = len(psi).bit_length() - 1
    states, degrees = psi[None], np.zeros(1, int)
    for gamma in majoranas(n):
        states = np.concatenate([states, states @ gamma.T])
        degrees = np.concatenate([degrees, degrees + 1])
    return np.bincount(degrees, np.abs(states @ psi.conj()) ** 2)


def weights_from_paulis(psi):
    """The same from all ⟨XˣZᶻ⟩, which reaches a few more qubits."""
    psi = unit(psi)
    n, basis = len(psi).bit_length() - 1, np.arange(len(psi))
    x, z = basis[:, None], basis[None, :]
    high, low = (scipy.linalg.hadamard(2**bits, float) for bits in (n // 2, n - n // 2))
    products = (psi[x ^ z].conj() * psi).reshape(-1, len(high), len(low))
    moduli = np.abs(high @ products @ low)  # the Hadamard matrix of all bits is high ⊗ low
    x, z = x.astype(np.int16), z.astype(np.int16)
    degrees = string = 0
    for bit in range(n):  # from the last qubit, whose Majoranas put a Z on all the others
        has_y = (z >> bit & 1) ^ string
        degrees = degrees + has_y + (has_y ^ (x >> bit & 1))
        string = string ^ (x >> bit & 1)
    rows = zip(degrees, moduli.reshape(degrees.shape), strict=True)  # one long sum loses 3 digits
    return sum(np.bincount(row, values**2, 2 * n + 1) for row, values in rows)


def sum_of_krons(*stacks):
    """Σ_t A_t ⊗ B_t ⊗ …, for stacks of square matrices of one size, as one matrix product."""
    count, size, _ = np.shape(stacks[0])
    rows = np.ones((count, 1))
    for stack in stacks[:-1]:
        rows = (rows[:, :, None] * np.reshape(stack, (count, 1, -1))).reshape(count, -1)
    total = (rows.T @ np.reshape(stacks[-1], (count, -1))).reshape([size] * 2 * len(stacks))
    axes = range(total.ndim)
    return total.transpose(*axes[::2], *axes[1::2]).reshape(size ** len(stacks), -1)


def pairing(n, degree):
    """Υ_n, on copy 1 ⊗ copy 2."""
    strings = [string(n, s) for s in itertools.combinations(range(2 * n), degree)]
    return sum_of_krons(strings, strings) / (2**n * math.sqrt(len(strings)))


def by_copy(matrix, n, copies=2):
    """From an MPO's order (site, then copy) to copy 1 ⊗ copy 2 ⊗ …"""
    order = [site * copies + copy for copy in range(copies) for site in range(n)]
    tensor = np.asarray(matrix).reshape([2] * (2 * n * copies))
    return tensor.transpose(order + [n * copies + axis for axis in order]).reshape(matrix.shape)


def power(psi, copies=2):
    """ρ^⊗k."""
    psi = kron(*[unit(psi)] * copies).ravel()
    return np.outer(psi, psi.conj())


def cycle(n, sites, copies=2):
    """The operator that cycles the copies on ``sites``."""
    axes = np.arange(n * copies).reshape(copies, n)
    axes[:, list(sites)] = np.roll(axes[:, list(sites)], 1, axis=0)
    identity = np.eye(2 ** (n * copies)).reshape(*[2] * (n * copies), -1)
    return identity.transpose(*axes.ravel(), n * copies).reshape(2 ** (n * copies), -1)


def all_equal(n, copies=2):
    """The operator of the IPR."""
    return sum(power(basis, copies) for basis in np.eye(2**n))


def haar_moment(n, copies=2, parity=False):
    """The normalised projector on the symmetric subspace; with parity, mixed over both sectors."""
    identity = np.eye(2 ** (n * copies)).reshape(*[2**n] * copies, -1)
    orders = itertools.permutations(range(copies))
    symmetric = sum(identity.transpose(*o, copies).reshape(2 ** (n * copies), -1) for o in orders)
    if parity:
        sectors = [(np.eye(2**n) + sign * kron(*[Z.real] * n)) / 2 for sign in (1, -1)]
        symmetric = symmetric @ sum(kron(*[sector] * copies) for sector in sectors)
    return symmetric / np.trace(symmetric)


@functools.cache
def signed_permutations(n):
    """The Gaussian unitaries that permute the Majoranas, with signs. One per element of O(2N)."""
    gammas = majoranas(n)
    braids = [(np.eye(2**n) + a @ b) / math.sqrt(2) for a, b in itertools.pairwise(gammas)]
    found, queue = {}, [np.eye(2**n, dtype=complex)]
    for unitary in queue:
        action = np.rint(rotation_of(unitary)).astype(int).tobytes()
        if action not in found:
            found[action] = unitary
            queue += [generator @ unitary for generator in [*braids, gammas[0]]]
    return list(found.values())


def rotation_of(unitary):
    """R in U† γ U = R γ."""
    gammas = np.array(majoranas(len(unitary).bit_length() - 1))
    return np.einsum("aij,bji->ab", unitary.conj().T @ gammas @ unitary, gammas).real / len(unitary)


def twirl(matrix, n):
    """The two-copy twirl, as the projection on the pairing tensors."""
    basis = [pairing(n, degree) for degree in range(2 * n + 1)]
    return sum(np.vdot(element, matrix) * element for element in basis)


@functools.cache
def _eigenspaces(n):
    """Each γ is real or imaginary, so Λ is real."""
    return np.linalg.eigh(sum(np.kron(gamma, gamma).real for gamma in majoranas(n)))


def sectors(matrix, n):
    """Tr[matrix · projector], for each eigenspace of Λ = Σ γ ⊗ γ."""
    values, vectors = _eigenspaces(n)
    diagonal = np.einsum("ij,ij->j", vectors, np.ascontiguousarray(np.real(matrix)) @ vectors)
    return np.bincount(np.rint(values / 2 + n).astype(int), diagonal)


def trace_distance(first, second):
    return np.abs(np.linalg.eigvalsh(first - second)).sum() / 2


def covariance(psi):
    psi = unit(psi)
    moved = np.array(majoranas(len(psi).bit_length() - 1)) @ psi
    return (moved.conj() @ moved.T).imag


def purity(psi, size, copies=2):
    return np.sum(np.linalg.svd(unit(psi).reshape(2**size, -1), compute_uv=False) ** (2 * copies))


def pauli_spectrum(psi):
    psi = unit(psi)
    strings = itertools.product((ID, X, Y, Z), repeat=len(psi).bit_length() - 1)
    return np.array([np.vdot(psi, kron(*paulis) @ psi).real for paulis in strings])


def mixed_weights(rho):
    """w_n = Σ |Tr ρ γ_S|², for ρ of any trace."""
    n, products, degrees = len(rho).bit_length() - 1, np.asarray(rho)[None], np.zeros(1, int)
    for gamma in majoranas(n):
        products = np.concatenate([products, products @ gamma])
        degrees = np.concatenate([degrees, degrees + 1])
    return np.bincount(degrees, np.abs(np.trace(products, axis1=1, axis2=2) / np.trace(rho)) ** 2)


def weights_in_integers(purifying):
    """Those of real tensors [left, physical, ancilla, right], with no rounding but the last."""
    n, root = len(purifying), np.ones((1, 1), object)
    for array in purifying:
        whole = np.array([int(entry * 2.0**200) for entry in array.ravel()], object)
        root = root.dot(whole.reshape(len(array), -1)).reshape(-1, array.shape[-1])
    by_site = np.arange(2 * n).reshape(n, 2)
    root = root.reshape((2,) * 2 * n).transpose(by_site.T.ravel()).reshape(2**n, -1)
    rho, sums = root.dot(root.T), [0] * (2 * n + 1)
    for chosen in np.ndindex((2,) * 2 * n):
        indices = np.flatnonzero(chosen).tolist()
        matrix = string(n, indices)
        rows, columns = np.nonzero(matrix)
        signs = np.rint((matrix[rows, columns] / matrix[0, columns[0]]).real).astype(int)
        sums[len(indices)] += rho[columns, rows].dot(signs.astype(object)) ** 2
    return [total / sums[0] for total in sums]


def mixed_covariance(rho):
    gammas = np.array(majoranas(len(rho).bit_length() - 1))
    return np.einsum("aij,bji->ab", rho @ gammas / np.trace(rho), gammas).imag


def thermal(hamiltonian, beta):
    rho = scipy.linalg.expm(-beta * hamiltonian)
    return rho / np.trace(rho)


def xxz(n, anisotropy, field=0.0):
    """Σ (XX + YY + anisotropy · ZZ) / 4 + field · Σ (j + 1) Z_j / 2, on an open chain."""

    def at(j, *paulis):
        return kron(*[ID] * j, *paulis, *[ID] * (n - j - len(paulis)))

    bonds = sum(at(j, X, X) + at(j, Y, Y) + anisotropy * at(j, Z, Z) for j in range(n - 1))
    return (bonds / 4 + field * sum((j + 1) * at(j, Z) for j in range(n)) / 2).real
