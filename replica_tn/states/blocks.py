"""An MPS as the blocks that its symmetry allows.

    left ──[A^s]── right        a *sector* is the part of a bond that has one charge, and a
                                *block* takes one sector to another for one state s of the qubit

A sector's *label* is twice the charge of the sites to its right, plus their parity if the state
has a definite one. Without any symmetry each bond is one sector, and a site is two blocks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array


class Block(NamedTuple):
    """A^s from the sector ``left`` to the sector ``right``."""

    left: int
    s: int
    right: int
    matrix: Array


Site = list[Block]

Environment = dict[tuple[int, int], Array]
"""A matrix on one bond, or a stack of them, by the sectors of its ket and its bra leg."""


def mirrored(sites: Sequence[Site]) -> list[Site]:
    """The chain as seen from its right end."""
    return [[Block(b.right, b.s, b.left, b.matrix.T) for b in site] for site in reversed(sites)]


def block_places(
    dims: Mapping[Any, int], key: Callable[[Any], Any] | None = None
) -> dict[Any, slice]:
    """Where the sectors of an index lie in its dense form, in rising order or by ``key``."""
    labels = sorted(dims, key=key)
    ends = itertools.accumulate(dims[label] for label in labels)
    return {label: slice(end - dims[label], end) for label, end in zip(labels, ends, strict=True)}


def places(dims: Mapping[int, int]) -> dict[int, slice]:
    """`block_places` for a bond of our own labels: the even sectors first."""
    return block_places(dims, lambda label: (label % 2, label))


def bond_dims(sites: Sequence[Site]) -> list[dict[int, int]]:
    """The dimension of each sector of each bond, the two outer ones included."""
    dims: list[dict[int, int]] = [{} for _ in range(len(sites) + 1)]
    for j, site in enumerate(sites):
        for block in site:
            dims[j][block.left], dims[j + 1][block.right] = block.matrix.shape
    return dims


def chain_bytes(sites: Sequence[Site]) -> int:
    """The memory of one copy, with Python's own share, which counts where blocks are small."""
    return sum(600 + sum(400 + block.matrix.nbytes for block in site) for site in sites)


def dense_tensors(sites: Sequence[Site]) -> list[Array]:
    """Tensors [left, physical, right], with exact zeros outside the blocks."""
    tensors = []
    for site, dims in zip(sites, itertools.pairwise(bond_dims(sites)), strict=True):
        left, right = map(places, dims)
        shape = sum(dims[0].values()), 2, sum(dims[1].values())
        tensors.append(tensor := np.zeros(shape, np.result_type(*{b.matrix.dtype for b in site})))
        for block in site:
            tensor[left[block.left], block.s, right[block.right]] = block.matrix
    return tensors


class Transfer:
    """V ↦ Σ_st operator[t, s] (A^s)ᵀ V conj(B^t): an environment crosses one site to the right."""

    def __init__(self, ket: Site, bra: Site) -> None:
        self._kets = {(b.left, b.s): (b.right, np.ascontiguousarray(b.matrix.T)) for b in ket}
        self._bras = {(b.left, b.s): (b.right, np.ascontiguousarray(b.matrix.conj())) for b in bra}

    def __call__(self, environment: Environment, operator: Array) -> Environment:
        result: Environment = {}
        for t, s in zip(*(axis.tolist() for axis in np.nonzero(operator)), strict=True):
            for (p, q), matrix in environment.items():
                if (p, s) in self._kets and (q, t) in self._bras:
                    (new_p, ket), (new_q, bra) = self._kets[p, s], self._bras[q, t]
                    term = (operator[t, s] * ket) @ (matrix @ bra)
                    if (new_p, new_q) in result:
                        term += result[new_p, new_q]
                    result[new_p, new_q] = term
        return result


def overlaps(kets: Sequence[Site], bras: Sequence[Site]) -> list[Environment]:
    """The overlap of all sites left of each bond. The chains must label their sectors alike."""
    environments = [{(kets[0][0].left, bras[0][0].left): np.ones((1, 1))}]
    for ket, bra in zip(kets, bras, strict=True):
        environments.append(Transfer(ket, bra)(environments[-1], np.eye(2)))
    return environments
