"""Purifications: tensors [left, physical, ancilla, right], with ancillas of any dimension."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.readers.plain.densities import in_pairs
from replica_tn.readers.sites.electrons import SiteBasis
from replica_tn.states.chain import Mixed, OperatorChain, PurifiedChain
from replica_tn.support.memory import require_memory


def from_purification(arrays: Sequence[Array], bases: Sequence[SiteBasis]) -> Mixed:
    """A purification, with its ancillas padded to their sites, or traced out if one is larger."""
    arrays = [a[:, :, a.any((0, 1, 3))] if a.shape[2] > a.shape[1] else a for a in arrays]
    if all(a.shape[2] <= a.shape[1] for a in arrays):
        padded = [np.pad(a, [(0, 0), (0, 0), (0, a.shape[1] - a.shape[2]), (0, 0)]) for a in arrays]
        return PurifiedChain(in_pairs(padded, bases, is_operator=False))
    size = 4 * sum(a.itemsize * (a.size // a.shape[2]) ** 2 for a in arrays)
    require_memory(
        size, "tracing out ancillas larger than their sites", "Compress the state first."
    )
    scaled = (strip_exponent(a)[0] for a in arrays)
    traced = [np.tensordot(a, a.conj(), (2, 2)).transpose(0, 3, 1, 4, 2, 5) for a in scaled]
    rho = [t.reshape(len(t) ** 2, *t.shape[2:4], -1) for t in traced]
    return OperatorChain(in_pairs(rho, bases, is_operator=True))
