"""The gauge of a network that has no canonical form: how bad it is, and a good one.

Four copies raise the condition number of a bad gauge to the fourth power, so a ring or a PEPS
is balanced before it is copied.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn

from replica_tn.numerics.factoring import svd
from replica_tn.numerics.scaled import Array, strip_exponent

_PASSES = 3


def magnification(network: qtn.TensorNetwork) -> float:
    """By how much the rounding errors of the entries grow, since the sums over bonds cancel."""
    factors = dict.fromkeys(network.tensor_map, 1.0)
    for index, keys in network.ind_map.items():
        if len(keys) == 2:
            matrices = (strip_exponent(_matrix(network.tensor_map[key], index))[0] for key in keys)
            upper, lower = (np.asarray(np.linalg.qr(matrix, "r")) for matrix in matrices)
            terms = math.hypot(*np.linalg.norm(upper, axis=0) * np.linalg.norm(lower, axis=0))
            if total := float(np.linalg.norm(upper @ lower.T)):  # a zero state is refused later
                factors |= {key: factors[key] * terms / total for key in keys}
    return math.hypot(*factors.values())


def balanced(network: qtn.TensorNetwork, physical: Sequence[str]) -> qtn.TensorNetwork:
    """The same state, in fewer tensors and with each bond shared evenly."""
    network, exponent = network.copy(), network.exponent
    network.exponent = 0.0
    for tensor in network:
        _put(network, tensor, tensor.data)
    if network.num_tensors > len(physical):  # absorb a circuit's one-qubit gates and inputs
        network.rank_simplify_(output_inds=physical, equalize_norms=1.0, check_zero=True)
    bonds = [i for i, keys in network.ind_map.items() if len(keys) == 2 and i not in physical]
    for index in bonds * _PASSES:
        _share(network, index)
    if not all(tensor.data.any() for tensor in network) or not np.isfinite(network.exponent):
        raise ValueError("the state is zero: its network contracts to nothing")
    network.exponent += exponent
    return network


def _share(network: qtn.TensorNetwork, index: str) -> None:
    """Give each side the square root of the bond's singular values. Nothing is inverted.

    quimb's ``gauge_all_canonize`` does the same, but compiles for half a minute on first use.
    """
    pair = [network.tensor_map[key] for key in network.ind_map[index]]
    (first, upper), (second, lower) = (np.linalg.qr(_matrix(tensor, index)) for tensor in pair)
    left, values, right = svd(upper @ lower.T)
    matrices = (first @ left * np.sqrt(values), second @ right.T * np.sqrt(values))
    for tensor, matrix in zip(pair, matrices, strict=True):
        axis = tensor.inds.index(index)
        array = matrix.reshape(*np.delete(tensor.shape, axis), -1)
        _put(network, tensor, np.moveaxis(array, -1, axis))


def _matrix(tensor: qtn.Tensor, index: str) -> Array:
    """The tensor as a matrix, with one column for each state of a bond."""
    array: Array = np.moveaxis(tensor.data, tensor.inds.index(index), -1)
    return array.reshape(-1, array.shape[-1])


def _put(network: qtn.TensorNetwork, tensor: qtn.Tensor, array: Array) -> None:
    """Give a tensor new entries. Their size goes to the network's exponent."""
    mantissa, exponent = strip_exponent(array)
    tensor.modify(data=mantissa)
    network.exponent += exponent * math.log10(2)
