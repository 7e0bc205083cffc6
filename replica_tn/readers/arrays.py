"""States given as bare arrays: one tensor per site, or one dense vector."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.options import LAYOUTS, Options, Reader, comes_from
from replica_tn.states.canonical import same_ray
from replica_tn.states.chain import Chain, from_vector, numeric
from replica_tn.support.memory import require_memory


def read_arrays(obj: Any, options: Options) -> Chain:
    """A list or a stack of site tensors, or else a vector."""
    if comes_from(obj, "pyscf", "FCIvector") or hasattr(obj, "nelec"):
        raise TypeError("this is a CI vector, whose entries are determinants and not bit strings")
    if isinstance(obj, list | tuple):
        are_sites = not (obj and all(isinstance(entry, numbers.Number) for entry in obj))
    else:  # a stack whose axes are all of size 2 is read as amplitudes
        obj = np.asarray(obj)
        are_sites = obj.ndim and (obj.dtype == object or (obj.ndim == 4 and set(obj.shape) != {2}))
    if are_sites:
        return from_site_arrays(list(obj), options.layout)
    return _VECTOR(obj, options)


def _is_array(obj: object) -> bool:
    is_convertible = hasattr(obj, "__array__") and not comes_from(obj, "qiskit")  # its operators
    return is_convertible or isinstance(obj, list | tuple)


ARRAYS = Reader(_is_array, read_arrays, ("layout",))
_VECTOR = Reader(_is_array, lambda obj, _: from_vector(obj))


def from_site_arrays(arrays: Sequence[object], layout: str | None = None) -> Chain:
    """One array per site. The end tensors may lack their outer legs, and a product state all."""
    if len(arrays) == 0:
        raise ValueError("the state is empty: it has no sites")
    tensors = [numeric(array, f"the tensor at site {site}") for site, array in enumerate(arrays)]
    layouts = LAYOUTS if layout is None else [layout]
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
