"""The random-MPS ensemble of *Random Gaussian Augmented Matrix Product States*.

    1 ──[V]── χ ──[V]── χ ⋯ χ ──[V]── 4 ──[V]── 2 ──[V]── 1
         │         │             │         │         │

Site j is a Haar isometry from its left bond into its qubit and its right bond. The bonds are
χ_0 = 1 and χ_j = min(χ, 2^(N−j)): only the right edge is ramped. For χ = 2^r this is the paper's
staircase of unitaries, and it extends that to every integer χ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import quimb.tensor as qtn

from replica_tn.ensembles.weingarten import isometry_transfer, labels
from replica_tn.errors import checked_flag, checked_int, format_integer
from replica_tn.numerics.mpo import build_mpo
from replica_tn.numerics.scaled import Array
from replica_tn.states.chain import Chain, build_mps
from replica_tn.support.memory import require_memory
from replica_tn.support.seeds import SeedLike

MAX_QUBITS = 10**12
MAX_COPIES = 4


def checked_bond_dim(bond_dim: object, parity: bool) -> int:
    """A valid bond dimension for the ensemble."""
    bond_dim = checked_int("bond_dim", bond_dim, 1)
    if parity and bond_dim > 1 and bond_dim % 2:
        raise ValueError(f"bond_dim must be 1 or even with parity, not {bond_dim}")
    return bond_dim


@dataclass(frozen=True)
class RandomMPS:
    """Random MPS of N = ``n_qubits`` qubits and bond dimension χ = ``bond_dim``.

    With ``parity``, each isometry keeps or flips the fermionic parity, so each state has a
    definite parity, even or odd with equal probability.
    """

    n_qubits: int
    bond_dim: int
    parity: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parity", checked_flag("parity", self.parity))
        object.__setattr__(self, "n_qubits", checked_int("n_qubits", self.n_qubits, 1, MAX_QUBITS))
        object.__setattr__(self, "bond_dim", checked_bond_dim(self.bond_dim, self.parity))

    def __repr__(self) -> str:
        bond_dim = format_integer(self.bond_dim)
        return f"RandomMPS(n_qubits={self.n_qubits}, bond_dim={bond_dim}, parity={self.parity})"

    def sample(self, seed: SeedLike = None) -> qtn.MatrixProductState:
        """One normalised state of the ensemble."""
        return build_mps(sample_chain(self, seed).tensors)

    def moment_mpo(self, copies: int = 2) -> qtn.MatrixProductOperator:
        """E[ρ^⊗k] for k = ``copies``, of bond dimension k!, or 2^(k−1) k! with parity."""
        return build_mpo(moment_tensors(self, copies), tags="INPUT")


def sample_chain(ensemble: RandomMPS, seed: SeedLike) -> Chain:
    """One state as plain arrays. For a few qubits, a quimb MPS takes longer to build than these."""
    runs = list(site_runs(ensemble))
    sizes = [(32 * left * right + 1000) * count for left, right, count in runs]
    peak = sum(sizes) + 128 * max(left * right for left, right, _ in runs)
    require_memory(peak, f"a sample of {ensemble}", "rt.twirl(ensemble) needs no samples.")
    rng = np.random.default_rng(seed)
    draw = _parity_isometry if ensemble.parity else haar_isometry
    return Chain(
        [
            draw(left, 2 * right, rng).reshape(left, 2, right)
            for left, right, count in runs
            for _ in range(count)
        ]
    )


def site_runs(ensemble: RandomMPS) -> Iterator[tuple[int, int, int]]:
    """(left bond, right bond, number of sites) from left to right."""
    n, chi = ensemble.n_qubits, ensemble.bond_dim
    n_ramp = min((chi - 1).bit_length(), n)  # the bonds 1, 2, 4, … that stay below χ
    if n > n_ramp:
        yield 1, chi, 1
    if n > n_ramp + 1:
        yield chi, chi, n - n_ramp - 1
    left = chi if n > n_ramp else 1
    for power in reversed(range(n_ramp)):
        yield left, 1 << power, 1
        left = 1 << power


def transfer_runs(ensemble: RandomMPS, copies: int) -> list[tuple[Array, int]]:
    """(exact transfer matrix between labels, number of sites) from left to right.

    The chain starts in label 0, each site carries the operator of its right label, and the last
    label is summed over.
    """
    runs: list[tuple[Array, int]] = []
    for left, right, count in site_runs(ensemble):
        if left == 2 * right:  # the rest is unitary, with the same average on every site
            rest = ensemble.n_qubits - sum(count for _, count in runs)
            return [*runs, (isometry_transfer(copies, ensemble.parity, 2, 1), rest)]
        runs.append((isometry_transfer(copies, ensemble.parity, left, right), count))
    return runs


def is_haar(ensemble: RandomMPS) -> bool:
    """Whether χ ≥ 2^(N−1), so that the first site already draws a Haar state of all qubits."""
    return ensemble.bond_dim.bit_length() >= ensemble.n_qubits


def moment_tensors(ensemble: RandomMPS, copies: int) -> list[Array]:
    """The site tensors [left, right, upper, lower] of the averaged state."""
    copies = checked_int("copies", copies, 1, MAX_COPIES)
    require_memory(2000 * ensemble.n_qubits, f"the MPO of {ensemble}", "Take fewer qubits.")
    operators = labels(copies, ensemble.parity).operators
    tensors = []
    for matrix, count in transfer_runs(ensemble, copies):
        tensor = matrix.astype(float)[:, :, None, None] * operators
        tensor.flags.writeable = False  # shared by all sites of the run
        tensors += [tensor] * count
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1].sum(axis=1, keepdims=True)
    return tensors


def haar_isometry(rows: int, columns: int, rng: np.random.Generator, real: bool = False) -> Array:
    """Haar-random orthonormal rows."""
    gaussian: Array = rng.normal(size=(columns, rows))
    if not real:
        gaussian = gaussian + 1j * rng.normal(size=(columns, rows))
    basis, triangle = np.linalg.qr(gaussian)
    diagonal = np.diagonal(triangle)
    return np.asarray((basis * (diagonal / np.abs(diagonal))).T)  # QR's phases are not uniform


def _parity_isometry(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """The same within each parity, with a random flip. Odd-numbered bond states are odd."""
    row_parity = (np.arange(rows) + rng.integers(2)) % 2
    column_parity = np.add.outer(np.arange(2), np.arange(columns // 2)).ravel() % 2
    matrix = np.zeros((rows, columns), complex)
    for parity in (0, 1):
        block = np.ix_(row_parity == parity, column_parity == parity)
        matrix[block] = haar_isometry(len(block[0]), columns // 2, rng)
    return matrix
