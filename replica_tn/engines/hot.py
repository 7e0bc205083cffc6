"""The round-off that mixed states add, as the size of the terms of which a weight is what is left.

In a hot state each Pauli matrix nearly cancels, so a weight is a small rest of those below it.
"""

from __future__ import annotations

import math

import numpy as np

from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import Source
from replica_tn.sources.mixed import DensitySource, PurifiedSource


def contraction_terms(source: Source, raw: Scaled) -> Scaled:
    """For an engine that carries both copies in one environment, and so cancels in both at once."""
    return Scaled.from_log2(_below(raw.log2(), source.n_qubits, 2)) + input_terms(source, raw)


def input_terms(source: Source, raw: Scaled) -> Scaled:
    """From the rounding of the Pauli averages themselves, before they are squared.

    Those of a matrix are off by 1e-16 of their norm, wherever that falls. The canonical form of a
    purification spreads its errors as far as its Schmidt vectors reach. An MPO is used as it came.
    """
    n, logs = source.n_qubits, raw.log2()
    if isinstance(source, PurifiedSource):
        sizes = _below(logs, n, 2 + 2 * (source.bond_dim - 1).bit_length())
        odd = np.arange(1, len(logs), 2)  # one X, with its Jordan-Wigner string, has any odd degree
        sizes[odd] = np.maximum(
            sizes[odd], np.maximum.accumulate(sizes)[np.minimum(odd, 2 * n - odd)]
        )
    elif isinstance(source, DensitySource) and source.bond_dim is None:
        sizes = n + source.log2_purity + logs[0]
    else:
        return raw
    return Scaled.from_log2((np.maximum(logs, sizes - 100) + sizes) / 2)


def _below(logs: Array, n_qubits: int, reach: int) -> Array:
    """Round-off can add up to ``reach`` Majoranas to a string, at any site where it has room."""
    log2_room, below = np.log2(1 - np.arange(len(logs)) / (2 * n_qubits + 1)), logs.copy()
    for added in range(1, reach + 1):
        below[added:] = np.maximum(below[added:], (logs + added / 2 * log2_room)[:-added])
    return np.asarray(below + math.log2(n_qubits))
