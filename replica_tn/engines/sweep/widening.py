"""Halfway across a site, each leg is *widened* to (s, x): the physical index, and the other bond.

a ──[A]── x        The legs of one sector of a widen to a few sectors of x, one for each s.
     │
     s
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from replica_tn.engines.sweep.layout import Bond, starts_within
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD
from replica_tn.support.caching import cached_property


@dataclass(frozen=True)
class Widening:
    """The widened legs of the sectors of ``own``. The state s adds ``steps[s]`` to their charge."""

    own: Bond
    other: Bond
    steps: tuple[int, ...]

    @cached_property
    def sizes(self) -> Array:
        """The size of each sector's widened leg."""
        return np.asarray(np.array([*self.other.dims, 0])[self._reached].sum(axis=1))

    @cached_property
    def row_sizes(self) -> Array:
        """The lines of a widened row, by shift."""
        return self.own.n_parts * self.own.by_shift(self.sizes, self.sizes)

    @cached_property
    def costs(self) -> list[tuple[float, float]]:
        """The flops and the widened entries of one environment of each kind."""
        own = self.own
        flops = own.by_kind(2.0 * own.n_pairs * own.n_terms(np.array(own.dims), self.sizes))
        entries = own.by_kind(1.0 * own.n_pairs * self.row_sizes)
        return list(zip(flops.tolist(), entries.tolist(), strict=True))

    def indices(self) -> Array:
        """[sector, position in its widened leg]: s · χ_other + x."""
        owners, positions = self._legs
        indices = np.zeros((len(self.sizes), max(1, self.sizes.max())), np.int64)
        indices[owners[owners >= 0], positions[owners >= 0]] = np.flatnonzero(owners >= 0)
        return indices

    def places(self, *legs: tuple[Array, Array, Array, Array]) -> Array:
        """[which, term, pair]: where a widened row has ((s, c), (t, d)), for each (s, c, t, d).

        The row starts after one entry, which stands for all that do not exist.
        """
        (owners, positions), starts = self._legs, self.own.block_starts(self.sizes)
        places = []
        for s, c, t, d in legs:
            p, q = owners[s][:, c], owners[t][:, d]
            entry = starts[p, q] + positions[s][:, c] * self.sizes[q] + positions[t][:, d]
            places.append(self.own.n_parts * (1 + entry) * ((p >= 0) & (q >= 0) & (c >= 0)))
        return np.array(places, np.uint32)

    @cached_property
    def _reached(self) -> Array:
        """[sector, s]: a sector of the other bond, or −1."""
        sector = {charge: q for q, charge in enumerate(self.other.charges)}
        return np.array(
            [[sector.get((x + step) % PERIOD, -1) for step in self.steps] for x in self.own.charges]
        )

    @cached_property
    def _legs(self) -> tuple[Array, Array]:
        """[s, x]: the sector that widens to it or −1, and its position in that widened leg."""
        owners = np.full((len(self.steps), len(self.other.dims) + 1), -1)
        owners[np.arange(len(self.steps)), self._reached] = np.arange(len(self.own.dims))[:, None]
        owners = owners[:, self.other.sectors]
        positions = starts_within(owners.ravel(), np.ones(owners.size, np.int64))
        return owners, positions.reshape(owners.shape)
