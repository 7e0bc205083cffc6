"""States given as bare arrays: one tensor per site, or one dense vector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import checked_choice, warn
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.states.canonical import same_ray, split
from replica_tn.support.machine import require_memory

LAYOUTS = tuple("".join(order) for order in itertools.permutations("lpr"))
"""The orders of (left, physical, right). The first is the default."""


class Chain(NamedTuple):
    """An open MPS: checked tensors [left, physical, right], times 10^exponent.

    The exponent is NaN if the source's own scale has left float64. Only the norm depends on it.
    """

    tensors: list[Array]
    exponent: float = 0.0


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


def from_site_arrays(arrays: Sequence[object], layout: str | None = None) -> Chain:
    """One array per site. The end tensors may lack their outer legs, and a product state all."""
    if len(arrays) == 0:
        raise ValueError("the state is empty: it has no sites")
    tensors = [numeric(array, f"the tensor at site {site}") for site, array in enumerate(arrays)]
    layouts = LAYOUTS if layout is None else [checked_choice("layout", layout, LAYOUTS)]
    readings = {order: _read_as(tensors, order) for order in layouts}
    fitting = {order: read for order, (read, problem) in readings.items() if not problem}
    if not fitting:
        order = max(readings, key=lambda order: len(readings[order][0]))  # the nearest miss
        raise ValueError(f"{readings[order][1]} (reading the axes in the order {order!r})")
    # Open chains, if there are any, and else rings.
    fitting = {order: read for order, read in fitting.items() if len(read[0]) == 1} or fitting
    taken, ring = next((order, len(read[0])) for order, read in fitting.items())
    first = _open_ring(fitting.pop(taken))
    if others := [o for o, read in fitting.items() if not same_ray(first, _open_ring(read))]:
        doubt = (
            f"the shapes fit several axis orders, {' and '.join(map(repr, [taken, *others]))}, "
            "where l is left, p physical and r right, and they give different states"
        )
        fix = "say which with layout= in rt.as_mps or rt.load_mps (command line: --layout)"
        if taken != LAYOUTS[0]:
            raise ValueError(f"{doubt}: {fix}")
        warn(f"{doubt}. They are read as {taken!r}, but quimb often stores 'lrp': {fix}")
    if ring > 1:
        warn(
            f"both ends have an outer bond of dimension {ring}, so the arrays are read as a "
            "ring. A segment or the unit cell of an infinite MPS would be misread that way."
        )
    return Chain(first)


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


def _read_as(tensors: Sequence[Array], layout: str) -> tuple[list[Array], str]:
    """The tensors as [left, physical, right] as far as they fit ``layout``, and what went wrong."""
    result: list[Array] = []
    last, are_kets = len(tensors) - 1, all(tensor.shape == (2, 1) for tensor in tensors)
    for site, tensor in enumerate(tensors):
        where = f"site {site} has shape {tensor.shape}"
        axes = layout
        if tensor.ndim == 1 or are_kets or (last == 0 and tensor.shape == (1, 2)):
            tensor, axes = tensor.ravel(), "p"
        elif tensor.ndim == 2 and site in (0, last):
            axes = layout.replace("l" if site == 0 else "r", "")
        if tensor.ndim == 4 or (tensor.ndim == 3 and site == 0 and _looks_like_mpo(tensors)):
            return result, f"{where}, like an operator (an MPO), but a state is needed"
        if tensor.ndim != len(axes):
            return result, f"{where}, but an MPS tensor has a left, a physical and a right axis"
        axes += "".join(axis for axis in "lpr" if axis not in axes)
        tensor = tensor.reshape(tensor.shape + (1,) * (3 - tensor.ndim))
        tensor = tensor.transpose([axes.index(axis) for axis in "lpr"])
        if (dimension := np.size(tensor, 1)) != 2:
            return result, f"{where}: its local dimension is {dimension}, but qubits have 2"
        if result and result[-1].shape[2] != len(tensor):
            return result, (
                f"mismatched bonds: site {site - 1} has a right bond of dimension "
                f"{result[-1].shape[2]}, but site {site} has a left bond of {len(tensor)}"
            )
        result.append(tensor)
    if len(result[0]) != result[-1].shape[2]:
        return result, (
            f"the outer bonds of site 0 and site {last} have dimensions {len(result[0])} and "
            f"{result[-1].shape[2]}, as in a segment: a finite MPS has 1 at both ends"
        )
    return result, ""


def _looks_like_mpo(tensors: Sequence[Array]) -> bool:
    return len(tensors) > 2 and tensors[1].ndim == 4 and tensors[-2].ndim == 4


def _open_ring(tensors: Sequence[Array]) -> list[Array]:
    """Carry the closing bond along the chain beside the others."""
    if len(tensors[0]) == 1:
        return list(tensors)
    wire = np.eye(len(tensors[0]))
    size = sum(tensor.nbytes for tensor in tensors) * wire.size
    require_memory(size, "opening this ring", "Pass it as a cyclic quimb MPS.")
    result = [np.einsum("xy,lpr->xlpyr", wire, tensor) for tensor in tensors]
    result = [tensor.reshape(len(wire) * tensor.shape[1], 2, -1) for tensor in result]
    result[0] = np.tensordot(wire.reshape(1, -1), result[0], 1)
    result[-1] = result[-1] @ wire.reshape(-1, 1)
    return result
