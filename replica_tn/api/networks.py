"""The layers of the replica network as quimb networks, for users to draw, change and contract."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn

from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.base import Role
from replica_tn.commutant.pairing import COUNTER, Pairing, normalised_tensors
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.commutant.triples import MAJORANA_TRIPLES
from replica_tn.engines.network.contract import squared_norm
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS
from replica_tn.errors import checked_int
from replica_tn.numerics.mpo import build_mpo, mpo_copies, mpo_tensors
from replica_tn.numerics.scaled import Array
from replica_tn.sources.base import Source
from replica_tn.sources.kinds import read_source
from replica_tn.sources.layer import Node, copy_legs
from replica_tn.support.memory import memory_budget


def pairing_mpo(n_qubits: int, degree: int | Sequence[int]) -> qtn.MatrixProductOperator:
    """The pairing tensor Υ_n ∝ Σ_{|S|=n} γ_S ⊗ γ_S of one degree n, as an MPO.

    It is normalised to Tr Υ†Υ = 1, and has a bond dimension of at most n + 1.

    With ``degree`` = (a, b, c) it is Υ_abc of three copies, with at most (a + 1)(b + 1)(c + 1).
    """
    n_qubits = checked_int("n_qubits", n_qubits, 1)
    if isinstance(degree, str) or not isinstance(degree, Sequence):
        degree = checked_int("degree", degree, 0, 2 * n_qubits)
        first, *rest = normalised_tensors(MAJORANA_PAIRS, n_qubits, (degree,))
        return build_mpo([pairing_sign(degree) * first, *rest], tags="PAIRING")
    if len(degree) != 3:
        raise ValueError(f"degree must be one integer, or three for three copies, not {degree!r}")
    label = tuple(checked_int("each degree", count, 0) for count in degree)
    checked_int("the sum of the degrees", sum(label), 0, 2 * n_qubits)
    return build_mpo(normalised_tensors(MAJORANA_TRIPLES, n_qubits, label), tags="PAIRING")


def counting_mpo(n_qubits: int, max_degree: int | None = None) -> qtn.MatrixProductOperator:
    """All degrees at once: entry n of the open index ``"degree"`` is Σ_{|S|=n} P_S ⊗ P_S.

    P_S is the Pauli string of the Majoranas in S. The average of that entry is the weight w_n.
    """
    tensors = _counting_tensors(checked_int("n_qubits", n_qubits, 1), max_degree)
    return build_mpo(tensors, tags="PAIRING", left_index=COUNTER)


def checked_max_degree(max_degree: int | None, n_qubits: int) -> int:
    """The highest degree that is asked for and exists."""
    top = 2 * n_qubits
    return top if max_degree is None else min(checked_int("max_degree", max_degree, 0), top)


def _counting_tensors(n_qubits: int, max_degree: int | None) -> list[Array]:
    limit = checked_max_degree(max_degree, n_qubits)
    return Pairing(MAJORANA_PAIRS, [Role.COUNTED] * n_qubits, (limit,)).tensors()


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
        layer, tensors = read.layer(2), _counting_tensors(read.n_qubits, max_degree)
        return _to_quimb(layer.closed_by(tensors, "PAIRING", counter=True), read, 2)
    if max_degree is not None:
        raise ValueError("max_degree is for the network of the weights, which takes no mpo")
    tensors = mpo_tensors(mpo)
    if len(tensors) != read.n_qubits:
        raise ValueError(f"the MPO has {len(tensors)} sites, but the state has {read.n_qubits}")
    layer = read.layer(mpo_copies(tensors))
    tag = "PAIRING" if "PAIRING" in mpo.tags else "BOUNDARY"
    return _to_quimb(layer.closed_by(tensors, tag), read, layer.copies)


def input_layer(source: object, copies: int = 2) -> qtn.TensorNetwork:
    """The k copies of the normalised state, or their mean over a `RandomMPS`, as a quimb network.

    It has the open indices of a k-copy MPO: ``k0, k1, …`` and ``b0, b1, …``, of dimension 2^k.
    """
    copies = checked_int("copies", copies, 1, MAX_COPIES)
    if isinstance(source, RandomMPS):
        return source.moment_mpo(copies)
    read = read_source(source)
    layer = read.layer(copies)
    fuse = np.eye(2**copies).reshape(-1, *[2] * copies)
    fusers = [
        Node(fuse, (f"{side}{site}", *copy_legs(side, site, copies)), site, ("INPUT", "FUSE"))
        for site in range(layer.n_qubits)
        for side in "kb"
    ]
    return _to_quimb([*layer.nodes, *fusers], read, copies)


def _to_quimb(nodes: Sequence[Node], source: Source, copies: int) -> qtn.TensorNetwork:
    network = qtn.TensorNetwork(
        [qtn.Tensor(node.array, node.indices, (*node.tags, f"I{node.site}")) for node in nodes]
    )
    if not source.is_chain:  # an open MPS and the ensemble are normalised already
        norm = squared_norm(source.layer(1), memory_budget())
        network.exponent = -copies * float(norm.log2()[0]) * math.log10(2)
    return network
