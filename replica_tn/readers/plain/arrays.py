"""States given as bare arrays: one tensor per site, or one dense vector."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.options import LAYOUTS, MIXED_KINDS, Options, Reader
from replica_tn.readers.plain.densities import MATRIX, is_square
from replica_tn.readers.plain.purifications import from_purification
from replica_tn.readers.plain.vectors import read_vector
from replica_tn.readers.sites.electrons import (
    SiteBasis,
    stated_bases,
    to_qubits,
    unused_order,
    warn_of_unknown_qubits,
    why_not,
)
from replica_tn.states.chain import Cell, Chain, numeric
from replica_tn.states.normalising import same_ray
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import require_memory

_GIVE_LAYOUT = (
    "say which with layout= in rt.as_mps, rt.load_mps or rt.thermodynamic_limit "
    "(command line: --layout)"
)


def read_arrays(obj: Any, options: Options) -> Chain:
    """A list or a stack of site tensors, or else a vector."""
    if any(map(_is_ci_vector, obj if isinstance(obj, list | tuple) else [obj])):
        raise TypeError(
            "this is a CI vector, whose entries are determinants and not bit strings: "
            "read it with rt.from_ci(ci, n_orbitals, (n_up, n_down))"
        )
    if options.infinite == "always":
        return _cell_of_arrays(obj, options)
    if options.mixed == "always" and not is_square(obj):
        return _purification(obj, options.electron_basis)
    if options.mixed == "always" or (options.mixed == "named" and _is_density_matrix(obj)):
        return MATRIX(obj, options)
    if isinstance(obj, list | tuple):
        are_sites = not (obj and all(isinstance(entry, numbers.Number) for entry in obj))
    else:  # a stack whose axes all have the local dimension is read as amplitudes
        obj = np.asarray(obj)
        is_stack = obj.ndim == 4 and set(obj.shape) != {_dimension(options.electron_basis)}
        are_sites = obj.ndim and (obj.dtype == object or is_stack)
    if are_sites:
        return from_site_arrays(list(obj), options.layout, options.electron_basis)
    return _VECTOR(obj, options)


def _purification(obj: Any, order: Sequence[str] | None) -> Chain:
    """Only an ancilla of another dimension than its site tells such arrays from an operator's."""
    arrays = _numeric_sites(obj) if isinstance(obj, list | tuple) else []
    is_chain = {a.ndim for a in arrays} == {4} and len(arrays[0]) == arrays[-1].shape[3] == 1
    if not is_chain or all(a.shape[1] == a.shape[2] for a in arrays):
        raise ValueError(
            f"a mixed state is {MIXED_KINDS}, and these arrays are none. Site tensors of an "
            "operator go into qtn.MatrixProductOperator, and a pure state goes to rt.twirl as it "
            "is. Tensors (left, physical, ancilla, right) are read as a purification if they "
            "cannot be an operator: pad one ancilla with zeros"
        )
    bases = stated_bases([array.shape[1] for array in arrays], order)
    warn_of_unknown_qubits(bases)
    return from_purification(arrays, bases)


def _is_density_matrix(obj: Any) -> bool:
    """A square matrix, unless it is normalised like a CI vector, and not like a density matrix."""
    if not (isinstance(obj, np.ndarray) and is_square(obj) and obj.dtype.kind in "biufc"):
        return False
    with np.errstate(over="ignore"):
        return bool(abs(np.trace(obj) - 1) < 1e-6 or not abs(np.linalg.norm(obj) - 1) < 1e-6)


def _cell_of_arrays(obj: Any, options: Options) -> Cell:
    """A unit cell: a list or a stack of site tensors, or the one tensor of a single site."""
    if getattr(obj, "ndim", None) == 0:
        raise ValueError("an array without axes is no unit cell: pass a bond dimension as an int")
    is_one_site = (
        np.ndim(obj[0] if np.size(obj, 0) else obj) == 2 if hasattr(obj, "shape") else False
    )
    tensors, order = _numeric_sites([obj] if is_one_site else list(obj)), options.electron_basis
    if any(tensor.ndim not in (1, 3) for tensor in tensors):
        raise ValueError("each tensor of a unit cell needs a left, a physical and a right axis")
    fitting = fitting_layouts(tensors, options.layout, order)
    taken, read = next(iter(fitting.items()))
    # The default order also fits with left and right exchanged, which is no reason for doubt.
    rivals = (r for axes, r in fitting.items() if axes not in (taken, LAYOUTS[0][::-1]))
    if any(not all(map(np.array_equal, read, rival)) for rival in rivals):
        doubt = f"the shapes fit the axis orders {' and '.join(map(repr, fitting))}"
        advice = "say which with layout=, where l is left, p physical and r right"
        if taken != LAYOUTS[0]:
            raise ValueError(f"{doubt}: {advice}")
        warn(f"{doubt}. They are read as {taken!r}: {advice}")
    return as_cell(read, stated_bases([tensor.shape[1] for tensor in read], order))


def as_cell(arrays: Sequence[object], bases: Sequence[SiteBasis]) -> Cell:
    """A unit cell of arrays [left, physical, right]."""
    kinds = {kind for basis in bases for kind in basis.fermionic}
    if True in kinds and len(kinds) > 1:
        raise ValueError(
            "this unit cell has fermions beside other qubits, such as spins. The signs that those "
            "need are only known for a finite chain"
        )
    return Cell(from_named_sites(arrays, bases).tensors)


def _is_array(obj: object) -> bool:
    is_convertible = hasattr(obj, "__array__") and not comes_from(obj, "qiskit")  # its operators
    return is_convertible or isinstance(obj, list | tuple)


def _is_ci_vector(obj: object) -> bool:
    if isinstance(obj, numbers.Number):
        return False
    return hasattr(obj, "nelec") or any(comes_from(obj, "pyscf", f"{k}CIvector") for k in "FS")


def _dimension(order: Sequence[str] | None) -> int:
    return len(order) if order else 2


ARRAYS = Reader(_is_array, read_arrays, ("layout", "electron_basis"))
_VECTOR = Reader(_is_array, read_vector, ("electron_basis",))


def from_site_arrays(
    arrays: Sequence[object], layout: str | None = None, order: Sequence[str] | None = None
) -> Chain:
    """One array per site. The end tensors may lack their outer legs, and a product state all.

    ``order`` names the states of the sites that hold electrons.
    """
    fitting = fitting_layouts(arrays, layout, order)
    taken, ring = next((axes, len(read[0])) for axes, read in fitting.items())

    def qubits(read: Sequence[Array]) -> list[Array]:
        return to_qubits(_open_ring(read), stated_bases([t.shape[1] for t in read], order))

    bases = stated_bases([tensor.shape[1] for tensor in fitting[taken]], order)
    first = qubits(fitting.pop(taken))
    readings = {axes: qubits(read) for axes, read in fitting.items()}
    if others := [a for a, r in readings.items() if len(r) != len(first) or not same_ray(first, r)]:
        doubt = (
            f"the shapes fit several axis orders, {' and '.join(map(repr, [taken, *others]))}, "
            "where l is left, p physical and r right, and they give different states"
        )
        if taken != LAYOUTS[0]:
            raise ValueError(f"{doubt}: {_GIVE_LAYOUT}")
        warn(f"{doubt}. They are read as {taken!r}, but quimb often stores 'lrp': {_GIVE_LAYOUT}")
    if ring > 1:
        warn(
            f"both ends have an outer bond of dimension {ring}, so the arrays are read as a "
            "ring. A segment would be misread that way, and so would the unit cell of an infinite "
            "MPS: pass that to rt.thermodynamic_limit (command line: --infinite)."
        )
    warn_of_unknown_qubits(bases)
    return Chain(first)


def from_named_sites(arrays: Sequence[object], bases: Sequence[SiteBasis]) -> Chain:
    """An open chain of arrays [left, physical, right], from a source that names its states."""
    tensors, problem = _read_as(_numeric_sites(arrays), "lpr", {len(b.codes) for b in bases})
    if problem:
        raise ValueError(problem)
    return Chain(to_qubits(tensors, bases))


def _numeric_sites(arrays: Sequence[object]) -> list[Array]:
    if len(arrays) == 0:
        raise ValueError("the state is empty: it has no sites")
    return [numeric(array, f"the tensor at site {site}") for site, array in enumerate(arrays)]


def fitting_layouts(
    arrays: Sequence[object], layout: str | None, order: Sequence[str] | None
) -> dict[str, list[Array]]:
    """The arrays as [left, physical, right] in each layout that fits. The first is to be taken.

    They are open chains, if any layout gives one, and else rings.
    """
    tensors, layouts = _numeric_sites(arrays), LAYOUTS if layout is None else (layout,)
    readings = {axes: _read_as(tensors, axes, {2, _dimension(order)}, order) for axes in layouts}
    fitting = {axes: read for axes, (read, problem) in readings.items() if not problem}
    if order and fitting:
        fitting = {a: r for a, r in fitting.items() if any(t.shape[1] > 2 for t in r)}
        if not fitting:
            raise ValueError(unused_order(order))
    # Sites of dimension 3 or 4, in one of the two usual layouts, must not pass for bonds.
    for axes in layouts[: 2 if fitting else None]:
        if axes in fitting:
            break
        wide, problem = _read_as(tensors, axes, {2, 3, 4})
        if readings[axes][1] and not problem:
            other = f". If the axes are in another order, {_GIVE_LAYOUT}" if fitting else ""
            doubt = f"reading the axes as {axes!r}, {readings[axes][1]}{other}"
            if not fitting or all(tensor.shape[1] > 2 for tensor in wide):
                raise ValueError(doubt)
            warn(f"{doubt}. They are read as qubits, in the order {next(iter(fitting))!r}")
            break
    if not fitting:
        axes = max(readings, key=lambda axes: len(readings[axes][0]))  # the nearest miss
        raise ValueError(f"{readings[axes][1]} (reading the axes in the order {axes!r})")
    return {axes: read for axes, read in fitting.items() if len(read[0]) == 1} or fitting


def _read_as(
    tensors: Sequence[Array], layout: str, dimensions: set[int], order: Sequence[str] | None = None
) -> tuple[list[Array], str]:
    """The tensors as [left, physical, right] as far as they fit ``layout``, and what went wrong."""
    result: list[Array] = []
    last = len(tensors) - 1
    are_kets = all(tensor.shape[1:] == (1,) and len(tensor) in dimensions for tensor in tensors)
    for site, tensor in enumerate(tensors):
        where = f"site {site} has shape {tensor.shape}"
        axes = layout
        if tensor.ndim == 1 or are_kets or (last == 0 and tensor.shape == (1, 2)):
            tensor, axes = tensor.ravel(), "p"
        elif tensor.ndim == 2 and site in (0, last):
            axes = layout.replace("l" if site == 0 else "r", "")
        if tensor.ndim == 4 or (tensor.ndim == 3 and site == 0 and _looks_like_mpo(tensors)):
            return result, (
                f"{where}, like an operator (an MPO), but a state is needed. For a density matrix, "
                "pass rt.MixedState(qtn.MatrixProductOperator(arrays, shape=...)), with the order "
                "of their axes as the shape, such as 'lrud'"
            )
        if tensor.ndim != len(axes):
            return result, f"{where}, but an MPS tensor has a left, a physical and a right axis"
        axes += "".join(axis for axis in "lpr" if axis not in axes)
        tensor = tensor.reshape(tensor.shape + (1,) * (3 - tensor.ndim))
        tensor = tensor.transpose([axes.index(axis) for axis in "lpr"])
        if (size := np.size(tensor, 1)) not in dimensions:
            return result, f"{where}: its local dimension is {size}, {why_not(size, order)}"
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
    result = [tensor.reshape(len(wire) * tensor.shape[1], tensor.shape[2], -1) for tensor in result]
    result[0] = np.tensordot(wire.reshape(1, -1), result[0], 1)
    result[-1] = result[-1] @ wire.reshape(-1, 1)
    return result
