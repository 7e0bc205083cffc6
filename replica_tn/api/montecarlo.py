"""Averages over sampled states, for what is not a polynomial of low degree in the state."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replica_tn.api.twirling import twirl
from replica_tn.ensembles.random_mps import RandomMPS, sample_chain
from replica_tn.errors import checked_flag, checked_int
from replica_tn.gamps.magic import stabilizer_entropy
from replica_tn.gamps.state import GAMPS
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import StabilizerPurity
from replica_tn.results.estimate import Estimate, MonteCarlo
from replica_tn.results.moments import haar_moment, moment
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import run_in_order
from replica_tn.support.seeds import SeedLike, seed_sequence, stream

_MAX_TASKS = 1024


def monte_carlo(
    function: Callable[[GAMPS], Any],
    ensemble: RandomMPS,
    samples: int = 1000,
    seed: SeedLike = None,
    *,
    gaussian: bool = True,
    progress: bool | None = None,
    executor: Any = None,
) -> MonteCarlo:
    """The mean and standard error of ``function(state)`` over random `GAMPS`.

    With ``gaussian=False`` the rotation is the identity, so the states are plain random MPS.
    Each sample has its own random stream, so a seed fixes the result on any ``executor``.
    """
    if not callable(function) or not isinstance(ensemble, RandomMPS):
        raise TypeError("monte_carlo takes a function of the state, and then an rt.RandomMPS")
    root, samples = seed_sequence(seed), checked_int("samples", samples, 2)
    starts = range(0, samples, -(-samples // _MAX_TASKS))
    work = partial(_evaluate, function, ensemble, checked_flag("gaussian", gaussian), root, starts)
    values = np.concatenate(run_in_order(work, len(starts), executor, "samples", progress))
    values.flags.writeable = False
    return MonteCarlo(values)


def _evaluate(
    function: Callable[[GAMPS], Any],
    ensemble: RandomMPS,
    gaussian: bool,
    root: np.random.SeedSequence,
    starts: range,
    task: int,
) -> NDArray[Any]:
    values = []
    for sample in range(starts[task], starts.stop)[: starts.step]:
        seed = stream(root, sample)
        if gaussian:
            state = GAMPS.random(ensemble, seed)
        else:
            state = GAMPS(sample_chain(ensemble, seed), np.eye(2 * ensemble.n_qubits))
        values.append(value := np.asarray(function(state)))
        if value.dtype.kind not in "biufc" or not np.all(np.isfinite(value)):
            raise ValueError(
                f"the function must return finite numbers, but gave {value} on sample {sample}"
            )
    return np.array(values, np.result_type(float, *{value.dtype for value in values}))


def self_averaging(
    ensemble: RandomMPS,
    samples: int = 1000,
    seed: SeedLike = None,
    *,
    gaussian: bool = True,
    progress: bool | None = None,
    executor: Any = None,
) -> Estimate:
    """1 − S_annealed / S_quenched for the half-chain Rényi-2 entropy. Options as in `monte_carlo`.

    With r a purity over its exact mean, S_quenched − S_annealed = E[−log2 r]. Since E[r − 1] = 0,
    that term is added to cancel the first-order noise, which would swamp the difference.
    """
    n = checked_int("n_qubits", getattr(ensemble, "n_qubits", ensemble), 2)
    require_memory(48 * 2 ** min(n, 1000), "the vector of each sample", "Take fewer qubits.")
    run = partial(monte_carlo, gaussian=gaussian, progress=progress, executor=executor)
    purities = run(_half_chain_purity, ensemble, samples, seed).values
    average = twirl if gaussian else moment
    annealed = -average(ensemble).log2_expect(Purity(n // 2))
    if annealed < 1e-12:
        raise ValueError("these states are not entangled, so the ratio of entropies is 0 / 0")
    ratios = purities * 2**annealed
    gap = MonteCarlo((ratios - 1 - np.log(ratios)) / math.log(2))
    quenched = annealed + float(gap.mean)
    return Estimate(float(gap.mean) / quenched, float(gap.error) * annealed / quenched**2)


def _half_chain_purity(state: GAMPS) -> float:
    matrix = state.to_dense().reshape(2 ** (state.n_qubits // 2), -1)
    return float(np.linalg.norm(matrix @ matrix.conj().T) ** 2)


def stabilizer_deviation(
    ensemble: RandomMPS,
    samples: int = 100,
    seed: SeedLike = None,
    *,
    gaussian: bool = True,
    progress: bool | None = None,
    executor: Any = None,
) -> Estimate:
    """The Haar value of M_2, minus its mean over the states. Options as in `monte_carlo`.

    The Haar value is the exact annealed one, of fixed parity if the ensemble has parity. It lies
    below the quenched one by a term of order 4^−N.
    """
    run = partial(monte_carlo, gaussian=gaussian, progress=progress, executor=executor)
    entropies = run(stabilizer_entropy, ensemble, samples, seed)
    haar = haar_moment(ensemble.n_qubits, 4, ensemble.parity)
    deviation = -haar.log2_expect(StabilizerPurity()) - float(entropies.mean)
    return Estimate(deviation, float(entropies.error))
