"""The six-layer network that gives a state's overlaps with all Υ_abc.

One MPO for all counts would have a bond of order N³. So a site is kept in pieces: a core that
follows the automaton on the parities, one Pauli tensor per copy, and for each counter a tensor
that adds the carry to its upper bits, ⌊count / 2⌋.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.accuracy.round_off import checked_sum_rule
from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps, cyclic_weights
from replica_tn.commutant.triples import Simplex, triple_moves
from replica_tn.engines.base import Engine, Job, Request, best
from replica_tn.engines.network.contract import contract, layer_of, priced, squared_norm
from replica_tn.engines.network.trees import Shape
from replica_tn.engines.transfer.three_copies import haar_overlaps
from replica_tn.errors import TooLargeError
from replica_tn.numerics.paulis import REAL_PAULIS
from replica_tn.numerics.scaled import Array
from replica_tn.sources.base import NoMPSError
from replica_tn.sources.layer import InputLayer, Node


def _takes(request: Request) -> bool:
    return request.method == "network" or (
        request.method == "auto" and not request.source.is_averaged
    )


def _price(request: Request) -> Job[SplitOverlaps]:
    jobs = [_price_as_it_is(request)]
    if request.method == "auto" and not request.source.is_chain:
        with suppress(TooLargeError, NoMPSError):
            jobs.append(_price_as_it_is(replace(request, source=request.as_mps())))
    return best(jobs)


def _price_as_it_is(request: Request) -> Job[SplitOverlaps]:
    source, n = request.source, request.source.n_qubits
    network = TripleNetwork(layer_of(request, 3))
    plan, tree = priced(request, network)

    def run(progress: bool | None, executor: Any) -> SplitOverlaps:
        if not source.is_chain:
            squared_norm(source.layer(1), request.budget)  # refuses a zero state
        values = network.overlaps(tree, progress, executor)
        sizes = np.abs(values) + np.abs(haar_overlaps(n, False).values)
        miss = checked_sum_rule(cyclic_weights(n, Overlaps(values, sizes)).values, 2 * n)
        sizes[0] = 0  # the trace is one
        relative = max(miss, 1e-15 * math.sqrt(n), 3 * source.input_error)
        return SplitOverlaps(Overlaps(values, relative * sizes))

    return Job(plan, run)


ENGINE = Engine(_takes, _price)


@dataclass(frozen=True, eq=False)
class TripleNetwork:
    """The input layer of three copies, closed by the pairing tensors of all counts."""

    layer: InputLayer

    def nodes(self) -> list[Node]:
        n = self.layer.n_qubits
        core = np.zeros((8, 8, 2, 2, 2, 4, 4))  # [new parities, parities, carries, two Paulis]
        for move in triple_moves():
            overflow, parities = np.divmod(np.add(move.parities, move.added), 2)
            new, old = (np.dot(bits, (4, 2, 1)) for bits in (parities, move.parities))
            core[new, old, *overflow, *move.paulis[:2]] = move.sign
        product = REAL_PAULIS[np.bitwise_xor.outer(range(4), range(4))]  # fixes the third Pauli
        adder = np.stack([np.eye(n + 1), np.eye(n + 1, k=-1)], axis=-1)
        nodes = list(self.layer.nodes)
        for site in range(n):
            carries = [f"carry{site}.{counter}" for counter in range(3)]
            paulis = [f"pauli{site}.{copy}" for copy in range(2)]
            pieces = [(core, (f"parity{site}", f"parity{site + 1}", *carries, *paulis))]
            for counter, carry in enumerate(carries):
                halves = (f"half{site}.{counter}", f"half{site + 1}.{counter}")
                pieces.append((adder[: n - site + 1, : n - site], (*halves, carry)))
            if site == n - 1:  # all counters start at zero
                pieces = [(array[:, 0], (indices[0], *indices[2:])) for array, indices in pieces]
            for copy, (array, legs) in enumerate(
                [(REAL_PAULIS, paulis[:1]), (REAL_PAULIS, paulis[1:]), (product, paulis)]
            ):
                pieces.append((array, (*legs, f"b{site}.{copy}", f"k{site}.{copy}")))
            nodes += [Node(array, indices, site, ("PAIRING",)) for array, indices in pieces]
        return nodes

    def shape(self) -> Shape:
        return Shape.of(self.nodes(), ("half0.0", "half0.1", "half0.2", "parity0"), self.layer)

    def input_bytes(self) -> int:
        """The memory of the tensors themselves."""
        return 16 * self.layer.n_qubits**2 + sum(node.array.nbytes for node in self.layer.nodes)

    def overlaps(self, tree: ctg.ContractionTree, progress: bool | None, executor: Any) -> Array:
        """Tr[Υ_abc ρ^⊗3] / √M_abc of the normalised state, on the `Simplex`."""
        values, _ = contract(tree, [node.array for node in self.nodes()], progress, executor)
        simplex = Simplex(self.layer.n_qubits)
        a, b, c = simplex.counts
        values = values[a // 2, b // 2, c // 2, 4 * (a % 2) + 2 * (b % 2) + c % 2]
        return np.asarray(values / values[0] / simplex.root_multinomials())
