"""The conserved charges that the zeros of a unit cell show.

Bond states that a non-zero entry joins differ in charge by what the site adds. Around a loop of
such entries the charge must come back, up to a fixed amount for each turn through the cell.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from replica_tn.numerics.scaled import Array
from replica_tn.states.symmetry.modular import PRIME
from replica_tn.states.symmetry.shown_charges import Symmetry


def cell_labels(tensors: Sequence[Array]) -> tuple[list[Array], Symmetry]:
    """The label of each state of the L + 1 bonds, as in `blocks`. The last bond is the first."""
    n, starts = len(tensors), np.cumsum([0, *map(len, tensors), len(tensors[0])])
    found = [np.nonzero(tensor) for tensor in tensors]
    site = np.repeat(np.arange(n), [len(s) for _, s, _ in found])
    left, s, right = map(np.concatenate, zip(*found, strict=True))
    left, right = left + starts[site], right + starts[site + 1]
    # An empty site adds nothing, so the states that such entries join share one unknown charge.
    joins = np.ones(np.count_nonzero(s == 0)), (left[s == 0], right[s == 0])
    graph = sparse.csr_array(joins, shape=(starts[-1],) * 2)
    size, part = csgraph.connected_components(graph, directed=False)
    shape = n, size, size
    kinds = np.unique(np.ravel_multi_index((site, part[left], part[right]), shape)[s == 1])
    steps = np.transpose(np.unravel_index(kinds, shape)).tolist()
    turns = [(n, a, b) for a, b in zip(part[starts[-2] :].tolist(), part.tolist(), strict=False)]
    # The unknowns: from 0 the charges of the parts, from −1 down what each site and a turn add.
    charges = _solution([(a, b, -1 - j) for j, a, b in steps + turns], PRIME)
    parities = _solution([(a, b, -1 - (j == n)) for j, a, b in steps + turns], 2)
    has_parity = parities(-1) == 1
    labels = np.array([2 * charges(a) + has_parity * parities(a) for a in range(size)])
    symmetry = Symmetry(tuple(charges(-1 - j) for j in range(n)), has_parity=has_parity)
    return np.split(labels[part], starts[1:-1]), symmetry


def _solution(equations: Iterable[tuple[int, int, int]], modulus: int) -> Callable[[int], int]:
    """A generic solution of x_a − x_b = x_c for all (a, b, c), with x_−1 = 1 if it is free.

    Each equation eliminates its newest unknown. Along a chain, the rest then stay few.
    """
    solved: dict[int, dict[int, int]] = {}  # an unknown, as a combination of free ones
    users: dict[int, set[int]] = defaultdict(set)  # the combinations that hold a free unknown
    ages = {-1: 0}

    def add(row: dict[int, int], factor: int, other: dict[int, int]) -> None:
        for unknown, weight in other.items():
            if total := (row.pop(unknown, 0) + factor * weight) % modulus:
                row[unknown] = total

    for equation in equations:
        row: dict[int, int] = {}
        for unknown, sign in zip(equation, (1, -1, -1), strict=True):
            ages.setdefault(unknown, len(ages))
            add(row, sign, solved.get(unknown, {unknown: 1}))
        if row:
            newest = max(row, key=ages.__getitem__)
            solved[newest], inverse = {newest: 1}, pow(row[newest], -1, modulus)
            for user in users.pop(newest, set()) | {newest}:
                add(solved[user], -solved[user].get(newest, 0) * inverse, row)
                for unknown in solved[user]:
                    users[unknown].add(user)
    rng = np.random.default_rng(0)
    free: dict[int, int] = defaultdict(lambda: int(rng.integers(1, modulus)), {-1: 1})
    return lambda x: sum(w * free[y] for y, w in solved.get(x, {x: 1}).items()) % modulus
