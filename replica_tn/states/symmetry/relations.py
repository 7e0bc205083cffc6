"""Linear relations among unknown charges, solved exactly modulo a prime as they turn up.

Every search for conserved charges comes down to this. Whatever stays free is conserved.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from replica_tn.states.blocks import PRIME

Terms = Iterable[tuple[int, int]]
"""A linear combination, as pairs of an unknown and its weight."""


class Relations:
    """Each relation eliminates its newest unknown. Along a chain, the rest then stay few."""

    def __init__(self, modulus: int = PRIME) -> None:
        self._modulus = modulus
        self._ages: dict[int, int] = {}
        self._solved: dict[int, dict[int, int]] = {}  # an unknown, as a combination of free ones
        self._users: dict[int, set[int]] = defaultdict(set)  # the combinations that hold a free one

    @property
    def n_free(self) -> int:
        return len(self._ages) - len(self._solved)

    def is_free(self, unknown: int) -> bool:
        return unknown not in self._solved

    def declare(self, unknown: int) -> None:
        """Count an unknown from now on, even if no relation mentions it."""
        self._ages.setdefault(unknown, len(self._ages))

    def reduced(self, terms: Terms) -> dict[int, int]:
        """The same combination, in free unknowns."""
        row: dict[int, int] = {}
        for unknown, weight in terms:
            self._ages.setdefault(unknown, len(self._ages))
            self._add(row, weight, self._solved.get(unknown, {unknown: 1}))
        return row

    def impose(self, terms: Terms) -> None:
        """Require this combination to vanish."""
        if row := self.reduced(terms):
            newest, solved = max(row, key=self._ages.__getitem__), self._solved
            solved[newest], inverse = {newest: 1}, pow(row[newest], -1, self._modulus)
            for user in self._users.pop(newest, set()) | {newest}:
                self._add(solved[user], -solved[user].get(newest, 0) * inverse, row)
                for unknown in solved[user]:
                    self._users[unknown].add(user)

    def solution(self) -> Callable[[int], int]:
        """The value of each unknown, if the free ones are random and not zero."""
        rng = np.random.default_rng(0)
        free: dict[int, int] = defaultdict(lambda: int(rng.integers(1, self._modulus)))
        return lambda x: sum(w * free[y] for y, w in self.reduced([(x, 1)]).items()) % self._modulus

    def _add(self, row: dict[int, int], factor: int, other: dict[int, int]) -> None:
        for unknown, weight in other.items():
            if total := (row.pop(unknown, 0) + factor * weight) % self._modulus:
                row[unknown] = total
