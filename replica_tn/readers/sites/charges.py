"""A site tensor that a library gives as blocks, labelled by charges of its own kind."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import block_places


class Block(NamedTuple):
    """The matrix between two charges of the bonds, for one state of the site."""

    left: Any
    state: int
    right: Any
    data: Array


def dense_tensor(
    blocks: Iterable[Block], left: Mapping[Any, int], dimension: int, right: Mapping[Any, int]
) -> Array:
    """The tensor [left, physical, right], with exact zeros outside the blocks."""
    blocks, rows, columns = list(blocks), block_places(left), block_places(right)
    dtype = np.result_type(float, *{block.data.dtype for block in blocks})
    tensor = np.zeros((sum(left.values()), dimension, sum(right.values())), dtype)
    for block in blocks:
        tensor[rows[block.left], block.state, columns[block.right]] += block.data
    return tensor
