"""The operators that the sweep sums over on a site: the products P of I, Z, σ⁺ and σ⁻.

Each changes a charge by a definite amount, which X and Y do not, and on the two copies

    X ⊗ X + Y ⊗ Y = 2 (σ⁺ ⊗ σ⁻ + σ⁻ ⊗ σ⁺).
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.automaton import ADDED
from replica_tn.numerics.scaled import Array

_AS_PAULI = np.array([0, 3, 1, 2])  # I, Z, σ⁺ and σ⁻ add to the count as I, Z, X and Y do
_S, _T = np.array([0, 1, 0, 1]), np.array([0, 1, 1, 0])
_ENTRIES = np.array([[1.0, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


class Paulis(NamedTuple):
    """Those of one site, in *groups* that differ only by I and Z.

    The operators of a group are sums of the same *terms* |t⟩⟨s|, as many as there are operators.
    So one index lists both.
    """

    first: Array  # [P]: the first of its group
    end: Array  # [P]: the one after the last
    entries: Array  # [P, term]
    s: Array  # [term]
    t: Array
    n_flips: Array  # [P]
    added: Array  # [count mod 2, P]


@functools.cache
def paulis(n_qubits: int, rightwards: bool) -> Paulis:
    """Those of a site of ``n_qubits``, for a sweep in one direction."""
    words = np.array(list(itertools.product(range(4), repeat=n_qubits)))
    groups = np.maximum(words, 1) @ 4 ** np.arange(n_qubits)
    words, groups = words[np.argsort(groups, kind="stable")], np.sort(groups)
    counts = start = np.array([[0], [1]])
    for letters in words.T if rightwards else words.T[::-1]:
        counts = counts + ADDED[counts % 2, _AS_PAULI[letters]]
    bits = 2 ** np.arange(n_qubits)[::-1]
    return Paulis(
        first=np.searchsorted(groups, groups, "left"),
        end=np.searchsorted(groups, groups, "right"),
        entries=_ENTRIES[words[:, None], words].prod(axis=2),
        s=_S[words] @ bits,
        t=_T[words] @ bits,
        n_flips=(words > 1).sum(axis=1),
        added=counts - start,
    )
