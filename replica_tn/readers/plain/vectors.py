"""A dense vector of qubits or of electron sites, with site 0 as its most significant digit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.readers.ci.vectors import USE_FROM_CI
from replica_tn.readers.options import USE_MIXED_STATE, Options
from replica_tn.readers.plain.densities import is_square
from replica_tn.readers.sites.electrons import electron_site, in_qubit_order, why_not
from replica_tn.states.chain import Chain, from_vector, numeric
from replica_tn.support.memory import require_memory


def read_vector(vector: Any, options: Options) -> Chain:
    """A flat vector, a column, or an array with one axis per site."""
    if options.electron_basis:
        return _from_electrons(vector, options.electron_basis)
    shape = np.shape(vector)
    if len(shape) > 2 and set(shape) in ({3}, {4}):
        raise ValueError(
            f"an array of shape {shape} has local dimension {shape[0]}, {why_not(shape[0], None)}"
        )
    try:
        return from_vector(vector)
    except ValueError as error:
        if len(shape) == 3 and shape[0] == shape[2]:
            cell = "If it is the one tensor of an infinite MPS, pass it to rt.thermodynamic_limit"
            raise ValueError(f"{error}. {cell} (command line: --infinite)") from None
        is_matrix = len(shape) == 2 and shape[1] > 1
        if is_matrix or (len(shape) in (1, 2) and shape[0].bit_count() > 1):
            mixed = f". {USE_MIXED_STATE}" if is_matrix and shape[0] == shape[1] else ""
            mixed += ", for which its trace must be 1" * (bool(mixed) and options.mixed == "named")
            raise ValueError(f"{error}. If it is a CI vector, use {USE_FROM_CI}{mixed}") from None
        raise


def _from_electrons(vector: object, order: Sequence[str]) -> Chain:
    amplitudes, dimension = numeric(vector, "the state vector"), len(order)
    size, n_sites = amplitudes.size, round(math.log(amplitudes.size, dimension))
    by_site = (dimension,) * n_sites
    shapes = [(size,), (size, 1), *[by_site] * (n_sites > 2)]  # a square matrix may be an operator
    if not n_sites or size != dimension**n_sites or amplitudes.shape not in shapes:
        raise ValueError(
            f"a state of n sites with the {dimension} states of electron_basis is a flat vector of "
            f"length {dimension}^n, not an array of shape {amplitudes.shape}"
            + f". {USE_MIXED_STATE}"
            * is_square(amplitudes)
        )
    require_memory(10 * amplitudes.itemsize * 4**n_sites, "splitting this vector", "Pass an MPS.")
    amplitudes = in_qubit_order(amplitudes.reshape(by_site), electron_site(order), *range(n_sites))
    return from_vector(amplitudes.ravel())
