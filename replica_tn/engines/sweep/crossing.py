"""The tables that take the environments across one site.

A site is one qubit, or two if the bond between them is large, as it is within an electron.
With the ancillas of a purification it is up to four.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.base import Commutant, Role
from replica_tn.engines.sweep.layout import Bond, Layout
from replica_tn.engines.sweep.letters import Letters, letters
from replica_tn.engines.sweep.queues import Links, link
from replica_tn.engines.sweep.widening import Widening
from replica_tn.numerics.scaled import Array
from replica_tn.support.caching import cached_property


class Legs(NamedTuple):
    """A site tensor as real matrices, one for each sector, stacked and padded to one width."""

    ket: Array  # [(leg after, z'), (leg before, z)]
    bra: Array  # the same for its conjugate
    first_row: Array  # [sector]
    before: Array  # [sector]: the size of a leg
    after: Array
    n_terms: Array  # [shift]: the multiplications of a line that one tile takes
    row_sizes: Array  # [shift]: the lines of a widened row
    places: Array  # [swapped, term, pair of the other bond]: its first line in a widened row


class SiteTables(NamedTuple):
    """All that the kernel needs to cross one site."""

    old: Layout
    new: Layout
    opening: Legs
    closing: Legs
    letters: Letters
    links: Links
    n_kinds: int


@dataclass(frozen=True)
class Crossing:
    """One site, without its tensor, as a sweep in one direction meets it."""

    opening: Widening
    closing: Widening
    commutant: Commutant
    roles: tuple[Role, ...]  # of its qubits, from the left
    rightwards: bool

    @classmethod
    def leftwards(
        cls,
        commutant: Commutant,
        left: Bond,
        charges: tuple[int, ...],
        roles: tuple[Role, ...],
        right: Bond,
    ) -> Crossing:
        """A fermion on the site's qubit j adds ``charges[j]`` to the charge."""
        steps = tuple(map(sum, itertools.product(*((0, charge) for charge in charges))))
        back = tuple(-step for step in steps)
        sides = Widening(right, left, steps), Widening(left, right, back)
        return cls(*sides, commutant, roles, rightwards=False)

    @property
    def old(self) -> Bond:
        return self.opening.own

    @property
    def new(self) -> Bond:
        return self.closing.own

    @property
    def n_qubits(self) -> int:
        return len(self.roles)

    @cached_property
    def reverse(self) -> Crossing:
        """The same site, from the other side."""
        return Crossing(self.closing, self.opening, self.commutant, self.roles, not self.rightwards)

    @property
    def letters(self) -> Letters:
        return letters(self.commutant, self.roles, self.rightwards)

    @property
    def reach(self) -> int:
        """The most that it adds to a count."""
        return self.commutant.reach * self.roles.count(Role.COUNTED)

    @cached_property
    def links(self) -> Links:
        return link(self.old, self.new, self.letters, np.array(self.opening.steps))

    @cached_property
    def work_lines(self) -> tuple[int, int, int]:
        """One thread's work space: the queues, a widened row, and a block with one wide leg."""
        sides, n_parts = (self.opening, self.closing), self.old.n_parts
        row = max(int(side.row_sizes.max()) for side in sides)
        block = max(int(side.sizes.max()) * max(side.own.dims) for side in sides)
        return int(self.links.queue_start[-1]), n_parts + row, n_parts * block

    def site(self, tensors: Sequence[Array], n_passed: int) -> SiteTables:
        """The tables for the site of a chain that the sweep meets after ``n_passed`` qubits."""
        start = n_passed if self.rightwards else len(tensors) - n_passed - self.n_qubits
        tensor = reduce(partial(np.tensordot, axes=1), tensors[start : start + self.n_qubits])
        tensor = tensor.reshape(len(tensor), 2**self.n_qubits, -1)
        flat, old, new = (tensor.T if self.rightwards else tensor).ravel(), self.old, self.new
        opening, closing = (
            legs._replace(ket=_real_form(flat[legs.ket]), bra=_real_form(flat[legs.ket].conj()))
            for legs in _blank_legs(self)
        )
        return SiteTables(
            old.layout, new.layout, opening, closing, self.letters, self.links, old.n_kinds
        )


@functools.lru_cache(maxsize=4)  # for chains whose sites are alike
def _blank_legs(crossing: Crossing) -> tuple[Legs, Legs]:
    """Those that open and close, with positions in tensor[new, s, old] in place of its entries."""
    opening, closing, s, t = (
        crossing.opening,
        crossing.closing,
        crossing.letters.s,
        crossing.letters.t,
    )
    old, new, wide = np.array(crossing.old.dims), np.array(crossing.new.dims), opening.sizes
    (a, b), (c, d) = crossing.new.pairs, crossing.old.pairs

    indices = opening.indices()
    of_s, of_new = np.divmod(indices[np.arange(indices.shape[1]) < wide[:, None]], new.sum())
    of_old = (np.repeat(np.cumsum(old) - old, wide)[:, None] + np.arange(old.max())) % old.sum()
    opens = (of_new * len(opening.steps) + of_s)[:, None] * old.sum() + of_old
    closes = closing.indices()[crossing.new.sectors]
    closes += np.arange(new.sum())[:, None] * len(opening.steps) * old.sum()

    def legs(side: Widening, matrix: Array, before: Array, after: Array, places: Array) -> Legs:
        first_rows, n_terms = np.cumsum(after) - after, side.own.n_terms(before, after)
        by_shift = n_terms.astype(np.int64), side.row_sizes
        return Legs(matrix, matrix, first_rows, before, after, *by_shift, places)

    return (
        legs(opening, opens, old, wide, opening.places((s, a, t, b), (t, b, s, a))),
        legs(closing, closes, closing.sizes, new, closing.places((t, c, s, d), (t, d, s, c))),
    )


def _real_form(matrix: Array) -> Array:
    """matrix[i, j] as the real matrix [(i, z'), (j, z)]."""
    if not np.iscomplexobj(matrix):
        return matrix
    rows = np.stack([matrix.conj(), 1j * matrix.conj()], axis=1)
    return rows.view(float).reshape(2 * len(matrix), -1)
