"""A gate W on the last q qubits, between two Gaussian twirls, as a Markov matrix.

A string of degree m has j of its Majoranas on the gate, and a = m − j on the rest, with the chance

    C(2q, j) C(2N − 2q, a) / C(2N, m).

W turns those j into i with a chance P(i | j). The new degree is a + i. But if i − j is odd, the
Jordan-Wigner string on the rest changes too, and the new degree is 2(N − q) − a + i.

The sectors move in the same way, with the local sector for j. They are read backwards on the gate
wherever the rest has an odd parity, which is when a − (N − q) is odd.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_poly

from replica_tn.commutant.automaton import ADDED, pairing_sign
from replica_tn.commutant.doping.gates import Gate
from replica_tn.numerics.scaled import Array
from replica_tn.support.caching import cached_property

_GAUSSIAN = fmpq(1, 10**28)  # the square of a rounding error


@dataclass(frozen=True, eq=False)
class Chances:
    """P[i, j] = P(i | j), as exact fractions."""

    matrix: Array

    @property
    def n_qubits(self) -> int:
        return len(self.matrix) // 2

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """The pairs (i, j) that can happen."""
        return [(int(i), int(j)) for i, j in np.argwhere(self.matrix != 0)]

    @property
    def is_gaussian(self) -> bool:
        return all(i == j for i, j in self.moves)

    @property
    def keeps_parity(self) -> bool:
        """Whether a state of definite parity stays one."""
        return all((i - j) % 2 == 0 for i, j in self.moves)

    @cached_property
    def rate(self) -> fmpq:
        """κ: on a long chain, t gates take w_2 to e^(−κ t/N) of its value.

        Each of two Majoranas is on the gate with the chance q/N. It is lost unless it stays single,
        or turns into Z…Z on the gate and then back, which the very next gates decide.
        """
        p = self.matrix
        returning = p[-1, 1] * p[1, -1] / (1 - p[-1, -1]) if p[-1, 1] else 0
        return fmpq(2 * self.n_qubits * (1 - p[1, 1] - returning))

    def needed(self, degree: int, times: int, n_qubits: int) -> int:
        """The highest degree that can have fallen to ``degree`` after so many gates."""
        return min(degree + self._fall(n_qubits) * times, 2 * n_qubits) if degree else 0

    def known(self, degree: int, times: int, n_qubits: int) -> int:
        """How far the weights are known after so many gates, if they were up to ``degree``."""
        return degree if degree == 2 * n_qubits else max(0, degree - self._fall(n_qubits) * times)

    def _fall(self, n_qubits: int) -> int:
        return max(j - i for i, j in self.moves) if self.keeps_parity else 2 * n_qubits

    def of_sectors(self) -> Array:
        """The same for the sectors of the gate's own qubits."""
        top = len(self.matrix) - 1
        minus, plus = fmpz_poly([-1, 1]), fmpz_poly([1, 1])
        columns = (pairing_sign(n) * minus**n * plus ** (top - n) for n in range(top + 1))
        krawtchouk = fmpq_mat([column.coeffs() for column in columns]).transpose()
        moved = krawtchouk * fmpq_mat(self.matrix.tolist()) * krawtchouk.inv()
        return np.array(moved.tolist(), object)


@functools.lru_cache(maxsize=16)
def chances(gate: Gate) -> Chances:
    """P(i | j) = Σ_{|A|=j, |B|=i} |2^−q Tr(γ_B† W γ_A W†)|² / C(2q, j)."""
    q, (real, imag) = gate.n_qubits, np.asarray(np.frompyfunc(fmpz, 1, 1)(gate.parts()))
    both = np.kron(real, real) + np.kron(imag, imag), np.kron(imag, real) - np.kron(real, imag)
    squares = sum(_between_paulis(part, q) ** 2 for part in both)  # of W ⊗ W*
    degrees = np.array([_degree(word) for word in itertools.product(range(4), repeat=q)])
    groups = [degrees == n for n in range(2 * q + 1)]
    totals = np.array([[np.asarray(squares)[b][:, a].sum() for a in groups] for b in groups])
    matrix = np.frompyfunc(fmpq, 2, 1)(totals, totals.sum(axis=0))
    if all(1 - chance < _GAUSSIAN for chance in matrix.diagonal()):
        matrix = np.frompyfunc(fmpq, 1, 1)(np.eye(len(matrix), dtype=object))
    return Chances(matrix)


def _between_paulis(superoperator: Array, n_qubits: int) -> Array:
    """From [(row, column), (row, column)] to [string, string], with iY for Y."""
    order = np.arange(4 * n_qubits).reshape(2, 2, n_qubits).swapaxes(1, 2).ravel()
    entries = superoperator.reshape((2,) * 4 * n_qubits).transpose(order)
    for _ in range(2 * n_qubits):  # each step takes the first qubit to the last place
        a, b, c, d = entries.reshape(4, -1)
        entries = np.stack([a + d, b + c, b - c, a - d], axis=1)
    return entries.reshape(superoperator.shape)


def _degree(word: Sequence[int]) -> int:
    return functools.reduce(lambda k, pauli: k + int(ADDED[k % 2, pauli]), reversed(word), 0)


Rows = list[dict[int, Any]]
"""A sparse matrix: for each row, the entries of its columns."""


def markov_rows(
    gate: Chances, n_qubits: int, size: int, number: Callable[[fmpq], Any], of_sectors: bool = False
) -> Rows:
    """The first ``size`` rows and columns, with each fraction made a ``number``."""
    top, local = 2 * n_qubits, 2 * gate.n_qubits
    matrix = gate.of_sectors() if of_sectors else gate.matrix
    matrices = matrix, matrix[::-1, ::-1] if of_sectors else matrix
    rows: Rows = [{} for _ in range(size)]
    for j in range(local + 1):
        moves = [[(i, number(p)) for i, p in enumerate(one[:, j]) if p] for one in matrices]
        share = fmpq(math.comb(local, j), math.perm(top, local))
        for m in range(j, min(top - local + j + 1, size)):
            on_gate, rest = number(share * math.perm(m, j) * math.perm(top - m, local - j)), m - j
            for i, chance in moves[(rest - n_qubits + gate.n_qubits) % 2]:
                is_turned = (i - j) % 2 and not of_sectors
                if (target := i + (top - local - rest if is_turned else rest)) < size:
                    rows[target][m] = rows[target].get(m, 0) + on_gate * chance
    return rows
