"""The compiled step of the sweep: carry the environments across one site.

    E'_k = Σ_P (Φ_P ⊗ Φ_P) E_{k − added(P)},        Φ_P(V) = Σ_st P[t, s] A^s V A^t†

`plain.advance` is the same step in a few lines of NumPy. Here it runs in three stages, on the
layout described in `packing`:

    open     apply A and A† to the first copy, leaving its physical legs (s, t) open
    gather   join the physical legs of both copies through P ⊗ P
    close    apply A and A† to the second copy

Opening does not depend on P, so it is done once per count and serves three targets. Opening and
closing cost 24 χ⁵ flops each for a complex state, all in dgemm on tiles that stay in cache.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from replica_tn.commutant.automaton import ADDED
from replica_tn.contraction.blas import matmul, wide_matmul
from replica_tn.contraction.packing import Bond, Site
from replica_tn.contraction.prefetch import LINE, prefetch
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array

TILE = 16
"""How many pairs are opened together. The last tile also takes the rest, and is wider."""

REACH = 2
"""The most that a site adds to the count."""

_I, _X, _Z = 0, 1, 3
_OUT_OF_CACHE = 200  # from about this many pairs on, `opened` is read from main memory


@njit(nogil=True, cache=True)
def advance(
    slots: Array,
    exponents: Array,
    first: int,
    last: int,
    below: Array,
    old_exponents: Array,
    site: Site,
    old: Bond,
    new: Bond,
    opened: Array,
    scratch: Array,
    stop: Array,
) -> None:
    """Replace ``slots[k] · 2^exponents[k]`` by the new environments, for first ≤ k < last.

    Another thread may overwrite the slots under ``first``, so ``below`` holds copies of them.
    ``opened`` and ``scratch`` are this thread's work space. Setting ``stop[0]`` ends the call.
    """
    n_sectors = len(old.dims)
    for count in range(first - len(below), last):
        if stop[0]:
            return
        if old_exponents[count] != ZERO_EXPONENT:
            source = slots[count] if count >= first else below[count - first + len(below)]
            _open(source, count % n_sectors, site, old, new, opened[count % (REACH + 1)], scratch)
        if count < first:
            continue
        sources = (_source(count, _I), _source(count, _X), _source(count, _Z))
        top = ZERO_EXPONENT
        for k in sources:
            top = max(top, old_exponents[k] if k >= 0 else ZERO_EXPONENT)
        if top == ZERO_EXPONENT:
            exponents[count] = ZERO_EXPONENT
            continue
        factors = (
            _factor(old_exponents, sources[0], top),
            _factor(old_exponents, sources[1], top),
            _factor(old_exponents, sources[2], top),
        )
        kind = count % n_sectors
        rows = _matrix(slots[count], 0, new.n_pairs[kind], new.row_size[kind])
        size = 0.0
        for pair in range(len(rows)):
            _gather(opened, sources, factors, kind, pair, old, new, scratch[0])
            _close(scratch[0], kind, site, old, new, rows[pair], scratch[1])
            size += _sum_of_moduli(rows[pair])
        exponents[count] = top + _rescale(rows, size) if size > 0 else ZERO_EXPONENT


@njit(nogil=True, cache=True)
def _open(
    source: Array, kind: int, site: Site, old: Bond, new: Bond, opened: Array, scratch: Array
) -> None:
    """opened[(s, a'), z, (t, b'), pair] = A^s E[pair] A^t†, with the pairs innermost."""
    n_sectors, n_parts, n_pairs = len(old.dims), old.n_parts, old.n_pairs[kind]
    rows = _matrix(source, 0, n_pairs, old.row_size[kind])
    line = n_parts * new.doubled
    out = _matrix(opened, 0, n_sectors * new.doubled * line, n_pairs)
    n_tiles = max(1, n_pairs // TILE)
    for tile in range(n_tiles):
        start = tile * TILE
        width = TILE if tile < n_tiles - 1 else n_pairs - start
        offset = 0
        for p in range(n_sectors):
            q = (p + kind) % n_sectors
            kets, bras = old.dims[p] * n_parts, old.dims[q]
            block = _matrix(scratch[0], 0, kets * bras, width)
            _transpose(rows[start : start + width, offset : offset + kets * bras], block)
            offset += kets * bras
            half = _matrix(scratch[1], 0, line, bras * width)
            wide_matmul(site.open_ket[p], _matrix(scratch[0], 0, kets, bras * width), half)
            for ket in range(new.doubled):
                at = (p * new.doubled + ket) * line
                matmul(
                    site.open_bra[q],
                    _matrix(scratch[1], ket * n_parts * bras * width, n_parts * bras, width),
                    out[at : at + line, start : start + width],
                )


@njit(nogil=True, cache=True)
def _gather(
    opened: Array,
    sources: tuple[int, int, int],
    factors: tuple[float, float, float],
    kind: int,
    pair: int,
    old: Bond,
    new: Bond,
    out: Array,
) -> None:
    """The doubled row of the second copy that belongs to one new pair of the first.

    I and Z act on the legs (0, 0) and (1, 1), while X ⊗ X + Y ⊗ Y takes (0, 1) to twice (1, 0).
    Entries with c < d were not stored: they are the conjugates of the swapped ones.
    While this pair's rows of ``opened`` are read, the next pair's are fetched from memory.
    """
    other = (kind + 1) % len(old.dims)
    n_same, n_other = old.n_pairs[kind], old.n_pairs[other]
    for_i, for_x, for_z = (
        opened[sources[0] % (REACH + 1)],
        opened[sources[1] % (REACH + 1)],
        opened[sources[2] % (REACH + 1)],
    )
    fetches, next_pair = n_same > _OUT_OF_CACHE, min(pair + 1, new.n_pairs[kind] - 1)
    for z in range(old.n_parts):
        for swapped in range(2):
            sign = -1.0 if swapped and z else 1.0
            by_i, by_x, by_z = sign * factors[0], 2 * sign * factors[1], sign * factors[2]
            rows = new.places[kind, swapped, z]
            ahead = np.int64(rows[0, 0, next_pair]) - np.int64(rows[0, 0, pair])
            up, down = rows[0, 0, pair] * n_same, rows[1, 1, pair] * n_same
            i_up, i_down, z_up, z_down = for_i[up:], for_i[down:], for_z[up:], for_z[down:]
            to_up = old.places[kind, swapped, z, 0, 0]
            to_down = old.places[kind, swapped, z, 1, 1]
            for u in range(n_same):
                if fetches and u % LINE == 0:
                    prefetch(i_up, ahead * n_same + u)
                    prefetch(i_down, ahead * n_same + u)
                    prefetch(z_up, ahead * n_same + u)
                    prefetch(z_down, ahead * n_same + u)
                with_i = by_i * (i_up[u] + i_down[u])
                with_z = by_z * (z_up[u] - z_down[u])
                out[to_up[u]] = with_i + with_z
                out[to_down[u]] = with_i - with_z
            x_raised = for_x[rows[1 - swapped, swapped, pair] * n_other :]
            x_lowered = for_x[rows[swapped, 1 - swapped, pair] * n_other :]
            to_lowered = old.places[other, swapped, z, 0, 1]
            to_raised = old.places[other, swapped, z, 1, 0]
            for u in range(n_other):
                if fetches and u % LINE == 0:
                    prefetch(x_raised, ahead * n_other + u)
                    prefetch(x_lowered, ahead * n_other + u)
                out[to_lowered[u]] = by_x * x_raised[u]
                out[to_raised[u]] = by_x * x_lowered[u]


@njit(nogil=True, cache=True)
def _close(
    doubled: Array, kind: int, site: Site, old: Bond, new: Bond, row: Array, scratch: Array
) -> None:
    """row[c', z, d'] = Σ_st A^s doubled[s, t] A^t†."""
    n_sectors, n_parts, legs = len(old.dims), old.n_parts, old.doubled
    offset = 0
    for p in range(n_sectors):
        q = (p + kind) % n_sectors
        kets, bras = new.dims[p] * n_parts, new.dims[q]
        block = _matrix(doubled, p * legs * n_parts * legs, legs, n_parts * legs)
        matmul(block, site.close_bra[q], _matrix(scratch, 0, legs, n_parts * bras))
        half = _matrix(scratch, 0, legs * n_parts, bras)
        matmul(site.close_ket[p], half, _matrix(row, offset, kets, bras))
        offset += kets * bras


@njit(nogil=True, cache=True)
def _source(count: int, pauli: int) -> int:
    """The count from which ``pauli`` leads to ``count``. Negative if there is none."""
    source = count
    while source + ADDED[source % 2, pauli] != count:
        source -= 1
    return source


@njit(nogil=True, cache=True)
def _factor(exponents: Array, count: int, top: int) -> float:
    return math.ldexp(1.0, max(exponents[count] - top, -2000)) if count >= 0 else 0.0


@njit(nogil=True, cache=True)
def _rescale(rows: Array, size: float) -> int:
    """Bring entries that have drifted far from one back, and return the exponent removed."""
    exponent = math.frexp(size)[1]
    if abs(exponent) < 32:
        return 0
    for index in np.ndindex(rows.shape):
        rows[index] = math.ldexp(rows[index], -exponent)
    return exponent


@njit(nogil=True, cache=True, fastmath={"reassoc"})
def _sum_of_moduli(row: Array) -> float:
    total = 0.0
    for i in range(len(row)):
        total += abs(row[i])
    return total


@njit(nogil=True, cache=True)
def _transpose(matrix: Array, out: Array) -> None:
    for j in range(matrix.shape[1]):
        for i in range(matrix.shape[0]):
            out[j, i] = matrix[i, j]


@njit(nogil=True, cache=True, inline="always")
def _matrix(flat: Array, start: int, rows: int, columns: int) -> Array:
    return flat[start : start + rows * columns].reshape(rows, columns)
