"""The overlaps of a three-copy MPO with all Υ_abc, in one pass over three counters.

The random MPS goes through as an MPO whose bond holds the labels of S_3. Its difference from the
Haar moment is carried by itself, so that a small deviation is not the difference of large terms:

    Haar' = T_Haar · Haar        excess' = T · excess + (T − T_Haar) · Haar

Terms of both signs remain, so everything runs twice, rounded differently, to measure the error.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from flint import fmpq

from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps
from replica_tn.commutant.triples import MAJORANA_TRIPLES, Simplex
from replica_tn.engines.base import Engine, Job, Request
from replica_tn.ensembles.random_mps import RandomMPS, transfer_runs
from replica_tn.ensembles.weingarten import labels
from replica_tn.numerics.scaled import Array, ldexp, strip_exponent
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.support.compiling import compiled
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import progress_bar
from replica_tn.support.threads import own_threads

_LARGEST = 480  # an operator's largest overlap is kept near this power of two
_SAFETY = 4  # the error is this many times the difference between the two runs


class _Step(NamedTuple):
    """One site: sparse moves on (counts, bond), and then a matrix on the bond alone."""

    moves: Array  # rows of (parities, added, new bond, old bond)
    factors: Array
    mix: Array  # [old, new]


def _takes(request: Request) -> bool:
    return request.commutant == MAJORANA_TRIPLES and isinstance(request.source, EnsembleSource)


def _price(request: Request) -> Job:
    ensemble = cast(EnsembleSource, request.source).ensemble
    plan = request.plan("transfer", *ensemble_cost(ensemble))
    return Job(plan, lambda bar, _: SplitOverlaps.of_parts(*ensemble_overlaps(ensemble, bar)))


ENGINE = Engine(_takes, _price)


@functools.lru_cache(maxsize=2)
def haar_overlaps(n_qubits: int, parity: bool) -> Overlaps:
    """The overlaps of the Haar moment."""
    return ensemble_overlaps(RandomMPS(n_qubits, 2**n_qubits, parity), False)[0]


def ensemble_cost(ensemble: RandomMPS) -> tuple[int, int]:
    """The flops and the bytes of `ensemble_overlaps`."""
    n, width = ensemble.n_qubits, 2 * len(labels(3, ensemble.parity).operators)
    flops = 2 * (2 * width**2 + 10 * width) * math.comb(2 * n + 5, 4) // 2
    return flops, 8 * (2 * width + 10) * math.comb(2 * n + 3, 3)


def ensemble_overlaps(ensemble: RandomMPS, progress: bool | None) -> tuple[Overlaps, Overlaps]:
    """The overlaps of the ensemble's Haar reference, and the ensemble's excess over them."""
    require_memory(ensemble_cost(ensemble)[1], f"three copies of {ensemble}", "Take fewer qubits.")
    n, simplex = ensemble.n_qubits, Simplex(ensemble.n_qubits)
    operators = labels(3, ensemble.parity).operators
    size = len(operators)
    own, haar = (
        [matrix for matrix, count in transfer_runs(source, 3) for _ in range(count)]
        for source in (ensemble, RandomMPS(n, 2**n, ensemble.parity))
    )
    diagonal = np.einsum("lr,lij->lrij", np.eye(2 * size), np.tile(operators, (2, 1, 1)))
    moves, factors = _sparse_moves(diagonal)
    runs = [np.zeros((simplex.size, 2 * size)) for _ in range(2)]
    for values in runs:
        values[0, :size] = 1

    def advance(values: Array, rounding: fmpq, site: int) -> None:
        blocks = [[haar[site], 0 * haar[site]], [own[site] - haar[site], own[site]]]
        mix = (np.block(blocks) * rounding).astype(float).T.copy()
        _advance(values, simplex.start, 2 * (n - site), _Step(moves, factors, mix))

    with threads_unless(None) as pool, progress_bar(n**4, "three copies", progress) as bar:
        for site in reversed(range(n)):
            list(pool.map(advance, runs, (fmpq(1), fmpq(9, 10)), (site, site)))
            bar.update((n - site) ** 4 - (n - site - 1) ** 4)
    roots = simplex.root_multinomials()
    results = []
    for column in (0, size):
        first, second = (values[:, column] / values[0, 0] / roots for values in runs)
        errors = _SAFETY * (np.abs(first - second) + 2e-16 * np.abs(first))
        first[0], errors[0] = column == 0, 0  # the trace is one
        results.append(Overlaps(first, errors))
    return results[0], results[1]


@own_threads()
def operator_overlaps(tensors: Sequence[Array]) -> tuple[Array, int]:
    """Tr[B Υ_abc] / √M_abc for the MPO B, and the power of two that was taken out of them."""
    simplex, width = Simplex(len(tensors)), max(map(len, tensors))
    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    size = dtype.itemsize * (width + 4) * simplex.size
    require_memory(size, "this three-copy operator", "Compress its MPO, or take fewer qubits.")
    values = np.zeros((simplex.size, width), dtype)
    values[0, 0], exponent, largest = 1, 0, 1.0
    for n_sites, tensor in enumerate(reversed(tensors), 1):
        tensor, taken = strip_exponent(tensor.astype(dtype))
        shift = _LARGEST - math.frexp(largest)[1]
        mix = ldexp(np.eye(width, dtype=dtype), shift)
        largest = _advance(values, simplex.start, 2 * n_sites, _Step(*_sparse_moves(tensor), mix))
        exponent += taken - shift
    return values[:, 0] / simplex.root_multinomials(), exponent


def _sparse_moves(tensor: Array) -> tuple[Array, Array]:
    """Tr[tensor[left, right] · operator] for each parity and shift, where it is not zero."""
    traces: dict[tuple[int, ...], Array] = {}
    for move in MAJORANA_TRIPLES.moves:
        key, operator = (*move.parities, *move.added), MAJORANA_TRIPLES.operator(move)
        traces[key] = traces.get(key, 0) + np.einsum("lrij,ji->lr", tensor, operator)
    rows = [(*key, *bond) for key, matrix in traces.items() for bond in np.argwhere(matrix)]
    factors = np.concatenate([matrix[matrix != 0] for matrix in traces.values()])
    return np.array(rows, np.int64).reshape(-1, 8), factors


@compiled()
def _advance(values: Array, start: Array, top: int, step: _Step) -> float:
    """Cross one site in place, from the high counts down, and return the largest new modulus."""
    moved = np.empty((top + 1, values.shape[1]), values.dtype)
    largest = 0.0
    for a in range(top, -1, -1):
        for b in range(top - a, -1, -1):
            length = top - a - b + 1
            moved[:length] = 0
            for i in range(len(step.factors)):
                old_a, old_b = a - step.moves[i, 3], b - step.moves[i, 4]
                if (
                    min(old_a, old_b) < 0
                    or old_a % 2 != step.moves[i, 0]
                    or old_b % 2 != step.moves[i, 1]
                ):
                    continue
                row, added, factor = start[old_a, old_b], step.moves[i, 5], step.factors[i]
                new_bond, old_bond = step.moves[i, 6], step.moves[i, 7]
                for c in range(step.moves[i, 2], length - added, 2):
                    moved[c + added, new_bond] += factor * values[row + c, old_bond]
            new = values[start[a, b] : start[a, b] + length]
            np.dot(moved[:length], step.mix, new)
            for value in new.ravel():
                largest = max(largest, abs(value))
    return largest
