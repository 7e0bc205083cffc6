"""The commutant of O(2N) on three copies, and its automaton with three counters.

    Υ_abc = Σ γ_A γ_B ⊗ γ_B γ_C ⊗ γ_C γ_A,

over disjoint sets A, B, C of a, b, c Majoranas. These operators are real and orthogonal, with
‖Υ_abc‖² = 8^N M_abc and M_abc = (2N)! / (a! b! c! (2N − a − b − c)!).

As for two copies, the chain is read from the right. A Majorana lower than all so far joins A, B,
C or none. To bring it to the front of its two copies it passes one other set, which gives a sign:

    joins    copies    passes
      A       0, 2       C
      B       0, 1       A
      C       1, 2       B

Each copy is then an ordered product, so on a site it is X^x Y^y Z^n: x and y say whether it holds
the site's two Majoranas, and n counts those to the right. Only the parities of the counters matter.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from replica_tn.commutant.base import Commutant, Counts, Move
from replica_tn.numerics.paulis import REAL_PAULIS
from replica_tn.numerics.scaled import Array
from replica_tn.support.caching import cached_property

_HOLDS = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])  # [copy, set]
_PASSES = (2, 0, 1)


class _MajoranaTriples(Commutant):
    alphabet = REAL_PAULIS

    @cached_property
    def moves(self) -> tuple[Move, ...]:
        return tuple(_moves())

    def squared_norm(self, n_modes: int, label: Counts) -> int:
        return int(8**n_modes * multinomial(n_modes, label))


MAJORANA_TRIPLES = _MajoranaTriples()


def _moves() -> Iterator[Move]:
    """The sixteen moves from each of the eight parities."""
    _, real_x, real_y, real_z = REAL_PAULIS
    choices = (None, 0, 1, 2)
    for parities, with_x, with_y in itertools.product(np.ndindex(2, 2, 2), choices, choices):
        counts = np.array(parities)
        factors = [np.linalg.matrix_power(real_z, n) for n in _HOLDS @ counts]
        sign = 1 if with_y is None else -1  # Y ⊗ Y = −(iY) ⊗ (iY)
        for chosen, matrix in ((with_y, real_y), (with_x, real_x)):
            if chosen is not None:
                sign *= (-1) ** int(counts[_PASSES[chosen]])
                counts[chosen] += 1
                factors = [
                    matrix @ f if held else f
                    for f, held in zip(factors, _HOLDS[:, chosen], strict=True)
                ]
        overlaps = np.einsum("cij,pij->cp", factors, REAL_PAULIS) / 2  # one ±1 per copy
        sign *= int(overlaps.sum(axis=1).prod())
        added, paulis = counts - parities, np.abs(overlaps).argmax(axis=1)
        yield Move(parities, tuple(added.tolist()), tuple(paulis.tolist()), sign)


def multinomial(n_qubits: int, counts: Counts) -> int:
    """M_abc."""
    a, b, c = counts
    return (
        math.comb(2 * n_qubits, a)
        * math.comb(2 * n_qubits - a, b)
        * math.comb(2 * n_qubits - a - b, c)
    )


class Simplex:
    """The counts with a + b + c ≤ 2N in one flat array, where (a, b, c) is at start[a, b] + c."""

    def __init__(self, n_qubits: int) -> None:
        self.top = 2 * n_qubits
        steps = np.arange(self.top + 1)
        lengths = np.maximum(self.top + 1 - np.add.outer(steps, steps), 0)
        self.start = np.cumsum(lengths).reshape(lengths.shape) - lengths
        self.size = int(lengths.sum())
        a, b = (
            np.repeat(axis.ravel().astype(np.int16), lengths.ravel())
            for axis in np.indices(lengths.shape)
        )
        self.counts = a, b, (np.arange(self.size) - self.start[a, b]).astype(np.int16)

    def root_multinomials(self) -> Array:
        """√M_abc."""
        rows = [[math.comb(n, k) for k in range(self.top + 1)] for n in range(self.top + 1)]
        roots, (a, b, c) = np.sqrt(np.array(rows, float)), self.counts
        return np.asarray(roots[self.top, a] * roots[self.top - a, b] * roots[self.top - a - b, c])
