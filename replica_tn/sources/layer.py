"""The replica network: copies of the state, closed by one MPO.

    ket, copy 0   ──●──●──●──
    ket, copy 1   ──●──●──●──      tags: INPUT, KET or BRA, COPY0, COPY1, …
                    ║  ║  ║
    degree ─────────■──■──■        tags: PAIRING or BOUNDARY
                    ║  ║  ║
    bra, copy 0   ──●──●──●──      every tensor also has the tag I0, I1, … of its site
    bra, copy 1   ──●──●──●──

For the random MPS, the averaged MPO stands in for all copies. For a mixed state, its MPO stands in
for a ket and its bra.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from replica_tn.commutant.base import Role
from replica_tn.commutant.pairing import COUNTER
from replica_tn.numerics.scaled import Array, jittered
from replica_tn.states.networks import StateNetwork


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
    roles: tuple[Role, ...]  # of the qubits that are not traced out
    copies: int
    is_chain: bool
    is_averaged: bool = False

    @property
    def n_qubits(self) -> int:
        return len(self.roles)

    @classmethod
    def of_mpo(cls, tensors: Sequence[Array], copies: int) -> InputLayer:
        """An averaged state, which stands in for all its copies."""
        nodes = _chain_nodes(tensors, copies, "m", "kb", "INPUT")
        return cls(
            tuple(nodes), (Role.COUNTED,) * len(tensors), copies, is_chain=True, is_averaged=True
        )

    @classmethod
    def of_density(cls, tensors: Sequence[Array], copies: int) -> InputLayer:
        """The MPO of a mixed state, once for each copy."""
        nodes = [
            node._replace(
                indices=tuple(f"{index.partition('.')[0]}.{copy}" for index in node.indices),
                tags=(*node.tags, f"COPY{copy}"),
            )
            for node in _chain_nodes(tensors, 1, "m", "kb", "INPUT")
            for copy in range(copies)
        ]
        return cls(tuple(nodes), (Role.COUNTED,) * len(tensors), copies, is_chain=True)

    @classmethod
    def of_state(cls, state: StateNetwork, copies: int, is_chain: bool) -> InputLayer:
        """A ket and a bra for each copy. An open index that is not physical is traced out."""
        # Names are numbered in order of appearance, so that equal shapes give equal networks.
        names = {index: f"{{side}}{site}" for site, index in enumerate(state.physical)}
        outer = set(state.network.outer_inds())
        for index in (index for tensor in state.network for index in tensor.inds):
            names.setdefault(index, ("a" if index in outer else "{side}v") + str(len(names)))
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
        return cls(tuple(nodes), (Role.COUNTED,) * state.n_qubits, copies, is_chain)

    def jittered(self, size: float = 1e-15) -> InputLayer:
        """With every entry moved by a few rounding errors."""
        arrays = jittered([node.array for node in self.nodes], size)
        nodes = (node._replace(array=a) for node, a in zip(self.nodes, arrays, strict=True))
        return replace(self, nodes=tuple(nodes))

    def closed_by(self, tensors: Sequence[Array], tag: str, counter: bool = False) -> list[Node]:
        """Tr[B ρ^⊗k] for the MPO B. With ``counter``, its leftmost bond stays open."""
        return [*self.nodes, *_chain_nodes(tensors, self.copies, "w", "bk", tag, counter)]


def copy_legs(side: str, site: int, copies: int) -> list[str]:
    """The physical indices of all copies of one site, on the side "k" or "b"."""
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
        legs = [leg for side in sides for leg in copy_legs(side, site, copies)]
        nodes.append(Node(array, (*bonds, *legs), site, (tag,)))
    return nodes
