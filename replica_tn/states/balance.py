"""A good gauge for a network that has no canonical form.

Four copies raise the condition number of a bad gauge to the fourth power, so a ring or a PEPS
is balanced before it is copied.
"""

from __future__ import annotations

import numpy as np
import quimb.tensor as qtn

from replica_tn.numerics.factoring import svd
from replica_tn.numerics.scaled import strip_exponent
from replica_tn.states.networks import StateNetwork

_PASSES = 3


def balanced(state: StateNetwork) -> StateNetwork:
    """The same state, up to its norm, in fewer tensors and with each bond shared evenly."""
    network = state.network.copy()
    network.exponent = 0.0
    for tensor in network:
        tensor.modify(data=strip_exponent(tensor.data)[0])
    if network.num_tensors > state.n_qubits:  # absorb a circuit's one-qubit gates and inputs
        network.rank_simplify_(output_inds=state.physical, equalize_norms=1.0, check_zero=True)
    bonds = [
        (index, *(network.tensor_map[key] for key in keys))
        for index, keys in network.ind_map.items()
        if len(keys) == 2 and index not in state.physical
    ]
    for index, first, second in bonds * _PASSES:
        _share(index, first, second)
    if not all(tensor.data.any() for tensor in network) or not np.isfinite(network.exponent):
        raise ValueError("the state is zero: its network contracts to nothing")
    network.exponent = 0.0
    return StateNetwork(network, state.physical, state.site_tags)


def _share(index: str, *pair: qtn.Tensor) -> None:
    """Give each side the square root of the bond's singular values. Nothing is inverted.

    quimb's ``gauge_all_canonize`` does the same, but compiles for half a minute on first use.
    """
    arrays = [np.moveaxis(tensor.data, tensor.inds.index(index), -1) for tensor in pair]
    (first, upper), (second, lower) = (np.linalg.qr(a.reshape(-1, a.shape[-1])) for a in arrays)
    left, values, right = svd(upper @ lower.T)
    matrices = (first @ left * np.sqrt(values), second @ right.T * np.sqrt(values))
    for tensor, array, matrix in zip(pair, arrays, matrices, strict=True):
        array = strip_exponent(matrix)[0].reshape(*array.shape[:-1], -1)
        tensor.modify(data=np.moveaxis(array, -1, tensor.inds.index(index)))
