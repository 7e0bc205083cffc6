"""Greedy steps: at each bond, the gate that minimises the sum of the Schmidt values.

Up to phases on its two sites, which change no bond, a matchgate is [[1, −z*], [z, 1]] / √(1 + |z|²)
on (01, 10), which is hopping, and the same with another z on (00, 11), which is pairing.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.optimize

from replica_tn.disentangling.working import WorkingMPS
from replica_tn.gamps.matchgates import FERMIONIC_SWAP
from replica_tn.numerics.factoring import Factors
from replica_tn.numerics.scaled import Array
from replica_tn.states.gates import Gate, Limit

_HOPPING, _PAIRING = (1, 2), (0, 3)
_LEAST_GAIN = 1e-4  # of the sum's excess over 1, for a gate to be worth its place in the circuit
_MOST_EVALUATIONS = 8


def greedy_sweep(state: WorkingMPS, limit: Limit) -> WorkingMPS:
    """A copy after one pass along the chain, from the end that its centre is nearer to."""
    state = state.copy()
    step = 1 if 2 * state.centre < len(state) else -1
    for site in range(len(state) - 1)[::step]:
        if (matrix := _best_gate(state, site)) is not None:
            state.apply(Gate(site, matrix), step, limit)
    return state


def _best_gate(state: WorkingMPS, site: int) -> Array | None:
    pair, sectors = state.pair(site), state.sectors(site + 1)

    def decomposed(matrix: Array) -> dict[int, Factors]:
        return state.meter.block_svd((matrix @ pair).reshape(2 * len(pair), -1), sectors)

    before = _total(decomposed(np.eye(4)))
    enough = before - _LEAST_GAIN * (before - 1) - 1e-12
    if enough < 1:
        return None
    if state.charges[site] != state.charges[site + 1]:
        swapped = state.copy()
        swapped.charges[site : site + 2] = state.charges[site + 1], state.charges[site]
        sectors = swapped.sectors(site + 1)
        return FERMIONIC_SWAP if _total(decomposed(FERMIONIC_SWAP)) < enough else None

    planes = [_HOPPING] if state.group.is_conserving else [_HOPPING, _PAIRING]
    dtype = float if state.group.is_real else complex
    # Swapping the two modes is another valley, and so is the ridge between the two.
    starts = [_gate(planes, np.array(z)) for z in itertools.product((0, 1, -1), repeat=len(planes))]
    start = min([*starts, FERMIONIC_SWAP], key=lambda matrix: _total(decomposed(matrix)))

    def cost(parameters: Array) -> tuple[float, Array]:
        matrix = _gate(planes, z := parameters.view(dtype))
        factors = decomposed(matrix @ start)
        slope = np.zeros((2 * len(pair), 2 * pair.shape[2]), np.result_type(pair, z))  # of the sum
        for label, (left, _, right) in factors.items():
            slope[sectors[label][0][:, None], sectors[label][1]] = left @ right
        slope = np.tensordot(slope.reshape(pair.shape), pair.conj(), ((0, 2), (0, 2))) @ start.T
        gradient = np.empty_like(z)
        for k, (a, b) in enumerate(planes):
            own, norm = np.ix_((a, b), (a, b)), np.hypot(1, abs(z[k]))
            gradient[k] = (slope[b, a] - slope[a, b].conj()) / norm
            gradient[k] -= np.vdot(slope[own], matrix[own]).real * z[k] / norm**2
        state.meter.work += 100
        return (_total(factors) - 1) / (before - 1), gradient.view(float) / (before - 1)

    zero = np.zeros(len(planes), dtype).view(float)
    options = {"maxfun": _MOST_EVALUATIONS, "ftol": _LEAST_GAIN, "gtol": 1e-3}
    found = scipy.optimize.minimize(cost, zero, jac=True, method="L-BFGS-B", options=options)
    is_better = 1 + found.fun * (before - 1) < enough
    return _gate(planes, found.x.view(dtype)) @ start if is_better else None


def _total(factors: dict[int, Factors]) -> float:
    return float(np.concatenate([block.values for block in factors.values()]).sum())


def _gate(planes: list[tuple[int, int]], z: Array) -> Array:
    matrix = np.eye(4, dtype=np.result_type(z, float))
    for (a, b), value in zip(planes, z.tolist(), strict=True):
        matrix[a, a] = matrix[b, b] = cosine = (1 + abs(value) ** 2) ** -0.5
        matrix[b, a], matrix[a, b] = cosine * value, -cosine * value.conjugate()
    return matrix
