"""The overlap of two chains, carried from left to right: for dense tensors, and block by block.

┌──[A]── ket
V   │                V ↦ Σ_st operator[t, s] (A^s)ᵀ V conj(B^t)
└──[B]── bra
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from replica_tn.numerics.paulis import IDENTITY
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.states.blocks import BlockTensor, mirrored

Environment = dict[tuple[int, int], Array]
"""A matrix on one bond, or a stack of them, by the sectors of its ket and its bra leg."""


def transfer(environment: Array, ket: Array, bra: Array) -> Array:
    """Carry a dense environment[..., ket bond, bra bond] one site to the right."""
    half = environment @ bra.conj().reshape(len(bra), -1)
    half = half.reshape(*half.shape[:-2], 2 * len(ket), bra.shape[2])
    return np.asarray(ket.reshape(2 * len(ket), -1).T @ half)


def dense_overlaps(kets: Sequence[Array], bras: Sequence[Array]) -> Iterator[Array]:
    """`overlaps` of dense tensors [left, physical, right]."""
    yield (environment := np.ones((1, 1)))
    for ket, bra in zip(kets, bras, strict=True):
        yield (environment := transfer(environment, ket, bra))


def fidelity_between(first: Sequence[Array], second: Sequence[Array]) -> float:
    """|⟨first|second⟩|² of two normalised states."""
    (overlap,) = deque(dense_overlaps(first, second), maxlen=1)
    return min(float(abs(overlap.item()) ** 2), 1.0)


class Transfer:
    """`transfer` for blocks, with an operator between the ket and the bra."""

    def __init__(self, ket: BlockTensor, bra: BlockTensor) -> None:
        self._kets = {(b.left, b.s): (b.right, np.ascontiguousarray(b.matrix.T)) for b in ket}
        self._bras = {(b.left, b.s): (b.right, np.ascontiguousarray(b.matrix.conj())) for b in bra}

    def __call__(self, environment: Environment, operator: Array) -> Environment:
        result: Environment = {}
        entries = zip((0, 0, 1, 1), (0, 1, 0, 1), operator.ravel().tolist(), strict=True)
        for t, s, factor in entries:
            for (p, q), matrix in environment.items() if factor else ():
                if (p, s) in self._kets and (q, t) in self._bras:
                    (new_p, ket), (new_q, bra) = self._kets[p, s], self._bras[q, t]
                    term = (ket if factor == 1 else factor * ket) @ (matrix @ bra)
                    if (new_p, new_q) in result:
                        term += result[new_p, new_q]
                    result[new_p, new_q] = term
        return result


def overlaps(kets: Sequence[BlockTensor], bras: Sequence[BlockTensor]) -> list[Environment]:
    """The overlap of all sites left of each bond. The chains must label their sectors alike."""
    environments = [{(kets[0][0].left, bras[0][0].left): np.ones((1, 1))}]
    for ket, bra in zip(kets, bras, strict=True):
        environments.append(Transfer(ket, bra)(environments[-1], IDENTITY))
    return environments


def identities(dims: dict[int, int]) -> Environment:
    """The environment that isometries leave on a bond with these sectors."""
    return {(label, label): np.eye(dim) for label, dim in dims.items()}


def edge_density(sites: Sequence[BlockTensor], ahead: Environment) -> Array:
    """The density matrix of the first few qubits of a chain, given the environment of the rest."""
    vectors = {sites[0][0].left: np.ones((1, 1))}  # [bit string, state of the sector]
    for site in sites:
        before, vectors = vectors, {}
        for left, s, right, matrix in site:
            part = IDENTITY[s, :, None] * (before[left] @ matrix)[:, None]
            vectors[right] = vectors.get(right, 0) + part.reshape(-1, matrix.shape[1])
    density = sum(vectors[p] @ part @ vectors[q].conj().T for (p, q), part in ahead.items())
    return np.asarray(density / np.trace(density))


def string_average(sites: Sequence[BlockTensor], string: Sequence[Array]) -> Scaled:
    """The average of a string of I and Z, in a normalised state."""
    exponent = 0
    for environment, shift in string_environments(mirrored(sites), string[::-1]):  # noqa: B007
        if shift < -49:  # this site cancels it to round-off
            return Scaled.of(np.zeros(1))
        exponent += shift
    (value,) = environment.values()
    return Scaled.of(value.real.reshape(1), exponent)


def string_environments(
    sites: Sequence[BlockTensor], string: Sequence[Array]
) -> Iterator[tuple[Environment, int]]:
    """The environment of a string after each site, and the power of two that it shed there."""
    environment = {(sites[0][0].left,) * 2: np.ones((1, 1))}
    for site, pauli in zip(sites, string, strict=True):
        environment = Transfer(site, site)(environment, pauli)
        shift = max(math.frexp(max(np.abs(part).max() for part in environment.values()))[1], -1000)
        environment = {key: part * 2.0**-shift for key, part in environment.items()}
        yield environment, shift
