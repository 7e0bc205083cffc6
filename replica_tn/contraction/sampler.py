"""Perfect sampling of two MPS layers in a site-wise basis of four states, at N χ³ per shot.

    ──[A]──[A]──⋯        E ← Σ_st basis[b, s, t] A^sᵀ E B^t,
       │    │
  E    b    b            and outcome b has a probability proportional to ‖E‖², since the
       │    │            sites ahead are right isometries.
    ──[B]──[B]──⋯

With B = A and the Bell basis this measures two copies. With B = conj A and the Pauli matrices it
draws a string P with probability ⟨P⟩² / 2^N.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from replica_tn.commutant.sectors import BELL_STATES
from replica_tn.numerics.scaled import Array
from replica_tn.parallel import run_tasks, threads_unless
from replica_tn.progress import progress_bar

_BATCH_ENTRIES = 2**14  # environment entries per batch, so that a step stays in cache
_TASK_FLOPS = 2e10  # a task is about a second, which keeps Ctrl-C and the bar responsive
_MAX_TASK_SHOTS = 4096


def sample_outcomes(
    tensors: Sequence[Array],
    conjugate: bool,
    shots: int,
    seed: np.random.SeedSequence,
    progress: bool | None,
    executor: Any,
) -> tuple[Array, Array]:
    """outcomes[shot, site] in the order I, X, Y, Z, and log2 of each shot's probability.

    The shots are split into tasks by the state's size alone, and each task has its own random
    stream, so the result does not depend on the executor.
    """
    flops = sum(12 * tensor.size * max(tensor.shape) for tensor in tensors)
    size = int(np.clip(_TASK_FLOPS / flops, 1, _MAX_TASK_SHOTS))
    counts = [min(size, shots - start) for start in range(0, shots, size)]
    streams = [
        np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, position))
        for position in range(len(counts))
    ]
    tasks = [
        partial(_sample, tensors, conjugate, count, stream)
        for count, stream in zip(counts, streams, strict=True)
    ]
    results = {}
    with threads_unless(executor) as pool, progress_bar(shots, "shots", progress) as bar:
        for position, result in run_tasks(tasks, pool):
            results[position] = result
            bar.update(counts[position])
    outcomes, logs = zip(*(results[position] for position in range(len(tasks))), strict=True)
    return np.concatenate(outcomes), np.concatenate(logs)


def _sample(
    tensors: Sequence[Array], conjugate: bool, shots: int, seed: np.random.SeedSequence
) -> tuple[Array, Array]:
    uniform = np.random.default_rng(seed).random((shots, len(tensors)))
    outcomes, log2_probability = np.zeros(uniform.shape, np.int8), np.zeros(shots)
    size = max(1, _BATCH_ENTRIES // max(map(len, tensors)) ** 2)
    batches = [slice(start, start + size) for start in range(0, shots, size)]
    environments = [np.ones((len(uniform[batch]), 1, 1)) for batch in batches]
    for site, tensor in enumerate(tensors):
        layer = np.ascontiguousarray(tensor.swapaxes(0, 1))  # [physical, left, right]
        first, second = layer.swapaxes(1, 2).copy(), layer.conj() if conjugate else layer
        for position, batch in enumerate(batches):
            environments[position], outcomes[batch, site], probability = _step(
                environments[position], first, second, uniform[batch, site]
            )
            log2_probability[batch] += np.log2(probability)
    return outcomes, log2_probability


def _step(
    environments: Array, first: Array, second: Array, uniform: Array
) -> tuple[Array, Array, Array]:
    """Draw one site for a batch: the new environments, the outcomes and their probabilities."""
    shots, dim = len(environments), first.shape[1]
    by_legs = first[:, None] @ (environments[:, None] @ second)[:, None]  # [shot, s, t, ·, ·]
    # The basis is real, so real and imaginary parts go through it side by side.
    candidates = BELL_STATES @ by_legs.reshape(shots, 4, -1).view(float)
    norms = np.vecdot(candidates, candidates)
    cumulative = np.cumsum(norms, axis=1)
    outcomes = np.sum(cumulative[:, :3] <= (uniform * cumulative[:, 3])[:, None], axis=1)
    rows = np.arange(shots)
    chosen = candidates[rows, outcomes]
    chosen /= np.sqrt(norms[rows, outcomes])[:, None]
    new = chosen.view(by_legs.dtype).reshape(shots, dim, dim)
    return new, outcomes, norms[rows, outcomes] / cumulative[:, 3]
