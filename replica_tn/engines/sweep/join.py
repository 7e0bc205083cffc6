"""Where the two half-sweeps meet: w_n = Σ ⟨L_l, R_k⟩ over the counts (l, k) of label n."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.engines.sweep.layout import Bond, Part
from replica_tn.engines.sweep.simd import LANES
from replica_tn.numerics.scaled import Array, Scaled

_PAIRS = 2**17  # pairs of counts that are joined at a time
_CHUNK = 2**17  # entries of the left environments that are weighted at a time


class Environments(NamedTuple):
    """``slots[k] · 2^exponents[k]`` after ``n_modes`` modes, stored as `layout` says."""

    slots: Array
    exponents: Array
    n_modes: int


def mirror(side: Environments, bond: Bond, count: int) -> None:
    """Fill the slot of a count above the middle from its mirror."""
    source = 2 * side.n_modes - count
    for part in bond.parts(side.slots, count % 2):
        by_pair, by_entry = _mirror_signs(bond, part)
        np.multiply(part.values[source], by_entry, out=part.values[count])
        part.values[count] *= by_pair
    side.exponents[count] = side.exponents[source]


def _mirror_signs(bond: Bond, part: Part) -> tuple[Array, Array]:
    """Z…Z multiplies V by the parity of its first leg, and so V† by that of its second."""
    parity = 1.0 - 2 * (np.array(bond.charges) % 2)
    return parity[bond.sectors[part.c]], parity[part.sector_of_b]


def join(
    commutant: Commutant, left: Environments, right: Environments, bond: Bond, max_count: int
) -> tuple[Scaled, Scaled]:
    """The coefficients, and beside each the size of the terms that were added to make it."""
    n_kinds, size = bond.n_kinds, max_count + 1
    totals, images = [Scaled.of(np.zeros(size))] * 2, (False, True)[: 1 + bond.has_mirror]
    stride = n_kinds * max(1, _PAIRS // len(right.slots))
    for start, kind in itertools.product(range(0, len(left.slots), stride), range(n_kinds)):
        counts = slice(start + kind, start + stride, n_kinds), slice(kind, None, n_kinds)
        lefts, rights = left.slots[counts[0]], right.slots[counts[1]]
        if not len(lefts) * len(rights):
            continue
        exponents = np.add.outer(left.exponents[counts[0]], right.exponents[counts[1]]).ravel()
        diagonal = _diagonal(bond, kind)
        terms = np.abs(lefts[:, diagonal]) @ np.abs(rights[:, diagonal]).T
        for opposite in images:
            overlaps = _overlaps(lefts, rights, bond, kind, opposite)
            parts = [Scaled.of(part.ravel(), exponents) for part in (overlaps, terms)]
            # Mirroring both sides changes no overlap, so each one stands for two labels.
            for mirrored in images:
                rows = _counts(left, counts[0], mirrored)[:, None]
                columns = _counts(right, counts[1], mirrored != opposite)
                labels = commutant.joined(rows, columns, left.n_modes)
                labels = np.where((rows < 0) | (columns < 0), size, labels).ravel()
                totals = [
                    t + part.gathered(labels, size) for t, part in zip(totals, parts, strict=True)
                ]
    return totals[0], totals[1]


def join_bytes(n_left: int, n_right: int) -> int:
    """The work space of `join`, given the number of counts on each side."""
    return 120 * min(n_left * n_right, _PAIRS)


def _counts(side: Environments, which: slice, mirrored: bool) -> Array:
    """The counts of these slots, or of their mirrors. The middle one is its own, and gets −1."""
    counts = np.arange(len(side.slots))[which]
    return np.where(counts == side.n_modes, -1, 2 * side.n_modes - counts) if mirrored else counts


def _overlaps(lefts: Array, rights: Array, bond: Bond, kind: int, mirrored: bool) -> Array:
    """Σ L[c, d, a, b] R[c, d, a, b] for all counts of one kind, without their exponents."""
    total = np.zeros((len(lefts), len(rights)))
    for left, right in zip(bond.parts(lefts, kind), bond.parts(rights, kind), strict=True):
        _, n_tiles, row_size, _ = left.values.shape
        by_pair = np.where(left.c == left.d, 1.0, 2.0)  # a pair stands for its conjugate too
        by_entry = 1.0 - 2 * (np.arange(row_size) % bond.n_parts)[:, None]  # the real part
        if mirrored:
            signs = _mirror_signs(bond, left)
            by_pair, by_entry = by_pair * signs[0], by_entry * signs[1]
        stride = max(1, _CHUNK // (len(lefts) * row_size * LANES))
        for tiles in (slice(start, start + stride) for start in range(0, n_tiles, stride)):
            weighted = left.values[:, tiles] * (by_pair[tiles] * by_entry)
            total += (
                weighted.reshape(len(lefts), -1) @ right.values[:, tiles].reshape(len(rights), -1).T
            )
    return total


def _diagonal(bond: Bond, kind: int) -> Array:
    """Where a slot has E[c, d, d, c] = Σ_S |V_S[c, d]|², the scale of the round-off in E."""
    layout, dims, (c, d) = bond.layout, np.array(bond.dims), bond.pairs
    tiles, lanes = np.divmod(np.arange(len(c)), LANES)
    shifts = np.repeat(np.arange(len(bond.shifts)), bond.n_tiles)[tiles]
    p, q, starts = bond.sectors[d], bond.sectors[c], np.cumsum(dims) - dims
    entries = bond.block_starts(dims)[p, q] + (d - starts[p]) * dims[q] + c - starts[q]
    rows = layout.first_line[shifts] + (tiles - layout.first_tile[shifts]) * layout.row_size[shifts]
    places = (rows + bond.n_parts * entries) * LANES + lanes
    return np.asarray(places[(c >= 0) & (layout.kinds[shifts] == kind)])
