"""What the two-point correlators of a state give, exactly, at N² χ³."""

from __future__ import annotations

import math

import numpy as np
import scipy.special
from numpy.typing import NDArray

from replica_tn.errors import checked_int
from replica_tn.readers.objects import read_chain
from replica_tn.sources.mixed import MixedState, mixed_source
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import antiflatness, covariance, second_weight, spectrum_of
from replica_tn.states.rotated import RotatedState, as_input, unrotated


def covariance_matrix(psi: object) -> NDArray[np.float64]:
    """The real antisymmetric 2N × 2N matrix M_μν = −(i/2) ⟨[γ_μ, γ_ν]⟩.

    The Majoranas are γ_2j = Z…Z X_j and γ_2j+1 = Z…Z Y_j. ``psi`` may be a `MixedState`.
    """
    if isinstance(psi, MixedState):
        return mixed_source(psi).covariance.copy()
    if isinstance(psi, RotatedState):
        return as_input(psi).covariance_matrix()
    return covariance(psi if isinstance(psi, CanonicalMPS) else read_chain(psi).tensors)


def faf(psi: object, order: int = 1) -> float:
    """The fermionic antiflatness N − Tr[(MᵀM)^k] / 2 of order k. Its error is absolute.

    For a `MixedState` it grows with the temperature too, and is not zero for a Gaussian one.
    """
    order = checked_int("order", order, 1)
    if order > 1 or isinstance(psi, MixedState):
        return antiflatness(covariance_matrix(psi), order)
    if isinstance(psi, CanonicalMPS):
        return max(0.0, psi.n_qubits - second_weight(psi))
    tensors = read_chain(unrotated(psi)).tensors
    return max(0.0, len(tensors) - second_weight(tensors))


def covariance_spectrum(psi: object) -> NDArray[np.float64]:
    """The N values ν_k in [0, 1], falling, where ±iν_k are the eigenvalues of the covariance M.

    All are 1 for a pure Gaussian state. For a fixed particle number they are |2 n_k − 1|, with n_k
    the occupations of the natural spin orbitals. Their error is absolute.
    """
    return spectrum_of(covariance_matrix(psi))


def non_gaussianity(psi: object) -> float:
    """Σ_k H((1 + ν_k) / 2) in bits, with H the binary entropy and ν the `covariance_spectrum`.

    It is the entropy of the Gaussian state with the same covariance, and for a pure state the
    relative entropy to the nearest Gaussian one: from 0 to N. Its error is absolute.
    """
    if isinstance(psi, MixedState):
        raise TypeError(
            "non_gaussianity is only for pure states: that of a mixed one needs its own entropy. "
            "Compare the weights of rt.twirl(rho) with those of rt.twirl(rho).gaussian"
        )
    return gaussian_entropy(covariance_spectrum(psi))


def gaussian_entropy(spectrum: NDArray[np.float64]) -> float:
    """The entropy in bits of the Gaussian state with these ν_k."""
    nats = scipy.special.entr((1 + spectrum) / 2) + scipy.special.entr((1 - spectrum) / 2)
    return float(nats.sum() / math.log(2))
