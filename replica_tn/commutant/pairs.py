"""The commutant of O(2N) on two copies: Υ_n = Σ P ⊗ P over the strings P of n Majoranas."""

from __future__ import annotations

import math

import numpy as np

from replica_tn.commutant.automaton import ADDED
from replica_tn.commutant.base import Commutant, Counts, Move
from replica_tn.commutant.weights import GaussianWeights, Weights, haar_weights
from replica_tn.numerics.scaled import Array


class _MajoranaPairs(Commutant):
    moves = tuple(Move((k,), (int(added),), (p, p)) for (k, p), added in np.ndenumerate(ADDED))
    is_reversible = has_mirror = True

    def squared_norm(self, n_modes: int, label: Counts) -> int:
        return int(4**n_modes * math.comb(2 * n_modes, *label))

    def references(self, n_modes: int, parity: bool) -> dict[str, Weights]:
        return {"free": GaussianWeights(n_modes), "haar": haar_weights(n_modes, parity)}

    def passing(self, parities: Counts) -> tuple[int, ...]:
        return (3 * parities[0],) * 2

    def joined(self, left: Array, right: Array, n_left_modes: int) -> Array:
        """An odd string trails a Z string to the left edge, which swaps I and Z there."""
        return np.where((left + right) % 2 == 0, right + left, right + 2 * n_left_modes - left)


MAJORANA_PAIRS = _MajoranaPairs()
"""Its coefficients are the weights w_n."""
