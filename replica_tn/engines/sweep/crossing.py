"""The tables that take the environments across one site, and what that costs.

A site is one qubit, or two if the bond between them is large, as it is within an electron. Halfway
across, each leg is *widened* to (s, x), with s the physical index and x a state of the other bond.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from replica_tn.engines.sweep.layout import PERIOD, Bond, Layout, starts_within
from replica_tn.engines.sweep.paulis import Paulis, paulis
from replica_tn.engines.sweep.queues import Links, link
from replica_tn.numerics.scaled import Array


class Legs(NamedTuple):
    """A site tensor as real matrices, one for each sector, stacked and padded to one width."""

    ket: Array  # [(leg after, z'), (leg before, z)]
    bra: Array  # the same for its conjugate
    first_row: Array  # [sector]
    before: Array  # [sector]: the size of a leg
    after: Array
    n_terms: Array  # [shift]: the multiplications of a line that one tile takes
    places: Array  # [swapped, term, pair of the other bond]: its first line in a widened row


class Site(NamedTuple):
    """All that the kernel needs to cross one site."""

    old: Layout
    new: Layout
    opening: Legs
    closing: Legs
    paulis: Paulis
    links: Links
    n_kinds: int


@dataclass(frozen=True)
class _Widening:
    """The widened legs of the sectors of ``own``. The state s adds ``steps[s]`` to their charge."""

    own: Bond
    other: Bond
    steps: tuple[int, ...]

    @cached_property
    def _reached(self) -> Array:
        """[own sector, s]: a sector of the other bond, or −1."""
        sector = {charge: q for q, charge in enumerate(self.other.charges)}
        return np.array(
            [[sector.get((x + step) % PERIOD, -1) for step in self.steps] for x in self.own.charges]
        )

    @cached_property
    def sizes(self) -> Array:
        """[own sector]."""
        return np.asarray(np.array([*self.other.dims, 0])[self._reached].sum(axis=1))

    @cached_property
    def row_sizes(self) -> Array:
        """The lines of a widened row, by shift."""
        return self.own.n_parts * self.own.by_shift(self.sizes, self.sizes)

    @cached_property
    def costs(self) -> list[complex]:
        """Flops + i · widened entries, for one count of each kind."""
        own, dims, wide = self.own, np.array(self.own.dims, float), self.sizes
        per_pair = own.by_shift(dims, dims * wide) + own.by_shift(dims * wide, wide)
        flops = own.by_kind(2 * own.n_parts**2 * own.n_pairs * per_pair)
        return list(map(complex, flops, own.by_kind(1.0 * own.n_pairs * self.row_sizes)))

    @cached_property
    def legs(self) -> tuple[Array, Array]:
        """[s, x]: its own sector or −1, and its position in that sector's widened leg."""
        owners = np.full((len(self.steps), len(self.other.dims) + 1), -1)
        owners[np.arange(len(self.steps)), self._reached] = np.arange(len(self.own.dims))[:, None]
        owners = owners[:, self.other.sectors]
        return owners, starts_within(owners.ravel(), np.ones(owners.size, int)).reshape(
            owners.shape
        )

    @cached_property
    def indices(self) -> Array:
        """[own sector, position]: s · χ_other + x."""
        owners, positions = self.legs
        indices = np.zeros((len(self.sizes), max(1, self.sizes.max())), np.int64)
        indices[owners[owners >= 0], positions[owners >= 0]] = np.flatnonzero(owners >= 0)
        return indices

    def places(self, s: Array, c: Array, t: Array, d: Array) -> Array:
        """[term, pair]: the first line of ((s, c), (t, d)). What does not exist has line 0."""
        owners, positions = self.legs
        p, q = owners[s[:, None], c], owners[t[:, None], d]
        within = positions[s[:, None], c] * self.sizes[q] + positions[t[:, None], d]
        places = self.own.n_parts * (1 + self.own.block_starts(self.sizes)[p, q] + within)
        return np.where((p >= 0) & (q >= 0) & (c >= 0), places, 0).astype(np.uint32)


@dataclass(frozen=True)
class Crossing:
    """One site, without its tensor, as a sweep in one direction meets it."""

    opening: _Widening
    closing: _Widening
    rightwards: bool

    @classmethod
    def leftwards(cls, left: Bond, codes: tuple[int, ...], right: Bond) -> Crossing:
        """A fermion on the site's qubit j adds ``codes[j]`` to the charge."""
        steps = tuple(map(sum, itertools.product(*((0, code) for code in codes))))
        back = tuple(-step for step in steps)
        return cls(_Widening(right, left, steps), _Widening(left, right, back), False)

    @property
    def old(self) -> Bond:
        return self.opening.own

    @property
    def new(self) -> Bond:
        return self.closing.own

    @property
    def n_qubits(self) -> int:
        return len(self.opening.steps).bit_length() - 1

    @cached_property
    def reverse(self) -> Crossing:
        """The same site, from the other side."""
        return Crossing(self.closing, self.opening, not self.rightwards)

    @property
    def paulis(self) -> Paulis:
        return paulis(self.n_qubits, self.rightwards)

    @cached_property
    def links(self) -> Links:
        return link(self.old, self.new, self.paulis, np.array(self.opening.steps))

    @cached_property
    def work_lines(self) -> tuple[int, int, int]:
        """One thread's work space: the queues, a widened row, and a block with one wide leg."""
        sides, n_parts = (self.opening, self.closing), self.old.n_parts
        row = max(int(side.row_sizes.max()) for side in sides)
        block = max(int(side.sizes.max()) * max(side.own.dims) for side in sides)
        return int(self.links.queue_start[-1]), n_parts + row, n_parts * block

    @functools.lru_cache(maxsize=8)  # noqa: B019  (a few are kept, for chains whose sites are alike)
    def _tables(self) -> tuple[Legs, Legs]:
        """With positions in tensor[new, s, old] in place of its entries."""
        ops, opening, closing = self.paulis, self.opening, self.closing
        old, new = np.array(self.old.dims), np.array(self.new.dims)
        flat = np.arange(new.sum() * 2**self.n_qubits * old.sum()).reshape(new.sum(), -1, old.sum())
        rows = opening.indices[np.arange(opening.indices.shape[1]) < opening.sizes[:, None]]
        columns = np.repeat(np.cumsum(old) - old, opening.sizes)[:, None] + np.arange(old.max())
        opens = flat.swapaxes(0, 1).reshape(-1, old.sum())[rows[:, None], columns % old.sum()]
        closes = np.take_along_axis(
            flat.reshape(len(flat), -1), closing.indices[self.new.sectors], 1
        )
        (a, b), (c, d), s, t = self.new.pairs, self.old.pairs, ops.s, ops.t
        read = np.array([opening.places(s, a, t, b), opening.places(t, b, s, a)])
        written = np.array([closing.places(t, c, s, d), closing.places(t, d, s, c)])
        old_terms, new_terms = (
            bond.n_parts**2 * (bond.by_shift(x, x * y) + bond.by_shift(x * y, y))
            for bond, x, y in ((self.old, old, opening.sizes), (self.new, closing.sizes, new))
        )
        return (
            Legs(
                opens,
                opens,
                np.cumsum(opening.sizes) - opening.sizes,
                old,
                opening.sizes,
                old_terms,
                read,
            ),
            Legs(closes, closes, np.cumsum(new) - new, closing.sizes, new, new_terms, written),
        )

    def site(self, tensor: Array) -> Site:
        """The tables for tensor[new, s, old]."""
        flat = tensor.ravel()
        opening, closing = (
            legs._replace(ket=_real_form(flat[legs.ket]), bra=_real_form(flat[legs.bra].conj()))
            for legs in self._tables()
        )
        old, new, ops = self.old, self.new, self.paulis
        return Site(old.layout, new.layout, opening, closing, ops, self.links, old.n_kinds)


def _real_form(matrix: Array) -> Array:
    """matrix[i, j] as the real matrix [(i, z'), (j, z)]."""
    if not np.iscomplexobj(matrix):
        return matrix
    rows = np.stack([matrix.conj(), 1j * matrix.conj()], axis=1)
    return rows.view(float).reshape(2 * len(matrix), -1)
