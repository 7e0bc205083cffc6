"""Factors of a matrix, without what is only round-off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from replica_tn.numerics.scaled import Array

RANK_CUTOFF = 1e-15
"""Schmidt values below this are round-off, and are dropped."""

Label = TypeVar("Label")


class Factors(NamedTuple):
    """A matrix as ``left · diag(values) · right``, with falling values between two isometries."""

    left: Array
    values: Array
    right: Array


def split(matrix: Array) -> tuple[Array, Array]:
    """matrix = isometry @ rest, through as few states as round-off allows."""
    right, values, left = (part.T for part in svd(matrix.T))  # LAPACK rounds less on tall matrices
    noise = RANK_CUTOFF * max(1, math.sqrt(max(matrix.shape) / 4))
    rank = max(1, np.count_nonzero(values > noise * np.linalg.norm(values)))
    return left[:, :rank], values[:rank, None] * right[:rank]


def svd(matrix: Array) -> Factors:
    """The thin singular value decomposition, by the slower driver where the fast one fails."""
    try:
        return Factors(*np.linalg.svd(matrix, full_matrices=False))
    except np.linalg.LinAlgError:
        return Factors(*scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd"))


def block_svd(blocks: Iterable[tuple[Label, Array]]) -> dict[Label, Factors]:
    """The singular value decomposition of a block-diagonal matrix, by the labels of its blocks."""
    return {label: svd(block) for label, block in blocks}


def truncated(
    factors: Mapping[Label, Factors], max_bond: int, cutoff: float = RANK_CUTOFF, tail: float = 0.0
) -> tuple[dict[Label, Factors], float]:
    """The blocks that keep some of the `kept_counts`, and the weight that is dropped."""
    counts, lost = kept_counts([f.values for f in factors.values()], max_bond, cutoff, tail)
    kept = zip(factors.items(), counts, strict=True)
    return {p: Factors(u[:, :n], s[:n], v[:n]) for (p, (u, s, v)), n in kept if n}, lost


def kept_counts(
    spectra: list[Array], max_bond: int, cutoff: float = RANK_CUTOFF, tail: float = 0.0
) -> tuple[list[int], float]:
    """How many values each block keeps of the ``max_bond`` largest, and the weight of the rest.

    Values up to ``cutoff`` are dropped anyway, and so is the last ``tail`` of the total weight.
    """
    sizes = [*map(len, spectra)]
    least, most = min(values[-1] for values in spectra), max(values[0] for values in spectra)
    if sum(sizes) <= max_bond and least > max(cutoff, most * math.sqrt(tail * sum(sizes))):
        return sizes, 0.0
    falling = np.concatenate(spectra)
    order = (-falling).argsort(kind="stable")
    falling = falling[order]
    tails = (falling[::-1] ** 2).cumsum()[::-1]
    count = min(max_bond, int(np.count_nonzero((falling > cutoff) & (tails > tail * tails[0]))))
    owners = np.arange(len(spectra)).repeat(sizes)[order[:count]]
    lost = float(tails[count]) if count < len(tails) else 0.0
    return np.bincount(owners, minlength=len(spectra)).tolist(), lost
