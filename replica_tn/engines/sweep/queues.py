"""Where (1 ⊗ Φ_P) E_k waits until its count k + added(P) is due.

It is a matrix between the pairs of the old bond and those of the new, cut into *squares* of one
tile of each. Sending fills all squares of an old tile, and receiving reads those of a new one. A
line holds one entry of several pairs, so a square is transposed on the way, and the two copies
change roles at each site.

An operator *links* each old shift to a new one. If that is not stored, the link is *swapped*: it
gives the conjugate block, with the two legs of each copy exchanged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from replica_tn.engines.sweep.layout import Bond, starts_within
from replica_tn.engines.sweep.letters import Letters
from replica_tn.engines.sweep.simd import (
    LANES,
    Pointer,
    inner_loop,
    lines,
    numbers,
    registers,
    store_transposed,
)
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD


class Links(NamedTuple):
    """The layout of the queues. The operators that add j share one, with a place for each count."""

    to_new: Array  # [old shift, P, swapped], or −1
    to_old: Array  # [new shift, P, swapped], or −1
    offset: Array  # [old count mod 2, old shift, P, swapped]: the first line within a place
    place_size: Array  # [added], in lines
    n_places: Array  # [added]
    queue_start: Array  # [added], and the end of the last
    old_tiles: Array  # [shift]: its first tile, and the end of the last
    new_tiles: Array
    n_parts: int


def link(old: Bond, new: Bond, ops: Letters, steps: Array) -> Links:
    """The queues of a site whose state s adds ``steps[s]`` to the charge."""
    wanted = ((steps[ops.s] - steps[ops.t])[:, None] + old.shifts[:, None, None] * [-1, 1]) % PERIOD
    found = np.searchsorted(new.shifts[:-1], wanted)
    to_new = np.where(new.shifts[found] == wanted, found, -1)
    to_old = np.full((len(new.shifts), *to_new.shape[1:]), -1)
    shift, letter, swapped = linked = np.nonzero(to_new >= 0)
    to_old[to_new[linked], letter, swapped] = shift
    sizes = LANES * old.n_parts * old.n_tiles[shift] * new.n_tiles[to_new[linked]]
    sizes = sizes * (old.kinds[shift] == np.array([[0], [1]]) % old.n_kinds)  # [count mod 2, link]
    places = 2 * ops.added[:, letter] + [[0], [1]]
    offset = np.zeros((2, *to_new.shape), np.int64)
    offset[:, shift, letter, swapped] = starts_within(places.ravel(), sizes.ravel()).reshape(2, -1)
    totals = np.bincount(places.ravel(), sizes.ravel(), 2 * ops.added.max() + 2).astype(np.int64)
    place_size = np.maximum(totals[::2], totals[1::2])
    n_places = np.arange(1, len(place_size) + 1)  # a count waits until j more have been opened
    queues = place_size, n_places, np.cumsum([0, *place_size * n_places])
    return Links(
        to_new, to_old, offset, *queues, old.layout.first_tile, new.layout.first_tile, old.n_parts
    )


def for_two_counts(links: Links) -> Links:
    """Queues that hold only an even and an odd count."""
    starts = np.cumsum([0, *2 * links.place_size])
    return links._replace(n_places=np.full_like(links.n_places, 2), queue_start=starts)


class Squares(NamedTuple):
    """Those of one tile. The squares of a group's operators stand side by side."""

    start: Array  # its first line in the queues
    pair: Array  # the first pair of the other bond's tile
    letter: Array
    swapped: Array
    z: Array


@inner_loop
def source_count(ops: Letters, count: int, letter: int) -> int:
    """The count from which an operator leads to ``count``. Negative if there is none."""
    return int(count - ops.added[(count + ops.added[0, letter]) % 2, letter])


@inner_loop
def list_squares(
    links: Links, ops: Letters, count: int, shift: int, tile: int, is_old: bool, out: Squares
) -> int:
    """Those of one tile of the old bond or of the new, at its count. Returns how many."""
    partners, tiles = (links.to_new, links.new_tiles) if is_old else (links.to_old, links.old_tiles)
    n = 0
    for swapped in range(2):
        for letter in range(len(ops.first)):
            partner = partners[shift, letter, swapped]
            if partner < 0:
                continue
            old, k = (shift, count) if is_old else (partner, source_count(ops, count, letter))
            added, n_old = ops.added[k % 2, letter], links.old_tiles[old + 1] - links.old_tiles[old]
            start = links.queue_start[added] + k % links.n_places[added] * links.place_size[added]
            start += links.offset[k % 2, old, letter, swapped]
            i = np.uint64(n + letter - ops.first[letter])
            for other in range(tiles[partner + 1] - tiles[partner]):
                position = other * n_old + tile if is_old else tile * n_old + other
                for z in range(links.n_parts):
                    out.start[i] = start + (position * links.n_parts + z) * LANES
                    out.pair[i] = (tiles[partner] + other) * LANES
                    out.letter[i], out.swapped[i], out.z[i] = letter, swapped, z
                    i += np.uint64(ops.end[letter] - ops.first[letter])
            if letter + 1 == ops.end[letter]:
                n = int(np.int64(i)) + 1 - (ops.end[letter] - ops.first[letter])
    return n


@inner_loop
def send(
    wide: Pointer, ops: Letters, odd: int, places: Array, squares: Squares, n: int, queues: Pointer
) -> None:
    """square_P[old pair, (a', b')] = Σ_st P[t, s] wide[(s, a'), (t, b')]."""
    for i in range(n):
        letter, square, part = squares.letter[i], registers(), lines(wide, squares.z[i])
        for term in range(ops.first[letter], ops.end[letter]):
            at = numbers(places[squares.swapped[i], term], squares.pair[i])
            entry = ops.sent[odd, letter, term]
            for lane in range(LANES):
                square[lane] += entry * part[at[lane]]
        store_transposed(square, lines(queues, squares.start[i]))


@inner_loop
def receive(
    queues: Pointer,
    ops: Letters,
    odd: int,
    factors: Array,
    places: Array,
    squares: Squares,
    n: int,
    wide: Pointer,
) -> None:
    """wide[(t, c), (s, d)] = Σ_P factors[P] P[t, s] square_P[(c, d), new pair]."""
    for i in range(n):
        term, square, part = np.int64(squares.letter[i]), registers(), lines(wide, squares.z[i])
        sign = -1.0 if squares.swapped[i] and squares.z[i] else 1.0
        for letter in range(ops.first[term], ops.end[term]):
            queued = lines(queues, squares.start[i + letter - term])
            entry = sign * factors[letter] * ops.received[odd, letter, term]
            for lane in range(LANES):
                square[lane] += entry * queued[lane]
        at = numbers(places[squares.swapped[i], term], squares.pair[i])
        for lane in range(LANES):
            part[at[lane]] = square[lane]
