"""The operators P that the sweep sums over on a site, from the moves of a commutant.

It takes any commutant of two copies and one counter whose moves are P ⊗ P, where a count of either
parity has up to two diagonal letters, and X and Y alike or neither. Those two become σ⁺ and σ⁻,
which change a charge by a definite amount:

    X ⊗ X + Y ⊗ Y = 2 (σ⁺ ⊗ σ⁻ + σ⁻ ⊗ σ⁺).

A diagonal letter that is missing is listed with no entries, so that there are as many operators as
terms.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.base import Commutant, Role
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array

_S, _T = np.array([0, 1, 0, 1]), np.array([0, 1, 1, 0])  # the terms |t⟩⟨s| of one qubit


class Letters(NamedTuple):
    """Those of one site, in *groups* that differ only by their diagonal letters.

    The operators of a group are sums of the same *terms* |t⟩⟨s|, as many as there are operators.
    So one index lists both.
    """

    first: Array  # [P]: the first of its group
    end: Array  # [P]: the one after the last
    sent: Array  # [old count mod 2, P, term]: the entries
    received: Array  # [new count mod 2, P, term]: the same, times the factor of the move
    s: Array  # [term]
    t: Array
    added: Array  # [old count mod 2, P]
    lacks_terms: bool  # whether some |t⟩⟨s| are no term, as on an ancilla


class _Qubit(NamedTuple):
    """Each is [count mod 2, letter]: the two diagonal ones, and then any σ⁺ and σ⁻."""

    entries: Array  # and the term
    added: Array
    factors: Array


def can_sweep(commutant: Commutant) -> bool:
    """Whether its moves have the form that the sweep takes."""
    return commutant.is_of_pairs and all(_qubit(commutant, role) for role in Role)


def counts_flips(commutant: Commutant) -> bool:
    """Whether a count is odd just when its strings change the parity of a state."""
    qubit = _qubit(commutant, Role.COUNTED)
    return bool(qubit and np.all(qubit.added % 2 == (np.arange(len(qubit.added.T)) > 1)))


@functools.cache
def _qubit(commutant: Commutant, role: Role) -> _Qubit | None:
    entries, added, factors = np.zeros((2, 4, 4)), np.zeros((2, 4), int), np.zeros((2, 4))
    n_diagonal = [0, 0]
    for (odd,), (step,), (letter, _), factor in commutant.moves_of(role):
        matrix = commutant.alphabet[letter]
        flips = [k for k in (2, 3) if np.array_equal(matrix, PAULIS[k - 1])]
        k = flips[0] if flips else n_diagonal[odd]
        is_diagonal = np.array_equal(matrix, np.diag(matrix.diagonal().real))
        if factors[odd, k] or not (flips or (is_diagonal and k < 2)):
            return None
        entries[odd, k] = np.eye(4)[k] if flips else [*matrix.diagonal().real, 0, 0]
        added[odd, k], factors[odd, k] = step, factor * (1 + len(flips))
        n_diagonal[odd] += not flips
    added = np.where(factors == 0, added[::-1], added)
    is_alike = all(np.array_equal(part[:, 2], part[:, 3]) for part in (added, factors))
    if not is_alike or np.any((added[0] - added[1]) % 2):  # each count needs one source
        return None
    size = 4 if factors[:, 2].any() else 2
    return _Qubit(entries[:, :size], added[:, :size], factors[:, :size])


@functools.cache
def letters(commutant: Commutant, roles: tuple[Role, ...], rightwards: bool) -> Letters:
    """Those of a site whose qubits have these roles, for a sweep in one direction."""
    qubits = [qubit for role in roles if (qubit := _qubit(commutant, role))]
    words = np.array(list(itertools.product(*(range(len(qubit.added.T)) for qubit in qubits))))
    groups = np.maximum(words, 1) @ 4 ** np.arange(len(roles))
    words, groups = words[np.argsort(groups, kind="stable")], np.sort(groups)
    start = np.array([[0], [1]])
    counts, entries, factors = start + 0 * groups, np.ones(1), np.ones(1)
    for qubit, column in [*zip(qubits, words.T, strict=True)][:: 1 if rightwards else -1]:
        entries = entries * qubit.entries[counts % 2, column][..., column]
        factors = factors * qubit.factors[counts % 2, column]
        counts = counts + qubit.added[counts % 2, column]
    received, bits = np.zeros(entries.shape), 2 ** np.arange(len(roles))[::-1]
    received[counts % 2, np.arange(len(words))] = entries * factors[..., None]
    return Letters(
        first=np.searchsorted(groups, groups, "left"),
        end=np.searchsorted(groups, groups, "right"),
        sent=np.ascontiguousarray(entries),
        received=received,
        s=_S[words] @ bits,
        t=_T[words] @ bits,
        added=counts - start,
        lacks_terms=len(words) < 4 ** len(roles),
    )
