"""Apply a circuit of nearest-neighbour gates to an MPS, and keep account of the truncation."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from replica_tn.gamps.matchgates import Gate
from replica_tn.numerics.factoring import split
from replica_tn.numerics.scaled import Array
from replica_tn.support.memory import memory_budget, require_memory
from replica_tn.support.threads import own_threads

ADVICE = (
    "Use the GAMPS's to_mps(max_bond=64) in its place, which truncates it and gives the fidelity. "
    "Its covariance_matrix() and expect_majoranas(indices) need no MPS."
)


@own_threads()
def evolve(
    right_isometries: Sequence[Array], gates: Sequence[Gate], max_bond: int | None
) -> tuple[list[Array], float]:
    """The new tensors, and a lower bound on their fidelity with the exact state.

    Each truncation turns the state by an angle, and the total angle is at most their sum.
    """
    tensors, centre, angle = list(right_isometries), 0, 0.0
    budget = memory_budget()
    for site, matrix in gates:
        if len(matrix) == 2:
            tensors[site] = matrix @ tensors[site]
            continue
        while centre != site:
            centre = _move_centre(tensors, centre, 1 if centre < site else -1)
        left, right = len(tensors[site]), tensors[site + 1].shape[2]
        size = 640 * left * right + sum(tensor.nbytes for tensor in tensors)
        require_memory(size, "this state as an MPS", ADVICE, budget)
        pair = matrix @ np.tensordot(tensors[site], tensors[site + 1], 1).reshape(left, 4, right)
        isometry, rest = split(pair.reshape(2 * left, 2 * right))
        if max_bond is not None and len(rest) > max_bond:
            kept, dropped = np.linalg.norm(rest[:max_bond]), np.linalg.norm(rest[max_bond:])
            angle += math.atan2(dropped, kept)
            isometry, rest = isometry[:, :max_bond], rest[:max_bond] / kept
        tensors[site : site + 2] = isometry.reshape(left, 2, -1), rest.reshape(-1, 2, right)
        centre = site + 1
    return tensors, math.cos(angle) ** 2 if angle < math.pi / 2 else 0.0


def _move_centre(tensors: list[Array], centre: int, step: int) -> int:
    here, there = (tensors[j] if step > 0 else tensors[j].T for j in (centre, centre + step))
    isometry, triangle = np.linalg.qr(here.reshape(2 * len(here), -1))
    here, there = isometry.reshape(len(here), 2, -1), np.tensordot(triangle, there, 1)
    tensors[centre], tensors[centre + step] = (here, there) if step > 0 else (here.T, there.T)
    return centre + step
