"""Ever finer compressions of one state, each about the cheapest to twirl for what it discards.

The k-th Schmidt value λ of a bond holds the weight λ², and adds k⁴ to a cost that grows as χ⁵. So
the values of all bonds are ranked by λ / k², and a *cut* drops the lowest of them. The bonds then
grow at different moments, and the error falls more evenly than under one limit for all. The bond
within an electron site stays larger than its neighbours, and the sweep passes over it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array

_LIKE = 1e-3  # Schmidt values that differ by less, relatively, belong to one multiplet
_LARGEST_MULTIPLET = 9  # a longer run of like values is a flat spectrum, and may be cut anywhere


class Cut(NamedTuple):
    """The dimension that each of the N + 1 bonds keeps, and the weight that it discards.

    ``n_kinds`` counts the multiplets that a bond keeps, on average where weight is discarded.
    """

    bond_dims: Array
    discarded: Array
    n_kinds: float = 1.0


class Cuts:
    """The cuts of a state with these Schmidt values."""

    def __init__(self, schmidt_values: Sequence[Array]) -> None:
        self._values = [np.sort(values)[::-1] for values in schmidt_values]
        self._ranks = [_ranks(values) for values in self._values]
        ranks, weights = np.concatenate(self._ranks), np.concatenate(self._values) ** 2
        self._thresholds, owners = np.unique(ranks, return_inverse=True)
        self._below = np.cumsum([0.0, *np.bincount(owners, weights)[:-1]])

    def discarding(self, weight: float) -> Cut:
        """The deepest cut that discards at most ``weight``, summed over the bonds."""
        threshold = self._thresholds[np.searchsorted(self._below, weight, side="right") - 1]
        dims = [np.count_nonzero(ranks >= threshold) for ranks in self._ranks]
        tails = [np.sum(values[dim:] ** 2) for values, dim in zip(self._values, dims, strict=True)]
        kinds = [len(_multiplets(v[:dim])) for v, dim in zip(self._values, dims, strict=True)]
        n_kinds = np.average(kinds, weights=np.sqrt(tails)) if any(tails) else max(kinds)
        return Cut(np.array(dims), np.array(tails), float(n_kinds))


def _multiplets(values: Array) -> Array:
    """Where each run of like values starts."""
    return np.flatnonzero(np.append(True, values[1:] < (1 - _LIKE) * values[:-1]))


def _ranks(values: Array) -> Array:
    """λ / k² for falling values. A multiplet shares one rank, and the first value always stays."""
    ranks = values / np.arange(1, len(values) + 1) ** 2
    starts = _multiplets(values)
    sizes = np.diff(starts, append=len(values))
    is_multiplet = np.repeat(sizes <= _LARGEST_MULTIPLET, sizes)
    return np.append(np.inf, np.where(is_multiplet, np.repeat(ranks[starts], sizes), ranks)[1:])
