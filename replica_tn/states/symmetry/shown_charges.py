"""The conserved charges that the zeros of an MPS's tensors show.

A charge is Q = Σ_j q_j n_j. It is conserved if all paths through non-zero entries that reach one
state of a bond have picked up the same amount. That is linear in q, and is solved exactly, site by
site, modulo a prime. Several charges are then folded into one by a random combination: that is
again conserved, and tells the same sectors apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import Block, Site
from replica_tn.states.symmetry.modular import PRIME, Charges, NullSpace, combined, equal_on

_BLOCK_COST = 10**5  # handling one block takes as long as this much of χ³ in a dense tensor


@dataclass(frozen=True)
class Symmetry:
    """``codes[j]`` is what a fermion on site j adds to the one charge that stands for all.

    The charges have a basis in which each begins on a site of its own: the ``first_sites``.
    """

    codes: tuple[int, ...]
    first_sites: tuple[int, ...] = ()
    has_parity: bool = False

    @property
    def n_charges(self) -> int:
        return len(self.first_sites)


def find_blocks(tensors: Sequence[Array], always: bool = False) -> tuple[list[Site], Symmetry]:
    """Cut tensors [left, physical, right] into the smallest blocks that save time at χ³.

    With ``always``, the blocks of charges are kept at any size. Dead bond states are dropped.
    """
    none, size = Symmetry((0,) * len(tensors)), [tensor.shape[::2] for tensor in tensors]
    may_pay = blocks_pay(size, 4 * len(tensors))
    if (always or may_pay) and (patterns := _patterns(tensors)):
        for found in dict.fromkeys([_conserved(patterns), none]):
            is_wanted = always and found != none
            if not (is_wanted or may_pay):
                break
            with_parity = replace(found, has_parity=True)
            sites = _cut(tensors, patterns, with_parity)
            symmetry = with_parity if sites else found
            sites = sites or ([] if found == none else _cut(tensors, patterns, found))
            if sites and (is_wanted or blocks_pay(size, sum(map(len, sites)))):
                return sites, symmetry
    return [[Block(0, s, 0, tensor[:, s]) for s in (0, 1)] for tensor in tensors], none


def blocks_pay(bonds: Iterable[tuple[int, ...]], n_blocks: int) -> bool:
    """Whether a sweep is faster through so many blocks than through sites with these two bonds."""
    return sum(left * right * min(left, right) for left, right in bonds) >= n_blocks * _BLOCK_COST


class _Pattern(NamedTuple):
    """The non-zero entries of one site, among the bond states that reach both ends."""

    rows: Array  # the states of the left bond that do
    entries: Array  # [row, (s, state of the right bond that does)]


def _patterns(tensors: Sequence[Array]) -> list[_Pattern]:
    """From the right. Empty if the zeros alone make the state vanish, or if there are none."""
    if all(tensor.all() for tensor in tensors):
        return []
    masks, reached = [], np.ones(1, bool)
    for tensor in tensors:
        masks.append((tensor != 0) & reached[:, None, None])
        reached = masks[-1].any(axis=(0, 1))
    patterns, alive = [], np.zeros(1, int)
    while masks:
        mask = masks.pop()
        entries = mask.take(alive, axis=2).reshape(len(mask), -1)
        (alive,) = entries.any(axis=1).nonzero()
        if not len(alive):
            return []
        patterns.append(_Pattern(alive, entries.take(alive, axis=0)))
    return patterns


def _conserved(patterns: Sequence[_Pattern]) -> Symmetry:
    """Each site offers its own occupation as a new charge, and its entries rule some out.

    A combination that has one value on the whole bond is settled, and is set aside.
    """
    kinds: list[Charges] = [()]  # the values that the open charges take on the bond
    kind_of, steps = np.zeros(1, int), {}
    for site, (rows, entries) in zip(reversed(range(len(patterns))), patterns, strict=True):
        if not kinds[0] and 2 in entries.reshape(len(rows), 2, -1).any(axis=2).sum(axis=1):
            kind_of = np.zeros(len(rows), int)  # nothing is open, and a row has both s
            continue
        offered = [(*kind, s) for s in (0, 1) for kind in kinds]
        first, pairs = _meetings(entries, np.concatenate([kind_of, kind_of + len(kinds)]))
        allowed = equal_on((offered[a], offered[b]) for a, b in pairs)
        met = {a: combined(offered[a], allowed.vectors) for a, _ in pairs}
        settled = equal_on((kind, met[pairs[0][0]]) for kind in met.values())
        positions: dict[Charges, int] = {}
        renamed = np.zeros(len(offered), int)
        for a, kind in met.items():
            still_open = tuple(kind[i] for i in settled.rest)
            renamed[a] = positions.setdefault(still_open, len(positions))
        kinds, kind_of, steps[site] = list(positions), renamed[first], (allowed, settled)
    return _folded(steps, len(patterns))


def _folded(steps: dict[int, tuple[NullSpace, NullSpace]], n_sites: int) -> Symmetry:
    """Give each settled charge a random weight, and follow their sum back through the steps."""
    draws = np.random.default_rng(0).integers(1, PRIME, n_sites).tolist()
    codes, first_sites, mixture = [0] * n_sites, [], list[int]()
    for site, (allowed, settled) in reversed(steps.items()):
        weights = [0] * len(allowed.vectors)
        for vector in settled.vectors:  # one at most
            weights = [draws[site] * entry for entry in vector]
            first_sites.append(site)
        for position, weight in zip(settled.rest, mixture, strict=True):
            weights[position] += weight
        columns = list(zip(*allowed.vectors, strict=True)) or [()] * len(allowed.rest)
        *mixture, codes[site] = combined(weights, columns)
    return Symmetry(tuple(codes), tuple(first_sites))


def _meetings(entries: Array, kind_of: Array) -> tuple[Array, list[tuple[int, int]]]:
    """For each row the kind of its first entry, and the pairs of kinds that meet in some row."""
    first, size = kind_of[entries.argmax(axis=1)], int(kind_of.max()) + 1
    rows, columns = entries.nonzero()
    (pairs,) = np.bincount(first[rows] * size + kind_of[columns]).nonzero()
    return first, [divmod(pair, size) for pair in pairs.tolist()]


def _cut(tensors: Sequence[Array], patterns: Sequence[_Pattern], symmetry: Symmetry) -> list[Site]:
    """The blocks, or nothing if an entry lies outside them."""
    sites, sectors = [], {0: np.zeros(1, int)}  # the positions among the live states of the bond
    columns = np.zeros(1, int)
    for tensor, code, (rows, entries) in zip(
        reversed(tensors), reversed(symmetry.codes), patterns, strict=True
    ):
        site, new, n_assigned = [], dict[int, Array](), 0
        sources: dict[int, list[tuple[int, int]]] = {}
        for right in sectors:
            sources.setdefault(right, []).append((0, right))
            raised = (right + 2 * code) % (2 * PRIME) ^ symmetry.has_parity
            sources.setdefault(raised, []).append((1, right))
        for left, group in sorted(sources.items()):
            into = np.concatenate([sectors[right] + s * len(columns) for s, right in group])
            own = np.flatnonzero(entries.take(into, axis=1).any(axis=1))
            if len(own):
                new[left], n_assigned = own, n_assigned + len(own)
                part = tensor.take(rows[own], axis=0)
                site += [
                    Block(left, s, right, part[:, s].take(columns[sectors[right]], axis=1))
                    for s, right in group
                ]
        if n_assigned > len(rows):
            return []
        sites.append(sorted(site, key=lambda block: block.s))
        sectors, columns = new, rows
    return sites[::-1]
