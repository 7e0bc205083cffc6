"""Weingarten calculus for any number of copies k, with or without parity, in exact rationals.

The k-copy average over a Haar unitary projects onto the span of the permutations P_σ of the
copies. If the unitaries keep or flip the parity Π, the span also holds P_σ times Π on any even
number of copies. Either way these *labels* form a group, and a label on a product space is the
product of the same label on the factors. The Gram matrix is G[ρ, σ] = Tr[P_ρ† P_σ], and the
Weingarten matrix W is its inverse, or its pseudo-inverse in a dimension too small for k copies.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from replica_tn.numerics.scaled import Array


def permutation_operator(permutation: tuple[int, ...]) -> Array:
    """The matrix that permutes the copies of one qubit."""
    size = 2 ** len(permutation)
    identity = np.eye(size, dtype=int).reshape(*[2] * len(permutation), size)
    return identity.transpose(*permutation, len(permutation)).reshape(size, size)


@dataclass(frozen=True, eq=False)
class Labels:
    """The group of labels. Label 0 is the identity, and for two copies label 1 is the swap."""

    copies: int
    operators: Array  # [label, upper, lower], on the copies of one qubit
    quotients: Array  # [ρ, σ]: the label of P_ρ† P_σ

    def traces(self, dimension: int) -> Array:
        """Tr P_σ on the copies of a space. With parity, its dimension is 1 or even.

        Each cycle gives a factor of the dimension, or Tr Π = 0 if it holds an odd number of Π.
        Both can be read from the trace on a qubit.
        """
        on_qubit = np.trace(self.operators, axis1=1, axis2=2).tolist()
        traces = [dimension ** (t.bit_length() - 1) if t else int(dimension == 1) for t in on_qubit]
        return np.array(traces, object)

    def gram(self, dimension: int) -> Array:
        """G, as Python integers."""
        return np.asarray(self.traces(dimension)[self.quotients])


@functools.cache
def labels(copies: int, parity: bool) -> Labels:
    """The labels for ``copies`` copies: k! of them, or 2^(k−1) k! with parity."""
    patterns = itertools.product(range(2 if parity else 1), repeat=copies)
    parities = [
        functools.reduce(np.kron, [np.diag([1, (-1) ** bit]) for bit in pattern])
        for pattern in patterns
        if sum(pattern) % 2 == 0
    ]
    permutations = [permutation_operator(p) for p in itertools.permutations(range(copies))]
    operators = np.array([signs @ moved for signs in parities for moved in permutations])
    # A signed permutation is known by where it sends the vector (1, 2, 3, …).
    images = operators @ np.arange(1, 2**copies + 1)
    index = {image.tobytes(): label for label, image in enumerate(images)}
    quotients = [[index[image.tobytes()] for image in images @ left] for left in operators]
    return Labels(copies, operators, np.array(quotients))


@functools.lru_cache(maxsize=256)
def isometry_transfer(copies: int, parity: bool, dim_in: int, dim_out: int) -> Array:
    """T[ρ, τ] = (G^(in) W^(2·out))[ρ, τ] (out / in)^k: the average over one site's isometry.

    It takes P_ρ / in^k on the left bond to Σ_τ T[ρ, τ] P_τ ⊗ P_τ / out^k on the qubit and the
    right bond. T depends on ρ†τ alone, so one row is solved for.
    """
    group = labels(copies, parity)
    size = len(group.operators)
    if dim_in == 2 * dim_out:  # a unitary commutes with every label
        row = [fmpq(int(label == 0), 2**copies) for label in range(size)]
    elif dim_in == 1:  # a Haar state is the normalised projector on the symmetric subspace
        row = [fmpq(dim_out**copies, sum(group.traces(2 * dim_out)))] * size
    else:
        gram = fmpq_mat(group.gram(2 * dim_out).tolist())
        overlaps = fmpq_mat(size, 1, group.traces(dim_in).tolist())
        solution = _pseudo_solve(gram, overlaps) * fmpq(dim_out, dim_in) ** copies
        row = list(solution.entries())
    return np.asarray(np.array(row, object)[group.quotients])


def _pseudo_solve(gram: fmpq_mat, vector: fmpq_mat) -> fmpq_mat:
    """G⁺ · vector, where G⁺ = B (Bᵀ G B)⁻¹ Bᵀ for any basis B of the range of G."""
    try:
        return gram.solve(vector)
    except ZeroDivisionError:
        reduced, rank = gram.rref()
        rows = fmpq_mat(reduced.tolist()[:rank])
        return rows.transpose() * (rows * gram * rows.transpose()).solve(rows * vector)
