"""ITensor's (Julia) HDF5 files: dense and block-sparse, real and complex, old and new.

Axis order is arbitrary and link tags repeat, so neighbours are matched on (id, plev, tags).
Data is column-major. The first state of a site is |0⟩, or for electrons the empty one.

Under ``ITensors.enable_auto_fermion()`` the same numbers mean another state, and the file does
not record the mode. The rule, from ITensor's source: exchanging two odd indices negates a block,
and so does contracting an odd index that points out of the first tensor.
"""

from __future__ import annotations

import itertools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.hdf5 import Node, from_blocks
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.itensor.sites import SiteIndex, site_bases
from replica_tn.readers.options import Options, Reader
from replica_tn.readers.plain.arrays import as_cell, from_named_sites
from replica_tn.readers.plain.densities import in_pairs
from replica_tn.readers.sites.electrons import to_qubits, warn_of_unknown_qubits
from replica_tn.states.chain import Chain, OperatorChain
from replica_tn.states.normalising import same_ray

_OUT = 1  # the ``dir`` of an index
_INFINITE = "InfiniteCanonicalMPS"  # of ITensorInfiniteMPS.jl. Its tensors AL are the state


class _Index(NamedTuple):
    identity: int
    prime_level: int
    tags: frozenset[str]
    dim: int


class _StoredTensor(NamedTuple):
    """One tensor, and its axes: the left links, the open ones, and the right links."""

    node: Node
    array: Array
    physical: SiteIndex
    lefts: list[int]
    frees: list[int]
    rights: list[int]

    def ordered(self, array: Array) -> Array:
        """An array of its shape as [left, physical, right]."""
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (self.lefts, self.frees)]
        return array.transpose(self.lefts + self.frees + self.rights).reshape(*sizes, -1)


def is_itensor_state(group: Node) -> bool:
    """Whether the group holds an ITensor MPS, finite or infinite."""
    return group.attribute("type") in ("MPS", _INFINITE) and "MPS[0]" not in group


def read_itensor(group: Node, options: Options) -> Chain:
    """The state in ``group``. Without ``auto_fermion``, a warning says so if the mode matters."""
    plain, signed, site_indices, auto_fermion = [], [], [], options.auto_fermion
    is_cell = group.attribute("type") == _INFINITE
    for site in _sites(group, "AL" if is_cell else "MPS"):
        site_indices.append(site.physical)
        plain.append(site.ordered(array := site.array))
        if auto_fermion is not False:  # links that run side by side are nested
            order = site.lefts[::-1] + site.frees + site.rights
            array = _with_signs(array, site.node, order, site.rights)
        signed.append(site.ordered(array))
    bases = site_bases(site_indices, options.electron_basis)
    chain = (as_cell if is_cell else from_named_sites)(signed if auto_fermion else plain, bases)
    warn_of_unknown_qubits(bases)
    if auto_fermion is None and not (
        all(map(np.array_equal, plain, signed))
        if is_cell
        else same_ray(chain.tensors, to_qubits(signed, bases))
    ):
        warn(
            "this ITensor state has fermionic charges, and is another state if it was made under "
            "enable_auto_fermion(), which the file does not record. It is read without automatic "
            "signs: say which with auto_fermion=False or True (--no-auto-fermion, --auto-fermion)"
        )
    return chain


def read_itensor_operator(group: Node, options: Options) -> OperatorChain:
    """The MPO in ``group``. The site index of the higher prime level is the row."""
    sites = _sites(group, "MPO")
    if any(site.physical.has_odd_state for site in sites) and options.auto_fermion is not False:
        if options.auto_fermion:
            raise ValueError("the signs of an MPO under enable_auto_fermion() cannot be read")
        warn(
            "this ITensor MPO has fermionic charges. It is read without automatic signs, which is "
            "wrong if it was made under enable_auto_fermion(). If it was not, say so with "
            "auto_fermion=False (--no-auto-fermion)"
        )
    bases = site_bases([site.physical for site in sites], options.electron_basis)
    warn_of_unknown_qubits(bases)
    arrays = [site.ordered(site.array) for site in sites]
    arrays = [
        a.reshape(len(a), *[s.physical.dim] * 2, -1) for a, s in zip(arrays, sites, strict=True)
    ]
    return OperatorChain(in_pairs(arrays, bases, is_operator=True))


def _sites(group: Node, kind: str) -> list[_StoredTensor]:
    length = group["length"].value()
    if f"{kind}[{length + 1}]" in group:
        raise DamagedError(f"{group.name} has more tensors than its length, {length}")
    nodes = [group[f"{kind}[{site + 1}]"] for site in range(length)]
    tensors, sites = list(map(_tensor, nodes)), []
    around = [[], *(indices for _, indices in tensors), []]
    if kind == "AL":
        around[0], around[-1] = _in_cell(around[-2], -1), _in_cell(around[1], 1)
    for site, (node, (array, indices)) in enumerate(zip(nodes, tensors, strict=True)):
        before, after = around[site], around[site + 2]
        left = [index for index in before if index in indices]
        right = [index for index in indices if index in after]
        free = [index for index in indices if index not in left + right]
        if kind == "MPO":
            free.sort(key=lambda index: -index.prime_level)
        physical = _site_index(site, [index for index in free if index.dim > 1], kind)
        odd = _parities(node[f"inds/index_{indices.index(physical) + 1}"])
        axes = ([*map(indices.index, part)] for part in (left, free, right))
        index = SiteIndex(physical.tags, physical.dim, bool(odd.any()))
        sites.append(_StoredTensor(node, array, index, *axes))
    return sites


def _in_cell(indices: list[_Index], shift: int) -> list[_Index]:
    """The indices of the same tensor, ``shift`` unit cells on. The tag c=n names the cell."""

    def moved(tag: str) -> str:
        return f"c={int(tag[2:]) + shift}" if re.fullmatch(r"c=-?\d+", tag) else tag

    return [index._replace(tags=frozenset(map(moved, index.tags))) for index in indices]


def _site_index(site: int, physical: list[_Index], kind: str) -> _Index:
    """The site index among a tensor's open ones. An MPO has it twice, at two prime levels."""
    found = f"site {site} has {len(physical)} open indices of dimension above 1"
    if kind == "MPO":
        kinds = {index._replace(prime_level=0) for index in physical}
        if len(physical) != 2 or len(kinds) != 1 or physical[0] == physical[1]:
            raise ValueError(f"{found}, but a density matrix has one site index, primed and plain")
    elif len(physical) != 1 or "Link" in physical[0].tags:
        raise ValueError(
            f"{found}, where a state has one site index: it is an operator, or its bonds are "
            "mismatched"
        )
    return physical[0]


def _with_signs(array: Array, node: Node, order: list[int], contracted: list[int]) -> Array:
    """The signs that bringing the axes to ``order``, and contracting some of them, would give."""
    legs = [node[f"inds/index_{axis + 1}"] for axis in range(array.ndim)]
    odd = np.ix_(*map(_parities, legs))
    flips: Any = sum(odd[a] * odd[b] for a, b in itertools.combinations(order, 2) if a > b)
    outward = [a for a in contracted if "dir" in legs[a] and legs[a]["dir"].value() == _OUT]
    flips = flips + sum(odd[a] for a in outward)
    return np.where(flips % 2, -array, array) if np.any(flips) else array


def _parities(leg: Node) -> Array:
    """Which states of an index are odd. A charge with a negative modulus counts fermions."""
    if "space" not in leg or "QN[1]" not in leg["space"]:
        return np.zeros(leg["dim"].value(), np.int8)
    dims = leg["space/dims"].value()
    charges = [leg[f"space/QN[{block + 1}]"] for block in range(len(dims))]
    counts = [q["vals"].array()[q["mods"].array() < 0].sum() % 2 for q in charges]
    return np.repeat(np.array(counts, np.int8), dims)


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


ITENSOR_GROUP = Reader(is_itensor_state, read_itensor, ("auto_fermion", "electron_basis"))
ITENSOR_OPERATOR = Reader(
    lambda group: group.attribute("type") == "MPO" and "MPO[1]" in group,
    read_itensor_operator,
    ITENSOR_GROUP.uses,
)
