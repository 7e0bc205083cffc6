"""The network of a commutant with three counters, such as that of three copies.

One MPO for all counts would have a bond of order N³. So a site is kept in pieces: a core that
follows the automaton on the parities, the letters of each copy, and for each counter a tensor
that adds the carry to its upper bits, ⌊count / 2⌋.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.triples import Simplex
from replica_tn.engines.network.contract import contract, times_ten_to
from replica_tn.engines.network.trees import Shape
from replica_tn.numerics.scaled import Scaled
from replica_tn.sources.layer import InputLayer, Node


@dataclass(frozen=True, eq=False)
class ThreeCounterNetwork:
    """The input layer of three copies, closed by the pairing tensors of all counts.

    Two letters of a move must fix the third, and a site adds at most two to the counts.
    """

    commutant: Commutant
    layer: InputLayer

    def nodes(self) -> list[Node]:
        n, alphabet = self.layer.n_qubits, self.commutant.alphabet
        core = np.zeros((8, 8, 2, 2, 2, *[len(alphabet)] * 2))  # [new, old, carries, two letters]
        third = np.zeros((len(alphabet), *alphabet.shape), alphabet.dtype)
        for move in self.commutant.moves:
            overflow, parities = np.divmod(np.add(move.parities, move.added), 2)
            new, old = (np.dot(bits, (4, 2, 1)) for bits in (parities, move.parities))
            core[new, old, *overflow, *move.letters[:2]] = move.factor
            third[move.letters[:2]] = alphabet[move.letters[2]]
        adder = np.stack([np.eye(n + 1), np.eye(n + 1, k=-1)], axis=-1)
        nodes = list(self.layer.nodes)
        for site in range(n):
            carries = [f"carry{site}.{counter}" for counter in range(3)]
            letters = [f"pauli{site}.{copy}" for copy in range(2)]
            pieces = [(core, (f"parity{site}", f"parity{site + 1}", *carries, *letters))]
            for counter, carry in enumerate(carries):
                halves = (f"half{site}.{counter}", f"half{site + 1}.{counter}")
                pieces.append((adder[: n - site + 1, : n - site], (*halves, carry)))
            if site == n - 1:  # all counters start at zero
                pieces = [(array[:, 0], (indices[0], *indices[2:])) for array, indices in pieces]
            for copy, (array, legs) in enumerate(
                [(alphabet, letters[:1]), (alphabet, letters[1:]), (third, letters)]
            ):
                pieces.append((array, (*legs, f"b{site}.{copy}", f"k{site}.{copy}")))
            nodes += [Node(array, indices, site, ("PAIRING",)) for array, indices in pieces]
        return nodes

    def shape(self) -> Shape:
        return Shape.of(self.nodes(), ("half0.0", "half0.1", "half0.2", "parity0"), self.layer)

    def input_bytes(self) -> int:
        """The memory of the tensors themselves."""
        return 16 * self.layer.n_qubits**2 + sum(node.array.nbytes for node in self.layer.nodes)

    def values(self, tree: ctg.ContractionTree, progress: bool | None, executor: Any) -> Scaled:
        """The coefficients of the input layer as it is, on the `Simplex`."""
        values, exponent = contract(tree, [node.array for node in self.nodes()], progress, executor)
        a, b, c = Simplex(self.layer.n_qubits).counts
        values = values[a // 2, b // 2, c // 2, 4 * (a % 2) + 2 * (b % 2) + c % 2]
        return times_ten_to(Scaled.of(values), exponent)
