"""The annealed Rényi-2 entropy per qubit of an infinite chain, as a saddle point."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat
from scipy.optimize import minimize_scalar

from replica_tn.commutant.counting import counting_matrix
from replica_tn.engines.sweep.infinite import Growth, TiltedCell
from replica_tn.engines.transfer.two_copies import pauli_transfer
from replica_tn.ensembles.weingarten import isometry_transfer
from replica_tn.errors import (
    AccuracyWarning,
    warn,
)
from replica_tn.numerics.balls import DEFAULT_BITS, log2, precision
from replica_tn.states.infinite.uniform import UniformMPS
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import counter

_RARE_WEIGHT = 1e-4
_LEAST_FRACTION = 1e-8  # below it, x − x² f / ln 2 is nearer to x than an eigenvalue can tell


def smaller_side(fraction: object) -> float:
    """The checked fraction, or that of the rest if that is smaller: the two have one entropy."""
    if not isinstance(fraction, numbers.Real) or not 0 <= float(fraction) <= 1:
        raise ValueError(f"fraction must be a number from 0 to 1, not {fraction!r}")
    return min(float(fraction), 1 - float(fraction))


def log2_counting(x: fmpq, t: fmpq) -> arb:
    """The entropy per qubit of the fraction x is x − min_t [this + log2 λ(t)], over 0 < t ≤ x.

    λ(t) is the growth of Σ_n w_n t^n per qubit. The purity's sum over the degrees n = νN gives
    x − max_ν min_t [2x H(ν/2x) − 2 H(ν/2) − ν log t + log λ(t)]. The maximum is at
    ν = 2(x − t) / (1 − t), which leaves a convex minimum over log t.
    """
    nu = 2 * (x - t) / (1 - t)
    return 2 * x * _entropy(nu / (2 * x)) - 2 * _entropy(nu / 2) - nu * log2(arb(t))


def _entropy(probability: fmpq) -> arb:
    """The binary entropy H, in bits."""
    return -sum((p * log2(arb(p)) for p in (probability, 1 - probability) if p), arb(0))


def ensemble_entropy(bond_dim: int, parity: bool, fraction: float) -> float:
    """The entropy per qubit of random GAMPS, to the last bit."""
    x = fmpq(*smaller_side(fraction).as_integer_ratio())
    if x == 0:
        return 0.0

    def exponent(share: float) -> arb:
        t = x * fmpq(*share.as_integer_ratio())
        return log2_counting(x, t) + log2(_leading_eigenvalue(bond_dim, parity, t))

    with precision(DEFAULT_BITS + x.q.bit_length()):
        return float(x - _minimum(exponent))


def _leading_eigenvalue(bond_dim: int, parity: bool, t: fmpq) -> arb:
    transfer = isometry_transfer(2, parity, bond_dim, bond_dim)
    polynomials = counting_matrix(pauli_transfer(transfer, parity))
    matrix = fmpq_mat(np.dot(polynomials, np.array([1, t * t], object)).tolist())
    roots: Any = matrix.charpoly().complex_roots()
    return arb(max(abs(root).mid() for root, _ in roots))


def _minimum(function: Callable[[float], arb]) -> arb:
    """The minimum on (0, 1), by golden section down to the last bit, since it may be at a kink."""
    function = functools.cache(function)
    golden = (3 - math.sqrt(5)) / 2
    far, best, near = 0.0, 1 - golden, 1.0
    for _ in range(80):
        if abs(near - best) > abs(far - best):
            far, near = near, far
        trial = best + golden * (far - best)
        if function(trial) < function(best):
            near, best = best, trial
        else:
            far = trial
    return function(best)


class CellEntropy:
    """The entropy per qubit of an infinite MPS. It keeps the ``growths`` λ(t) that it has found."""

    def __init__(self, state: UniformMPS) -> None:
        self.state = state
        self.growths: dict[float, Growth] = {}

    @cached_property
    def _cell(self) -> TiltedCell:
        return TiltedCell(self.state.whole or self.state)

    def at(self, fraction: float) -> float:
        """The entropy per qubit for a block that is a ``fraction`` of all."""
        if (x := smaller_side(fraction)) < _LEAST_FRACTION:
            return x
        advice = "Compress the state. Its faf_deficit_density (--faf-only) needs little memory."
        job, weights, n_known = f"the entropy of {self.state}", [], len(self.growths)
        with threads_unless(None) as pool, counter("entropy", "cells", None) as bar:

            def growth(t: float) -> float:
                if t not in self.growths:
                    if len(self.growths) == n_known:  # before the first of this call
                        require_memory(self._cell.peak_memory, job, advice)
                    self.growths[t] = self._cell.growth(t, pool, bar.update)
                weights.append(self.growths[t].weight)
                return self.growths[t].log2

            entropy = _saddle_point(x, growth)
        if (weight := min(weights)) < _RARE_WEIGHT:
            size = f"below {_RARE_WEIGHT:.0e}" if self.state.whole else f"{weight:.0e}"
            warn(
                f"this state is nearly a cat state: a long-lived branch of weight {size} can set "
                "its annealed entropy, which only very long chains would then show. If that branch "
                "is left over from iDMRG, run it again with a larger svd_min",
                AccuracyWarning,
            )
        return min(entropy, x)


def _saddle_point(x: float, log2_growth: Callable[[float], float]) -> float:
    """The minimum that `log2_counting` describes, for a fraction x ≤ ½ and a given log2 λ(t)."""

    def exponent(share: float) -> float:
        t = float(share) * x
        return float(log2_counting(*(fmpq(*y.as_integer_ratio()) for y in (x, t)))) + log2_growth(t)

    if x == 0:
        return 0.0
    if x == 0.5:  # a pure state's exponent is the same at t and (1 − t) / (1 + t)
        return x - exponent(2 * (math.sqrt(2) - 1))
    found = minimize_scalar(exponent, bounds=(0, 1), method="bounded", options={"xatol": 1e-4})
    # The search stops short of the end, which is the minimum if no light string has any weight.
    return float(x - min(found.fun, exponent(1) if found.x > 0.999 else math.inf))


def gaussian_entropy(fraction: float) -> float:
    """The entropy per qubit of Gaussian states, for which λ(t) = 1 + t²."""
    return _saddle_point(smaller_side(fraction), lambda t: math.log2(1 + t * t))
