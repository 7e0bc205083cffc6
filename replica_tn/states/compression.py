"""A state at a lower bond dimension."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from replica_tn.numerics.factoring import kept_counts
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import BlockTensor
from replica_tn.states.canonical import CanonicalMPS, canonical_form
from replica_tn.states.gauge.isometries import left_isometries
from replica_tn.states.gauge.schmidt import schmidt_form
from replica_tn.states.overlaps import fidelity_between, overlaps
from replica_tn.support.threads import own_threads

_MOST_ASYMMETRY = 3e-3  # as a norm


@own_threads()
def truncate(state: CanonicalMPS, max_bond: int | Array) -> tuple[CanonicalMPS, float]:
    """Keep the ``max_bond`` largest Schmidt values at each bond, and the state's symmetries.

    ``max_bond`` is one limit, or one for each of the N + 1 bonds. Returns the new state and its
    fidelity |⟨old|new⟩|².
    """
    if np.all(np.array([*map(sum, state.sectors)]) <= max_bond):
        return state, 1.0
    return truncate_isometries(state, left_isometries(state.sites).sites, max_bond)


@own_threads()
def truncate_isometries(
    state: CanonicalMPS, isometries: Sequence[BlockTensor], max_bond: int | Array
) -> tuple[CanonicalMPS, float]:
    """`truncate`, given the state's left isometries."""
    sites, _, _ = schmidt_form(isometries, state.symmetry, 0, max_bond)
    (overlap,) = overlaps(state.sites, sites)[-1].values()
    fidelity = _rounded_down(abs(overlap.item()) ** 2, state.n_qubits)
    smaller = canonical_form(sites, state.symmetry)
    return replace(smaller, input_error=state.input_error), fidelity


@own_threads()
def with_near_symmetries(
    state: CanonicalMPS, compressed: CanonicalMPS, discarded: float
) -> tuple[CanonicalMPS, float] | None:
    """A compression with the symmetries that ``state`` nearly has, and its fidelity, if any.

    DMRG without symmetric tensors leaves a small weight in the wrong sectors. A compression that
    has ``discarded`` far more than that may as well drop it, and is then much cheaper to twirl.
    """
    if not may_gain_symmetries(state):
        return None
    tolerance = min(_MOST_ASYMMETRY, math.sqrt(discarded / 10))
    nearby = canonical_form(compressed.sites, compressed.symmetry, tolerance)
    is_same = (nearby.symmetry, nearby.is_real) == (compressed.symmetry, compressed.is_real)
    if is_same or nearby.symmetry.n_charges > 2:  # more come from the cut, and not from the state
        return None
    fidelity = _rounded_down(fidelity_between(state.tensors, nearby.tensors), state.n_qubits)
    return replace(nearby, input_error=state.input_error), fidelity


def may_gain_symmetries(state: CanonicalMPS) -> bool:
    """Whether `with_near_symmetries` can find a symmetry in this state."""
    return not state.symmetry.n_charges and 1 - abs(state.parity()) <= 2 * _MOST_ASYMMETRY**2


def _rounded_down(fidelity: float, n_qubits: int) -> float:
    """The fidelity less its round-off, so that a bound that follows from it holds."""
    return float(min(fidelity, 1.0) * (1 - 4e-16 * n_qubits))


def blank_truncation(state: CanonicalMPS, max_bond: int | Array) -> CanonicalMPS:
    """Blocks of about the shapes that `truncate` gives: no state, but enough for a price."""
    spectra = []
    for bond, limit in zip(
        state.spectra, np.broadcast_to(max_bond, state.n_qubits + 1), strict=True
    ):
        counts, _ = kept_counts([*bond.values()], limit)
        spectra.append({p: bond[p][:count] for p, count in zip(bond, counts, strict=True)})
    sites = (
        [b._replace(matrix=b.matrix[: len(left[b.left]), : len(right[b.right])]) for b in site]
        for site, (left, right) in zip(state.sites, pairwise(spectra), strict=True)
    )
    return CanonicalMPS(tuple(sites), tuple(spectra), state.symmetry)
