"""The compiled step of the sweep: carry the environments across one site.

    E'_k = Σ_P (Φ_P† ⊗ Φ_P) E_{k − added(P)},        Φ_P(V) = Σ_st P[t, s] A^s V A^t†

`plain.advance` is the same step in a few lines of NumPy. Here it runs on the tiles of `layout`:

    open     apply A and A† to one copy, leaving its physical legs (s, t) open
    send     join them with each P, and queue the result for the count that P leads to
    receive  take all that is due at one count, and give the other copy the legs of P†
    close    apply A and A† to the other copy

Opening does not depend on P, so it is done once for all of them. Without symmetry, opening and
closing cost 24 χ⁵ flops each for a complex state. The `queues` are too large for the cache, so
each product fetches the part that is touched next.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from replica_tn.engines.sweep.crossing import Legs, SiteTables
from replica_tn.engines.sweep.layout import Layout
from replica_tn.engines.sweep.products import Ahead, turn
from replica_tn.engines.sweep.queues import Squares, list_squares, receive, send, source_count
from replica_tn.engines.sweep.simd import LANES, Pointer, inner_loop, lines, numbers, registers
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array
from replica_tn.support.compiling import compiled


class _Work(NamedTuple):
    queues: Pointer
    wide: Pointer  # one entry that stands for all that do not exist, and then a widened row
    half: Pointer  # a block between its two products
    squares: Squares
    fetched: Array


@compiled()
def advance(
    slots: Array,
    exponents: Array,
    first: int,
    last: int,
    below: Array,
    old_exponents: Array,
    site: SiteTables,
    queues: Array,
    wide: Array,
    half: Array,
    stop: Array,
) -> None:
    """Replace ``slots[k] · 2^exponents[k]`` by the new environments, for first ≤ k < last.

    Another thread may overwrite the slots under ``first``, so ``below`` holds copies of them.
    ``queues``, ``wide`` and ``half`` are this thread's work space. ``stop[0]`` ends the call.
    """
    ops, links = site.letters, site.links
    work = _work(site, queues, wide, half)
    factors = np.empty(len(ops.s))
    for count in range(first - len(below), last):
        if stop[0]:
            return
        if old_exponents[count] != ZERO_EXPONENT:
            _open(slots[count] if count >= first else below[count - first], count, site, work)
        if count < first:
            continue
        top = ZERO_EXPONENT
        for k in range(max(0, count + 1 - len(links.place_size)), count + 1):
            top = max(top, old_exponents[k])
        if top == ZERO_EXPONENT:
            exponents[count] = ZERO_EXPONENT
            continue
        for letter in range(len(factors)):
            k = source_count(ops, count, letter)
            power = max(old_exponents[max(k, 0)] - top, -2000)
            factors[letter] = math.ldexp(1.0, power) if k >= 0 else 0.0
        size, used = _close(slots[count], count, site, factors, work)
        exponents[count] = top + _rescale(slots[count, :used], size) if size > 0 else ZERO_EXPONENT


@compiled()
def open_one(
    slot: Array, odd: int, site: SiteTables, queues: Array, wide: Array, half: Array
) -> None:
    """For an infinite chain: open and send the sum over all even, or all odd, counts."""
    _open(slot, odd, site, _work(site, queues, wide, half))


@compiled()
def close_one(
    slot: Array, odd: int, site: SiteTables, t: float, queues: Array, wide: Array, half: Array
) -> None:
    """Receive and close such a sum, with a factor ``t`` for each unit that the site adds."""
    factors = np.empty(len(site.letters.s))
    for letter in range(len(factors)):
        factors[letter] = t ** (odd - source_count(site.letters, odd, letter))
    _close(slot, odd, site, factors, _work(site, queues, wide, half))


@compiled()
def _work(site: SiteTables, queues: Array, wide: Array, half: Array) -> _Work:
    n_tiles = max(site.links.old_tiles[-1], site.links.new_tiles[-1])
    table = np.zeros((5, 2 * len(site.letters.s) * site.links.n_parts * n_tiles + 1), np.uint32)
    squares = Squares(table[0].astype(np.int64), table[1], table[2], table[3], table[4])
    return _Work(lines(queues, 0), lines(wide, 0), lines(half, 0), squares, np.zeros(1))


@inner_loop
def _open(source: Array, count: int, site: SiteTables, work: _Work) -> None:
    old, ops, wide = site.old, site.letters, lines(work.wide, site.links.n_parts)
    for z in range(site.links.n_parts):
        work.wide[z] = registers()[0]
    for shift in range(len(old.kinds)):
        if old.kinds[shift] != count % site.n_kinds:
            continue
        for tile in range(old.first_tile[shift + 1] - old.first_tile[shift]):
            row = lines(source, old.first_line[shift] + tile * old.row_size[shift])
            n = list_squares(site.links, ops, count, shift, tile, True, work.squares)
            _sandwich(row, old, shift, site.opening, site.links.n_parts, wide, work, n)
            send(work.wide, ops, count % 2, site.opening.places, work.squares, n, work.queues)


@inner_loop
def _close(
    target: Array, count: int, site: SiteTables, factors: Array, work: _Work
) -> tuple[float, int]:
    """Returns the sum of the moduli of the new entries, and their number."""
    new, ops, wide, size, end = site.new, site.letters, lines(work.wide, site.links.n_parts), 0.0, 0
    places = site.closing.places
    for shift in range(len(new.kinds)):
        if new.kinds[shift] != count % site.n_kinds:
            continue
        n_tiles = new.first_tile[shift + 1] - new.first_tile[shift]
        for tile in range(n_tiles):
            if tile == 0:
                n = list_squares(site.links, ops, count, shift, tile, False, work.squares)
            if ops.lacks_terms:  # the entries between two states of an ancilla receive nothing
                for line in range(site.closing.row_sizes[shift]):
                    wide[line] = registers()[0]
            receive(work.queues, ops, count % 2, factors, places, work.squares, n, work.wide)
            if tile + 1 < n_tiles:  # the next tile's squares are fetched while this one closes
                n = list_squares(site.links, ops, count, shift, tile + 1, False, work.squares)
            start = new.first_line[shift] + tile * new.row_size[shift]
            row = lines(target, start)
            _sandwich(wide, new, shift, site.closing, site.links.n_parts, row, work, n)
            end = LANES * (start + new.row_size[shift])
            size += _sum_of_moduli(target[LANES * start : end])
    return size, end


@inner_loop
def _sandwich(
    row: Pointer,
    layout: Layout,
    shift: int,
    legs: Legs,
    n_parts: int,
    out: Pointer,
    work: _Work,
    n_squares: int,
) -> None:
    """Each block V of the row becomes ket · V · braᵀ. Meanwhile the listed squares are fetched."""
    stride, work.fetched[0] = legs.ket.shape[1], 0.0
    pace = n_squares / max(1, legs.n_terms[shift])
    ahead = Ahead(work.queues, numbers(work.squares.start, 0), pace, numbers(work.fetched, 0))
    for block in range(layout.first_block[shift], layout.first_block[shift + 1]):
        p, q = layout.kets[block], layout.bras[block]
        ket = numbers(legs.ket, legs.first_row[p] * n_parts * stride)
        bra = numbers(legs.bra, legs.first_row[q] * n_parts * stride)
        a, b, new_a, new_b = legs.before[p], legs.before[q], legs.after[p], legs.after[q]
        turn(bra, stride, (new_b, a, b), n_parts, row, work.half, ahead)
        turn(ket, stride, (new_a, new_b, a), n_parts, work.half, out, ahead)
        row, out = lines(row, a * b * n_parts), lines(out, new_a * new_b * n_parts)


@inner_loop
def _rescale(entries: Array, size: float) -> int:
    """Bring entries that have drifted far from one back, and return the exponent removed."""
    exponent = math.frexp(size)[1]
    if abs(exponent) < 32:
        return 0
    first, second = math.ldexp(1.0, -exponent // 2), math.ldexp(1.0, -(exponent // 2))
    for i in range(len(entries)):
        entries[i] = entries[i] * first * second
    return exponent


@compiled(fastmath={"reassoc"})
def _sum_of_moduli(row: Array) -> float:
    total = 0.0
    for i in range(len(row)):
        total += abs(row[i])
    return total
