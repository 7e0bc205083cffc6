"""Qiskit's ``Statevector``, and the MPS of its Aer simulator."""

from __future__ import annotations

from typing import Any

import numpy as np

from replica_tn.readers.options import Reader
from replica_tn.readers.plain.arrays import from_site_arrays
from replica_tn.readers.plain.densities import from_matrix
from replica_tn.states.chain import Chain, from_vector, numeric
from replica_tn.support.foreign import comes_from


def is_aer(obj: object) -> bool:
    """Whether ``obj`` is the (gammas, lambdas) of Aer's ``save_matrix_product_state``."""
    if not (isinstance(obj, list | tuple) and len(obj) == 2):
        return False
    gammas, lambdas = obj
    return (
        _is_list(gammas)
        and _is_list(lambdas)
        and len(gammas) > 0
        and all(_is_list(pair) and len(pair) > 0 for pair in gammas)
        and all(isinstance(m, np.ndarray) and m.ndim == 2 for pair in gammas for m in pair)
        and all(np.ndim(values) == 1 for values in lambdas)
    )


def _is_list(obj: object) -> bool:
    return isinstance(obj, list | tuple) or (isinstance(obj, np.ndarray) and obj.ndim > 0)


def from_aer(obj: Any) -> Chain:
    """Aer's Γ λ Γ λ … Γ. Entry j is qubit j, as two matrices or as one array (2, left, right)."""
    gammas, lambdas = obj
    if len(lambdas) != len(gammas) - 1:
        raise ValueError(f"{len(gammas)} gammas need {len(gammas) - 1} lambdas, not {len(lambdas)}")
    tensors = [
        numeric(pair, f"the tensor at site {j}").swapaxes(0, 1) for j, pair in enumerate(gammas)
    ]
    for site, values in enumerate(lambdas):
        if len(values) != tensors[site].shape[2]:
            raise ValueError(
                f"mismatched bonds: site {site} has a right bond of dimension "
                f"{tensors[site].shape[2]}, but {len(values)} lambdas"
            )
        tensors[site] = tensors[site] * numeric(values, f"the lambdas after site {site}")
    return from_site_arrays(tensors, "lpr")


def from_statevector(obj: Any) -> Chain:
    """A Qiskit ``Statevector``, which is little-endian: its qubit j becomes site j."""
    return from_vector(np.asarray(obj.data).reshape(_qubits(obj)).T.ravel())


def from_density_matrix(obj: Any) -> Chain:
    """A Qiskit ``DensityMatrix``, whose rows and columns are little-endian too."""
    matrix = np.asarray(obj.data)
    return from_matrix(matrix.reshape(_qubits(obj) * 2).T.reshape(matrix.shape).T)


def _qubits(obj: Any) -> tuple[int, ...]:
    for site, dimension in enumerate(obj.dims()):
        if dimension != 2:
            raise ValueError(f"site {site} has local dimension {dimension}, but qubits have 2")
    return tuple(obj.dims())


AER = Reader(is_aer, lambda obj, _: from_aer(obj))
STATEVECTOR = Reader(
    lambda obj: comes_from(obj, "qiskit", "Statevector"), lambda obj, _: from_statevector(obj)
)
DENSITY_MATRIX = Reader(
    lambda obj: comes_from(obj, "qiskit", "DensityMatrix"), lambda obj, _: from_density_matrix(obj)
)
