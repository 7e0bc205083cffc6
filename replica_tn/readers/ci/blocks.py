"""From amplitudes over determinants to an MPS, block by block in the particle numbers.

Modes are taken off from the last to the first. What is left is, for each count of the fermions
that remain, one array [up strings, down strings, bond]. The strings that lack the last orbital
come before those that have it, so taking off a mode is cutting each array in two.

A determinant has all up modes before all down modes. Interleaving them gives it the sign
(−1)^(pairs with up orbital > down orbital): an up fermion passes the down ones that remain.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections import defaultdict

import numpy as np

from replica_tn.numerics.factoring import RANK_CUTOFF, block_svd, truncated
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.states.blocks import Block, block_places, dense_tensors
from replica_tn.states.chain import Chain, with_factor
from replica_tn.support.memory import require_memory
from replica_tn.support.threads import own_threads

_Counts = tuple[int, ...]  # of the fermions of each spin, left of a bond


@own_threads()
def split_determinants(amplitudes: Array, n_orbitals: int, counts: _Counts) -> Chain:
    """The MPS of ``amplitudes``, which has one axis of strings for each spin."""
    amplitudes, exponent = strip_exponent(amplitudes)
    # Round-off is judged against the whole state, since a block may hold nothing else.
    noise = RANK_CUTOFF * float(np.linalg.norm(amplitudes)) * max(1, amplitudes.size**0.25)
    rests = {counts: amplitudes[..., None]}
    sites, bond, n_entries = [], 1, 0
    for orbital, spin in itertools.product(range(n_orbitals)[::-1], range(len(counts))[::-1]):
        rests, blocks = _take_off(rests, orbital, spin, noise)
        sites.append(blocks)
        before, bond = bond, sum(rest.shape[-1] for rest in rests.values())
        n_entries += 2 * before * bond
        job = f"the MPS of this CI vector, up to bond dimension {bond},"
        require_memory(n_entries * amplitudes.itemsize, job, "Use fewer orbitals, or DMRG.")
    tensors = dense_tensors(sites[::-1], block_places)
    tensors[0] *= rests[(0,) * len(counts)].item()
    return with_factor(Chain(tensors), exponent * math.log10(2))


def _take_off(
    rests: dict[_Counts, Array], orbital: int, spin: int, noise: float
) -> tuple[dict[_Counts, Array], list[Block[_Counts]]]:
    """What remains after one mode, and the blocks of that mode's right isometry."""
    pieces: dict[_Counts, list[tuple[int, _Counts, Array]]] = defaultdict(list)
    for right, rest in rests.items():
        for occupation, piece in enumerate(np.split(rest, [math.comb(orbital, right[spin])], spin)):
            left = (*right[:spin], right[spin] - occupation, *right[spin + 1 :])
            if piece.size:
                is_odd = occupation * sum(left[spin + 1 :]) % 2
                pieces[left].append((occupation, right, -piece if is_odd else piece))
    joined = (
        (left, np.concatenate([p for _, _, p in pieces[left]], -1)) for left in sorted(pieces)
    )
    factors = block_svd((left, array.reshape(-1, array.shape[-1])) for left, array in joined)
    factors, _ = truncated(factors, sys.maxsize, noise)
    remaining, blocks = {}, []
    for left in [*factors]:
        (columns, values, rows), parts = factors.pop(left), pieces[left]
        *strings, cut = parts[0][2].shape
        remaining[left] = (columns * values).reshape(*strings, -1)
        halves = zip(parts, np.split(rows.copy(), [cut], axis=1), strict=False)
        blocks += [Block(left, s, right, half) for (s, right, _), half in halves]
    return remaining, blocks
