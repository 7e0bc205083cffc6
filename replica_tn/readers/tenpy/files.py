"""TeNPy's HDF5 files. TeNPy's own loader calls whatever a file names, so it is not used."""

from __future__ import annotations

import functools
import itertools
from typing import Any

from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.hdf5 import Node, from_blocks
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.options import Reader
from replica_tn.readers.tenpy.objects import assemble_tenpy, is_infinite
from replica_tn.readers.tenpy.sites import TenpySite
from replica_tn.states.chain import Chain


def is_tenpy_state(group: Node) -> bool:
    """Whether the group holds a TeNPy MPS, of any subclass."""
    is_instance = group.attribute("class") is not None
    is_mps = "boundary_condition" in group and "singular_values" in group
    return is_instance and (is_mps or "tensors_AR" in group)


def read_tenpy(group: Node) -> Chain:
    """The state in ``group``."""
    is_uniform = "tensors_AR" in group
    is_cell = is_uniform or is_infinite(group["boundary_condition"].value())
    nodes = _items(group["tensors_AR" if is_uniform else "tensors"])
    tensors = [(_dense(node), _value(node["labels"])) for node in nodes]
    sites = _sites(group["sites"], {})
    if len(tensors) != len(sites):
        raise DamagedError("its tensors and sites differ in number")
    if is_uniform:
        return assemble_tenpy(tensors, sites, is_cell)
    forms = _value(group["canonical_form"])
    values = [_bond_values(node) for node in _items(group["singular_values"])]
    if len(forms) != len(sites) or len(values) - len(sites) not in (1, 1 - is_cell):
        raise DamagedError("its tensors, forms and singular values differ in number")
    norm = group.attribute("norm")
    return assemble_tenpy(tensors, sites, is_cell, values, forms, 1.0 if norm is None else norm)


def _sites(listed: Node, known: dict[object, TenpySite]) -> list[TenpySite]:
    """A site that occurs many times is stored once, and read once."""
    nodes = _items(listed)
    for node in nodes:
        if node.identity not in known:
            known[node.identity] = _site(node, known)
    return [known[node.identity] for node in nodes]


def _site(node: Node, known: dict[object, TenpySite]) -> TenpySite:
    @functools.cache
    def operator(name: str) -> Array | None:
        return _dense(node[name]) if name in node else None

    parts = []
    if "sites" in node and "n_sites" in node:  # a GroupedSite, of any subclass
        parts = list(zip(_value(node["labels"]), _sites(node["sites"], known), strict=False))
    labels = _dictionary(node["state_labels"])
    is_fermionic = node["JW_exponent"].array().any() if "JW_exponent" in node else "full" in labels
    return TenpySite(labels, bool(is_fermionic), operator, parts)


def _items(node: Node) -> list[Node]:
    """A list is a group with a length, and one child per position."""
    return [node[position] for position in range(node.attribute("len"))]


def _value(node: Node) -> Any:
    """None, a number, a string, or a nested list of them."""
    if node.attribute("type") == "None":
        return None
    return [_value(item) for item in _items(node)] if node.is_group else node.value()


def _dictionary(node: Node) -> dict[str, int]:
    if node.attribute("type") == "simple_dict":
        return {key: node[key].value() for key in node.keys()}  # noqa: SIM118
    return dict(zip(_value(node["keys"]), _value(node["values"]), strict=True))


def _bond_values(node: Node) -> Array | None:
    if node.attribute("type") == "None":
        return None
    if not node.is_group:
        return node.array()
    return _dense(node).transpose([_value(node["labels"]).index(leg) for leg in ("vL", "vR")])


def _dense(node: Node) -> Array:
    """A block-sparse tensor as a dense one."""
    arrays = [block.array() for block in _items(node["blocks"])]
    positions = node["block_inds"].value()
    if len(arrays) != len(positions):
        raise DamagedError(f"{node.name} has {len(arrays)} blocks for {len(positions)} places")
    blocks = list(zip(positions, arrays, strict=True))
    edges = [
        _block_edges(leg, {position[axis]: array.shape[axis] for position, array in blocks})
        for axis, leg in enumerate(_items(node["legs"]))
    ]
    return from_blocks(blocks, edges, node)


def _block_edges(leg: Node, sizes: dict[int, int]) -> list[int]:
    """Where each charge block of a leg starts, and where the last one ends."""
    layout = leg.attribute("format")
    if layout == "compact":  # rows of (start, stop, charges…)
        rows = leg["blockcharges"].value()
        return [rows[0][0]] + [row[1] for row in rows]
    if layout != "flat":
        return list(leg["slices"].value())
    # Only the charge of each index is kept. A block is as large as its data, or if it has none,
    # as the run of equal charges.
    charges, edges = leg["charges"].value(), [0]
    while (start := edges[-1]) < len(charges):
        run = len(list(next(itertools.groupby(charges[start:]))[1]))
        size = sizes.get(len(edges) - 1, run)
        if not 0 < size <= run:
            raise DamagedError(f"{leg.name} has charges that do not fit the blocks")
        edges.append(start + size)
    return edges


TENPY_GROUP = Reader(is_tenpy_state, lambda group, _: read_tenpy(group))
