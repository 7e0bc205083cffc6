"""The best small MPS for a working one, and how their overlap answers to a rotation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.disentangling.working import WorkingMPS
from replica_tn.numerics.paulis import PAULIS, Z
from replica_tn.numerics.scaled import Array
from replica_tn.states.gates import Limit
from replica_tn.states.overlaps import dense_overlaps, transfer

_SWEEPS = 3
_ENDS = PAULIS[1:3]  # γ_a γ_b is X Z or Y Z on its first site, then Z…Z, then X or Y
_STARTS = _ENDS @ Z


class Fit(NamedTuple):
    """A ``small`` MPS that approximates ``state``. Both have taken the same gates."""

    state: WorkingMPS
    small: WorkingMPS
    overlap: float

    @property
    def infidelity(self) -> float:
        """An estimate of 1 − F with the user's state, which counts the working truncations."""
        return max(1 - self.overlap**2 * self.state.kept, 1e-15)

    @property
    def is_blurred(self) -> bool:
        """Whether the working truncations are a noticeable part of that estimate."""
        return 1 - self.state.kept > 0.1 * self.infidelity


def fit(state: WorkingMPS, max_bond: int) -> Fit:
    """Truncate, and then make one tensor after another the best that the others allow."""
    small = state.compressed(Limit(max_bond))
    return Fit(state, small, 1.0) if small.kept == state.kept else _improved(state, small)


def refit(state: WorkingMPS, near: Fit) -> Fit:
    """Fit, starting from the fit of a close state. Unlike a truncation, this changes smoothly."""
    small = near.small.copy()
    small.gates = state.gates[:]
    return _improved(state, small)


def _improved(state: WorkingMPS, small: WorkingMPS) -> Fit:
    kets, bras, n = state.tensors, small.tensors, len(state)
    lefts, rights = _both_sides(kets, bras)
    for _ in range(_SWEEPS):
        step = 1 if small.centre == 0 else -1
        for site in range(n)[::step]:
            half = lefts[site].T @ kets[site].reshape(len(kets[site]), -1)
            bras[site] = half.reshape(len(half), 2, -1) @ rights[site + 1]
            if step > 0 and site < n - 1:
                small.shift(step, Limit())
                lefts[site + 1] = transfer(lefts[site], kets[site], bras[site])
            elif step < 0 and site > 0:
                small.shift(step, Limit())
                rights[site] = transfer(rights[site + 1], kets[site].T, bras[site].T)
    overlap = float(np.linalg.norm(bras[small.centre]))
    bras[small.centre] = bras[small.centre] / overlap
    return Fit(state, small, overlap)


def _both_sides(kets: Sequence[Array], bras: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """The overlaps of all sites left of each bond, and of all right of it."""
    rights = dense_overlaps([t.T for t in reversed(kets)], [t.T for t in reversed(bras)])
    return [*dense_overlaps(kets, bras)], [*rights][::-1]


def transitions(kets: Sequence[Array], bras: Sequence[Array]) -> Array:
    """⟨bra| γ_a γ_b |ket⟩ / ⟨bra|ket⟩ for Majoranas of two sites, antisymmetric, at N² χ³."""
    lefts, rights = _both_sides(kets, bras)
    upper, strings = np.zeros((2 * len(kets),) * 2, complex), np.zeros((0, 1, 1), complex)
    for site, (ket, bra) in enumerate(zip(kets, bras, strict=True)):
        ends = np.array([transfer(rights[site + 1], (end @ ket).T, bra.T) for end in _ENDS])
        upper[: 2 * site, 2 * site : 2 * site + 2] = np.tensordot(strings, ends, ((1, 2), (1, 2)))
        starts = [transfer(lefts[site], start @ ket, bra) for start in _STARTS]
        strings = np.concatenate([transfer(strings, Z @ ket, bra), starts])
    return np.asarray((upper - upper.T) / lefts[-1].item())
