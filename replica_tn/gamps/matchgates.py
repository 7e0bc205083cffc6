"""From a rotation of the Majoranas to a circuit of nearest-neighbour matchgates.

If U† γ U = R γ, then U(R₁ R₂) = U(R₁) U(R₂). A QR decomposition in blocks of one qubit's two
Majoranas writes R as N(N − 1)/2 rotations of neighbouring qubits and one O(2) on the last.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.paulis import IDENTITY, PAULIS, X, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.gates import Gate
from replica_tn.support.compiling import compiled

_XY = PAULIS[1:3]
_MAJORANAS = {2: _XY, 4: np.concatenate([np.kron(_XY, IDENTITY), np.kron(Z, _XY)])}
FERMIONIC_SWAP = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, -1]])
_NEGLIGIBLE = 1e-16
_BATCH = 32  # gates that are found together, in a work space that stays in cache


def compile_rotation(rotation: Array) -> list[Gate]:
    """The gates of U, in the order in which they act, up to a global phase."""
    rest, n_qubits = rotation.copy(), len(rotation) // 2
    sites, factors, corner = [], [], np.eye(4, 2)
    for column in range(n_qubits - 1):
        for site in reversed(range(column, n_qubits - 1)):
            rows = rest[2 * site : 2 * site + 4, 2 * column :]
            excess = rows[:, :2] - corner if site == column else rows[2:, :2]
            if np.abs(excess).max() <= _NEGLIGIBLE:
                continue
            factor = triangulating(rows[:, :2])
            rows[...] = factor.T @ rows
            sites.append(site)
            factors.append(factor)
    gates = as_gates(sites, factors)
    last = rest[None, -2:, -2:]
    if np.linalg.det(last[0]) < 0:  # X on the last qubit flips the last Majorana and no other
        gates.append(Gate(n_qubits - 1, _unitaries(last * [1, -1])[0] @ X))
    elif np.abs(last - np.eye(2)).max() > _NEGLIGIBLE:
        gates.append(Gate(n_qubits - 1, _unitaries(last)[0]))
    return gates[::-1]


def triangulating(block: Array) -> Array:
    """The proper rotation Q of a 4 × 2 block Q R, where the triangle R has a positive diagonal."""
    factor, triangle = np.linalg.qr(block, mode="complete")
    factor[:, :2] *= np.where(np.diagonal(triangle) < 0, -1, 1)
    factor[:, 3] *= np.sign(np.linalg.det(factor))  # a reflection would not be local
    return np.asarray(factor)


def as_gates(sites: Sequence[int], rotations: Sequence[Array]) -> list[Gate]:
    """The gates of proper 4 × 4 rotations."""
    batches = (
        np.array(rotations[start : start + _BATCH]) for start in range(0, len(sites), _BATCH)
    )
    return list(map(Gate, sites, (matrix for batch in batches for matrix in _unitaries(batch))))


def rotation_of(gates: Sequence[Gate], n_qubits: int) -> Array:
    """The rotation of a circuit of gates that keep the parity."""
    rotation = np.eye(2 * n_qubits)
    for site, matrix in gates:
        size = len(matrix)
        gammas = _MAJORANAS[size]
        images = (matrix.conj().T @ gammas @ matrix).reshape(size, -1)
        rows = rotation[2 * site : 2 * site + size]
        rows[...] = (images @ gammas.reshape(size, -1).conj().T).real @ rows / size
    return rotation


def _unitaries(rotations: Array) -> Array:
    """The gate of each proper rotation, which solves γ_a U = U (R γ)_a for each a.

    Y ↦ (Y + γ_a Y (R γ)_a) / 2 projects on the solutions of one equation. All of them together
    take any matrix to a multiple of U, so the basis matrix that keeps the most is used.
    """
    count, size, _ = rotations.shape
    gammas = _MAJORANAS[size]
    rotated = (rotations @ gammas.reshape(size, -1)).reshape(count, size, size, size)
    candidates = np.eye(size**2).reshape(-1, size, size)
    for gamma, image in zip(gammas, rotated.swapaxes(0, 1), strict=True):
        candidates = candidates + gamma @ candidates @ image[:, None]
    norms = np.linalg.norm(candidates, axis=(2, 3))
    best = candidates[np.arange(count), norms.argmax(axis=1)]
    return np.asarray(best * (np.sqrt(size) / norms.max(axis=1))[:, None, None])


def apply_in_place(gate: Gate, vector: Array) -> None:
    """Act on a complex state vector, without a copy."""
    view = vector.reshape(2**gate.site, len(gate.matrix), -1)
    if len(gate.matrix) == 4:  # a matchgate keeps the parity: it mixes 00 with 11, and 01 with 10
        _mix(view, gate.matrix, 0, 3)
        _mix(view, gate.matrix, 1, 2)
    else:
        _mix(view, gate.matrix, 0, 1)


@compiled()
def _mix(view: Array, matrix: Array, first: int, second: int) -> None:
    a, b = matrix[first, first], matrix[first, second]
    c, d = matrix[second, first], matrix[second, second]
    for outer in range(view.shape[0]):
        for inner in range(view.shape[2]):
            x, y = view[outer, first, inner], view[outer, second, inner]
            view[outer, first, inner], view[outer, second, inner] = a * x + b * y, c * x + d * y
