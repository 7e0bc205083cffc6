"""What the two-point correlators of a state give, exactly, at N² χ³."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from replica_tn.errors import checked_int
from replica_tn.readers.objects import read_chain
from replica_tn.states.covariance import antiflatness, covariance
from replica_tn.states.rotated import RotatedState


def covariance_matrix(psi: object) -> NDArray[np.float64]:
    """The real antisymmetric 2N × 2N matrix M_μν = −(i/2) ⟨[γ_μ, γ_ν]⟩.

    The Majoranas are γ_2j = Z…Z X_j and γ_2j+1 = Z…Z Y_j.
    """
    if isinstance(psi, RotatedState):
        return psi.covariance_matrix()
    return covariance(read_chain(psi).tensors)


def faf(psi: object, order: int = 1) -> float:
    """The fermionic antiflatness N − Tr[(MᵀM)^k] / 2 of order k. Its error is absolute."""
    order = checked_int("order", order, 1)
    return antiflatness(covariance_matrix(psi), order)
