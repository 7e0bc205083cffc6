"""The weights and sectors of the random MPS, as certified powers of small transfer matrices."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np
from flint import arb, arb_poly, ctx, fmpq, fmpq_poly

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.counting import sum_by_degree
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.commutant.sectors import BELL_SIGNS, bell_step
from replica_tn.commutant.weights import (
    MAX_DEGREE,
    Weights,
    check_degree,
)
from replica_tn.engines.base import Engine, Job, Request
from replica_tn.ensembles.random_mps import RandomMPS, is_haar, site_runs, transfer_runs
from replica_tn.ensembles.weingarten import labels
from replica_tn.numerics.balls import precision, settle
from replica_tn.numerics.chains import polynomial_chain
from replica_tn.numerics.scaled import Array
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.support.memory import require_memory
from replica_tn.support.progress import lazily_showing


def _takes(request: Request) -> bool:
    commutant = request.commutant
    is_whole = np.array_equal(commutant.alphabet, commutant.alphabet.round())
    return isinstance(request.source, EnsembleSource) and commutant.is_of_pairs and is_whole


def _price(request: Request) -> Job:
    """The cost of all weights."""
    ensemble, degree = cast(EnsembleSource, request.source).ensemble, request.max_degree
    n_states = 8 if ensemble.parity else 4
    flops = n_states**3 * (degree + 1) * ensemble.n_qubits.bit_length() * 100  # a rough count
    plan = request.plan("transfer", flops, transfer_memory(ensemble, degree))
    if degree > MAX_DEGREE:
        limit = min(plan.memory_limit, transfer_memory(ensemble, MAX_DEGREE))
        plan = replace(plan, memory_limit=limit)
    budget, commutant = request.budget, request.commutant
    return Job(
        plan, lambda bar, _: ensemble_weights(ensemble, budget, bar, commutant), is_lazy=True
    )


ENGINE = Engine(_takes, _price)


def ensemble_weights(
    ensemble: RandomMPS,
    budget: int | None = None,
    progress: bool | None = False,
    commutant: Commutant = MAJORANA_PAIRS,
) -> Weights:
    """The mean weights. The two extremes have closed forms, in which zeros are exact."""
    references = commutant.references(ensemble.n_qubits, ensemble.parity)
    if (
        "free" in references
        and ensemble.parity
        and min(ensemble.bond_dim, ensemble.n_qubits - 1) <= 2
    ):
        return references["free"]
    if "haar" in references and is_haar(ensemble):
        return references["haar"]
    return TransferWeights(ensemble.n_qubits, ensemble, budget, progress, commutant)


def pauli_transfer(transfer: Array, parity: bool, commutant: Commutant = MAJORANA_PAIRS) -> Array:
    """[letter, left label, right label]: one averaged site, traced against P ⊗ P."""
    pairs = [np.kron(letter, letter).real for letter in commutant.alphabet]
    traces = np.einsum("tij,pji->pt", labels(2, parity).operators, pairs)
    return np.asarray(transfer * traces.astype(int).astype(object)[:, None, :])


def starting_bits(ensemble: RandomMPS) -> int:
    """A precision that usually settles the deviations, which fall as 1 / (χN)² at the fastest."""
    chi_bits = min(ensemble.bond_dim.bit_length(), ensemble.n_qubits)
    return 72 + 2 * ensemble.n_qubits.bit_length() + 2 * chi_bits


def transfer_memory(ensemble: RandomMPS, degree: int) -> int:
    """Bytes, roughly: the polynomials, and the exact integers behind the trace distance."""
    return degree * (40 * starting_bits(ensemble) + 2 * degree)


@dataclass(frozen=True)
class TransferWeights(Weights):
    """Mean weights, computed only up to the degree and precision that are asked for."""

    n_qubits: int
    ensemble: RandomMPS
    budget: int | None
    progress: bool | None
    commutant: Commutant = MAJORANA_PAIRS
    known: dict[int, list[arb]] = field(default_factory=dict, compare=False)  # by precision

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the known weights, since balls cannot be pickled.
        return TransferWeights, (
            self.n_qubits,
            self.ensemble,
            self.budget,
            self.progress,
            self.commutant,
        )

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        bits = starting_bits(self.ensemble)
        with lazily_showing(self.progress):
            return settle(compute, bits, 2 * bits + 1200)

    def up_to(self, degree: int) -> list[arb]:
        check_degree(degree)
        wanted = ctx.prec
        if len(self.known.get(wanted, ())) <= degree:
            job = f"degree {degree} of {self.ensemble}"
            size = transfer_memory(self.ensemble, degree)
            require_memory(size, job, "Take fewer qubits.", self.budget)
            guard = 16 + self.n_qubits.bit_length()
            while True:
                with precision(wanted + guard):
                    weights = self._weights(degree, arb_poly)
                if all(w.is_zero() or w.rel_accuracy_bits() >= wanted for w in weights):
                    break
                guard *= 4
            self.known[wanted] = weights
        return self.known[wanted][: degree + 1]

    def exact(self, degree: int) -> list[Fraction]:
        return [Fraction(int(w.p), int(w.q)) for w in self._weights(degree, fmpq_poly)]

    def _weights(self, degree: int, ring: Callable[..., Any]) -> list[Any]:
        ensemble, commutant, n = self.ensemble, self.commutant, self.n_qubits
        has_mirror = ensemble.parity and commutant.has_mirror
        runs = [
            (pauli_transfer(matrix, ensemble.parity, commutant), count)
            for matrix, count in reversed(transfer_runs(ensemble, 2))
        ]
        top = min(degree, n) if has_mirror else degree
        weights = sum_by_degree(runs, [1] * runs[0][0].shape[1], top, ring, commutant)
        # Put in what holds for every state, since balls only come close to it.
        zero, weights[0] = ring([0, 1]).coeffs()
        if has_mirror:
            return [zero if k % 2 else weights[min(k, 2 * n - k)] for k in range(degree + 1)]
        return weights

    def sectors(self) -> list[arb]:
        """q_p to relative accuracy, as sums of positive terms by the Bell automaton."""
        check_degree(2 * self.n_qubits)
        runs = [
            (_bell_transfer(right, self.ensemble.parity), count)
            for _, right, count in site_runs(self.ensemble)
        ]
        size = 2 * self.n_qubits + 1
        total = sum(polynomial_chain(runs, [1, 0, 0, 0], size, arb_poly), arb_poly([]))
        return [total[p] for p in range(size)]


def _bell_transfer(right_dim: int, parity: bool) -> Array:
    """[new state, old state, increase of p] for one site, as probabilities.

    Averaged, the two copies of a bond are maximally mixed within a subspace, given by the swap
    and, with parity, by Π ⊗ Π, which equals the automaton's σ. The isometry spreads them evenly
    over that subspace of (qubit, right bond), so a Bell state's chance is a ratio of dimensions.
    """
    states = list(itertools.product((1, -1), repeat=2))  # (swap, σ)

    def dimension(swap: int, sigma: int, bond_dim: int) -> int:
        signs = [1, swap, sigma, swap * sigma] if parity else [1, swap]
        return int(np.dot(labels(2, parity).traces(bond_dim), signs)) // len(signs)

    matrix = np.zeros((4, 4, 3), object)
    for (old, (swap, sigma)), bell in itertools.product(enumerate(states), range(4)):
        if whole := dimension(swap, sigma, 2 * right_dim):
            added, new_sigma = bell_step(sigma, bell)
            new = (swap * (1 + sum(BELL_SIGNS[bell].tolist())) // 2, new_sigma)
            matrix[states.index(new), old, added] += fmpq(dimension(*new, right_dim), whole)
    return matrix
