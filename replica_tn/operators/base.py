"""Boundary operators: the B in ⟨Q⟩ = Tr[B E(ρ^⊗k)].

On the twirled state of two copies ⟨Q⟩ = Σ_n β_n α_n with β_n = Tr[B Υ_n]. The code works with
the same sum over the weights, ⟨Q⟩ = Σ_n c_n w_n, where c_n = s_n C_n β_n needs no square root.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from fractions import Fraction
from operator import mul
from typing import final

import numpy as np
import quimb.tensor as qtn
from flint import acb, arb, ctx
from numpy.typing import NDArray

from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.pairing import mpo_overlaps
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.commutant.weights import Weights, check_degree
from replica_tn.errors import checked_int
from replica_tn.numerics.balls import (
    DEFAULT_BITS,
    binomials,
    power_of_two,
    precision,
    scaled_to_balls,
    to_ball,
    to_float,
)
from replica_tn.numerics.mpo import build_mpo, mpo_copies, mpo_tensors
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.support.caching import cached_property

_NOT_HERMITIAN = (
    "the MPO is not Hermitian: its average is complex. "
    "Pass (B + B†) / 2 for the real part, and (B − B†) / 2i for the imaginary part."
)


class BoundaryOperator:
    """An operator on ``copies`` copies of the state.

    A subclass defines `mpo`, or the closed form `coefficients`, or both.
    """

    copies: int = 2
    _is_linear = True

    @staticmethod
    def from_mpo(mpo: qtn.MatrixProductOperator) -> BoundaryOperator:
        """The operator of a user's own MPO, whose β_n are found by contraction."""
        return _FromMPO(mpo_tensors(mpo))

    def mpo(self, n_qubits: int) -> qtn.MatrixProductOperator:
        """B as an MPO with sites of dimension 2^copies."""
        raise TypeError(f"{type(self).__name__} does not define an mpo(n_qubits) method")

    def coefficients(self, n_qubits: int) -> Sequence[arb | Fraction | float]:
        """c_0, c_1, … in ⟨Q⟩ = Σ_n c_n w_n, for two copies. Trailing zeros may be left off."""
        self._require_two_copies()
        return _from_overlaps(mpo_overlaps(MAJORANA_PAIRS, self._tensors(n_qubits)))

    @final
    def beta(self, n_qubits: int) -> NDArray[np.float64]:
        """The paper's β_n = Tr[B Υ_n] for n = 0…2N."""
        n_qubits = checked_int("n_qubits", n_qubits, 1)
        self._require_two_copies()
        check_degree(2 * n_qubits)
        result = np.zeros(2 * n_qubits + 1)
        with precision(DEFAULT_BITS):
            coefficients = self._balls(n_qubits)
            counts = binomials(2 * n_qubits, len(coefficients))
            for n, (c, count) in enumerate(zip(coefficients, counts, strict=True)):
                beta = pairing_sign(n) * c * count.sqrt() * power_of_two(n_qubits)
                result[n] = to_float(beta, f"beta_{n}", "coefficients(), or a twirl's log2_expect")
        return result

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _require_two_copies(self) -> None:
        if self.copies != 2:
            raise ValueError(f"β_n and c_n are for two copies, but {self!r} acts on {self.copies}")

    def _average(self, weights: Weights) -> arb:
        """⟨Q⟩ on the twirled state of two copies."""
        find = _remembered_balls if is_constant(self) else _remembered_balls.__wrapped__
        coefficients = find(self, weights.n_qubits, ctx.prec)
        return sum(map(mul, coefficients, weights.up_to(len(coefficients) - 1)), arb(0))

    def _balls(self, n_qubits: int) -> list[arb]:
        """The coefficients without trailing zeros, so that no weight is computed in vain."""
        balls = [to_ball(c) for c in self.coefficients(n_qubits)] or [arb(0)]
        while len(balls) > 1 and balls[-1].is_zero():
            balls.pop()
        if len(balls) > 2 * n_qubits + 1:
            raise ValueError(f"{self!r} has {len(balls)} coefficients; there are 2N + 1 degrees")
        return balls

    def _tensors(self, n_qubits: int) -> list[Array]:
        """The site tensors [left, right, upper, lower] of B."""
        tensors = mpo_tensors(self.mpo(n_qubits))
        if (len(tensors), mpo_copies(tensors)) != (n_qubits, self.copies):
            raise ValueError(
                f"{self!r} should act on {self.copies} copies of {n_qubits} qubits, but its MPO "
                f"is for {mpo_copies(tensors)} copies of {len(tensors)}"
            )
        return tensors


class TensorOperator(BoundaryOperator):
    """An operator that is defined by its site tensors, from which the MPO is built."""

    def mpo(self, n_qubits: int) -> qtn.MatrixProductOperator:
        tensors = self._tensors(checked_int("n_qubits", n_qubits, 1))
        return build_mpo([tensor.copy() for tensor in tensors], tags="BOUNDARY")

    def _tensors(self, n_qubits: int) -> list[Array]:
        raise NotImplementedError


class _FromMPO(TensorOperator):
    def __init__(self, tensors: list[Array]) -> None:
        self.copies = mpo_copies(tensors)
        self._sites = tensors

    def __repr__(self) -> str:
        return (
            f"<BoundaryOperator from an MPO on {self.copies} copies of {len(self._sites)} qubits>"
        )

    def coefficients(self, n_qubits: int) -> list[arb]:
        self._tensors(n_qubits)
        self._require_two_copies()
        return _from_overlaps(self._overlaps)

    @cached_property
    def _overlaps(self) -> Scaled:
        return mpo_overlaps(MAJORANA_PAIRS, self._sites)

    def _tensors(self, n_qubits: int) -> list[Array]:
        if n_qubits != len(self._sites):
            raise ValueError(f"the MPO has {len(self._sites)} sites, but n_qubits is {n_qubits}")
        return self._sites


# The hooks stay protected, so that no name of ours can clash with one of a user's subclass.


def twirled_average(operator: BoundaryOperator, weights: Weights) -> arb:
    """⟨Q⟩ on the twirled state of two copies."""
    return operator._average(weights)


def site_tensors(operator: BoundaryOperator, n_qubits: int) -> list[Array]:
    """The site tensors [left, right, upper, lower] of B."""
    return operator._tensors(n_qubits)


def is_linear(operator: BoundaryOperator) -> bool:
    """Whether ⟨Q⟩ is linear in the averaged state."""
    return operator._is_linear


def is_constant(operator: BoundaryOperator) -> bool:
    """Whether what it gives may be remembered. A user's operator may change between calls."""
    return type(operator).__module__.startswith("replica_tn.") and not isinstance(
        operator, _FromMPO
    )


@functools.lru_cache(maxsize=8)
def _remembered_balls(operator: BoundaryOperator, n_qubits: int, bits: int) -> list[arb]:
    return operator._balls(n_qubits)


def real_average(value: acb, round_off: float = 0.0) -> arb:
    """The real part, unless an imaginary part shows that the operator is not Hermitian."""
    if abs(value.imag) > 1e-9 * abs(value.real) + round_off:
        raise ValueError(_NOT_HERMITIAN)
    return value.real


def _from_overlaps(overlaps: Scaled) -> list[arb]:
    """c_n, the mean of 4^−N Tr[B P ⊗ P] over the strings of degree n."""
    size = len(overlaps.exponent)
    real, imaginary = (
        Scaled.of(part, overlaps.exponent)
        for part in (overlaps.mantissa.real, overlaps.mantissa.imag)
    )
    # An overlap is the size of the term that its degree adds to a Haar state's average.
    if imaginary.log2().max() > real.log2().max() - 30:
        raise ValueError(_NOT_HERMITIAN)
    counts = binomials(size - 1, size)
    return [total / count for total, count in zip(scaled_to_balls(real), counts, strict=True)]
