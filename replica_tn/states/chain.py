"""An open MPS as plain arrays, and the ways between it, a dense vector and quimb."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import quimb.tensor as qtn

from replica_tn.numerics.factoring import split
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.support.memory import require_memory


class Chain(NamedTuple):
    """An open MPS: checked tensors [left, physical, right], times 10^exponent.

    The exponent is NaN if the source's own scale has left float64. Only the norm depends on it.
    """

    tensors: list[Array]
    exponent: float = 0.0


class Cell(Chain):
    """The unit cell of an infinite MPS. Its last bond is its first, and its norm has no meaning."""


class Mixed(Chain):
    """A mixed state as it has been read, and not yet checked. Its norm is not needed."""


class DenseOperator(Mixed):
    """A density matrix as one tensor, with site 0 as the most significant bit."""


class OperatorChain(Mixed):
    """An MPO as a chain of 2N qubits: the row bit of each site, and then its column bit."""


class PurifiedChain(Mixed):
    """A purification as a chain of 2N qubits: each physical one, and then its ancilla."""


def numeric(array: object, where: str) -> Array:
    """``array`` in double precision, if it holds finite numbers that are not all zero."""
    try:
        values = np.asarray(array)
    except ValueError as error:
        raise ValueError(f"{where} is not a rectangular array") from error
    if values.dtype.kind not in "biufc":
        kind = values.dtype if isinstance(array, np.ndarray) else type(array).__name__
        raise TypeError(f"{where} must be an array of numbers, not {kind}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = values.astype(complex if values.dtype.kind == "c" else float)
    if not np.all(np.isfinite(values)):
        raise ValueError(f"{where} holds {'NaN' if np.isnan(values).any() else 'inf'}")
    if not values.any():
        raise ValueError(
            f"the state is zero: {where} {'is all zeros' if values.size else 'is empty'}"
        )
    return values


def build_mps(tensors: Sequence[Array], exponent: float = 0.0) -> qtn.MatrixProductState:
    """A quimb MPS from tensors [left, physical, right]."""
    arrays = list(tensors)
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    mps = qtn.MatrixProductState(arrays, shape="lpr")
    mps.permute_arrays("lpr")  # so that as_mps(mps.arrays) is the same state
    mps.exponent = exponent
    return mps


def from_vector(vector: object) -> Chain:
    """A dense state, with site 0 as the most significant bit."""
    amplitudes = numeric(vector, "the state vector")
    shape = amplitudes.shape
    is_vector = len(shape) == 1 or (len(shape) == 2 and shape[1] == 1)
    if not is_vector and (len(shape) < 3 or set(shape) != {2}):
        what = "an operator" if len(shape) == 2 and shape[0] == shape[1] else "no state vector"
        raise ValueError(
            f"an array of shape {shape} looks like {what}: pass a pure state as a flat vector, "
            "or as a list with one tensor per site"
        )
    n_qubits = amplitudes.size.bit_length() - 1
    if n_qubits == 0 or amplitudes.size != 2**n_qubits:
        raise ValueError(
            f"a state vector of N qubits (local dimension 2) has length 2^N, not {amplitudes.size}"
        )
    require_memory(10 * amplitudes.nbytes, "splitting this vector into an MPS", "Pass an MPS.")
    rest, exponent = strip_exponent(amplitudes.reshape(1, -1))
    tensors = []
    for _ in range(n_qubits - 1):
        isometry, rest = split(rest.reshape(2 * len(rest), -1))
        tensors.append(isometry.reshape(-1, 2, len(rest)))
    return with_factor(Chain([*tensors, rest.reshape(-1, 2, 1)]), exponent * math.log10(2))


def to_vector(tensors: Sequence[Array]) -> Array:
    """The complex amplitudes. The two halves are built apart, so only the result is large."""
    n, cut = len(tensors), len(tensors) // 2
    size = 16 * (2**n + 4 * 2 ** (n - cut) * max(map(len, tensors)))
    require_memory(size, f"a vector of {n} qubits", "Work with the MPS instead.")
    left, right = np.ones((1, 1), complex), np.ones((1, 1), complex)
    for tensor in tensors[:cut]:
        left = (left @ tensor.reshape(len(tensor), -1)).reshape(2 * len(left), -1)
    for tensor in reversed(tensors[cut:]):
        right = (tensor.reshape(-1, len(right)) @ right).reshape(len(tensor), -1)
    return np.ravel(left @ right)


def with_factor(chain: Chain, log10_factor: float, phase: complex = 1) -> Chain:
    """The chain times phase · 10^log10_factor.

    A modest factor goes into the last tensor, if that costs no digit. Any other is an exponent.
    """
    *rest, last = chain.tensors
    if abs(log10_factor) <= 30 and np.all(np.abs(np.log10(np.abs(last[last != 0]))) < 250):
        return chain._replace(tensors=[*rest, last * (phase * 10.0**log10_factor)])
    exponent = chain.exponent + log10_factor
    return chain._replace(
        tensors=[*rest, last * phase], exponent=exponent if math.isfinite(exponent) else math.nan
    )
