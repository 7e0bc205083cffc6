"""Where the two half-sweeps meet: w_n = Σ ⟨L_l, R_k⟩ over the counts (l, k) of degree n."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.automaton import joined_degree
from replica_tn.engines.sweep.packing import entries, pairs, sector_labels
from replica_tn.numerics.scaled import Array, Scaled

_PAIRS = 2**17  # pairs of counts that are joined at a time
_CHUNK = 2**17  # entries of the left environments that are weighted at a time


class Environments(NamedTuple):
    """The end of a half-sweep: ``slots[k] · 2^exponents[k]``, laid out as in `packing`."""

    slots: Array
    exponents: Array
    dims: tuple[int, ...]
    n_parts: int
    n_sites: int


def mirror_signs(dims: tuple[int, ...], kind: int, n_parts: int) -> tuple[Array, Array]:
    """The signs, by pair and by entry, that take an environment to its mirror.

    Z…Z multiplies V by the parity of the bond, and an odd string by i besides.
    """
    parity = 1.0 - 2 * sector_labels(dims)
    return (-1) ** kind * parity[pairs(dims, kind)[0]], parity[entries(dims, kind, n_parts)[0]]


def join(left: Environments, right: Environments, max_degree: int) -> tuple[Scaled, Scaled]:
    """The weights, and beside each the size of the terms that were added to make it."""
    n_sectors, size = len(left.dims), max_degree + 1
    totals = [Scaled.of(np.zeros(size))] * 2
    stride = n_sectors * max(1, _PAIRS // len(right.slots))
    for start, kind in itertools.product(range(0, len(left.slots), stride), range(n_sectors)):
        counts = slice(start + kind, start + stride, n_sectors), slice(kind, None, n_sectors)
        lefts, rights = left.slots[counts[0]], right.slots[counts[1]]
        if not len(lefts) * len(rights):
            continue
        exponents = np.add.outer(left.exponents[counts[0]], right.exponents[counts[1]]).ravel()
        diagonal = _diagonal(left, kind)
        terms = np.abs(lefts[:, diagonal]) @ np.abs(rights[:, diagonal]).T
        for opposite in (False, True)[:n_sectors]:
            overlaps = _overlaps(lefts, rights, left, kind, opposite)
            parts = [Scaled.of(part.ravel(), exponents) for part in (overlaps, terms)]
            # Mirroring both sides changes no overlap, so each one stands for two degrees.
            for mirrored in (False, True)[:n_sectors]:
                rows = _counts(left, counts[0], mirrored)[:, None]
                columns = _counts(right, counts[1], mirrored != opposite)
                degrees = joined_degree(rows, columns, left.n_sites)
                degrees = np.where((rows < 0) | (columns < 0), size, degrees).ravel()
                totals = [
                    t + part.gathered(degrees, size) for t, part in zip(totals, parts, strict=True)
                ]
    return totals[0], totals[1]


def join_bytes(n_left: int, n_right: int) -> int:
    """The work space of `join`, given the number of counts on each side."""
    return 120 * min(n_left * n_right, _PAIRS)


def _counts(side: Environments, which: slice, mirrored: bool) -> Array:
    """The counts of these slots, or of their mirrors. The middle one is its own, and gets −1."""
    counts = np.arange(len(side.slots))[which]
    return np.where(counts == side.n_sites, -1, 2 * side.n_sites - counts) if mirrored else counts


def _overlaps(
    lefts: Array, rights: Array, layout: Environments, kind: int, mirrored: bool
) -> Array:
    """Σ L[c, d, a, b] R[c, d, a, b] for all counts of one kind, without their exponents."""
    c, d = pairs(layout.dims, kind)
    by_pair = np.where(c == d, 1.0, 2.0)  # a pair stands for its conjugate too
    by_entry = 1.0 - 2 * entries(layout.dims, kind, layout.n_parts)[1]  # the real part of a product
    if mirrored:
        signs = mirror_signs(layout.dims, kind, layout.n_parts)
        by_pair, by_entry = by_pair * signs[0], by_entry * signs[1]
    total = np.zeros((len(lefts), len(rights)))
    stride = max(1, _CHUNK // max(1, len(lefts) * len(by_entry)))
    for start in range(0, len(by_pair), stride):
        factors = np.outer(by_pair[start : start + stride], by_entry).ravel()
        columns = slice(start * len(by_entry), start * len(by_entry) + len(factors))
        total += (lefts[:, columns] * factors) @ rights[:, columns].T
    return total


def _diagonal(layout: Environments, kind: int) -> Array:
    """Where a slot has E[c, d, d, c] = Σ_S |V_S[c, d]|², the scale of the round-off in E."""
    c, d = pairs(layout.dims, kind)
    a, z, b = entries(layout.dims, kind, layout.n_parts)
    position = np.zeros((sum(layout.dims),) * 2, int)
    position[a[z == 0], b[z == 0]] = np.flatnonzero(z == 0)
    return np.asarray(np.arange(len(c)) * len(a) + position[d, c])
