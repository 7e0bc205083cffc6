"""The purity Tr ρ_A^k of a set of qubits."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from flint import arb, arb_poly

from replica_tn.commutant.counting import sum_by_degree
from replica_tn.commutant.weights import Weights, check_degree
from replica_tn.ensembles.random_mps import MAX_COPIES
from replica_tn.ensembles.weingarten import permutation_operator
from replica_tn.errors import checked_int
from replica_tn.numerics.balls import binomials, power_of_two
from replica_tn.numerics.scaled import Array
from replica_tn.operators.base import BoundaryOperator, TensorOperator


@dataclass(frozen=True)
class Purity(TensorOperator):
    """The purity Tr ρ_A^k, where A is the first m = ``sites`` qubits, or those listed.

    B cycles the k = ``copies`` copies on A. For two copies c_n = 2^−m a_n / C(2N, n), where a_n
    counts the Pauli strings on A that have degree n. For the first m qubits a_n = C(2m, n).
    Other qubits carry Jordan-Wigner strings, so they give another value.
    """

    sites: int | Iterable[int]
    copies: int = field(default=2, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "copies", checked_int("copies", self.copies, 2, MAX_COPIES))
        sites: int | tuple[int, ...]
        if isinstance(self.sites, Iterable) and not isinstance(self.sites, str):
            sites = tuple(sorted(checked_int("each of sites", site, 0) for site in self.sites))
            if len(set(sites)) < len(sites):
                raise ValueError(f"sites must be distinct, not {list(sites)}")
        else:
            sites = checked_int("sites (the block size m)", self.sites, 0)
        object.__setattr__(self, "sites", sites)

    def __repr__(self) -> str:
        return f"Purity({self.sites}{'' if self.copies == 2 else f', copies={self.copies}'})"

    def coefficients(self, n_qubits: int) -> list[arb]:
        self._require_two_copies()
        runs = self._runs(n_qubits)
        size = sum(count for inside, count in runs if inside)
        if self._block_size(n_qubits) is not None:
            check_degree(2 * size)
            strings = binomials(2 * size, 2 * size + 1)
        else:
            max_degree = 2 * (n_qubits - (0 if runs[-1][0] else runs[-1][1]))
            check_degree(max_degree)
            allowed = {True: np.array([1, 1, 1, 1], object), False: np.array([1, 0, 0, 0], object)}
            from_right = ((allowed[inside][:, None, None], count) for inside, count in runs[::-1])
            strings = sum_by_degree(from_right, [1], max_degree, arb_poly)
        totals = binomials(2 * n_qubits, len(strings))
        return [power_of_two(-size) * a / total for a, total in zip(strings, totals, strict=True)]

    def _average(self, weights: Weights) -> arb:
        is_everything = self._block_size(weights.n_qubits) == weights.n_qubits
        return arb(1) if is_everything and weights.is_pure else super()._average(weights)

    def _tensors(self, n_qubits: int) -> list[Array]:
        cycle = permutation_operator((*range(1, self.copies), 0)).astype(float)
        local = {True: cycle[None, None], False: np.eye(len(cycle))[None, None]}
        return [local[inside] for inside, count in self._runs(n_qubits) for _ in range(count)]

    def _block_size(self, n_qubits: int) -> int | None:
        """m, if A is the first m qubits."""
        runs = self._runs(n_qubits)
        if any(inside for inside, _ in runs[1:]):
            return None
        return runs[0][1] if runs[0][0] else 0

    def _runs(self, n_qubits: int) -> list[tuple[bool, int]]:
        """(in A or not, number of sites) from left to right."""
        if isinstance(self.sites, int):
            edges = [0, checked_int("sites (the block size m)", self.sites, 0, n_qubits)]
        else:
            sites = {checked_int("each of sites", site, 0, n_qubits - 1) for site in self.sites}
            edges = sorted(sites ^ {site + 1 for site in sites})
        spans = enumerate(itertools.pairwise([0, *edges, n_qubits]))
        return [(index % 2 == 1, stop - start) for index, (start, stop) in spans if stop > start]


def block_size(operator: BoundaryOperator, n_qubits: int) -> int | None:
    """m, if the operator is the purity of the first m qubits."""
    return operator._block_size(n_qubits) if isinstance(operator, Purity) else None


def block_purities(weights: Weights) -> list[arb]:
    """The purities of the first m = 0…N qubits, all from one product of polynomials.

    Σ_n (w_n / C(2N, n)) C(2m, n) is (2m)! times the coefficient of x^2m in e^x Σ_n w_n x^n /
    (C(2N, n) n!).
    """
    size = 2 * weights.n_qubits + (-1 if weights.is_pure else 1)  # a pure chain needs no sum
    values = weights.up_to(size - 1)
    factorials = [arb.fac_ui(n) for n in range(size)]
    terms = zip(values, binomials(2 * weights.n_qubits, size), factorials, strict=True)
    product = arb_poly([w / (total * factorial) for w, total, factorial in terms])
    product *= arb_poly([1 / factorial for factorial in factorials])
    purities = [product[n] * factorials[n] * power_of_two(-n // 2) for n in range(0, size, 2)]
    return [*purities, arb(1)] if weights.is_pure else purities
