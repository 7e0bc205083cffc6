"""States that keep their Gaussian layer apart from their MPS."""

from __future__ import annotations

from abc import ABC, abstractmethod

import quimb.tensor as qtn

from replica_tn.numerics.scaled import Array


class RotatedState(ABC):
    """An MPS under a Gaussian unitary. What that unitary leaves alone needs only the MPS."""

    @property
    @abstractmethod
    def psi(self) -> qtn.MatrixProductState:
        """The MPS."""

    @abstractmethod
    def covariance_matrix(self) -> Array:
        """The two-point correlators of the whole state."""

    @abstractmethod
    def to_mps(self, max_bond: int | None = None) -> qtn.MatrixProductState:
        """The whole state as one MPS."""


def unrotated(obj: object) -> object:
    """The state without its Gaussian layer, if it has one."""
    return obj.psi if isinstance(obj, RotatedState) else obj
