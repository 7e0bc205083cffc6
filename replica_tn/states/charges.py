"""The conserved charges that the zeros of an MPS's tensors show.

A charge is Q = Σ_j q_j n_j. It is conserved if all paths through non-zero entries that reach one
state of a bond have picked up the same amount. That is linear in q, and is solved exactly, site by
site, modulo a prime. Several charges are then folded into one by a random combination: that is
again conserved, and tells the same sectors apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import nmod_mat

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import Block, Site

_PRIME = 2**25 - 39  # small enough for sums of products in int64
_BLOCK_COST = 10**5  # handling one block takes as long as this much of χ³ in a dense tensor
PRIME = _PRIME


@dataclass(frozen=True)
class Symmetry:
    """``codes[j]`` is what a fermion on site j adds to the one charge that stands for all."""

    codes: tuple[int, ...]
    n_charges: int = 0
    has_parity: bool = False


def find_blocks(tensors: Sequence[Array], always: bool = False) -> tuple[list[Site], Symmetry]:
    """Cut tensors [left, physical, right] into the smallest blocks that save time at χ³.

    With ``always``, the blocks of charges are kept at any size. Dead bond states are dropped.
    """
    none = Symmetry((0,) * len(tensors))
    dense_cost = sum(tensor.size * min(tensor.shape[::2]) for tensor in tensors) // 2
    may_pay = always or dense_cost >= 4 * len(tensors) * _BLOCK_COST
    if may_pay and (patterns := _patterns(tensors)):
        for found in dict.fromkeys([_conserved(patterns), none]):
            with_parity = replace(found, has_parity=True)
            sites = _cut(tensors, patterns, with_parity)
            symmetry = with_parity if sites else found
            sites = sites or ([] if found == none else _cut(tensors, patterns, found))
            pays = dense_cost >= sum(map(len, sites)) * _BLOCK_COST
            if sites and (pays or (always and symmetry.n_charges)):
                return sites, symmetry
    return [[Block(0, s, 0, tensor[:, s]) for s in (0, 1)] for tensor in tensors], none


class _Pattern(NamedTuple):
    """The non-zero entries of one site, among the bond states that reach the right end."""

    rows: Array  # the states of the left bond that do
    entries: Array  # [row, (s, state of the right bond that does)]


def _patterns(tensors: Sequence[Array]) -> list[_Pattern]:
    """From the right. Empty if the zeros alone make the state vanish, or if there are none."""
    if all(tensor.all() for tensor in tensors):
        return []
    patterns, alive = [], np.zeros(1, int)
    for tensor in reversed(tensors):
        entries = (tensor != 0)[:, :, alive].reshape(len(tensor), -1)
        alive = np.flatnonzero(entries.any(axis=1))
        if not len(alive):
            return []
        patterns.append(_Pattern(alive, entries[alive]))
    return patterns


def _conserved(patterns: Sequence[_Pattern]) -> Symmetry:
    """Each site offers its own occupation as a new charge, and its entries rule some out.

    A combination that has one value on the whole bond is settled, and is set aside.
    """
    charges, steps = np.zeros((1, 0), np.int64), []  # [bond state, open charge]
    for pattern in patterns:
        occupation = np.repeat([0, 1], len(charges))[:, None]
        offered = np.hstack([np.vstack([charges, charges]), occupation])
        kinds, kind_of = _distinct_rows(offered)
        first, pairs = _meetings(pattern.entries, kind_of)
        allowed, _ = _null_space(kinds[pairs[0]] - kinds[pairs[1]])
        charges = kinds[first] @ allowed % _PRIME
        settled, still_open = _null_space(charges - charges[0])
        charges = charges[:, still_open]
        steps.append((allowed, settled, still_open))
    rng, codes, mixture = np.random.default_rng(0), [], np.zeros(0, np.int64)
    for allowed, settled, still_open in reversed(steps):
        weights = settled @ rng.integers(1, _PRIME, settled.shape[1])
        weights[still_open] += mixture
        *others, code = (allowed @ (weights % _PRIME) % _PRIME).tolist()
        codes.append(code)
        mixture = np.array(others, np.int64)
    return Symmetry(tuple(codes), sum(settled.shape[1] for _, settled, _ in steps))


def _distinct_rows(matrix: Array) -> tuple[Array, Array]:
    """Them, and which of them each row is. NumPy's ``unique`` is slow along an axis."""
    seen: dict[tuple[int, ...], int] = {}
    kind_of = [seen.setdefault(row, len(seen)) for row in map(tuple, matrix.tolist())]
    return np.array(list(seen), np.int64).reshape(len(seen), matrix.shape[1]), np.array(kind_of)


def _meetings(entries: Array, kind_of: Array) -> tuple[Array, tuple[Array, ...]]:
    """For each row the kind of its first entry, and the pairs of kinds that meet in some row."""
    first = kind_of[entries.argmax(axis=1)]
    meet = np.zeros((kind_of.max() + 1,) * 2, bool)
    for kind in np.unique(first):
        meet[kind, kind_of[entries[first == kind].any(axis=0)]] = True
    return first, np.nonzero(meet)


def _null_space(matrix: Array) -> tuple[Array, list[int]]:
    """A basis of it as columns, modulo the prime, and columns that span the matrix's own."""
    rows, n_columns = _distinct_rows(matrix % _PRIME)[0], matrix.shape[1]
    reduced, rank = nmod_mat(len(rows), n_columns, rows.ravel().tolist(), _PRIME).rref()
    upper = np.zeros((rank, n_columns), np.int64)
    for i, j in np.ndindex(rank, n_columns):
        upper[i, j] = int(reduced[i, j])
    pivots = [int(np.flatnonzero(row)[0]) for row in upper]
    basis = np.eye(n_columns, dtype=np.int64)
    basis[pivots] -= upper
    return np.delete(basis, pivots, axis=1) % _PRIME, pivots


def _cut(tensors: Sequence[Array], patterns: Sequence[_Pattern], symmetry: Symmetry) -> list[Site]:
    """The blocks, or nothing if an entry lies outside them."""
    sites, labels, columns = [], np.zeros(1, np.int64), np.zeros(1, int)
    for tensor, code, (rows, entries) in zip(
        reversed(tensors), reversed(symmetry.codes), patterns, strict=True
    ):
        raised = (labels + 2 * code) % (2 * _PRIME) ^ symmetry.has_parity
        kinds, kind_of = np.unique([*labels, *raised], return_inverse=True)
        first, pairs = _meetings(entries, kind_of)
        if np.any(pairs[0] != pairs[1]):
            return []
        site, new = [], kinds[first]
        for s, after in enumerate((labels, raised)):
            for left in np.intersect1d(after, new).tolist():
                into = after == left
                matrix = tensor[rows[new == left], s][:, columns[into]]
                site.append(Block(left, s, int(labels[into][0]), matrix))
        sites.append(site)
        labels, columns = new, rows
    return sites[::-1]
