"""The replica network: copies of the state, closed by one MPO.

    ket, copy 0   ──●──●──●──
    ket, copy 1   ──●──●──●──      tags: INPUT, KET or BRA, COPY0, COPY1, …
                    ║  ║  ║
    degree ─────────■──■──■        tags: PAIRING or BOUNDARY
                    ║  ║  ║
    bra, copy 0   ──●──●──●──      every tensor also has the tag I0, I1, … of its site
    bra, copy 1   ──●──●──●──

For the random MPS, the averaged MPO stands in for all copies.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import quimb.tensor as qtn

from replica_tn.commutant.pairing import COUNTER, checked_max_degree, counting_tensors
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS, moment_tensors
from replica_tn.errors import checked_int
from replica_tn.mpo import mpo_copies, mpo_tensors
from replica_tn.numerics.scaled import Array
from replica_tn.states import networks
from replica_tn.states.balance import balanced
from replica_tn.states.canonical import CanonicalMPS, canonicalise
from replica_tn.states.convert import canonical_state
from replica_tn.states.networks import StateNetwork

Source = RandomMPS | CanonicalMPS | StateNetwork
"""What is twirled, once it has been read: an ensemble, an open MPS, or any other network."""


def read_source(obj: object) -> Source:
    """Check and copy a user's input. A network that is no open MPS keeps its structure."""
    if isinstance(obj, Source):
        return obj
    if networks.is_quimb(obj):
        state = networks.read_network(obj)
        if networks.path_order(state) != list(range(state.n_qubits)):
            return state
        return canonicalise(networks.to_chain(state).tensors)
    return canonical_state(obj)


class Node(NamedTuple):
    """One tensor of the network."""

    array: Array
    indices: tuple[str, ...]
    site: int
    tags: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class InputLayer:
    """ρ^⊗k, with the open indices k{site}.{copy} and b{site}.{copy}. A chain is normalised."""

    nodes: tuple[Node, ...]
    n_qubits: int
    copies: int
    is_chain: bool
    is_averaged: bool = False

    @classmethod
    def of(cls, source: Source, copies: int) -> InputLayer:
        if isinstance(source, RandomMPS):
            nodes = _chain_nodes(moment_tensors(source, copies), copies, "m", "kb", "INPUT")
            return cls(tuple(nodes), source.n_qubits, copies, is_chain=True, is_averaged=True)
        is_chain = isinstance(source, CanonicalMPS)
        if isinstance(source, CanonicalMPS):
            state = networks.from_chain(source.tensors)
        else:
            state = balanced(source)
        # Names are numbered in order of appearance, so that equal shapes give equal networks.
        names = {index: f"{{side}}{site}" for site, index in enumerate(state.physical)}
        for index in (index for tensor in state.network for index in tensor.inds):
            names.setdefault(index, f"{{side}}v{len(names)}")
        nodes = [
            Node(
                tensor.data if side == "k" else tensor.data.conj(),
                tuple(f"{names[index].format(side=side)}.{copy}" for index in tensor.inds),
                site,
                ("INPUT", tag, f"COPY{copy}"),
            )
            for site, tensor in zip(state.sites(), state.network, strict=True)
            for copy in range(copies)
            for side, tag in (("k", "KET"), ("b", "BRA"))
        ]
        return cls(tuple(nodes), source.n_qubits, copies, is_chain)

    def closed_by(self, tensors: Sequence[Array], tag: str, counter: bool = False) -> list[Node]:
        """Tr[B ρ^⊗k] for the MPO B. With ``counter``, its leftmost bond stays open."""
        return [*self.nodes, *_chain_nodes(tensors, self.copies, "w", "bk", tag, counter)]


def replica_network(
    source: object, mpo: qtn.MatrixProductOperator | None = None, *, max_degree: int | None = None
) -> qtn.TensorNetwork:
    """The quimb network of Tr[mpo · ρ^⊗k], for a state or a `RandomMPS`.

    Without ``mpo`` it is closed by `counting_mpo`, and contracts to the weights w_n on its open
    index ``"degree"``. That is the network of ``twirl(source, method="network")``, so a path or
    tree that is found for it can be passed there as ``optimize``.
    """
    read = read_source(source)
    if mpo is None:
        layer = InputLayer.of(read, 2)
        tensors = counting_tensors(read.n_qubits, 0, checked_max_degree(max_degree, read.n_qubits))
        return _to_quimb(layer.closed_by(tensors, "PAIRING", counter=True), layer)
    if max_degree is not None:
        raise ValueError("max_degree is for the network of the weights, which takes no mpo")
    tensors = mpo_tensors(mpo)
    if len(tensors) != read.n_qubits:
        raise ValueError(f"the MPO has {len(tensors)} sites, but the state has {read.n_qubits}")
    layer = InputLayer.of(read, mpo_copies(tensors))
    tag = "PAIRING" if "PAIRING" in mpo.tags else "BOUNDARY"
    return _to_quimb(layer.closed_by(tensors, tag), layer)


def input_layer(source: object, copies: int = 2) -> qtn.TensorNetwork:
    """ρ^⊗k of the normalised state, or its mean over a `RandomMPS`, as a quimb network.

    It has the open indices of a k-copy MPO: ``k0, k1, …`` and ``b0, b1, …``, of dimension 2^k.
    """
    copies = checked_int("copies", copies, 1, MAX_COPIES)
    read = read_source(source)
    if isinstance(read, RandomMPS):
        return read.moment_mpo(copies)
    layer = InputLayer.of(read, copies)
    fuse = np.eye(2**copies).reshape(-1, *[2] * copies)
    fusers = [
        Node(fuse, (f"{side}{site}", *_legs(side, site, copies)), site, ("INPUT", "FUSE"))
        for site in range(layer.n_qubits)
        for side in "kb"
    ]
    return _to_quimb([*layer.nodes, *fusers], layer)


def _legs(side: str, site: int, copies: int) -> list[str]:
    return [f"{side}{site}.{copy}" for copy in range(copies)]


def _chain_nodes(
    tensors: Sequence[Array], copies: int, bond: str, sides: str, tag: str, counter: bool = False
) -> list[Node]:
    """An MPO with one leg per copy. Its upper and lower legs are named by ``sides``."""
    nodes = []
    for site, tensor in enumerate(tensors):
        array = tensor.reshape(*tensor.shape[:2], *[2] * (2 * copies))
        bonds = [f"{bond}{site}" if site else COUNTER, f"{bond}{site + 1}"]
        if site == len(tensors) - 1:
            array, bonds = array[:, 0], bonds[:1]
        if site == 0 and not counter:
            array, bonds = array[0], bonds[1:]
        legs = [leg for side in sides for leg in _legs(side, site, copies)]
        nodes.append(Node(array, (*bonds, *legs), site, (tag,)))
    return nodes


def _to_quimb(nodes: Sequence[Node], layer: InputLayer) -> qtn.TensorNetwork:
    def build(nodes: Sequence[Node]) -> qtn.TensorNetwork:
        return qtn.TensorNetwork(
            [qtn.Tensor(node.array, node.indices, (*node.tags, f"I{node.site}")) for node in nodes]
        )

    network = build(nodes)
    if not layer.is_chain:  # an open MPS is normalised already
        one_copy = build([node for node in layer.nodes if "COPY0" in node.tags])
        one_copy.reindex_({f"b{site}.0": f"k{site}.0" for site in range(layer.n_qubits)})
        norm, exponent = one_copy.contract(
            all, output_inds=(), optimize="greedy", strip_exponent=True
        )
        network.exponent = -layer.copies * (exponent + math.log10(abs(norm)))
    return network
