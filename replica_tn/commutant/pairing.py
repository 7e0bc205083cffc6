"""The pairing tensors Υ_n = C_n Σ_{|S|=n} γ_S ⊗ γ_S as MPOs, with C_n = 2^−N C(2N, n)^−1/2.

    count after ──[W]── count before        W[k', k] = Σ P ⊗ P over the Paulis
                   ║                                    that take k to k'
               two copies

The count runs from right to left. All sites are read-only windows on one table, so the MPOs of
a long chain take little memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import quimb.tensor as qtn

from replica_tn.commutant.automaton import PAULI_PAIRS, moves, pairing_sign
from replica_tn.commutant.triples import multinomial, triple_table
from replica_tn.errors import checked_int
from replica_tn.numerics.mpo import build_mpo
from replica_tn.numerics.scaled import Array, Scaled, strip_exponent
from replica_tn.support.memory import require_memory

COUNTER = "degree"
"""The name of the open index of `counting_mpo`."""


def pairing_mpo(n_qubits: int, degree: int | Sequence[int]) -> qtn.MatrixProductOperator:
    """The pairing tensor Υ_n ∝ Σ_{|S|=n} γ_S ⊗ γ_S of one degree n, as an MPO.

    It is normalised to Tr Υ†Υ = 1, and has a bond dimension of at most n + 1.

    With ``degree`` = (a, b, c) it is Υ_abc of three copies, with at most (a + 1)(b + 1)(c + 1).
    """
    n_qubits = checked_int("n_qubits", n_qubits, 1)
    if isinstance(degree, Sequence) and not isinstance(degree, str):
        return build_mpo(_triple_tensors(n_qubits, degree), tags="PAIRING")
    degree = checked_int("degree", degree, 0, 2 * n_qubits)
    share = _share(n_qubits, 4**n_qubits * math.comb(2 * n_qubits, degree))
    tensors = _windows(_table(degree, [share] * 3), n_qubits, degree)
    tensors[0] = pairing_sign(degree) * tensors[0]
    return build_mpo(tensors, tags="PAIRING")


def _triple_tensors(n_qubits: int, degree: Sequence[int]) -> list[Array]:
    if len(degree) != 3:
        raise ValueError(f"degree must be one integer, or three for three copies, not {degree!r}")
    a, b, c = (checked_int("each degree", count, 0) for count in degree)
    total = checked_int("the sum of the degrees", a + b + c, 0, 2 * n_qubits)
    size = 8 * 64 * ((a + 1) * (b + 1) * (c + 1)) ** 2
    require_memory(size, f"a pairing MPO of degree {a, b, c}", "Lower it.")
    share = _share(n_qubits, 8**n_qubits * multinomial(n_qubits, (a, b, c)))
    table, totals = triple_table((a, b, c), share)
    bonds = [slice(*np.searchsorted(totals, (s.start, s.stop))) for s in _counts(n_qubits, total)]
    return [table[left, right] for left, right in pairwise(bonds)]


def _share(n_qubits: int, squared_norm: int) -> float:
    """Each site's share of the normalisation, which as one number leaves float64."""
    return float(2 ** (-math.log2(squared_norm) / (2 * n_qubits)))


def counting_mpo(n_qubits: int, max_degree: int | None = None) -> qtn.MatrixProductOperator:
    """All degrees at once: entry n of the open index ``"degree"`` is Σ_{|S|=n} P_S ⊗ P_S.

    P_S is the Pauli string of the Majoranas in S. The average of that entry is the weight w_n.
    """
    n_qubits = checked_int("n_qubits", n_qubits, 1)
    tensors = counting_tensors(n_qubits, 0, checked_max_degree(max_degree, n_qubits))
    return build_mpo(tensors, tags="PAIRING", left_index=COUNTER)


def checked_max_degree(max_degree: int | None, n_qubits: int) -> int:
    """The highest degree that is asked for and exists."""
    top = 2 * n_qubits
    return top if max_degree is None else min(checked_int("max_degree", max_degree, 0), top)


def counting_tensors(n_qubits: int, low: int, high: int, tilt: float = 0.0) -> list[Array]:
    """Site tensors [left, right, upper, lower] for the degrees low…high, times 2^(tilt · n)."""
    return _windows(_table(high, [2 ** (tilt * added) for added in range(3)]), n_qubits, low)


def counting_shapes(n_qubits: int, low: int, high: int) -> list[tuple[int, ...]]:
    """The shapes of `counting_tensors`, which may be too large to build."""
    dims = [len(range(high + 1)[counts]) for counts in _counts(n_qubits, low)]
    return [(dims[site], dims[site + 1], 4, 4) for site in range(n_qubits)]


def table_bytes(max_count: int) -> int:
    """The memory of the table that all sites share."""
    return 8 * 16 * (max_count + 1) ** 2


def pauli_overlaps(tensors: Sequence[Array]) -> Scaled:
    """4^−N Σ_{|S|=n} Tr[B P_S ⊗ P_S] for n = 0…2N, for a two-copy MPO B.

    This contracts B with `counting_mpo` site by site. Each count keeps its own exponent, since
    the overlaps of a long chain span more than the range of float64.
    """
    environments = Scaled.of(np.ones((1, 1)))
    all_moves = np.array(list(moves(2 * len(tensors), 2 * len(tensors) + 1)))  # four per count
    for tensor in reversed(tensors):
        tensor, exponent = strip_exponent(tensor)
        by_pauli = np.einsum("lrij,pji->prl", tensor, PAULI_PAIRS) / 4
        size = len(environments.exponent) + 2
        counts, paulis, targets = all_moves[: 4 * (size - 2)].T
        moved = (environments.mantissa @ by_pauli)[paulis, counts]
        terms = Scaled.of(moved, environments.exponent[counts] + exponent)
        environments = terms.gathered(targets, size)
    return Scaled(environments.mantissa[:, 0], environments.exponent)


def _table(max_count: int, factors: Sequence[float]) -> Array:
    """W[new count, count], where a move that adds a is weighted by ``factors[a]``."""
    require_memory(table_bytes(max_count), f"a pairing MPO of degree {max_count}", "Lower it.")
    table = np.zeros((max_count + 1, max_count + 1, 4, 4))
    for count, pauli, new_count in moves(max_count + 1, max_count):
        table[new_count, count] += factors[new_count - count] * PAULI_PAIRS[pauli]
    table.flags.writeable = False
    return table


def _counts(n_qubits: int, low: int) -> list[slice]:
    """On each bond, the counts that can be reached from the right and can still end at ``low``."""
    return [slice(max(0, low - 2 * j), 2 * (n_qubits - j) + 1) for j in range(n_qubits + 1)]


def _windows(table: Array, n_qubits: int, low: int) -> list[Array]:
    return [table[left, right] for left, right in pairwise(_counts(n_qubits, low))]
