"""From a fit to a `GAMPS`, with a fidelity that rests on none of the search's truncations."""

from __future__ import annotations

import math

import numpy as np

from replica_tn.disentangling.fitting import Fit
from replica_tn.gamps.matchgates import rotation_of
from replica_tn.gamps.state import GAMPS, with_fidelity
from replica_tn.states.canonical import SYMMETRY_TOLERANCE, CanonicalMPS
from replica_tn.states.chain import Chain, to_vector
from replica_tn.states.compression import truncate
from replica_tn.states.gates import ROUND_OFF, Gate, Limit, least_fidelity
from replica_tn.states.overlaps import fidelity_between

DENSE_QUBITS = 20
"""Up to here, the fidelity is the overlap of two vectors."""

_SLACK = 0.01  # the part of the angle to the user's state that the bound may add


def certified(found: Fit, target: CanonicalMPS, max_bond: int) -> GAMPS:
    """The fit as a GAMPS, with its fidelity to ``target``. Angles obey the triangle inequality."""
    small, n = found.small, target.n_qubits
    state = GAMPS(Chain(small.tensors), rotation_of(small.gates, n).T)
    if n <= DENSE_QUBITS:
        overlap, angle = float(abs(np.vdot(to_vector(target.tensors), state.to_dense()))), 0.0
    else:
        overlap, angle = _undone(found, target, max_bond)
    # The canonical form may have moved the state to impose a symmetry. The overlap is rounded.
    angle += 2 * SYMMETRY_TOLERANCE + math.acos(min(overlap, 1) * (1 - 1e-15 * n))
    return with_fidelity(state, least_fidelity(angle))


def _undone(found: Fit, target: CanonicalMPS, max_bond: int) -> tuple[float, float]:
    """Undo the gates on the small MPS: its overlap with ``target``, and its angle to the GAMPS.

    Bonds go up to ``max_bond``, and on to that of ``target`` if the bound would be loose.
    """
    inverse = [Gate(site, matrix.conj().T) for site, matrix in reversed(found.small.gates)]
    # The angle is about √(gates · runs) times that of one truncation, with runs of N / 2 gates.
    share, loss = (_SLACK / (1 + len(inverse))) ** 2 * target.n_qubits / 2, found.infidelity
    while True:
        limit = Limit(max_bond, max(share * loss, ROUND_OFF))
        whole = found.small.as_exact().evolved(inverse, limit)
        overlap = math.sqrt(fidelity_between(target.tensors, whole.tensors))
        seen = max(1 - overlap**2, 1e-14)
        is_loose = whole.angle > 5 * _SLACK * math.sqrt(seen)
        if is_loose and seen < loss / 10:
            loss = seen
        elif is_loose and max_bond < target.bond_dim:
            max_bond = min(2 * max_bond, target.bond_dim)
        else:
            return overlap, whole.angle + 1e-14 * len(inverse)


def plainly_compressed(target: CanonicalMPS, max_bond: int) -> GAMPS:
    """What ``max_bond`` does in a twirl: the largest Schmidt values, under no rotation."""
    small, fidelity = truncate(target, max_bond)
    return with_fidelity(GAMPS(small, np.eye(2 * target.n_qubits)), fidelity)
