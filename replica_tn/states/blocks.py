"""An MPS as the blocks that its symmetry allows.

    left ──[A^s]── right        a *sector* is the part of a bond that has one charge, and a
                                *block* takes one sector to another for one state s of the qubit

A sector's *label* is the charge of the sites to its right, as one number that adds:

    left = right + s · symmetry.charges[site]        modulo PERIOD = 2 · PRIME

Modulo PRIME it is a random combination of all conserved charges, which tells the same sectors
apart as they do. Modulo 2 it is the parity, if the state has a definite one. Without any symmetry
all labels are zero, and a site is two blocks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from replica_tn.numerics.factoring import Label
from replica_tn.numerics.scaled import Array

PRIME = 2**25 - 39
PERIOD = 2 * PRIME


class Symmetry(NamedTuple):
    """What a state conserves. A fermion on site j adds ``charges[j]`` to a label.

    The conserved charges have a basis in which each begins on its own site: the ``first_sites``.
    """

    charges: tuple[int, ...]
    first_sites: tuple[int, ...] = ()

    @property
    def n_charges(self) -> int:
        return len(self.first_sites)

    @property
    def has_parity(self) -> bool:
        return self.charges[0] % 2 == 1

    def with_parity(self) -> Symmetry:
        """The same charges, and a definite parity."""
        return self._replace(
            charges=tuple(q if q % 2 else (q + PRIME) % PERIOD for q in self.charges)
        )


class Block(NamedTuple, Generic[Label]):
    """A^s from the sector ``left`` to the sector ``right``. A reader has labels of its own kind."""

    left: Label
    s: int
    right: Label
    matrix: Array


BlockTensor = list[Block[int]]
"""The tensor of one site."""


def mirrored(sites: Sequence[BlockTensor]) -> list[BlockTensor]:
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


def bond_dims(sites: Sequence[list[Block[Label]]]) -> list[dict[Label, int]]:
    """The dimension of each sector of each bond, the two outer ones included."""
    dims: list[dict[Label, int]] = [{} for _ in range(len(sites) + 1)]
    for j, site in enumerate(sites):
        for block in site:
            dims[j][block.left], dims[j + 1][block.right] = block.matrix.shape
    return dims


def chain_bytes(sites: Sequence[BlockTensor]) -> int:
    """The memory of one copy, with Python's own share, which counts where blocks are small."""
    return sum(600 + sum(400 + block.matrix.nbytes for block in site) for site in sites)


def dense_tensors(
    sites: Sequence[list[Block[Label]]],
    order: Callable[[Any], dict[Any, slice]] = places,
    local_dim: int = 2,
) -> list[Array]:
    """Tensors [left, physical, right], with exact zeros outside the blocks."""
    tensors = []
    for site, (left, right) in zip(sites, itertools.pairwise(bond_dims(sites)), strict=True):
        shape, rows, columns = (
            (sum(left.values()), local_dim, sum(right.values())),
            order(left),
            order(right),
        )
        tensor = np.zeros(shape, np.result_type(float, *{block.matrix.dtype for block in site}))
        for block in site:
            tensor[rows[block.left], block.s, columns[block.right]] += block.matrix
        tensors.append(tensor)
    return tensors
