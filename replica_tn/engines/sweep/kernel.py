"""The compiled step of the sweep: carry the environments across one site.

    E'_k = Σ_P (Φ_P ⊗ Φ_P) E_{k − added(P)},        Φ_P(V) = Σ_st P[t, s] A^s V A^t†

`plain.advance` is the same step in a few lines of NumPy. Here it runs in three stages, on the
layout described in `packing`:

    open     apply A and A† to the first copy, leaving its physical legs (s, t) open
    gather   join the physical legs of both copies through P ⊗ P
    close    apply A and A† to the second copy

Opening does not depend on P, so it is done once per count and serves three targets. Opening and
closing cost 24 χ⁵ flops each for a complex state, all in products of small matrices. The opened
environments are too large for the cache, so each product fetches what a later one will touch.
"""

from __future__ import annotations

import math

import numpy as np

from replica_tn.commutant.automaton import ADDED
from replica_tn.engines.sweep.matmul import inner_loop, matmul, want
from replica_tn.engines.sweep.packing import Bond, Site
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array
from replica_tn.support.compiling import compiled

TILE = 32
"""How many pairs are opened together."""

REACH = 2
"""The most that a site adds to the count."""

_I, _X, _Z = 0, 1, 3
_OUT_OF_CACHE = 100  # from about this many pairs on, fetching ahead pays
_MOST_WANTED = 4096  # cache lines; any more would push each other out


@compiled()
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
    wanted = np.empty(_MOST_WANTED if old.n_pairs[0] > _OUT_OF_CACHE else 0, np.int64)
    for count in range(first - len(below), last):
        if stop[0]:
            return
        if old_exponents[count] != ZERO_EXPONENT:
            source = slots[count] if count >= first else below[count - first + len(below)]
            target = opened[count % (REACH + 1)]
            _open(source, count % n_sectors, site, old, new, target, scratch, wanted)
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
            ahead = wanted[: _want_pair(opened, sources, kind, pair + 1, old, new, wanted)]
            _close(scratch[0], kind, site, old, new, rows[pair], scratch[1], ahead)
            size += _sum_of_moduli(rows[pair])
        exponents[count] = top + _rescale(rows, size) if size > 0 else ZERO_EXPONENT


@inner_loop
def _open(
    source: Array,
    kind: int,
    site: Site,
    old: Bond,
    new: Bond,
    opened: Array,
    scratch: Array,
    wanted: Array,
) -> None:
    """opened[(s, a'), z, (t, b'), pair] = A^s E[pair] A^t†, with the pairs innermost."""
    n_sectors, n_parts, n_pairs, legs = len(old.dims), old.n_parts, old.n_pairs[kind], new.doubled
    rows = _matrix(source, 0, n_pairs, old.row_size[kind])
    out = opened[: n_sectors * legs * n_parts * legs * n_pairs]
    out = out.reshape(n_sectors, legs * n_parts, legs, n_pairs)
    for start in range(0, n_pairs, TILE):
        tile = rows[start : start + TILE]
        width, offset = len(tile), 0
        for p in range(n_sectors):
            q = (p + kind) % n_sectors
            kets, bras = old.dims[p] * n_parts, old.dims[q] * n_parts
            block = _matrix(scratch[0], 0, bras, width)
            half = scratch[1, : legs * kets * width].reshape(legs, kets, width)
            for a in range(old.dims[p]):
                _transpose(tile[:, offset : offset + bras], block)
                offset += bras
                ahead = wanted[: want(tile[:, offset : offset + bras], wanted, 0)]
                for z in range(n_parts):
                    open_bra = site.open_bra[q][z * legs : (z + 1) * legs]
                    matmul(open_bra, block, half[:, a * n_parts + z], _part(ahead, z, n_parts))
            for b in range(legs):
                following = out[p, :, min(b + 1, legs - 1), start : start + width]
                ahead = wanted[: want(following, wanted, 0)]
                matmul(site.open_ket[p], half[b], out[p, :, b, start : start + width], ahead)


@inner_loop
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
    """
    other = (kind + 1) % len(old.dims)
    n_same, n_other = old.n_pairs[kind], old.n_pairs[other]
    for_i, for_x, for_z = (
        opened[sources[0] % (REACH + 1)],
        opened[sources[1] % (REACH + 1)],
        opened[sources[2] % (REACH + 1)],
    )
    for z in range(old.n_parts):
        for swapped in range(2):
            sign = -1.0 if swapped and z else 1.0
            by_i, by_x, by_z = sign * factors[0], 2 * sign * factors[1], sign * factors[2]
            rows = new.places[kind, swapped, z]
            up, down = rows[0, 0, pair] * n_same, rows[1, 1, pair] * n_same
            i_up, i_down, z_up, z_down = for_i[up:], for_i[down:], for_z[up:], for_z[down:]
            to_up = old.places[kind, swapped, z, 0, 0]
            to_down = old.places[kind, swapped, z, 1, 1]
            for u in range(n_same):
                with_i = by_i * (i_up[u] + i_down[u])
                with_z = by_z * (z_up[u] - z_down[u])
                out[to_up[u]] = with_i + with_z
                out[to_down[u]] = with_i - with_z
            x_raised = for_x[rows[1 - swapped, swapped, pair] * n_other :]
            x_lowered = for_x[rows[swapped, 1 - swapped, pair] * n_other :]
            to_lowered = old.places[other, swapped, z, 0, 1]
            to_raised = old.places[other, swapped, z, 1, 0]
            for u in range(n_other):
                out[to_lowered[u]] = by_x * x_raised[u]
                out[to_raised[u]] = by_x * x_lowered[u]


@inner_loop
def _want_pair(
    opened: Array,
    sources: tuple[int, int, int],
    kind: int,
    pair: int,
    old: Bond,
    new: Bond,
    wanted: Array,
) -> int:
    """List the cache lines that `_gather` will read for this pair, and return how many."""
    n_wanted = 0
    if len(wanted) and pair < new.n_pairs[kind]:
        for z, swapped, s in np.ndindex(old.n_parts, 2, 2):
            for source, t in zip(sources, (s, 1 - s, s)):  # noqa: B905  (numba has no `strict`)
                size = old.n_pairs[source % len(old.dims)]
                start = new.places[kind, swapped, z, s, t, pair] * size
                row = _matrix(opened[source % (REACH + 1)], start, 1, size)
                n_wanted = want(row, wanted, n_wanted)
    return n_wanted


@inner_loop
def _close(
    doubled: Array,
    kind: int,
    site: Site,
    old: Bond,
    new: Bond,
    row: Array,
    scratch: Array,
    wanted: Array,
) -> None:
    """row[c', z, d'] = Σ_st A^s doubled[s, t] A^t†."""
    n_sectors, n_parts, legs = len(old.dims), old.n_parts, old.doubled
    offset = 0
    for p in range(n_sectors):
        q = (p + kind) % n_sectors
        kets, bras = new.dims[p] * n_parts, new.dims[q]
        ahead = _part(wanted, p, n_sectors)
        split = 2 * len(ahead) // 3  # the first product takes twice as long as the second
        block = _matrix(doubled, p * legs * n_parts * legs, legs, n_parts * legs)
        matmul(block, site.close_bra[q], _matrix(scratch, 0, legs, n_parts * bras), ahead[:split])
        half = _matrix(scratch, 0, legs * n_parts, bras)
        matmul(site.close_ket[p], half, _matrix(row, offset, kets, bras), ahead[split:])
        offset += kets * bras


@inner_loop
def _source(count: int, pauli: int) -> int:
    """The count from which ``pauli`` leads to ``count``. Negative if there is none."""
    source = count
    while source + ADDED[source % 2, pauli] != count:
        source -= 1
    return source


@inner_loop
def _factor(exponents: Array, count: int, top: int) -> float:
    return math.ldexp(1.0, max(exponents[count] - top, -2000)) if count >= 0 else 0.0


@inner_loop
def _rescale(rows: Array, size: float) -> int:
    """Bring entries that have drifted far from one back, and return the exponent removed."""
    exponent = math.frexp(size)[1]
    if abs(exponent) < 32:
        return 0
    for index in np.ndindex(rows.shape):
        rows[index] = math.ldexp(rows[index], -exponent)
    return exponent


@compiled(fastmath={"reassoc"})
def _sum_of_moduli(row: Array) -> float:
    total = 0.0
    for i in range(len(row)):
        total += abs(row[i])
    return total


@inner_loop
def _transpose(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]


@compiled(inline="always")
def _matrix(flat: Array, start: int, rows: int, columns: int) -> Array:
    return flat[start : start + rows * columns].reshape(rows, columns)


@compiled(inline="always")
def _part(whole: Array, index: int, n_parts: int) -> Array:
    return whole[index * len(whole) // n_parts : (index + 1) * len(whole) // n_parts]
