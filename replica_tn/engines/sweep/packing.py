"""How the sweep stores an environment, and a site tensor, as real numbers.

The environment of count k is E[c, d, a, b] = Σ_{|S|=k} V_S[c, d] V_S[a, b], where V_S is the
bond matrix of one Pauli string. Three facts shrink it:

- V is Hermitian, so E[d, c, b, a] = conj E[c, d, a, b]. Only the *pairs* c ≥ d are stored,
  each as a row that holds the matrix over (a, b).
- A complex number is two *parts* z, real and imaginary. A real state has one part.
- With definite parity a bond has two *sectors*, and V only has the blocks (p, p + k mod 2).
  Without, there is one sector and one block. The *kind* of a count is k mod the sectors.

A row is its blocks in turn, each laid out as [a, z, b]. With z in the middle, a real matrix
can act on (a, z) from the left or on (z, b) from the right, and nothing is transposed.

Halfway through a site each leg is *doubled* to (s, a), with s the physical index. A doubled row
has the blocks [(s, a), z, (t, b)], where block p takes a from sector p + s.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from replica_tn.engines.sweep.matmul import aligned_zeros
from replica_tn.numerics.scaled import Array


class Bond(NamedTuple):
    """The layout of the environments on one bond."""

    dims: Array  # [sector]
    n_parts: int
    doubled: int  # the size of a doubled leg, within one block
    n_pairs: Array  # [kind]
    row_size: Array  # [kind]
    # [kind, swapped, z, s, t, pair]: where a doubled row has (s, c), z, (t, d) for the pair
    # (c, d), or, if swapped, (s, d), z, (t, c)
    places: Array


class Site(NamedTuple):
    """A site tensor as real matrices, one for each sector, that act on the legs of a row."""

    open_ket: tuple[Array, ...]  # old leg to doubled new leg: [((s, a'), z'), (a, z)]
    open_bra: tuple[Array, ...]  # [(z', (t, b')), (z, b)]
    close_ket: tuple[Array, ...]  # doubled old leg to new leg: [(c', z'), ((s, c), z)]
    close_bra: tuple[Array, ...]  # transposed: [(z, (t, d)), (z', d')], padded to whole cache lines


def sector_labels(dims: tuple[int, ...]) -> Array:
    """The sector of each basis state of a bond."""
    return np.repeat(np.arange(len(dims)), dims)


def pairs(dims: tuple[int, ...], kind: int) -> tuple[Array, Array]:
    """The stored pairs c ≥ d."""
    labels = sector_labels(dims)
    c, d = np.tril_indices(sum(dims))
    allowed = (labels[c] + labels[d]) % len(dims) == kind
    return c[allowed], d[allowed]


def entries(dims: tuple[int, ...], kind: int, n_parts: int) -> tuple[Array, Array, Array]:
    """The indices (a, z, b) along a row."""
    labels = sector_labels(dims)
    a, z, b = np.indices((sum(dims), n_parts, sum(dims))).reshape(3, -1)
    allowed = (labels[a] + labels[b]) % len(dims) == kind
    return a[allowed], z[allowed], b[allowed]


def sizes(dims: tuple[int, ...], kind: int, n_parts: int) -> tuple[int, int]:
    """The number of pairs and the size of a row, without listing them."""
    n_entries = sum(dim * dims[(p + kind) % len(dims)] for p, dim in enumerate(dims))
    return (n_entries + (sum(dims) if kind == 0 else 0)) // 2, n_entries * n_parts


def doubled_size(dims: tuple[int, ...]) -> int:
    """The size of a doubled leg within one block."""
    return dims[0] + dims[-1]


@functools.lru_cache(maxsize=64)
def pack_bond(dims: tuple[int, ...], n_parts: int) -> Bond:
    """The layout for a bond with these sector dimensions."""
    n_sectors, doubled = len(dims), doubled_size(dims)
    n_pairs, row_size = np.array([sizes(dims, k, n_parts) for k in range(n_sectors)]).T.copy()
    labels = sector_labels(dims)
    within = np.arange(sum(dims)) - labels * dims[0]
    block = [labels, (labels + 1) % n_sectors]  # [s][a]
    leg = [within, within + np.array(dims)[block[1]]]  # [s][a]: the position of (s, a)
    places = np.zeros((n_sectors, 2, n_parts, 2, 2, n_pairs.max()), np.uint32)
    for kind in range(n_sectors):
        c, d = pairs(dims, kind)
        for swapped, z, s, t in np.ndindex(2, n_parts, 2, 2):
            ket, bra = (d, c) if swapped else (c, d)
            line = (block[s][ket] * doubled + leg[s][ket]) * n_parts + z
            places[kind, swapped, z, s, t, : len(c)] = line * doubled + leg[t][bra]
    return Bond(np.array(dims), n_parts, doubled, n_pairs, row_size, places)


def pack_site(tensor: Array, new: tuple[int, ...], old: tuple[int, ...]) -> Site:
    """The matrices of ``tensor[new, physical, old]``, given the sectors of its two bonds."""
    n_sectors = len(old)

    def block(new_sector: int, s: int) -> Array:
        new_sector %= n_sectors
        rows = slice(new[0], None) if new_sector else slice(new[0])
        columns = slice(old[0], None) if (new_sector + s) % n_sectors else slice(old[0])
        return tensor[rows, s, columns]

    # The compiled code always takes two sectors' matrices; without parity they are the same.
    opening = [np.vstack([block(p, 0), block(p + 1, 1)]) for p in (0, 1)]
    closing = [np.hstack([block(p, 0), block(p, 1)]) for p in (0, 1)]
    return Site(
        open_ket=tuple(_real_form(matrix, "izjy") for matrix in opening),
        open_bra=tuple(_real_form(matrix.conj(), "ziyj") for matrix in opening),
        close_ket=tuple(_real_form(matrix, "izjy") for matrix in closing),
        close_bra=tuple(_aligned(_real_form(matrix.conj(), "ziyj").T) for matrix in closing),
    )


def _real_form(matrix: Array, order: str) -> Array:
    """matrix[i, j] as a real matrix that takes part y to part z, with its axes in ``order``."""
    if not np.iscomplexobj(matrix):
        return np.ascontiguousarray(matrix)
    parts = np.array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    ordered = np.ascontiguousarray(parts.transpose(["zyij".index(axis) for axis in order]))
    return ordered.reshape(2 * matrix.shape[0], 2 * matrix.shape[1])


def _aligned(matrix: Array) -> Array:
    padded = aligned_zeros(*matrix.shape)
    padded[:, : matrix.shape[1]] = matrix
    return padded
