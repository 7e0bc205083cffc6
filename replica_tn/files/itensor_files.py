"""ITensor's (Julia) HDF5 files: dense and block-sparse, real and complex, old and new.

Axis order is arbitrary and link tags repeat, so neighbours are matched on (id, plev, tags).
Data is column-major. The first state of a site is |0⟩.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from replica_tn.files.hdf5 import Node, from_blocks
from replica_tn.files.limits import DamagedError
from replica_tn.numerics.scaled import Array
from replica_tn.states.arrays import Chain, from_site_arrays


class _Index(NamedTuple):
    identity: int
    prime_level: int
    tags: frozenset[str]
    dim: int


def is_itensor_state(group: Node) -> bool:
    """Whether the group holds an ITensor MPS."""
    return bool(group.attribute("type") == "MPS")


def read_itensor(group: Node) -> Chain:
    """The state in ``group``."""
    length = group["length"].value()
    if f"MPS[{length + 1}]" in group:
        raise DamagedError(f"{group.name} has more tensors than its length, {length}")
    sites = [_tensor(group[f"MPS[{site + 1}]"]) for site in range(length)]
    arrays = []
    for site, (array, indices) in enumerate(sites):
        before = sites[site - 1][1] if site > 0 else []
        after = sites[site + 1][1] if site + 1 < length else []
        left = [index for index in before if index in indices]
        right = [index for index in indices if index in after]
        free = [index for index in indices if index not in left + right]
        physical = [index for index in free if index.dim > 1]
        if len(physical) != 1 or "Link" in physical[0].tags:
            raise ValueError(
                f"site {site} has {len(physical)} open indices of dimension above 1, where a state "
                "has one site index: it is an operator, or its bonds are mismatched"
            )
        order = [indices.index(index) for index in left + free + right]
        shape = (math.prod(index.dim for index in left), physical[0].dim, -1)
        arrays.append(array.transpose(order).reshape(shape))
    return from_site_arrays(arrays, "lpr")


def _tensor(node: Node) -> tuple[Array, list[_Index]]:
    index_nodes = [node[f"inds/index_{axis + 1}"] for axis in range(node["inds/length"].value())]
    indices = [_index(index) for index in index_nodes]
    shape = [index.dim for index in indices]
    storage = node["store" if "store" in node else "storage"]
    kind = str(storage.attribute("type"))
    if not kind.startswith(("Dense", "BlockSparse")):
        raise ValueError(f"{node.name} has the storage {kind}; Dense and BlockSparse can be read")
    data = _data(storage["data"])
    if kind.startswith("BlockSparse"):
        spaces = [index["space/dims"].value() for index in index_nodes]
        if [sum(space) for space in spaces] != shape:
            raise DamagedError(f"{node.name} has blocks that do not add up to its dimensions")
        edges = [[0, *itertools.accumulate(space)] for space in spaces]
        return from_blocks(_blocks(data, storage, spaces), edges, node), indices
    if data.size != math.prod(shape):
        raise DamagedError(f"{node.name} has {data.size} numbers for the shape {tuple(shape)}")
    return data.reshape(shape, order="F"), indices


def _index(node: Node) -> _Index:
    tags = frozenset(node["tags/tags"].value().split(","))
    return _Index(node["id"].value(), node["plev"].value(), tags, node["dim"].value())


def _data(node: Node) -> Array:
    data = node.array()
    if node.attribute("__complex__") is not None:  # the C++ library writes pairs of reals
        return np.ascontiguousarray(data, float).reshape(-1, 2).view(complex).ravel()
    return data.ravel()


def _blocks(data: Array, storage: Node, spaces: list[list[int]]) -> list[tuple[list[int], Array]]:
    """A row of ``offsets`` is a block's coordinates, from 1, and then its place in ``data``."""
    blocks, end = [], 0
    rows = storage["offsets"].array().reshape(-1, len(spaces) + 1).tolist()
    for *coordinates, start in sorted(rows, key=lambda row: row[-1]):
        position = [coordinate - 1 for coordinate in coordinates]
        shape = [space[i] for space, i in zip(spaces, position, strict=True)]
        if start != end or (end := start + math.prod(shape)) > len(data):
            break
        blocks.append((position, data[start:end].reshape(shape, order="F")))
    if len(blocks) != len(rows) or end != len(data):
        raise DamagedError(f"{storage.name} has blocks that do not match its data")
    return blocks
