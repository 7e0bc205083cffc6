"""The overlaps with all Υ_abc, which hold the whole three-copy twirl."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from replica_tn.commutant.triples import Simplex
from replica_tn.commutant.weights import FloatWeights
from replica_tn.numerics.scaled import Array, Scaled

MAX_TRIPLE_QUBITS = 256
"""Beyond this, the overlaps span more than float64."""


class Overlaps(NamedTuple):
    """u_abc = Tr[Υ_abc ρ^⊗3] / √M_abc on the `Simplex`, or a difference of such, with errors."""

    values: Array
    errors: Array


class SplitOverlaps(NamedTuple):
    """A twirl's overlaps. An engine may know their Haar part and the excess over it apart."""

    total: Overlaps
    parts: tuple[Overlaps, Overlaps] | None = None

    @classmethod
    def of_parts(cls, haar: Overlaps, excess: Overlaps) -> SplitOverlaps:
        total = Overlaps(haar.values + excess.values, haar.errors + excess.errors)
        return cls(total, (haar, excess))


def cyclic_weights(n_qubits: int, overlaps: Overlaps) -> FloatWeights:
    """W_n, which add up to 4^N for pure states."""
    simplex = Simplex(n_qubits)
    a, b, c = simplex.counts
    roots, signs = simplex.root_multinomials(), 1 - 2 * ((a // 2 + b // 2 + c // 2) % 2)
    terms = (signs * overlaps.values.real, overlaps.errors)
    values, errors = (Scaled.of(np.bincount(a + b + c, roots * t)) for t in terms)
    return FloatWeights(n_qubits, values, errors)
