"""Dense tensors [left, physical, right] of any gauge and norm: normalise them, and compare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import dense_tensors
from replica_tn.states.gauge.isometries import checked_isometries, left_isometries
from replica_tn.states.overlaps import fidelity_between
from replica_tn.states.symmetry.zero_pattern import find_blocks


def left_canonicalise(tensors: Sequence[Array]) -> tuple[list[Array], float]:
    """The normalised state's left isometries, and log10 of the norm. It warns of a bad gauge."""
    (sites, exponent), _ = checked_isometries(find_blocks(tensors)[0])
    return dense_tensors(sites), exponent


def log10_norm(tensors: Sequence[Array]) -> float:
    """log10 of the norm. A state that is zero is refused."""
    return left_isometries(find_blocks(tensors)[0]).log10_norm


def check_not_zero(tensors: Sequence[Array]) -> None:
    """Refuse a state whose amplitudes cancel. One overlap, at N χ², clears almost any other."""
    vector, rng = np.ones(1), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for tensor in tensors:
            bra = np.outer(vector, rng.uniform(1, 2, 2)).ravel()
            matrix = tensor.reshape(len(bra), -1)
            vector, terms = bra @ matrix, np.abs(bra) @ np.abs(matrix)
            if not 1e-200 < 1e-6 * terms.max() < np.abs(vector).max() < np.inf:
                log10_norm(tensors)
                return
            vector /= np.abs(vector).max()


def same_ray(first: Sequence[Array], second: Sequence[Array]) -> bool:
    """Whether two readings of one input leave no choice: they are parallel, or the second is 0."""
    if all(map(np.array_equal, first, second)):
        return True
    try:
        other, _ = left_canonicalise(second)
    except ValueError:
        return True
    return fidelity_between(left_canonicalise(first)[0], other) > 1 - 4e-15 * len(first)
