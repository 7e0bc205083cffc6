"""How the sweep stores an environment on one bond, as real numbers.

The environment of count k is E[c, d, a, b] = Σ_{|S|=k} V_S[c, d] V_S†[a, b], where V_S is the bond
matrix of one string of `letters`. Three facts shrink it:

- A string changes the charge by a definite *shift*, so E has only the blocks in which the *pair*
  (c, d) has some shift Δ and the *entry* (a, b) has −Δ. Parity is a charge with two values, and
  without any symmetry there is one sector and one shift. With parity the *kind* of a shift, even or
  odd, is that of the count.
- E[d, c, b, a] = conj E[c, d, a, b]. So one of Δ and −Δ is stored, and if they are the same, the
  pairs c ≥ d.
- A complex number is two *parts* z, real and imaginary. A real state has one part.

The pairs of a shift are cut into *tiles* of `LANES`, and each tile is a row of `simd` lines: its
blocks in turn, each as [a, b, z]. Blocks may be tiny, yet every operation then acts on whole lines.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from replica_tn.engines.sweep.simd import LANES
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD, PRIME
from replica_tn.support.caching import cached_property


class Layout(NamedTuple):
    """What the kernel needs of a `Bond`. All but the blocks are listed by shift."""

    kinds: Array
    first_block: Array  # and the end of the last
    first_tile: Array  # and the end of the last
    first_line: Array  # within an environment
    row_size: Array  # in lines
    kets: Array  # the sector of a, by block
    bras: Array  # that of b


@dataclass(frozen=True)
class Bond:
    """The sectors of a bond, in the order of its dense index. With parity there are two kinds."""

    charges: tuple[int, ...]
    dims: tuple[int, ...]
    n_kinds: int
    n_parts: int
    has_mirror: bool  # whether Z on all modes leaves the state alone

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        """The stored shifts and where their blocks start, and the two sectors of each block."""
        charges = np.array(self.charges)
        shifts = ((charges - charges[:, None]) % PERIOD).ravel()
        order = np.argsort(shifts, kind="stable")[: np.count_nonzero(shifts <= PRIME)]
        shifts = shifts[order]
        first = np.concatenate([[0], 1 + np.flatnonzero(shifts[1:] != shifts[:-1]), [len(order)]])
        return shifts[first[:-1]], first, *np.divmod(order, len(charges))

    @property
    def shifts(self) -> Array:
        """The shifts that are stored, rising."""
        return self._blocks[0]

    @cached_property
    def kinds(self) -> Array:
        """The parity of the counts that have each shift, if that is fixed."""
        return self.shifts % self.n_kinds

    def by_shift(self, of_ket: Array, of_bra: Array) -> Array:
        """Σ of_ket[p] · of_bra[q] over the blocks (p, q) of each shift."""
        _, first, kets, bras = self._blocks
        return np.asarray(np.add.reduceat(of_ket[kets] * of_bra[bras], first[:-1]))

    def n_terms(self, before: Array, after: Array) -> Array:
        """By shift, the multiplications that take both legs of a row from one size to another."""
        both = 1.0 * before * after
        terms = self.by_shift(before, both) + self.by_shift(both, after)
        return np.asarray(self.n_parts**2 * terms)

    def by_kind(self, by_shift: Array) -> Array:
        """The sums over the even and the odd shifts, as floats."""
        return np.bincount(self.kinds, by_shift, self.n_kinds)

    @cached_property
    def n_pairs(self) -> Array:
        """How many pairs (c, d) are stored for each shift."""
        dims = np.array(self.dims)
        n_entries = self.by_shift(dims, dims)
        n_entries[0] += dims.sum()
        return np.where(self.shifts % PRIME == 0, n_entries // 2, n_entries)

    @cached_property
    def n_tiles(self) -> Array:
        """How many tiles the pairs of each shift fill."""
        return np.asarray(-(-self.n_pairs // LANES))

    @cached_property
    def layout(self) -> Layout:
        _, first_block, kets, bras = self._blocks
        dims, kinds = np.array(self.dims), self.kinds
        row_size = self.n_parts * self.by_shift(dims, dims)
        first_line = starts_within(kinds, self.n_tiles * row_size)
        first_tile = np.concatenate([[0], np.cumsum(self.n_tiles)])
        return Layout(kinds, first_block, first_tile, first_line, row_size, kets, bras)

    @cached_property
    def lines_by_kind(self) -> Array:
        """The size of an environment of each kind."""
        return self.by_kind(1.0 * self.n_tiles * self.layout.row_size).astype(np.int64)

    @cached_property
    def n_lines(self) -> int:
        """The size of an environment of the larger kind."""
        return int(self.lines_by_kind.max())

    @cached_property
    def sectors(self) -> Array:
        """The sector of each basis state."""
        return np.repeat(np.arange(len(self.dims)), self.dims)

    @cached_property
    def pairs(self) -> Array:
        """[c or d, tile · LANES + lane]. Lanes that are left over have −1."""
        charges = np.array(self.charges)[self.sectors]
        shifts = (charges[:, None] - charges) % PERIOD
        c, d = np.nonzero(
            (shifts <= PRIME) & ((shifts % PRIME != 0) | np.tri(len(charges), dtype=bool))
        )
        which = np.searchsorted(self.shifts, shifts[c, d])
        pairs = np.full((2, LANES * self.layout.first_tile[-1]), -1)
        lanes = LANES * self.layout.first_tile[which] + starts_within(which, np.ones_like(which))
        pairs[:, lanes] = c, d
        return pairs

    def block_starts(self, dims: Array) -> Array:
        """[p, q]: where a block starts in its row, if the sectors had these dimensions."""
        _, first, kets, bras = self._blocks
        shifts = np.repeat(np.arange(len(first) - 1), np.diff(first))
        starts = np.zeros((len(dims), len(dims)), np.int64)
        starts[kets, bras] = starts_within(shifts, dims[kets] * dims[bras])
        return starts

    def parts(self, environments: Array, kind: int) -> Iterator[Part]:
        """The shifts of one kind, of environments[count, line · LANES + lane]."""
        layout, dims = self.layout, np.array(self.dims)
        for shift in np.flatnonzero(layout.kinds == kind).tolist():
            first, last = LANES * layout.first_tile[shift : shift + 2]
            start, size = LANES * layout.first_line[shift], (last - first) * layout.row_size[shift]
            shape = len(environments), (last - first) // LANES, layout.row_size[shift], LANES
            c, d = self.pairs[:, first:last].reshape(2, -1, 1, LANES)
            blocks = slice(*layout.first_block[shift : shift + 2])
            kets, bras = layout.kets[blocks], layout.bras[blocks]
            of_b = np.repeat(bras, self.n_parts * dims[kets] * dims[bras])[:, None]
            yield Part(environments[:, start : start + size].reshape(shape), c, d, of_b)


class Part(NamedTuple):
    """A view of the blocks of one shift, and indices that broadcast against it."""

    values: Array  # [count, tile, line, lane]
    c: Array
    d: Array
    sector_of_b: Array


def starts_within(groups: Array, sizes: Array) -> Array:
    """Where each item starts, if the items of each group are put one after the other."""
    order = np.argsort(groups, kind="stable")
    before = np.cumsum(sizes[order]) - sizes[order]
    starts: Array = np.empty_like(before)
    starts[order] = before - before[np.searchsorted(groups[order], groups[order])]
    return starts
