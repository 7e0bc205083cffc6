"""Polishing: quasi-Newton steps on the fidelity itself, in all angles of the rotation at once.

Under exp(¼ Σ H_ab γ_a γ_b), −log F changes by −Σ_{a<b} H_ab Re ⟨φ|γ_a γ_b|ψ⟩ / ⟨φ|ψ⟩. The small MPS
φ is fitted anew for each rotation. It is then at its best, so its own change adds nothing to that.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from replica_tn.disentangling.fitting import Fit, fit, refit, transitions
from replica_tn.disentangling.groups import Group, as_complex, as_real
from replica_tn.disentangling.working import WorkingMPS
from replica_tn.gamps.matchgates import FERMIONIC_SWAP, as_gates
from replica_tn.numerics.scaled import Array
from replica_tn.states.covariance import covariance
from replica_tn.states.gates import Gate, Limit

_MEMORY = 20  # steps that the curvature is learned from
_LONGEST_STEP = 0.5  # in radians
_TRIES = 4  # ever shorter steps in one direction
_PATIENCE, _LEAST_GAIN = 5, 2e-3  # stop once so many steps gain less than this part of 1 − F


def polish(state: WorkingMPS, max_bond: int, limit: Limit, kick: Array | None) -> Iterator[Fit]:
    """The fit at each rotation that limited-memory BFGS tries, starting from exp(``kick``).

    SciPy's optimisers take no preconditioner, and cannot step along a group.
    """
    group, charges = state.group, state.charges

    def fit_at(rotation: Array) -> Fit:
        return fit(state.evolved(near_identity(rotation, group, charges), limit), max_bond)

    def gradient_at(found: Fit) -> Array:
        state.meter.work += 100 * len(state)
        return group.project(-transitions(found.state.tensors, found.small.tensors).real, charges)

    rotation = np.eye(2 * len(state)) if kick is None else scipy.linalg.expm(kick)
    yield (current := fit(state, max_bond) if kick is None else fit_at(rotation))
    gradient, curvatures = gradient_at(current), _curvatures(current)
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    past = [current.infidelity]
    while len(past) <= _PATIENCE or past[-1] < (1 - _LEAST_GAIN) * past[-1 - _PATIENCE]:
        step = -_inverse_hessian(gradient, history, curvatures)
        if -np.sum(step * gradient) < _LEAST_GAIN**2 * current.infidelity:
            return
        step *= min(1, _LONGEST_STEP / np.linalg.norm(step, 2))
        for _ in range(_TRIES):
            trial = fit_at(turned := scipy.linalg.expm(step) @ rotation)
            if trial.infidelity >= current.infidelity:  # the truncation may have kept other states
                trial = min(trial, refit(trial.state, current), key=lambda f: f.infidelity)
            yield trial
            if trial.infidelity < current.infidelity:
                break
            step /= 4
        else:
            return
        change = (new_gradient := gradient_at(trial)) - gradient
        if np.vdot(step, change) > 0:
            history.append((step, change))
        current, rotation, gradient = trial, turned, new_gradient
        past.append(current.infidelity)


def near_identity(rotation: Array, group: Group, charges: Sequence[int]) -> list[Gate]:
    """Gates for a small rotation that keep the bonds small on the way.

    Each mode travels past the later ones, turns a little with each, and comes back. The shorter
    circuit of `compile_rotation` has large angles even for a small rotation.
    """
    rest, sites, factors, phases = rotation.T.copy(), [], [], []
    swap = np.roll(np.eye(4), 2, axis=0)
    journeys = []
    for i, charge in enumerate(charges):
        last = max(j for j in range(i, len(charges)) if charges[j] == charge)
        for j in range(i + 1, last + 1):
            rows, factor = [2 * i, 2 * i + 1, 2 * j, 2 * j + 1], np.eye(4)
            if charges[j] == charge:
                factor = group.eliminator(rest[rows, 2 * i : 2 * i + 2])
                rest[rows] = factor @ rest[rows]
            sites.append(j - 1)
            factors.append(swap @ factor)
        journeys.append(range(i, last))
        if last == i and not group.is_real:  # no later mode has taken up its phase
            phase = complex(*rest[2 * i : 2 * i + 2, 2 * i])
            phases.append(Gate(i, np.diag([1, phase.conjugate() / abs(phase)])))
    outward, gates = iter(as_gates(sites, factors)), []
    for journey in journeys:
        gates += [next(outward) for _ in journey]
        gates += [Gate(site, FERMIONIC_SWAP) for site in reversed(journey)]
    return gates + phases


def _curvatures(found: Fit) -> tuple[Array, Array]:
    """The rough curvatures of hopping and of pairing between two modes: how often each can act."""
    z = np.diagonal(covariance(found.small.tensors), 1)[::2]
    floor = min(found.infidelity, 0.1)
    hopping = np.kron(1 - np.outer(z, z), np.ones((2, 2))) / 2
    return np.abs(hopping) + floor, np.abs(1 - hopping) + floor


def _inverse_hessian(
    gradient: Array, history: Sequence[tuple[Array, Array]], curvatures: tuple[Array, Array]
) -> Array:
    """The two loops of L-BFGS, over pairs of a step and the change of the gradient along it."""

    def first_guess(matrix: Array) -> Array:
        hopping = as_real(as_complex(matrix))
        return np.asarray(hopping / curvatures[0] + (matrix - hopping) / curvatures[1])

    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - weights[-1] * change
    result = first_guess(gradient)
    if history:
        step, change = history[-1]
        result *= np.vdot(step, change) / np.vdot(change, first_guess(change))
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        result += (weight - np.vdot(change, result) / np.vdot(step, change)) * step
    return result
