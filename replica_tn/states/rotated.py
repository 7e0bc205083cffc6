"""States that keep their Gaussian layer apart from their MPS."""

from __future__ import annotations

from abc import ABC, abstractmethod

import quimb.tensor as qtn

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array


class RotatedState(ABC):
    """An MPS under a Gaussian unitary. What that unitary leaves alone needs only the MPS."""

    @property
    @abstractmethod
    def psi(self) -> qtn.MatrixProductState:
        """The MPS under the Gaussian layer."""

    @property
    @abstractmethod
    def fidelity(self) -> float:
        """The fidelity with the state that it stands for."""

    @abstractmethod
    def covariance_matrix(self) -> Array:
        """The two-point correlators of the whole state."""

    @abstractmethod
    def to_mps(self, max_bond: int | None = None) -> qtn.MatrixProductState:
        """The whole state as one MPS."""


def as_input(state: RotatedState) -> RotatedState:
    """Warn if the state is an approximation, since no result counts the fidelity that it lost."""
    if state.fidelity < 1:
        warn(
            f"this GAMPS approximates another state, with 1 - fidelity = {1 - state.fidelity:.2e}. "
            "The results and their errors are the approximation's."
        )
    return state


def unrotated(obj: object) -> object:
    """An input without its Gaussian layer, if it has one."""
    return as_input(obj).psi if isinstance(obj, RotatedState) else obj
