"""The operators of a commutant as MPOs: its *pairing tensors*.

    count after ──[W]── count before        W[k', k] is the sum of the moves
                   ║                        that take k to k'
               all copies

The count runs from right to left. All sites of one role are read-only windows on one table, so
the MPOs of a long chain take little memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from replica_tn.commutant.base import Commutant, Counts, Role
from replica_tn.numerics.scaled import Array, Scaled, strip_exponent
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory

COUNTER = "degree"
"""The name of the open index of an MPO for several labels."""


@dataclass(frozen=True)
class Pairing:
    """The MPO of the labels up to ``limits`` that add up to at least ``low``.

    They lie on its leftmost bond, by their sums.
    """

    commutant: Commutant
    roles: Sequence[Role]
    limits: Counts
    low: int = 0

    @property
    def table_bytes(self) -> int:
        """The memory of the tables that the sites share."""
        n_labels = math.prod(limit + 1 for limit in self.limits)
        return int(8 * 4**self.commutant.copies * n_labels**2 * len(set(self.roles)))

    def shapes(self) -> list[tuple[int, ...]]:
        """Those of the `tensors`, which may be too large to build."""
        legs = (2**self.commutant.copies,) * 2
        return [(a.stop - a.start, b.stop - b.start, *legs) for a, b in pairwise(self._windows)]

    def tensors(self, tilt: float = 0.0, scale: float = 1.0) -> list[Array]:
        """[left, right, upper, lower], each times ``scale``, and label n times 2^(tilt n)."""
        degree = self.limits if len(self.limits) > 1 else self.limits[0]
        require_memory(self.table_bytes, f"a pairing MPO of degree {degree}", "Lower it.")
        tables = {role: self._table(role, tilt, scale) for role in set(self.roles)}
        sites = zip(self.roles, pairwise(self._windows), strict=True)
        return [tables[role][left, right] for role, (left, right) in sites]

    @cached_property
    def _labels(self) -> Array:
        labels = np.indices([top + 1 for top in self.limits]).reshape(len(self.limits), -1).T
        return labels[np.argsort(labels.sum(axis=1), kind="stable")]

    @cached_property
    def _windows(self) -> list[slice]:
        """On each bond, the labels that can be reached from the right and can still reach `low`."""
        left = self.commutant.reach * np.cumsum([0, *(r is Role.COUNTED for r in self.roles)])
        edges = np.searchsorted(self._labels.sum(axis=1), [self.low - left, left[-1] - left + 1])
        return [*map(slice, *edges.tolist())]

    def _table(self, role: Role, tilt: float, scale: float) -> Array:
        labels, commutant = self._labels, self.commutant
        position = np.full(np.add(self.limits, commutant.reach + 1), -1)
        position[*labels.T] = np.arange(len(labels))
        table = np.zeros((len(labels),) * 2 + (2**commutant.copies,) * 2)
        for move in commutant.moves_of(role):
            old = np.flatnonzero((labels % 2 == move.parities).all(axis=1))
            new = position[*(labels[old] + move.added).T]
            operator = scale * 2 ** (tilt * sum(move.added)) * commutant.operator(move)
            table[new[new >= 0], old[new >= 0]] += operator
        table.flags.writeable = False
        return table


def normalised_tensors(commutant: Commutant, n_modes: int, label: Counts) -> list[Array]:
    """Υ_label over its norm. That would leave float64, so each site takes its share."""
    share = 2 ** (-math.log2(commutant.squared_norm(n_modes, label)) / (2 * n_modes))
    return Pairing(commutant, [Role.COUNTED] * n_modes, label, sum(label)).tensors(scale=share)


def mpo_overlaps(commutant: Commutant, tensors: Sequence[Array]) -> Scaled:
    """4^−N Tr[B Υ_n] for every label n of one counter, and a two-copy MPO B.

    Each count keeps its own exponent, since the overlaps of a long chain span more than float64.
    """
    environments, moves = Scaled.of(np.ones((1, 1))), commutant.moves
    operators = np.array([commutant.operator(move) for move in moves])
    parities, added = np.array([(*move.parities, *move.added) for move in moves]).T
    for tensor in reversed(tensors):
        (tensor, exponent), size = strip_exponent(tensor), len(environments.exponent)
        by_move = np.einsum("lrij,mji->mrl", tensor, operators) / 4
        counts, which = np.nonzero(np.arange(size)[:, None] % 2 == parities)
        moved = (environments.mantissa @ by_move)[which, counts]
        terms = Scaled.of(moved, environments.exponent[counts] + exponent)
        environments = terms.gathered(counts + added[which], size + commutant.reach)
    return Scaled(environments.mantissa[:, 0], environments.exponent)
