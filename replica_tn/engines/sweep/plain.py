"""The sweep in plain NumPy: the twin of the tuned kernel, to read and to test against."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.numerics.scaled import Array


def advance(commutant: Commutant, environments: Array, tensor: Array) -> Array:
    """Carry E[count, copy 1, copy 2] across ``tensor[new, physical, old]``."""
    new, _, old = tensor.shape
    transfer = np.einsum("asb,pts,ctd->pacbd", tensor, commutant.alphabet, tensor.conj())
    transfer = transfer.reshape(-1, new**2, old**2)
    result = np.zeros((len(environments) + commutant.reach, new**2, new**2), complex)
    for (parity,), (added,), (first, second), factor in commutant.moves:
        for k in range(parity, len(environments), 2):
            result[k + added] += factor * transfer[first] @ environments[k] @ transfer[second].T
    return result


def plain_sweep(commutant: Commutant, tensors: Sequence[Array]) -> Array:
    """The coefficients of an MPS, by one pass from the right."""
    environments = np.ones((1, 1, 1))
    for tensor in reversed(tensors):
        environments = advance(commutant, environments, tensor)
    return environments[:, 0, 0].real
