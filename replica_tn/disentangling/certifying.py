"""From a fit to a `GAMPS`, with a fidelity that rests on none of the search's truncations."""

from __future__ import annotations

import math

import numpy as np

from replica_tn.disentangling.fitting import Fit, environments
from replica_tn.disentangling.working import ROUND_OFF, Limit
from replica_tn.gamps.matchgates import Gate, rotation_of
from replica_tn.gamps.state import GAMPS, with_fidelity
from replica_tn.states.canonical import SYMMETRY_TOLERANCE, CanonicalMPS
from replica_tn.states.chain import Chain, to_vector
from replica_tn.states.compression import truncate

DENSE_QUBITS = 20
"""Up to here, the fidelity is the overlap of two vectors."""

_SLACK = 0.01  # the part of the angle to the user's state that the bound may add


def certified(found: Fit, target: CanonicalMPS, max_bond: int) -> GAMPS:
    """The gates are undone on the small MPS, with bonds up to ``max_bond``, and ``target`` is met.

    The result lies within a known angle of the true GAMPS, and angles obey the triangle inequality.
    """
    small, n = found.small, target.n_qubits
    state = GAMPS(Chain(small.tensors), rotation_of(small.gates, n).T)
    if n <= DENSE_QUBITS:
        overlap, angle = np.vdot(to_vector(target.tensors), state.to_dense()), 0.0
    else:
        inverse = [Gate(site, matrix.conj().T) for site, matrix in reversed(small.gates)]
        # About √(gates · runs) truncations add up, where a run is a staircase of N / 2 gates.
        weight = found.infidelity * (_SLACK / (1 + len(inverse))) ** 2 * n / 2
        whole = small.as_exact().evolved(inverse, Limit(max_bond, max(weight, ROUND_OFF)))
        overlap = environments(target.tensors, whole.tensors)[-1].item()
        angle = whole.angle + 1e-14 * len(inverse)
    # The canonical form may have moved the state to impose a symmetry. The overlap is rounded.
    angle += 2 * SYMMETRY_TOLERANCE + math.acos(min(float(abs(overlap)), 1) * (1 - 1e-15 * n))
    return with_fidelity(state, math.cos(angle) ** 2 if angle < math.pi / 2 else 0.0)


def plainly_compressed(target: CanonicalMPS, max_bond: int) -> GAMPS:
    """What ``max_bond`` does in a twirl: the largest Schmidt values, under no rotation."""
    small, fidelity = truncate(target, max_bond)
    return with_fidelity(GAMPS(small, np.eye(2 * target.n_qubits)), fidelity)
