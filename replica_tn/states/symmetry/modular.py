"""Which combinations of candidate charges are conserved: exact linear algebra modulo a prime."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flint import nmod_mat

PRIME = 2**25 - 39

Charges = tuple[int, ...]
"""One number for each candidate: the values that they take, or their weights in a combination."""


class NullSpace(NamedTuple):
    """A basis of some combinations of the candidates, and the candidates that complete it."""

    vectors: tuple[Charges, ...]
    rest: tuple[int, ...]


def combined(values: Sequence[int], combinations: Iterable[Sequence[int]]) -> Charges:
    """The value of each combination."""
    return tuple(sum(map(operator.mul, values, weights)) % PRIME for weights in combinations)


def equal_on(pairs: Iterable[tuple[Charges, Charges]]) -> NullSpace:
    """The combinations that have the same value on both members of each pair. There must be one."""
    gaps = (tuple((a - b) % PRIME for a, b in zip(*pair, strict=True)) for pair in pairs)
    return _null_space(frozenset(gaps))


@functools.lru_cache(maxsize=64)  # the sites of a chain ask the same few questions
def _null_space(rows: frozenset[Charges]) -> NullSpace:
    size = len(next(iter(rows)))
    reduced, rank = nmod_mat(len(rows), size, [x for row in rows for x in row], PRIME).rref()
    upper = {}  # by the column of its leading one
    for i in range(rank):
        row = [int(reduced[i, j]) for j in range(size)]
        upper[row.index(1)] = row
    vectors = tuple(
        tuple(-upper[j][free] % PRIME if j in upper else int(j == free) for j in range(size))
        for free in range(size)
        if free not in upper
    )
    return NullSpace(vectors, tuple(upper))
