"""The best small MPS for a working one, and how their overlap answers to a rotation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.disentangling.working import Limit, WorkingMPS
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import Array

_SWEEPS = 3
_ENDS = PAULIS[1:3]  # γ_a γ_b is X Z or Y Z on its first site, then Z…Z, then X or Y
_STARTS = _ENDS @ PAULIS[3]


class Fit(NamedTuple):
    """``small`` approximates ``state``, and so both have taken the same gates."""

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
    """From the fit of a state that is close. Unlike a new truncation, this changes smoothly."""
    small = near.small.copy()
    small.gates = state.gates[:]
    return _improved(state, small)


def _improved(state: WorkingMPS, small: WorkingMPS) -> Fit:
    kets, bras, n = state.tensors, small.tensors, len(state)
    lefts, rights = environments(kets, bras), environments(_mirrored(kets), _mirrored(bras))[::-1]
    for _ in range(_SWEEPS):
        step = 1 if small.centre == 0 else -1
        for site in range(n)[::step]:
            bras[site] = _from_left(lefts[site], kets[site]) @ rights[site + 1]
            if step > 0 and site < n - 1:
                small.shift(step, Limit())
                lefts[site + 1] = _crossed(lefts[site], kets[site], bras[site])
            elif step < 0 and site > 0:
                small.shift(step, Limit())
                rights[site] = _crossed(rights[site + 1], kets[site].T, bras[site].T)
    overlap = float(np.linalg.norm(bras[small.centre]))
    bras[small.centre] = bras[small.centre] / overlap
    return Fit(state, small, overlap)


def environments(kets: Sequence[Array], bras: Sequence[Array]) -> list[Array]:
    """The overlap of all sites left of each bond, as [ket, bra]."""
    result = [np.ones((1, 1))]
    for ket, bra in zip(kets, bras, strict=True):
        result.append(_crossed(result[-1], ket, bra))
    return result


def transitions(kets: Sequence[Array], bras: Sequence[Array]) -> Array:
    """⟨bra| γ_a γ_b |ket⟩ / ⟨bra|ket⟩ for Majoranas of two sites, antisymmetric, at N² χ³."""
    lefts, rights = environments(kets, bras), environments(_mirrored(kets), _mirrored(bras))[::-1]
    upper, strings = np.zeros((2 * len(kets),) * 2, complex), np.zeros((0, 1, 1), complex)
    for site, (ket, bra) in enumerate(zip(kets, bras, strict=True)):
        ends = np.array([_crossed(rights[site + 1], (end @ ket).T, bra.T) for end in _ENDS])
        upper[: 2 * site, 2 * site : 2 * site + 2] = np.tensordot(strings, ends, ((1, 2), (1, 2)))
        starts = [_crossed(lefts[site], start @ ket, bra) for start in _STARTS]
        strings = np.concatenate([_crossed(strings, PAULIS[3] @ ket, bra), starts])
    return np.asarray((upper - upper.T) / lefts[-1].item())


def _mirrored(tensors: Sequence[Array]) -> list[Array]:
    return [tensor.T for tensor in reversed(tensors)]


def _from_left(environment: Array, ket: Array) -> Array:
    return np.asarray((environment.T @ ket.reshape(len(ket), -1)).reshape(-1, 2, ket.shape[2]))


def _crossed(environment: Array, ket: Array, bra: Array) -> Array:
    """[..., ket, bra], one site further to the right."""
    half = environment @ bra.conj().reshape(len(bra), -1)
    half = half.reshape(*half.shape[:-2], 2 * len(ket), bra.shape[2])
    return np.asarray(ket.reshape(2 * len(ket), -1).T @ half)
