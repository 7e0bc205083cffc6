"""Among Schmidt vectors of like weight, choose those that keep the state's branches apart.

Any mixture of them is a Schmidt basis too. But a mixture of the two parities, or of the branches
of a cat state, makes small weights the differences of large terms. Such branches are also the
blocks of any even operator on the right-hand sites, so a generic one is diagonalised.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from replica_tn.numerics.paulis import IDENTITY, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import BlockTensor, places


def separate_branches(
    sites: Sequence[BlockTensor], spectra: Sequence[dict[int, Array]], has_parity: bool
) -> None:
    """Turn each bond within its groups of like Schmidt values, in place."""
    groups = [{p: _like_values(values) for p, values in bond.items()} for bond in spectra]
    first = next((j for j, bond in enumerate(groups) if any(bond.values())), len(sites))
    kick = np.array([[0.6, 1.0], [1.0, -0.6]]) / (len(sites) + 4)
    # The odd parts cancel in the sum. Within a sector of definite parity there are none.
    factors = [IDENTITY + kick] + ([] if has_parity else [IDENTITY + Z @ kick @ Z, Z])
    strings = [np.ones((1, 1))] * len(factors)
    bonds = [places({p: len(values) for p, values in bond.items()}) for bond in spectra]
    unturned = sites[-1]
    for j in reversed(range(first, len(sites))):
        pairs = zip(factors, strings, strict=True)
        strings = [_prepend(unturned, bonds[j], bonds[j + 1], *pair) for pair in pairs]
        unturned = [b._replace(matrix=b.matrix.copy()) for b in sites[j - 1]]
        generic = strings[0] if has_parity else strings[0] + strings[1] + 100 * strings[2]
        for label, place in bonds[j].items():
            for group in groups[j][label]:
                basis = np.linalg.eigh(generic[place, place][group, group])[1]
                for matrix in (b.matrix for b in sites[j - 1] if b.right == label):
                    matrix[:, group] = matrix[:, group] @ basis
                for matrix in (b.matrix for b in sites[j] if b.left == label):
                    matrix[group] = basis.conj().T @ matrix[group]


def _prepend(
    site: BlockTensor, left: dict[int, slice], right: dict[int, slice], local: Array, string: Array
) -> Array:
    """Extend a dense operator on the sites right of a bond by ``local`` on the site before it."""
    size, dtype = max(place.stop for place in left.values()), site[0].matrix.dtype
    kets, result = np.zeros((2, size, len(string)), dtype), np.zeros((size, size), dtype)
    for a, s, b, matrix in site:
        np.matmul(matrix, string[right[b]], out=kets[s, left[a]])
    kets = (local @ kets.reshape(2, -1).view(float)).view(dtype).reshape(kets.shape)
    for a, s, b, matrix in site:
        result[:, left[a]] += kets[s, :, right[b]] @ matrix.conj().T
    return result


def _like_values(values: Array) -> list[slice]:
    """The runs of two or more Schmidt values that fall by less than a tenth."""
    edges = [0, *(np.flatnonzero(values[1:] < 0.9 * values[:-1]) + 1).tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop - start > 1]
