"""The paper's other quantifiers: IPR, FAF, frame potential and stabilizer purity."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np
import quimb.tensor as qtn
from flint import arb

from replica_tn.commutant.base import Role
from replica_tn.commutant.pairing import Pairing
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.commutant.weights import Weights, check_degree
from replica_tn.ensembles.random_mps import MAX_COPIES
from replica_tn.errors import checked_int
from replica_tn.numerics.balls import binomials, power_of_two
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator, TensorOperator


@dataclass(frozen=True, repr=False)
class _AnyCopies(BoundaryOperator):
    copies: int = field(default=2, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "copies", checked_int("copies", self.copies, 2, MAX_COPIES))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.copies == 2 else f'copies={self.copies}'})"


class IPR(_AnyCopies, TensorOperator):
    """The inverse participation ratio Σ_i |⟨i|ψ⟩|^2k, for k = ``copies``.

    For two copies c_2l = 2^−N C(N, l) / C(2N, 2l), and the odd degrees do not count.
    """

    def coefficients(self, n_qubits: int) -> list[arb]:
        self._require_two_copies()
        check_degree(2 * n_qubits)
        diagonal = binomials(n_qubits, n_qubits + 1)
        return [
            arb(0) if n % 2 else power_of_two(-n_qubits) * diagonal[n // 2] / total
            for n, total in enumerate(binomials(2 * n_qubits, 2 * n_qubits + 1))
        ]

    def _tensors(self, n_qubits: int) -> list[Array]:
        all_equal = np.zeros((1, 1, 2**self.copies, 2**self.copies))
        all_equal[..., 0, 0] = all_equal[..., -1, -1] = 1
        return [all_equal] * n_qubits


@dataclass(frozen=True)
class FAF(TensorOperator):
    """The fermionic antiflatness N − ½ Tr MᵀM = N − w_2, which is zero for Gaussian states."""

    def coefficients(self, n_qubits: int) -> list[int]:
        return [n_qubits, 0, -1]

    def _tensors(self, n_qubits: int) -> list[Array]:
        first, *rest = Pairing(MAJORANA_PAIRS, [Role.COUNTED] * n_qubits, (2,)).tensors()
        return [np.tensordot([self.coefficients(n_qubits)], first, 1), *rest]


class FramePotential(_AnyCopies):
    """The frame potential E |⟨ψ|ψ'⟩|^2k over two independent states, for k = ``copies``.

    B is the averaged state itself, so β_n = α_n, and for two copies the value is
    4^−N Σ_n w_n² / C(2N, n). It is not linear in the state, and has no MPO of its own.
    """

    _is_linear = False

    def mpo(self, n_qubits: int) -> qtn.MatrixProductOperator:
        raise TypeError(
            "the frame potential is not linear in the state, so it has no MPO and no fixed "
            "beta_n: its beta_n are the twirl's own alpha_n"
        )

    def _average(self, weights: Weights) -> arb:
        degree = 2 * weights.n_qubits
        terms = zip(weights.up_to(degree), binomials(degree, degree + 1), strict=True)
        return power_of_two(-degree) * sum((w * w / total for w, total in terms), arb(0))


@dataclass(frozen=True)
class StabilizerPurity(TensorOperator):
    """The stabilizer purity 2^−N Σ_P ⟨P⟩⁴, on four copies.

    Minus log2 of its mean is the annealed stabilizer entropy.
    """

    copies: int = field(default=4, init=False, repr=False)

    def _tensors(self, n_qubits: int) -> list[Array]:
        local = np.sum([functools.reduce(np.kron, [pauli] * 4) for pauli in PAULIS], axis=0)
        return [local.real[None, None] / 2] * n_qubits
