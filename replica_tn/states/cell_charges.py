"""The conserved charges that the zeros of a unit cell show.

Bond states that a non-zero entry joins differ in charge by what the site adds. Around a loop of
such entries the charge must come back, up to a fixed amount for each turn through the cell.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from replica_tn.numerics.scaled import Array
from replica_tn.states.charges import Symmetry
from replica_tn.states.modular import PRIME, equal_on


def cell_labels(tensors: Sequence[Array]) -> tuple[list[Array], Symmetry]:
    """The label of each state of the L + 1 bonds, as in `blocks`. The last bond is the first."""
    n, starts = len(tensors), np.cumsum([0, *map(len, tensors)])
    found = [np.nonzero(tensor) for tensor in tensors]
    site = np.repeat(np.arange(n), [len(s) for _, s, _ in found])
    left, s, right = map(np.concatenate, zip(*found, strict=True))
    left, right = left + starts[site], right + starts[(site + 1) % n]
    kinds = 2 * site + s
    added = np.zeros((2 * n, n + 1), np.int64)  # the fermions on each site, and the turns
    added[1::2, :n], added[-2:, n] = np.eye(n), 1
    counts = _along_a_forest(left, right, kinds, added, starts[-1])
    # Entries of one kind between states with the same counts state the same condition.
    distinct, which = np.unique(counts, axis=0, return_inverse=True)
    shape = len(distinct), len(distinct), 2 * n
    a, b, kind = np.unravel_index(
        np.unique(np.ravel_multi_index((which.ravel()[left], which.ravel()[right], kinds), shape)),
        shape,
    )
    loops = distinct[a] - distinct[b] - added[kind]
    conserved = equal_on((tuple(loop), (0,) * (n + 1)) for loop in loops.tolist()).vectors
    mixture = np.random.default_rng(0).integers(1, PRIME, len(conserved))
    codes = mixture @ np.array(conserved, np.int64).reshape(-1, n + 1) % PRIME
    parities = [[1] * n + [odd] for odd in (0, 1) if not np.any(loops @ ([1] * n + [odd]) % 2)]
    turned = np.vstack([counts, counts[: starts[1]] + added[-2]])
    labels = 2 * (turned @ codes % PRIME) + (turned @ parities[0] % 2 if parities else 0)
    symmetry = Symmetry(tuple(codes[:n].tolist()), has_parity=bool(parities))
    return np.split(labels, starts[1:]), symmetry


def _along_a_forest(left: Array, right: Array, kinds: Array, added: Array, size: int) -> Array:
    """Counts that grow by ``added[kind]`` from right to left, along entries that close no loop."""
    kind_of = np.full((size, size), -1, np.int32)
    kind_of[left, right] = kinds
    graph = sparse.csr_array((np.ones(len(left)), (left, right)), shape=(size, size))
    counts = np.zeros((size, added.shape[1]), np.int64)
    _, parts = csgraph.connected_components(graph, directed=False)
    for root in np.unique(parts, return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(graph, root, directed=False)
        for state, parent in zip(order[1:], parents[order[1:]], strict=True):
            if kind_of[state, parent] >= 0:
                counts[state] = counts[parent] + added[kind_of[state, parent]]
            else:
                counts[state] = counts[parent] - added[kind_of[parent, state]]
    return counts
