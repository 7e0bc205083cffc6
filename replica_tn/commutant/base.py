"""A commutant: the operators on k copies that a group leaves alone. It is all that an engine knows.

Each operator Υ_label is a sum of strings, with one *letter* for each site and copy. An automaton
writes them, from the right. Its state is a few counters, and their last values are the label:

    Υ_label = Σ_paths Π_sites factor · letter ⊗ … ⊗ letter.

Only the parities of the counters decide which moves are open, so one pass gives all labels. The
label zero is the identity. The *coefficients* Tr[Υ_label ρ^⊗k] of a state hold its whole twirl.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.weights import Weights
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array
from replica_tn.support.caching import cached_property

Counts = tuple[int, ...]


class Role(Enum):
    """What one qubit of a chain contributes to the strings."""

    COUNTED = "a mode that the group acts on"
    SKIPPED = "another mode, which has only the Jordan-Wigner string that passes it"
    ANCILLA = "no mode: it is traced out"


def mode_edges(roles: Sequence[Role]) -> list[int]:
    """The bonds of a chain that part no mode from the ancillas after it, with the outer two."""
    return [j for j, role in enumerate([*roles, None]) if role is not Role.ANCILLA]


class Move(NamedTuple):
    """One way across a site, for counters of these ``parities``. It has a letter for each copy."""

    parities: Counts
    added: Counts
    letters: tuple[int, ...]
    factor: float = 1


class Commutant(ABC):
    """A subclass gives its `moves` and its norms. The rest serves speed, or comparison."""

    alphabet: Array = PAULIS
    """The matrices that letters stand for. The first is the identity."""

    is_reversible = False
    """Whether the automaton may also run from the left, so that two halves can be `joined`."""

    has_mirror = False
    """Whether Z on all m modes takes the strings of count k to those of 2m − k."""

    @property
    @abstractmethod
    def moves(self) -> Sequence[Move]:
        """The automaton, on a counted site."""

    @abstractmethod
    def squared_norm(self, n_modes: int, label: Counts) -> int:
        """Tr Υ†Υ."""

    def references(self, n_modes: int, parity: bool) -> dict[str, Weights]:
        """The coefficients of ``"free"`` and of ``"haar"`` states, where they have closed forms."""
        return {}

    def passing(self, parities: Counts) -> tuple[int, ...]:
        """The letters of a skipped site."""
        return (0,) * self.copies

    def joined(self, left: Array, right: Array, n_left_modes: int) -> Array:
        """The label of a string whose two parts were counted from the two ends of the chain."""
        return np.asarray(left + right)

    def __eq__(self, other: object) -> bool:
        """A copy, as a pickle makes it, is the same commutant."""
        return type(other) is type(self) and other.moves == self.moves

    def __hash__(self) -> int:
        return hash(type(self))

    @property
    def copies(self) -> int:
        return len(self.moves[0].letters)

    @property
    def n_counters(self) -> int:
        return len(self.moves[0].added)

    @cached_property
    def reach(self) -> int:
        """The most that one site adds. The labels of m modes add up to at most m times that."""
        return max(sum(move.added) for move in self.moves)

    @property
    def is_of_pairs(self) -> bool:
        """Whether it has one counter, and moves P ⊗ P, as the tuned engines need."""
        return self.n_counters == 1 and all(m.letters[1:] == m.letters[:1] for m in self.moves)

    def moves_of(self, role: Role) -> Sequence[Move]:
        """The automaton on any site."""
        if role is Role.COUNTED:
            return self.moves
        nothing, identity = (0,) * self.n_counters, (0,) * self.copies
        return [
            Move(parities, nothing, self.passing(parities) if role is Role.SKIPPED else identity)
            for parities in np.ndindex((2,) * self.n_counters)
        ]

    def operator(self, move: Move) -> Array:
        """A move's real matrix on all copies of one site."""
        product = functools.reduce(np.kron, self.alphabet[list(move.letters)])
        if np.imag(product).any():
            raise ValueError(f"{move} is not real: give imaginary letters in pairs")
        return np.asarray(move.factor * product.real)
