"""The sweep for a density matrix, whose coefficients are sums of its squared Pauli averages.

For an MPO of bond dimension D, each string S on the sites passed leaves a vector v_S on the bond.
The environment of a count is E_k = Σ_{|S|=k} v_S† v_S, which is D × D. It is kept as a root F_k,
with E_k = F_k† F_k, so that a cancellation in v_S costs its digits once and not twice:

    F'_k = the triangle of the QR decomposition of the rows F_{k − added(P)} T[P]ᵀ, for all P.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, cast

import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.engines.base import JITTER, Contraction, Engine, Job, Request
from replica_tn.numerics.graded import Graded
from replica_tn.numerics.paulis import PAULIS
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled, jittered
from replica_tn.sources.mixed import DensitySource
from replica_tn.states.mixed.density_matrix import DensityMatrix
from replica_tn.states.mixed.density_mpo import pauli_tensor
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import progress_bar
from replica_tn.support.threads import thread_count

_BATCH_ENTRIES = 2**16  # roots that cross a site together, so that they stay in cache


def _takes(request: Request) -> bool:
    commutant = request.commutant
    is_plain = commutant.alphabet is PAULIS and all(move.factor == 1 for move in commutant.moves)
    return isinstance(request.source, DensitySource) and commutant.is_of_pairs and is_plain


def _price(request: Request) -> Job:
    commutant, degree = request.commutant, request.max_degree
    state = cast(DensitySource, request.source).state
    if isinstance(state, DensityMatrix):
        plan = request.plan("sweep", 4 * state.averages.size, 3 * state.averages.nbytes)
        return Job(plan, lambda *_: _dense(request, state.averages))
    tensors = state.tensors
    costs = _flops(tensors, degree)
    size = tensors[0].itemsize * state.bond_dim**2
    memory = 3 * (degree + 4) * size + 16 * thread_count() * max(size, 16 * _BATCH_ENTRIES)
    memory += 2 * sum(tensor.nbytes for tensor in tensors)

    def run(progress: bool | None, _: object) -> Contraction:
        with threads_unless(None) as pool, progress_bar(2 * sum(costs), "sweep", progress) as bar:
            raw, moved = (
                _sweep(commutant, some, degree, pool, lambda site: bar.update(costs[site]))
                for some in (tensors, jittered(tensors, JITTER))
            )
        return Contraction(request, raw, None, lambda: moved)

    return Job(request.plan("sweep", 2 * sum(costs), memory), run)


ENGINE = Engine(_takes, _price)


def _flops(tensors: Sequence[Array], max_degree: int) -> list[int]:
    """For each site: four products and a QR decomposition for each count."""
    factor, flops = 4 if np.iscomplexobj(tensors[0]) else 1, []
    for site, tensor in enumerate(tensors):
        new, old = tensor.shape[:2]
        n_counts = min(2 * (len(tensors) - site), max_degree) + 1
        flops.append(factor * n_counts * 8 * old * new * (old + min(new, 4 * old)))
    return flops


class _Roots(NamedTuple):
    """F_k for every other count, on the states of the bond that such a count can reach."""

    stack: Graded
    states: Array


def _sweep(
    commutant: Commutant,
    tensors: Sequence[Array],
    max_degree: int,
    pool: Executor,
    report: Callable[[int], object],
) -> Scaled:
    """The coefficients, in one pass from the right."""
    roots = [_Roots(Graded.of(np.full((1, 1, 1), 1.0 - odd)), np.zeros(1, int)) for odd in (0, 1)]
    for site in reversed(range(len(tensors))):
        size = min(commutant.reach * (len(tensors) - site), max_degree) // 2 + 1
        matrices = pauli_tensor(tensors[site])
        roots = [_advance(commutant, roots, matrices, odd, size, pool) for odd in (0, 1)]
        report(site)
    # With one column, a root has one row.
    even, odd = (part.stack.numbers() for part in roots)
    mantissa = np.stack([even.mantissa, odd.mantissa], axis=1).ravel()[: max_degree + 1]
    exponent = np.stack([even.exponent, odd.exponent], axis=1).ravel()[: max_degree + 1]
    return Scaled.of(np.abs(mantissa) ** 2, 2 * exponent)


def _advance(
    commutant: Commutant,
    roots: Sequence[_Roots],
    matrices: Array,
    odd: int,
    size: int,
    pool: Executor,
) -> _Roots:
    """The first ``size`` of the even or of the odd counts, one site further."""
    ways = [
        (roots[old].stack, matrices[pauli][:, roots[old].states].T, (old + added) // 2)
        for (old,), (added,), (pauli, _), _ in commutant.moves
        if (old + added) % 2 == odd
    ]
    reached = np.any([matrix.any(axis=0) for _, matrix, _ in ways], axis=0)
    states = np.flatnonzero(reached) if reached.any() else np.zeros(1, int)
    ways = [(stack, matrix[:, states], shift) for stack, matrix, shift in ways]
    batch = max(1, _BATCH_ENTRIES // max(matrices.shape[1:]) ** 2)

    def some(start: int) -> Graded:
        counts = np.arange(start, min(start + batch, size))
        parts = [_taken(stack, counts - shift).times(matrix) for stack, matrix, shift in ways]
        return Graded.stacked(parts).shortened()

    batches = (pool.map if size > batch else map)(some, range(0, size, batch))
    return _Roots(Graded(*map(np.concatenate, zip(*batches, strict=True))), states)


def _taken(stack: Graded, positions: Array) -> Graded:
    """With zeros for the positions that it does not have."""
    exists = ((positions >= 0) & (positions < len(stack.mantissa)))[:, None, None]
    mantissa, exponents = (part.take(positions, axis=0, mode="clip") for part in stack)
    return Graded(mantissa * exists, np.where(exists, exponents, ZERO_EXPONENT))


def _dense(request: Request, averages: Array) -> Contraction:
    """From all 4^N Pauli averages."""
    sums = (averages**2).reshape(1, -1)  # [count, the string on the sites not yet passed]
    for _ in range(averages.ndim):
        before = sums.reshape(len(sums), -1, 4)
        sums = np.zeros((len(before) + request.commutant.reach, before.shape[1]))
        for (odd,), (added,), (pauli, _), _ in request.commutant.moves:
            sums[odd + added : len(before) + added : 2] += before[odd::2, :, pauli]
    values = Scaled.of(sums[: request.max_degree + 1, 0])
    return Contraction(request, values, values)
