"""What is twirled, as the engines and the results see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from replica_tn.numerics.scaled import Array
from replica_tn.sources.layer import InputLayer
from replica_tn.states.canonical import CanonicalMPS

Facts = dict[str, int | float | bool | None]


@dataclass(frozen=True)
class Origin:
    """What a result remembers of its source: a title, a label for its column, and JSON keys."""

    title: str = ""
    label: str = "state"
    facts: Facts = field(default_factory=dict)


class NoMPSError(ValueError):
    """A source is no single pure state."""


class Source(ABC):
    """A state, or an ensemble of states. With a `layer` alone, the network engines take it."""

    is_chain: ClassVar[bool] = False
    """Whether its layer is a normalised chain, on which the tuned engines beat any search."""

    is_averaged: ClassVar[bool] = False
    """Whether it is an ensemble, whose copies are no product of one state's."""

    is_pure: ClassVar[bool] = True
    """Whether it is a pure state, or an ensemble of such."""

    @property
    @abstractmethod
    def n_qubits(self) -> int: ...

    @property
    def reference(self) -> str:
        """The Haar ensemble that it is compared with by default."""
        return "haar"

    @abstractmethod
    def __str__(self) -> str:
        """The source in a few words."""

    @abstractmethod
    def origin(self) -> Origin:
        """What its results show of it."""

    @abstractmethod
    def layer(self, copies: int) -> InputLayer:
        """ρ^⊗k, or its mean."""

    def to_mps(self, budget: int) -> CanonicalMPS:
        """The same state as an open MPS, exactly, within ``budget`` bytes."""
        raise NoMPSError(f"{self} is no single pure state, so it has no MPS")

    @property
    def input_error(self) -> float:
        """By how much of its norm the rounding of the user's own tensors may have moved it."""
        return 0.0

    @property
    def log2_purity(self) -> float | None:
        """log2 Tr ρ², if it is known without the weights. They add up to 2^N Tr ρ²."""
        return 0.0

    @property
    def covariance(self) -> Array:
        """The covariance matrix of a single state."""
        raise NotImplementedError
