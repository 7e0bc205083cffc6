"""The conserved charges that the zeros of the tensors show, in an open chain or a unit cell.

A charge is Q = Σ_j q_j n_j. Two bond states that a non-zero entry joins differ in charge by what
the site adds: s · q_j. That is linear in q, and so is the parity, modulo 2. Around a unit cell the
charge must come back, up to a fixed amount for each turn.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD, PRIME, Block, BlockTensor, Symmetry
from replica_tn.states.symmetry.relations import Relations

_BLOCK_COST = 10**5  # handling one block takes as long as this much of χ³ in a dense tensor


def find_blocks(
    tensors: Sequence[Array], always: bool = False
) -> tuple[list[BlockTensor], Symmetry]:
    """Cut tensors [left, physical, right] into the smallest blocks that save time at χ³.

    With ``always``, the blocks of charges are kept at any size. Dead bond states are dropped.
    """
    n, size = len(tensors), [tensor.shape[::2] for tensor in tensors]
    may_pay = blocks_pay(size, 4 * n)
    if (always or may_pay) and (live := _live_states(tensors)):
        labels, found = find_labels(tensors, live)
        choices = [(labels, found)] if found.n_charges else []
        if found.has_parity and may_pay:
            choices.append(([PRIME * (bond % 2) for bond in labels], Symmetry((PRIME,) * n)))
        for labels, symmetry in choices:
            sites = _cut(tensors, live, labels, symmetry)
            if (always and symmetry.n_charges) or blocks_pay(size, sum(map(len, sites))):
                return sites, symmetry
    return [[Block(0, s, 0, tensor[:, s]) for s in (0, 1)] for tensor in tensors], Symmetry(
        (0,) * n
    )


def blocks_pay(bonds: Iterable[tuple[int, ...]], n_blocks: int) -> bool:
    """Whether a sweep is faster through so many blocks than through sites with these two bonds."""
    return sum(left * right * min(left, right) for left, right in bonds) >= n_blocks * _BLOCK_COST


def find_labels(
    tensors: Sequence[Array], live: Sequence[Array] | None = None
) -> tuple[list[Array], Symmetry]:
    """The labels of the ``live`` states of a chain's N + 1 bonds, or else of a unit cell's."""
    n, states = len(tensors), live or [np.arange(len(t)) for t in (*tensors, tensors[0])]
    starts = np.cumsum([0, *map(len, states)])
    links = [*map(_links, tensors, states, states[1:])]
    site = np.repeat(np.arange(n), [len(rows) for rows, _ in links])
    left, columns = map(np.concatenate, zip(*links, strict=True))
    s, right = np.divmod(columns, np.diff(starts)[site + 1])
    left, right = left + starts[site], right + starts[site + 1]
    # An empty site adds nothing, so the states that such entries join share one unknown charge.
    joins = np.ones(np.count_nonzero(s == 0)), (left[s == 0], right[s == 0])
    graph = sparse.csr_array(joins, shape=(starts[-1],) * 2)
    size, part = csgraph.connected_components(graph, directed=False)
    shape = n, size, size
    kinds = np.unique(np.ravel_multi_index((site, part[left], part[right]), shape)[s == 1])
    steps = np.transpose(np.unravel_index(kinds, shape)).tolist()
    if not live:
        steps += [
            (n, a, b) for a, b in zip(part[starts[n] :].tolist(), part.tolist(), strict=False)
        ]
    # The unknowns: from 0 the charges of the parts, from −1 down what each site and a turn add.
    charges, parities = Relations(), Relations(2)
    parities.declare(-1)  # as the oldest, it is 1 unless it must be 0
    for j, a, b in steps:
        charges.impose([(a, 1), (b, -1), (-1 - j, -1)])
    for a, b, added in dict.fromkeys((a, b, -1 - (j == n)) for j, a, b in steps):
        parities.impose([(a, 1), (b, -1), (added, -1)])
    charge, parity = charges.solution(), parities.solution()
    odd = PRIME * parity(-1)
    labels = np.array([2 * charge(a) + odd * parity(a) for a in range(size)])[part]
    added = tuple((2 * charge(-1 - j) + odd) % PERIOD for j in range(n))
    # An unknown that stays free is a charge, which begins on the site where it turned up.
    born = {b: j for j, _, b in reversed(steps) if b != part[0]} | {-1 - j: j for j in range(n)}
    first_sites = tuple(sorted(j for x, j in born.items() if live and charges.is_free(x)))
    return np.split((labels - labels[-1]) % PERIOD, starts[1:-1]), Symmetry(added, first_sites)


def _live_states(tensors: Sequence[Array]) -> list[Array]:
    """The bond states that reach both ends. Empty if there are none, or if no entry is zero."""
    if all(tensor.all() for tensor in tensors):
        return []
    joined: list[Array] = []
    reached = np.ones(1, bool)
    for tensor in tensors:
        joined.append((tensor != 0).any(axis=1) & reached[:, None])
        reached = np.asarray(joined[-1].any(axis=0))
    live = [np.zeros(1, int)]
    for matrix in reversed(joined):
        live.append(np.flatnonzero(matrix.take(live[-1], axis=1).any(axis=1)))
    return live[::-1] if len(live[-1]) else []


def _links(tensor: Array, left: Array, right: Array) -> tuple[Array, ...]:
    """The rows and the columns (s, right) of enough non-zero entries to imply all the others."""
    entries = (tensor != 0)[left]
    entries = (entries if len(right) == tensor.shape[2] else entries[..., right]).reshape(
        len(left), -1
    )
    first_column, first_row = entries.argmax(axis=1).astype(np.int32), entries.argmax(axis=0)
    needed = first_column[:, None] != first_column[first_row]  # else three first entries imply it
    needed[np.arange(len(left)), first_column] = needed[first_row, np.arange(2 * len(right))] = True
    return np.divmod(np.flatnonzero(needed & entries), 2 * len(right))


def _cut(
    tensors: Sequence[Array], live: Sequence[Array], labels: Sequence[Array], symmetry: Symmetry
) -> list[BlockTensor]:
    sectors = (
        {label: states[own == label] for label in sorted(set(own.tolist()))}
        for states, own in zip(live, labels, strict=True)
    )
    return [
        [
            Block(left, s, right, tensor[rows, s].take(after[right], axis=1))
            for s in (0, 1)
            for left, rows in before.items()
            if (right := (left - s * charge) % PERIOD) in after
        ]
        for tensor, charge, (before, after) in zip(
            tensors, symmetry.charges, pairwise(sectors), strict=True
        )
    ]
