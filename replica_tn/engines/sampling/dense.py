"""Sampling two MPS layers in a site-wise basis of four states, at N χ³ per shot.

    ──[A]──[A]──⋯        E ← Σ_st basis[b, s, t] A^sᵀ E B^t,
       │    │
  E    b    b            and outcome b has a probability proportional to ‖E‖², since the
       │    │            sites ahead are right isometries.
    ──[B]──[B]──⋯

With B = A this is a Bell measurement of two copies. With B = conj A the same four states are the
Pauli matrices, and a string P has the probability ⟨P⟩² / 2^N.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from replica_tn.commutant.sectors import BELL_STATES
from replica_tn.engines.sampling.blocks import block_shots, packed
from replica_tn.numerics.scaled import Array
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.support.parallel import run_in_order, threads_unless
from replica_tn.support.seeds import stream

_BATCH_ENTRIES = 2**14  # environment entries per batch, so that a step stays in cache
_TASK_FLOPS = 2e10  # a task is about a second, which keeps Ctrl-C and the bar responsive
_MAX_TASK_SHOTS = 4096
_PAIR_FLOPS = 12_000  # a pair of sectors takes as long as this many flops of the dense tensors
_KERNEL_FLOPS = 2e10  # a shorter job is done before the kernel is loaded, let alone compiled
_ROUND_OFF = 1e-30  # a probability that is the square of a rounding error

_Draw = Callable[[int, np.random.Generator], Array]


def bell_samples(
    state: CanonicalMPS,
    shots: int,
    seed: np.random.SeedSequence,
    progress: bool | None,
    executor: Any,
) -> Array:
    """outcomes[shot, site], as positions in `BELL_STATES`.

    The shots are split into tasks by the state's size alone, and each task has its own random
    stream, so the result depends neither on the executor nor on whether blocks are used.
    """
    dims = map(sum, state.sectors)
    flops = sum(24 * left * right * max(left, 2, right) for left, right in pairwise(dims))
    size = int(np.clip(_TASK_FLOPS / flops, 1, _MAX_TASK_SHOTS))
    draw: _Draw
    if _blocks_pay(state, shots, flops):
        draw = partial(block_shots, packed(state.sites))
    else:
        draw = partial(dense_shots, state.tensors)
    work = partial(_bell_task, draw, range(0, shots, size), seed)
    with threads_unless(executor) as pool:
        return np.concatenate(run_in_order(work, -(-shots // size), pool, "shots", progress))


def _blocks_pay(state: CanonicalMPS, shots: int, flops: int) -> bool:
    """If the blocks are not too small, and the job is worth loading a compiled kernel for."""
    counts = [len(bond) for bond in state.spectra]
    overhead = _PAIR_FLOPS * sum(count**2 for count in counts)
    return max(counts) > 1 and overhead < flops and shots * flops > _KERNEL_FLOPS


def _bell_task(draw: _Draw, starts: range, root: np.random.SeedSequence, task: int) -> Array:
    shots = min(starts.step, starts.stop - starts[task])
    return draw(shots, np.random.default_rng(stream(root, task)))


def dense_shots(tensors: Sequence[Array], shots: int, rng: np.random.Generator) -> Array:
    """outcomes[shot, site]. Each site takes one random number for each shot."""
    outcomes = np.zeros((shots, len(tensors)), np.int8)
    size = max(1, _BATCH_ENTRIES // max(map(len, tensors)) ** 2)
    batches = [outcomes[start : start + size] for start in range(0, shots, size)]
    environments = [np.ones((len(batch), 1, 1)) for batch in batches]
    for site, tensor in enumerate(tensors):
        layers = _layers(tensor, conjugate=False)
        for position, batch in enumerate(batches):
            children, norms = _branch(environments[position], *layers)
            cumulative = np.cumsum(norms, axis=1)
            thresholds = rng.random((len(batch), 1)) * cumulative[:, 3:]
            batch[:, site] = np.sum(cumulative[:, :3] <= thresholds, axis=1)
            environments[position] = _pick(children, norms, np.arange(len(batch)), batch[:, site])
    return outcomes


def log2_pauli_sum(
    tensors: Sequence[Array], order: float, population: int, seed: np.random.SeedSequence
) -> float:
    """log2 of an unbiased estimate of Σ_P p(P)^q, with p(P) = ⟨P⟩² / 2^N and q = ``order``.

    Averaging p^(q−1) over whole strings would need exponentially many. Here a population of
    strings grows site by site, and at each site is drawn again, mostly in proportion to p^q, which
    leaves a variance that is linear in N. The identity string is rare but heavy, so it is kept
    as member 0, with its exact weight.
    """
    rng = np.random.default_rng(seed)
    environments, log2_weights = np.ones((1, 1, 1)), np.zeros(1)
    for tensor in tensors:
        children, norms = _branch(environments, *_layers(tensor, conjugate=True))
        shares = np.dstack([norms, np.abs(children.reshape(*norms.shape, -1)) ** 2])
        shares /= norms.sum(axis=1)[:, None, None]
        shares[shares < _ROUND_OFF] = 0
        with np.errstate(divide="ignore"):
            logs = (log2_weights[:, None, None] + order * np.log2(shares)).reshape(norms.size, -1)
        drawn, log2_drawn = _resample(logs[1:], population, rng)
        environments = _pick(children, norms, *np.divmod(np.append(0, 1 + drawn), 4))
        log2_weights = np.append(logs[0, 0], log2_drawn)
    return float(np.logaddexp2.reduce(log2_weights))


def _resample(logs: Array, population: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw strings without bias, and return their positions and log2 of their new weights.

    ``logs[string]`` is log2 of its weight, and then of the weight that each entry of its
    environment would give it alone. Drawn by weight only, a light branch of the state with little
    magic would die out long before it comes to dominate the sum. So some draws follow the entries,
    and some are even, for the first sites, where the Schmidt basis still mixes the branches.
    """
    possible = np.flatnonzero(np.isfinite(logs[:, 0]))
    if logs.shape[1] == 2:  # across a bond of one, all strings have the same future
        return possible[:1], np.logaddexp2.reduce(logs[:, :1])
    if len(possible) <= population:
        return possible, logs[possible, 0]
    logs = logs[possible][:, np.isfinite(logs).any(axis=0)]
    targets = np.exp2(logs - logs.max(axis=0))
    targets /= targets.sum(axis=0)
    chances = 0.5 * targets[:, 0] + 0.4 * targets.mean(axis=1) + 0.1 / len(possible)
    # With like strings side by side, the comb takes its share of each kind.
    order = np.argsort(targets[:, 0] / chances, kind="stable")
    comb = (rng.random() + np.arange(population)) / population
    teeth = np.searchsorted(np.cumsum(chances[order])[:-1], comb, "right")
    drawn, copies = np.unique(order[teeth], return_counts=True)
    return possible[drawn], logs[drawn, 0] + np.log2(copies / (population * chances[drawn]))


def _layers(tensor: Array, conjugate: bool) -> tuple[Array, Array]:
    """A^sᵀ and B^t, each as [physical, row, column]."""
    layer = np.ascontiguousarray(tensor.swapaxes(0, 1))
    return layer.swapaxes(1, 2).copy(), layer.conj() if conjugate else layer


def _branch(environments: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """All four new environments of each shot, [shot, outcome, ·, ·], and their squared norms."""
    by_legs = first[:, None] @ (environments[:, None] @ second)[:, None]  # [shot, s, t, ·, ·]
    # The basis is real, so real and imaginary parts go through it side by side.
    flat = BELL_STATES @ by_legs.reshape(len(by_legs), 4, -1).view(float)
    children = flat.view(by_legs.dtype).reshape(len(by_legs), 4, *by_legs.shape[3:])
    return children, np.vecdot(flat, flat)


def _pick(children: Array, norms: Array, shots: Array, outcomes: Array) -> Array:
    """The chosen environments, normalised."""
    chosen = children[shots, outcomes]
    chosen *= 1 / np.sqrt(norms[shots, outcomes])[:, None, None]
    return np.asarray(chosen)
