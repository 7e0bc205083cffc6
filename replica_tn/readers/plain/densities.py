"""Mixed states in qubits: a dense matrix, and tensors that have two physical legs."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.readers.options import Reader
from replica_tn.readers.sites.electrons import (
    QUBIT,
    SiteBasis,
    electron_site,
    in_qubit_order,
    split_site,
    stated_bases,
    warn_of_unknown_qubits,
)
from replica_tn.readers.sites.spin_signs import with_spin_signs
from replica_tn.states.chain import DenseOperator, OperatorChain, numeric
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import memory_budget, require_memory


def is_square(array: Any) -> bool:
    """Whether a bare array has the shape of an operator."""
    try:
        shape = np.shape(array)
    except ValueError:  # a list of site tensors
        return False
    return len(shape) == 2 and shape[0] == shape[1] > 1


def from_matrix(matrix: Any, order: Sequence[str] | None = None) -> DenseOperator:
    """A square matrix. ``order`` names the states of its sites, if they hold electrons."""
    basis, size = electron_site(order) if order else QUBIT, np.shape(matrix)[0]
    dimension = len(basis.codes)
    n_sites = round(math.log(size, dimension))
    if size != dimension**n_sites:
        raise ValueError(
            f"a matrix on n sites of {dimension} states has {dimension}^n rows, not {size}"
        )
    n_qubits = n_sites * len(basis.fermionic)
    require_memory(64 * 4**n_qubits, f"a density matrix of {n_qubits} qubits", "Pass an MPO.")
    entries = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    if not np.any(entries):
        raise ValueError("the matrix is all zeros, so its trace is zero")
    tensor = numeric(entries, "the matrix").reshape((dimension,) * 2 * n_sites)
    tensor = in_qubit_order(tensor, basis, *range(tensor.ndim))
    return DenseOperator([tensor.reshape(2**n_qubits, -1)])


def in_pairs(arrays: Sequence[Array], bases: Sequence[SiteBasis], is_operator: bool) -> list[Array]:
    """Arrays [left, s, t, right] as a chain of qubits, where the bits of s and of t alternate.

    t is the column of an operator, which takes the same signs as its row, or else an ancilla.
    """
    _require_room(arrays, bases, "MPO" if is_operator else "purification")
    qubits: list[Array] = []
    for site, (array, basis) in enumerate(zip(arrays, bases, strict=True)):
        left, rows, columns, right = array.shape
        if not rows == columns == len(basis.codes):
            raise ValueError(
                f"site {site} has physical legs of the dimensions {rows} and {columns}, but both "
                f"must have its {len(basis.codes)} states"
            )
        if left != (before := qubits[-1].shape[2] if qubits else 1):
            raise ValueError(
                f"mismatched bonds: site {site} has a left bond of dimension {left}, not {before}"
            )
        merged = numeric(array, f"the tensor at site {site}").reshape(left, -1, right)
        spread = [int(f"{code:b}", 4) for code in basis.codes]  # a zero before each bit
        codes = tuple(2 * row + column for row in spread for column in spread)
        qubits += split_site(merged, SiteBasis(codes, (None,) * 2 * len(basis.fermionic)))
    if not qubits or qubits[-1].shape[2] != 1:
        raise ValueError("a mixed state needs at least one site, and no outer bonds")
    kinds = [kind for basis in bases for kind in basis.fermionic]
    for first in range(1 + is_operator):
        qubits = with_spin_signs(qubits, kinds, range(first, len(qubits), 2))
    return qubits


def _require_room(arrays: Sequence[Array], bases: Sequence[SiteBasis], what: str) -> None:
    """For reading and checking: a few copies of each site, and the work on the largest."""
    itemsize = 16 if any(map(np.iscomplexobj, arrays)) else 8
    units = [itemsize * len(basis.fermionic) * 4 ** len(basis.fermionic) for basis in bases]

    def size(bond: float) -> int:
        areas = (min(len(array), bond) * min(array.shape[3], bond) for array in arrays)
        sites = [int(unit * area) for unit, area in zip(units, areas, strict=True)]
        return 4 * sum(sites) + 24 * max(sites, default=0)

    if size(math.inf) > 10**7:  # asking the system takes longer than a small job does
        budget, bond = memory_budget(), max(map(len, arrays))
        fitting = bisect.bisect(range(1, bond), 0.9 * budget, key=size)
        job = f"reading this {what}, of bond dimension {bond},"
        advice = f"Free more memory, or make it again with a bond dimension of at most {fitting}."
        require_memory(size(math.inf), job, advice, budget)


def from_operator_arrays(
    arrays: Sequence[Array], order: Sequence[str] | None, exponent: float = 0.0
) -> OperatorChain:
    """Arrays [left, row, column, right] of sites whose states have no names, times 10^exponent."""
    bases = stated_bases([array.shape[1] for array in arrays], order)
    warn_of_unknown_qubits(bases)
    return OperatorChain(in_pairs(arrays, bases, is_operator=True), exponent)


MATRIX = Reader(
    is_square, lambda obj, options: from_matrix(obj, options.electron_basis), ("electron_basis",)
)
SPARSE = replace(MATRIX, recognises=lambda obj: comes_from(obj, "scipy") and is_square(obj))
