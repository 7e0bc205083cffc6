"""The round-off that mixed states add, as the size of the terms of which a weight is what is left.

In a hot state each Pauli matrix nearly cancels, so a weight is a small rest of those below it.
"""

from __future__ import annotations

import math

import numpy as np

from replica_tn.engines.base import Contraction
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import Source
from replica_tn.sources.mixed import DensitySource, PurifiedSource

_VERY_HOT = math.log2(1e7)  # by how much a weight lies below that of four degrees lower


def mixed_terms(contraction: Contraction) -> Scaled:
    """An engine with both copies in one environment cancels in both at once.

    It runs again with other rounding if that may go deeper still, or if it knows no terms at all.
    """
    request, raw, terms, again = contraction
    if terms is None:
        return _measured_terms(raw, again()) if again else raw
    logs, n = raw.log2(), request.source.n_qubits
    terms = Scaled(np.abs(terms.mantissa), terms.exponent) + _input_terms(request.source, raw)
    if again:
        terms += Scaled.from_log2(_below(logs, n, 2))
    return terms + _measured_terms(raw, again()) if again and _is_very_hot(logs, n) else terms


def _measured_terms(raw: Scaled, moved: Scaled) -> Scaled:
    """From a second sweep, of tensors that differ by their rounding. The gauge may be any.

    One difference can be small by chance, so a weight also gets the relative one of a neighbour.
    """
    moved = moved.over(moved.over(raw))
    change = (raw + Scaled(-moved.mantissa, moved.exponent)).log2()
    with np.errstate(invalid="ignore"):
        relative = change - raw.log2()
    relative = np.pad(np.where(relative < -10, relative, -np.inf), 2, constant_values=-np.inf)
    change = np.maximum(change, raw.log2() + np.maximum(relative[:-4], relative[4:]))
    change[0] = -np.inf  # w_0 is the unit of the others
    return Scaled.from_log2(change - math.log2(2e-16))


def _input_terms(source: Source, raw: Scaled) -> Scaled:
    """From the rounding of the Pauli averages themselves, before they are squared.

    Those of a matrix are off by 1e-16 of their norm, wherever that falls. An MPO is used as it
    came. The canonical form of a purification spreads its errors over some sites.
    """
    n, logs = source.n_qubits, raw.log2()
    if isinstance(source, PurifiedSource):
        sizes = _below(logs, n, _reach(source, _is_very_hot(logs, n)))
        odd = np.arange(1, len(logs), 2)  # one X, with its Jordan-Wigner string, has any odd degree
        sizes[odd] = np.maximum(
            sizes[odd], np.maximum.accumulate(sizes)[np.minimum(odd, 2 * n - odd)]
        )
    elif isinstance(source, DensitySource) and source.bond_dim is None:
        sizes = n + source.log2_purity + logs[0]
    else:
        return raw
    return Scaled.from_log2((np.maximum(logs, sizes - 100) + sizes) / 2)


def _reach(source: PurifiedSource, is_very_hot: bool) -> int:
    """How many Majoranas an error of the canonical form may add: usually those of two sites.

    If the next order of the least Schmidt values would be round-off, their states are mostly noise.
    They reach further, and in a very hot state over the whole chain.
    """
    values = source.state.schmidt_values
    second = max((np.sort(values[j])[-2] for j in source.edges if len(values[j]) > 1), default=1.0)
    if second * min(map(np.min, values)) > 1e-13:
        return 4
    return 2 * source.n_qubits if is_very_hot else 8


def _is_very_hot(logs: Array, n_qubits: int) -> bool:
    return bool((_below(logs, n_qubits, 4) > logs + _VERY_HOT)[np.isfinite(logs)].any())


def _below(logs: Array, n_qubits: int, reach: int) -> Array:
    """Round-off can add up to ``reach`` Majoranas to a string, at any site where it has room."""
    log2_room, below = np.log2(1 - np.arange(len(logs)) / (2 * n_qubits + 1)), logs.copy()
    for added in range(1, reach + 1):
        below[added:] = np.maximum(below[added:], (logs + added / 2 * log2_room)[:-added])
    return np.asarray(below + math.log2(n_qubits))
