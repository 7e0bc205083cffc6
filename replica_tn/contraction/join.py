"""Where the two half-sweeps meet: w_n = Σ ⟨L_l, R_k⟩ over the counts (l, k) of degree n."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from replica_tn.commutant.automaton import joined_degree
from replica_tn.contraction.packing import entries, pairs, sector_labels
from replica_tn.numerics.scaled import Array, Scaled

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
    weights, terms = [], []
    for kind in range(n_sectors):
        left_counts = np.arange(kind, len(left.slots), n_sectors)[:, None]
        right_counts = np.arange(kind, len(right.slots), n_sectors)[None, :]
        exponents = (left.exponents[left_counts] + right.exponents[right_counts]).ravel()
        diagonals = _diagonals(left, kind) @ _diagonals(right, kind).T
        for mirrored in (False, True)[:n_sectors]:
            overlaps = _overlaps(left, right, kind, mirrored)
            # Mirroring both sides changes no overlap, so each one stands for two degrees.
            for mirror_left in (False, True)[:n_sectors]:
                degrees = np.where(
                    (mirror_left & (left_counts == left.n_sites))
                    | ((mirror_left != mirrored) & (right_counts == right.n_sites)),
                    size,  # the middle count is its own mirror, and must not be added twice
                    joined_degree(
                        2 * left.n_sites - left_counts if mirror_left else left_counts,
                        2 * right.n_sites - right_counts
                        if mirror_left != mirrored
                        else right_counts,
                        left.n_sites,
                    ),
                ).ravel()
                if degrees.size:
                    weights.append(Scaled.of(overlaps.ravel(), exponents).gathered(degrees, size))
                    terms.append(Scaled.of(diagonals.ravel(), exponents).gathered(degrees, size))
    degrees = np.tile(np.arange(size), len(weights))
    return (
        Scaled.concatenate(weights).gathered(degrees, size),
        Scaled.concatenate(terms).gathered(degrees, size),
    )


def _overlaps(left: Environments, right: Environments, kind: int, mirrored: bool) -> Array:
    """Σ L[c, d, a, b] R[c, d, a, b] for all counts of one kind, without their exponents."""
    c, d = pairs(left.dims, kind)
    by_pair = np.where(c == d, 1.0, 2.0)  # a pair stands for its conjugate too
    by_entry = 1.0 - 2 * entries(left.dims, kind, left.n_parts)[1]  # the real part of a product
    if mirrored:
        signs = mirror_signs(left.dims, kind, left.n_parts)
        by_pair, by_entry = by_pair * signs[0], by_entry * signs[1]
    lefts, rights = (side.slots[kind :: len(side.dims)] for side in (left, right))
    total = np.zeros((len(lefts), len(rights)))
    stride = max(1, _CHUNK // max(1, len(lefts) * len(by_entry)))
    for start in range(0, len(by_pair), stride):
        factors = np.outer(by_pair[start : start + stride], by_entry).ravel()
        columns = slice(start * len(by_entry), start * len(by_entry) + len(factors))
        total += (lefts[:, columns] * factors) @ rights[:, columns].T
    return total


def _diagonals(side: Environments, kind: int) -> Array:
    """E[c, d, d, c] = Σ_S |V_S[c, d]|², by count and pair: the scale of the round-off in E."""
    c, d = pairs(side.dims, kind)
    a, z, b = entries(side.dims, kind, side.n_parts)
    position = np.zeros((sum(side.dims),) * 2, int)
    position[a[z == 0], b[z == 0]] = np.flatnonzero(z == 0)
    columns = np.arange(len(c)) * len(a) + position[d, c]
    return np.abs(side.slots[kind :: len(side.dims), columns])
