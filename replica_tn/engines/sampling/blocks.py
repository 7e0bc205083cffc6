"""Bell shots of a state with a symmetry, block by block. `dense` is the plain twin.

A Bell state has no definite charge, so the environment E of a shot soon joins many sectors of
one copy to many of the other. Three things still hold:

- Each block of a site takes one sector to one sector.
- Modulo 2, the two copies' charges have a definite difference. That leaves half of E's blocks
  empty for each charge. Which half depends on the shot, so the shots are taken one by one.
- E is symmetric or antisymmetric, so only its upper blocks are computed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import BlockTensor, bond_dims
from replica_tn.support.compiling import compiled


class PackedChain(NamedTuple):
    """The blocks of an MPS in plain arrays, with each bond's sectors numbered from zero."""

    n_sectors: Array  # [bond]
    edges: Array  # [bond, sector]: where it starts in the bond, and where the last one ends
    sources: Array  # [site, right sector, s]: the left sector of that block, or −1
    offsets: Array  # [site, right sector, s]: where that block starts in the entries
    entries: Array


def packed(sites: Sequence[BlockTensor]) -> PackedChain:
    """The chain in the form that `block_shots` takes."""
    bonds = bond_dims(sites)
    numbers = [{label: number for number, label in enumerate(bond)} for bond in bonds]
    n_sectors = np.array([*map(len, bonds)], np.int64)
    edges = np.zeros((len(bonds), n_sectors.max() + 1), np.int64)
    for row, bond in zip(edges, bonds, strict=True):
        row[1 : len(bond) + 1] = np.cumsum(list(bond.values()))
    sources = np.full((len(sites), n_sectors.max(), 2), -1, np.int64)
    offsets, offset = np.zeros_like(sources), 0
    for j, site in enumerate(sites):
        for block in site:
            place = j, numbers[j + 1][block.right], block.s
            sources[place], offsets[place] = numbers[j][block.left], offset
            offset += block.matrix.size
    entries = np.concatenate([block.matrix.ravel() for site in sites for block in site])
    return PackedChain(n_sectors, edges, sources, offsets, entries)


def block_shots(chain: PackedChain, shots: int, rng: np.random.Generator) -> Array:
    """outcomes[shot, site], the same as those of `dense.dense_shots`."""
    uniforms = rng.random((len(chain.sources), shots))
    size, width = chain.edges.max() ** 2, chain.n_sectors.max()
    outcomes = np.zeros(uniforms.shape[::-1], np.int8)
    work = np.empty((6, size), chain.entries.dtype)
    _shots(*chain, uniforms, outcomes, work, np.zeros((3, width, width), np.bool_))
    return outcomes


@compiled()
def _shots(
    n_sectors: Array,
    edges: Array,
    sources: Array,
    offsets: Array,
    entries: Array,
    uniforms: Array,
    outcomes: Array,
    work: Array,
    filled: Array,
) -> None:
    """Outcomes 0 and 3 are |00⟩ ± |11⟩, and outcomes 1 and 2 are |01⟩ ± |10⟩.

    ``work`` has room for the four new environments, the old one, and one product. ``filled`` says
    which blocks are in use: in the new ones with s = t, in those with s ≠ t, and in the old one.
    """
    environment, scratch, norms = work[4], work[5], np.zeros(4)
    for shot in range(len(outcomes)):
        environment[0], filled[2, 0, 0], sigma = 1, True, 1.0
        for j in range(len(sources)):
            old, new, count = edges[j], edges[j + 1], n_sectors[j + 1]
            old_dim, new_dim = old[n_sectors[j]], new[count]
            norms[:] = 0
            for flip in range(2):
                # The four norms add up to 2, so the first pair may already hold the draw.
                if flip and not norms[0] - 1e-9 < 2 * uniforms[j, shot] < 2 - norms[3] + 1e-9:
                    norms[1] = 2 - norms[0] - norms[3]
                    break
                for a in range(count):
                    for b in range(a, count):
                        plus = _block(work[flip], new, new_dim, a, b)
                        minus = _block(work[3 - flip], new, new_dim, a, b)
                        terms = 0  # one bit for each s
                        for s in range(2):
                            p, q = sources[j, a, s], sources[j, b, s ^ flip]
                            if p >= 0 and q >= 0 and filled[2, p, q]:
                                middle = _block(environment, old, old_dim, p, q)
                                (rows, columns), (new_rows, new_columns) = middle.shape, plus.shape
                                first = _matrix(entries, offsets[j, a, s], rows, new_rows)
                                start = offsets[j, b, s ^ flip]
                                second = _matrix(entries, start, columns, new_columns)
                                half = _matrix(scratch, 0, rows, new_columns)
                                np.dot(middle, second, half)
                                np.dot(first.T, half, minus if s else plus)
                                terms += 1 << s
                        filled[flip, a, b] = terms > 0
                        if terms:
                            sums = _sum_and_difference(plus.reshape(-1), minus.reshape(-1), terms)
                            norms[flip] += sums[0] * (1 + (a < b))
                            norms[3 - flip] += sums[1] * (1 + (a < b))
            outcome = _drawn(norms, uniforms[j, shot])
            outcomes[shot, j], sigma = outcome, -sigma if outcome == 2 else sigma
            scale, flip = 1 / np.sqrt(norms[outcome]), min(outcome, 3 - outcome)
            for a in range(count):
                for b in range(a, count):
                    filled[2, a, b] = filled[2, b, a] = filled[flip, a, b]
                    if filled[flip, a, b]:
                        chosen = _block(work[outcome], new, new_dim, a, b)
                        _copy(chosen.T, sigma * scale, _block(environment, new, new_dim, b, a))
                        _copy(chosen, scale, _block(environment, new, new_dim, a, b))


@compiled()
def _drawn(norms: Array, uniform: float) -> int:
    threshold, below = uniform * (norms[0] + norms[1] + norms[2] + norms[3]), 0.0
    for outcome in range(3):
        below += norms[outcome]
        if threshold < below:
            return outcome
    return 3


@compiled()
def _matrix(flat: Array, start: int, rows: int, columns: int) -> Array:
    return flat[start : start + rows * columns].reshape(rows, columns)


@compiled()
def _block(flat: Array, edges: Array, dim: int, p: int, q: int) -> Array:
    """The block between two sectors, of a matrix on a bond that is stored block after block."""
    rows = edges[p + 1] - edges[p]
    return _matrix(flat, edges[p] * dim + rows * edges[q], rows, edges[q + 1] - edges[q])


@compiled(fastmath={"reassoc", "contract"})
def _sum_and_difference(first: Array, second: Array, terms: int) -> tuple[float, float]:
    """Put them in place, and return their squared norms. An operand not in ``terms`` is zero."""
    plus = minus = 0.0
    for i in range(len(first)):
        x, y = first[i] if terms & 1 else 0.0, second[i] if terms & 2 else 0.0
        first[i], second[i] = x + y, x - y
        plus += (x + y).real ** 2 + (x + y).imag ** 2
        minus += (x - y).real ** 2 + (x - y).imag ** 2
    return plus, minus


@compiled()
def _copy(source: Array, factor: float, target: Array) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = factor * source[row, column]
