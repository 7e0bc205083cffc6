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
from collections import defaultdict

import numpy as np

from replica_tn.numerics.factoring import RANK_CUTOFF, svd
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.readers.sites.charges import Block, dense_tensor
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
    bonds, sites, n_entries = [{counts: 1}], [], 0
    for orbital, spin in itertools.product(range(n_orbitals)[::-1], range(len(counts))[::-1]):
        rests, blocks = _take_off(rests, orbital, spin, noise)
        sites.append(blocks)
        bonds.append({left: rest.shape[-1] for left, rest in rests.items()})
        n_entries += 2 * sum(bonds[-1].values()) * sum(bonds[-2].values())
        job = f"the MPS of this CI vector, up to bond dimension {sum(bonds[-1].values())},"
        require_memory(n_entries * amplitudes.itemsize, job, "Use fewer orbitals, or DMRG.")
    tensors = [dense_tensor(sites[j], bonds[j + 1], 2, bonds[j]) for j in range(len(sites))[::-1]]
    tensors[0] *= rests[(0,) * len(counts)].item()
    return with_factor(Chain(tensors), exponent * math.log10(2))


def _take_off(
    rests: dict[_Counts, Array], orbital: int, spin: int, noise: float
) -> tuple[dict[_Counts, Array], list[Block]]:
    """What remains after one mode, and the blocks of that mode's right isometry."""
    pieces: dict[_Counts, list[tuple[int, _Counts, Array]]] = defaultdict(list)
    for right, rest in rests.items():
        for occupation, piece in enumerate(np.split(rest, [math.comb(orbital, right[spin])], spin)):
            left = (*right[:spin], right[spin] - occupation, *right[spin + 1 :])
            if piece.size:
                is_odd = occupation * sum(left[spin + 1 :]) % 2
                pieces[left].append((occupation, right, -piece if is_odd else piece))
    remaining, blocks = {}, []
    for left, parts in sorted(pieces.items()):
        joined = np.concatenate([piece for _, _, piece in parts], axis=-1)
        columns, values, rows = svd(joined.reshape(-1, joined.shape[-1]))
        if rank := np.count_nonzero(values > noise):
            remaining[left] = (columns[:, :rank] * values[:rank]).reshape(*joined.shape[:-1], rank)
            halves = np.split(rows[:rank], [parts[0][2].shape[-1]], axis=1)
            blocks += [Block(left, *part[:2], h) for part, h in zip(parts, halves, strict=False)]
    return remaining, blocks
