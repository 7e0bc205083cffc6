"""The stabilizer Rényi entropy M_q = log2(2^−N Σ_P ⟨P⟩^2q) / (1 − q), exactly or by sampling."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from replica_tn.engines.sampling.dense import log2_pauli_sum
from replica_tn.errors import AccuracyWarning, TooLargeError, checked_int, warn
from replica_tn.gamps.state import GAMPS
from replica_tn.gamps.walsh import pauli_moment, plain_pauli_moment
from replica_tn.numerics.scaled import Array
from replica_tn.readers.objects import canonical_state, read_chain
from replica_tn.results.estimate import Estimate
from replica_tn.states.chain import to_vector
from replica_tn.states.normalising import left_canonicalise
from replica_tn.states.rotated import unrotated
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import run_in_order, threads_unless
from replica_tn.support.seeds import SeedLike, seed_sequence, stream
from replica_tn.support.threads import thread_count

MAX_EXACT_QUBITS = 20
"""The time grows fourfold per qubit, and is of the order of an hour at this size."""

_POPULATIONS = 32
_MOST_SPREAD = 0.1  # populations that miss a heavy branch spread more than this
_TASK_VALUES = 2**24  # Pauli strings per task: a few hundredths of a second


def stabilizer_entropy(state: object, order: float = 2, *, progress: bool | None = None) -> float:
    """The stabilizer Rényi entropy M_q in bits, exactly, for any real q = ``order`` ≥ 2.

    ``state`` is a `GAMPS`, an MPS or a vector.
    """
    order = _checked_order(order)
    tensors, _ = left_canonicalise(read_chain(unrotated(state)).tensors)
    n_qubits = len(tensors)
    if n_qubits > MAX_EXACT_QUBITS:
        raise TooLargeError(
            f"the exact stabilizer entropy sums 4^N strings, and is limited to {MAX_EXACT_QUBITS} "
            f"qubits, not {n_qubits}. Take fewer, or for an MPS use rt.sample_stabilizer_entropy."
        )
    vector = state.to_dense() if isinstance(state, GAMPS) else to_vector(tensors)
    size = len(vector)
    if n_qubits < 3:
        total = plain_pauli_moment(vector, order)
    else:
        real, imag = vector.real.copy(), vector.imag.copy()
        step = min(size, _TASK_VALUES // size)

        def part(task: int) -> float:
            return pauli_moment(real, imag, order, task * step, (task + 1) * step)

        with threads_unless(None) as pool:
            executor = pool if step < size else None
            total = math.fsum(run_in_order(part, size // step, executor, "strings", progress))
    return max(0.0, (n_qubits - math.log2(total)) / (order - 1))


def sample_stabilizer_entropy(
    psi: object,
    order: float = 2,
    shots: int = 10_000,
    seed: SeedLike = None,
    *,
    progress: bool | None = None,
    executor: Any = None,
) -> Estimate:
    """M_q of a long MPS from Pauli strings, at N χ³ per shot, with one standard error.

    The shots are 32 independent populations, whose spread gives the error.
    """
    order, root = _checked_order(order), seed_sequence(seed)
    population = checked_int("shots", shots, 4 * _POPULATIONS) // _POPULATIONS
    state = canonical_state(psi)
    size = 16 * 20 * population * state.bond_dim**2 * thread_count()
    job = f"sampling {shots:,} shots at bond dimension {state.bond_dim}"
    require_memory(size, job, "That grows as shots × χ²: take fewer shots, or compress the MPS.")
    work = partial(_population, state.tensors, order, population, root)
    with threads_unless(executor) as pool:
        logs = np.array(run_in_order(work, _POPULATIONS, pool, "populations", progress))
    sums = np.exp2(logs - logs.max())  # each is unbiased, so they are averaged before the log
    error = float(sums.std(ddof=1) / sums.mean() / math.sqrt(_POPULATIONS))
    if error > _MOST_SPREAD:
        message = "a few populations dominate, so the error bar is not reliable: take more shots"
        warn(message, AccuracyWarning)
    log2_sum = float(logs.max()) + math.log2(sums.mean())  # of Σ_P (⟨P⟩² / 2^N)^q
    value = log2_sum / (1 - order) - state.n_qubits
    return Estimate(value, error / math.log(2) / (order - 1))


def _population(
    tensors: Sequence[Array], order: float, size: int, root: np.random.SeedSequence, task: int
) -> float:
    return log2_pauli_sum(tensors, order, size, stream(root, task))


def _checked_order(order: object) -> float:
    if not isinstance(order, numbers.Real) or not 2 <= float(order) <= 1000:
        raise ValueError(f"order must be a number from 2 to 1000, not {order!r}")
    return float(order)
