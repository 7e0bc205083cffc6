"""The operators that the sweep sums over on a site: the products P of I, Z, σ⁺ and σ⁻.

Each changes a charge by a definite amount, which X and Y do not, and on the two copies

    X ⊗ X + Y ⊗ Y = 2 (σ⁺ ⊗ σ⁻ + σ⁻ ⊗ σ⁺).

An ancilla takes only I, and adds nothing to the count. Its Z is listed too, with no entries, so
that there are as many operators as terms.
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
    has_ancilla: bool  # then some |t⟩⟨s| are no term


@functools.cache
def paulis(is_mode: tuple[bool, ...], rightwards: bool) -> Paulis:
    """Those of a site whose qubits are modes or else ancillas, for a sweep in one direction."""
    n_qubits, modes = len(is_mode), np.array(is_mode)
    words = np.array(list(itertools.product(*(range(4 if mode else 2) for mode in is_mode))))
    groups = np.maximum(words, 1) @ 4 ** np.arange(n_qubits)
    words, groups = words[np.argsort(groups, kind="stable")], np.sort(groups)
    counts = start = np.array([[0], [1]])
    for letters in words.T[modes] if rightwards else words.T[modes][::-1]:
        counts = counts + ADDED[counts % 2, _AS_PAULI[letters]]
    bits = 2 ** np.arange(n_qubits)[::-1]
    return Paulis(
        first=np.searchsorted(groups, groups, "left"),
        end=np.searchsorted(groups, groups, "right"),
        entries=_ENTRIES[words[:, None], words].prod(axis=2) * (words @ ~modes == 0)[:, None],
        s=_S[words] @ bits,
        t=_T[words] @ bits,
        n_flips=(words > 1).sum(axis=1),
        added=counts - start + np.zeros(len(words), int),
        has_ancilla=not all(is_mode),
    )
