"""w_2N = ⟨Z…Z⟩², found by itself.

It is a single string, so it can lie far below its neighbours, or be small by accident. As a square
of one copy's value it keeps twice the digits that two copies leave it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from replica_tn.engines.network.contract import squared_norm, trace_with
from replica_tn.numerics.paulis import Z
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import Source
from replica_tn.sources.mps import MPSSource
from replica_tn.states.blocks import BlockTensor, mirrored
from replica_tn.states.overlaps import string_environments


def last_weight(source: Source, budget: int) -> tuple[Scaled, Scaled]:
    """Its value, and the scale of its round-off."""
    if isinstance(source, MPSSource):
        return _of_mps(source)
    layer = source.layer(1 + source.is_averaged)
    string = np.kron(Z, Z) if source.is_averaged else Z
    value = trace_with(layer, [string[None, None]] * source.n_qubits, budget, "")
    if not source.is_averaged:
        parity = value.over(squared_norm(layer, budget))
        value = Scaled.of(parity.mantissa.real**2, 2 * parity.exponent)
    return value, value


def _of_mps(source: MPSSource) -> tuple[Scaled, Scaled]:
    """An error in one tensor reaches ⟨Z…Z⟩ through the strings of Z on either side of it."""
    parity, sites, string = source.scaled_parity, source.state.sites, source.parity_string
    weight = Scaled.of(parity.mantissa**2, 2 * parity.exponent)
    if (source.is_pure and source.state.has_parity) or not weight.mantissa[0]:
        return weight, weight
    lefts = _log2_string_norms(sites, string)
    rights = _log2_string_norms(mirrored(sites), string[::-1])
    squares = np.logaddexp2.reduce(2 * (lefts + rights[::-1]))
    return weight, Scaled.from_log2(1 + (weight.log2() + squares) / 2)


def _log2_string_norms(sites: Sequence[BlockTensor], string: Sequence[Array]) -> Array:
    """For each site, log2 of the norm of the string's environment on the sites before it."""
    norms, shifts = [1.0], [0]
    for environment, shift in islice(string_environments(sites, string), len(sites) - 1):
        norms.append(math.hypot(*map(np.linalg.norm, environment.values())))
        shifts.append(shift)
    return Scaled(np.array(norms), np.cumsum(shifts)).log2()
