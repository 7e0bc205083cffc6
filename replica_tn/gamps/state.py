"""One Gaussian-augmented matrix product state."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable

import numpy as np
import quimb.tensor as qtn
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from replica_tn.ensembles.random_mps import RandomMPS, haar_isometry, sample_chain
from replica_tn.errors import TruncationWarning, checked_int
from replica_tn.gamps.correlators import expect_majoranas
from replica_tn.gamps.matchgates import apply_in_place, compile_rotation
from replica_tn.numerics.scaled import Array
from replica_tn.readers.objects import read_chain
from replica_tn.states.canonical import canonicalise
from replica_tn.states.chain import Chain, build_mps, from_vector, to_vector
from replica_tn.states.compression import truncate
from replica_tn.states.covariance import covariance
from replica_tn.states.gates import CentredMPS, Gate, Limit, least_fidelity
from replica_tn.states.normalising import left_canonicalise
from replica_tn.states.rotated import RotatedState
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import memory_budget, require_memory
from replica_tn.support.seeds import SeedLike
from replica_tn.support.threads import own_threads

_TOLERANCE = 1e-10
_DENSE_QUBITS = 16  # up to here, a truncated MPS is cut from the exact vector
_ADVICE = (
    "Use the GAMPS's to_mps(max_bond=64) in its place, which truncates it and gives the fidelity. "
    "Its covariance_matrix() and expect_majoranas(indices) need no MPS."
)


class GAMPS(RotatedState):
    """A Gaussian-augmented MPS: the state U |ψ⟩, for a Gaussian unitary U.

    U is given by the ``rotation`` in O(2N) that it applies to the Majoranas.
    ``psi`` is anything that `as_mps` takes, and is normalised. The rotation fixes the state up
    to a global phase.
    """

    def __init__(self, psi: object, rotation: ArrayLike) -> None:
        chain = psi if isinstance(psi, Chain) else read_chain(psi)
        self._tensors, _ = left_canonicalise(chain.tensors)
        matrix = _real_matrix("rotation", rotation, self.n_qubits)
        excess = matrix.T @ matrix - np.eye(len(matrix))
        if not np.abs(excess).max() <= _TOLERANCE:
            raise ValueError(
                f"rotation must be orthogonal, but RᵀR differs from 1 by {np.abs(excess).max():.1e}"
            )
        # One Newton step removes what the tolerance let through.
        self._rotation = matrix - matrix @ excess / 2 if np.abs(excess).max() > 1e-14 else matrix
        self._rotation.flags.writeable = False
        self._fidelity = 1.0

    @classmethod
    def random(cls, ensemble: RandomMPS, seed: SeedLike = None) -> GAMPS:
        """A state of ``ensemble`` under a Haar-random rotation of O(2N)."""
        if not isinstance(ensemble, RandomMPS):
            raise TypeError(f"ensemble must be an rt.RandomMPS, not {type(ensemble).__name__}")
        rng, size = np.random.default_rng(seed), 2 * ensemble.n_qubits
        require_memory(64 * size**2, f"a rotation of {size:,} Majoranas", "Take fewer qubits.")
        return cls(sample_chain(ensemble, rng), haar_isometry(size, size, rng, real=True))

    @classmethod
    def from_hamiltonian(cls, psi: object, hamiltonian: ArrayLike) -> GAMPS:
        """exp(¼ Σ H_μν γ_μ γ_ν) |ψ⟩ for a real antisymmetric H. Its rotation is exp(H)."""
        tensors = read_chain(psi).tensors
        matrix = _real_matrix("hamiltonian", hamiltonian, len(tensors))
        if np.abs(matrix + matrix.T).max() > _TOLERANCE * np.abs(matrix).max():
            raise ValueError("hamiltonian must be antisymmetric")
        # Through the eigenvalues, so that the rotation is orthogonal however large H is.
        energies, modes = scipy.linalg.eigh(0.5j * (matrix - matrix.T), driver="evd")
        left, _, right = np.linalg.svd(((modes * np.exp(-1j * energies)) @ modes.conj().T).real)
        return cls(tensors, left @ right)

    @property
    def n_qubits(self) -> int:
        """N, the number of qubits or fermionic modes."""
        return len(self._tensors)

    @property
    def psi(self) -> qtn.MatrixProductState:
        """The normalised MPS under the Gaussian layer."""
        return build_mps([tensor.copy() for tensor in self._tensors])

    @property
    def rotation(self) -> NDArray[np.float64]:
        """R in U† γ U = R γ."""
        return self._rotation

    @property
    def fidelity(self) -> float:
        """|⟨original|self⟩|² or a rigorous lower bound, if `disentangle` made this. Otherwise 1."""
        return self._fidelity

    def __repr__(self) -> str:
        size = f"n_qubits={self.n_qubits}, bond_dim={max(map(len, self._tensors))}"
        loss = f", fidelity=1-{1 - self._fidelity:.2e}" if self._fidelity < 1 else ""
        return f"GAMPS({size}{loss})"

    def expect_majoranas(self, indices: Iterable[int]) -> complex:
        """⟨γ_a γ_b …⟩ for ``indices`` (a, b, …) from 0 to 2N − 1, in any order and with repeats.

        It costs N 2^k χ² (χ + k) for k Majoranas, or for the 2N − k others if those are fewer. A
        degree that would not finish raises `MemoryError`. The error is absolute.
        """
        return expect_majoranas(self._tensors, self._rotation, indices)

    def covariance_matrix(self) -> NDArray[np.float64]:
        """All two-point correlators: R M Rᵀ, with M that of the MPS."""
        rotated = self._rotation @ covariance(self._tensors) @ self._rotation.T
        return np.asarray((rotated - rotated.T) / 2)

    def circuit(self) -> qtn.Circuit:
        """The matchgates as a quimb circuit, with the MPS as its initial state."""
        circuit = qtn.Circuit(psi0=self.psi)
        for site, matrix in self._gates:
            circuit.apply_gate_raw(matrix.copy(), range(site, site + len(matrix) // 2))
        return circuit

    def to_dense(self) -> NDArray[np.complex128]:
        """The 2^N amplitudes, with site 0 as the most significant bit."""
        vector = to_vector(self._tensors)
        for gate in self._gates:
            apply_in_place(gate, vector)
        return vector

    def to_mps(self, max_bond: int | None = None) -> qtn.MatrixProductState:
        """The state as a normalised MPS, which in general has a bond dimension of 2^(N/2).

        If ``max_bond`` cuts anything off, a `TruncationWarning` gives the ``fidelity``: exact on
        up to 16 qubits, and a lower bound beyond.
        """
        if max_bond is None:
            cut = self.n_qubits // 2 * 2
            mixed = np.count_nonzero(scipy.linalg.svdvals(self._rotation[:cut, cut:]) > 0.1)
            require_memory(640 * 2 ** int(mixed), "this state as an MPS", _ADVICE)
        else:
            max_bond = checked_int("max_bond", max_bond, 1)
        if self.n_qubits <= _DENSE_QUBITS:
            tensors, angle = from_vector(self.to_dense()).tensors, 0.0
        else:
            tensors, angle = self._evolved(Limit(max_bond) if max_bond else Limit())
        if max_bond is not None and max(map(len, tensors)) > max_bond:  # bonds that no gate cut
            state, last = truncate(canonicalise(tensors), max_bond)
            tensors, angle = list(state.tensors), angle + math.acos(math.sqrt(last))
        if (fidelity := least_fidelity(angle)) < 1:
            warnings.warn(TruncationWarning(fidelity), stacklevel=2)
        return build_mps(tensors)

    @own_threads()
    def _evolved(self, limit: Limit) -> tuple[list[Array], float]:
        """The tensors after the gates, and a bound on their angle to the exact state."""
        mps, budget = CentredMPS(self._tensors, self.n_qubits - 1), memory_budget()
        mps.move_to(0)  # which also sheds the bond states that the right end has no use for
        for gate in self._gates:
            if len(gate.matrix) == 4:
                size = mps.gate_bytes(gate.site) + sum(tensor.nbytes for tensor in mps.tensors)
                require_memory(size, "this state as an MPS", _ADVICE, budget)
            mps.apply(gate, 1, limit)
        return mps.tensors, mps.summed_angle

    @cached_property
    def _gates(self) -> list[Gate]:
        return compile_rotation(self._rotation)


def with_fidelity(state: GAMPS, fidelity: float) -> GAMPS:
    """Record in a state that has just been made how close it is to the one that it stands for."""
    state._fidelity = float(fidelity)
    return state


def _real_matrix(name: str, matrix: ArrayLike, n_qubits: int) -> Array:
    values = np.asarray(matrix)
    if values.shape != (2 * n_qubits, 2 * n_qubits):
        raise ValueError(
            f"{name} must be 2N × 2N = {2 * n_qubits} × {2 * n_qubits} for this state, "
            f"not of shape {values.shape}"
        )
    if values.dtype.kind not in "biufc" or not np.all(np.isfinite(values)) or np.any(values.imag):
        raise ValueError(f"{name} must hold finite real numbers")
    return values.real.astype(float)
