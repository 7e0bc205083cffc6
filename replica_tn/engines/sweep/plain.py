"""The sweep in plain NumPy: the twin of the tuned kernel, to read and to test against."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.commutant.automaton import moves
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array


def advance(environments: Array, tensor: Array) -> Array:
    """Carry E[count, copy 1, copy 2] across ``tensor[new, physical, old]``."""
    new, _, old = tensor.shape
    transfer = np.einsum("asb,pts,ctd->pacbd", tensor, PAULIS, tensor.conj())
    transfer = transfer.reshape(4, new**2, old**2)
    result = np.zeros((len(environments) + 2, new**2, new**2), complex)
    for count, pauli, new_count in moves(len(environments), len(result)):
        result[new_count] += transfer[pauli] @ environments[count] @ transfer[pauli].T
    return result


def plain_weights(tensors: Sequence[Array]) -> Array:
    """w_n of a normalised MPS, by one pass from the right."""
    environments = np.ones((1, 1, 1))
    for tensor in reversed(tensors):
        environments = advance(environments, tensor)
    return environments[:, 0, 0].real
