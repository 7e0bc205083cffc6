"""The twirl of an MPS of large bond dimension, estimated from Bell samples of two copies."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from replica_tn.commutant.sectors import bell_step
from replica_tn.engines.sampling.dense import bell_samples
from replica_tn.errors import checked_int
from replica_tn.readers.objects import canonical_state
from replica_tn.results.sampled import SampledTwirl
from replica_tn.sources.mps import MPSSource
from replica_tn.states.rotated import unrotated
from replica_tn.support.memory import require_memory
from replica_tn.support.seeds import SeedLike, seed_sequence


def sample_twirl(
    psi: object,
    shots: int = 10_000,
    seed: SeedLike = None,
    *,
    progress: bool | None = None,
    executor: Any = None,
) -> SampledTwirl:
    """Estimate the sectors from ``shots`` perfect Bell samples, at N χ³ each.

    A given seed gives the same result on any ``executor``.
    """
    shots, root = checked_int("shots", shots, 2), seed_sequence(seed)
    state = canonical_state(unrotated(psi))
    n = state.n_qubits
    require_memory(shots * (2 * n + 64), f"{shots:,} shots", "Take fewer, with several seeds.")
    outcomes = bell_samples(state, shots, root, progress, executor)
    table = np.array([[bell_step(sigma, bell) for bell in range(4)] for sigma in (1, -1)])
    sector, sigma = np.zeros(shots, int), np.ones(shots, int)
    for bells in outcomes.T:
        added, sigma = table[(1 - sigma) // 2, bells].T
        sector += added
    counts, origin = np.bincount(sector, minlength=2 * n + 1), MPSSource(state).origin()
    if isinstance(seed, numbers.Integral):
        origin = replace(origin, facts=origin.facts | {"seed": int(seed)})
    return SampledTwirl(n, shots, counts, state.has_parity, origin)
