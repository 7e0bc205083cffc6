"""From the weights of compressed states to those of the state itself, with their error.

A rung that discards the weight δ misses the exact w_2 = N − FAF by a known amount x. Its other
weights are off mostly in proportion to x, and by a remainder that shrinks as a power of δ:

    w(rung) = w + x · slope + remainder,        remainder ~ δ^POWER.

Each rung contains the one before, so the remainders are not independent: they are a random walk
that ends at zero. The *steps* from rung to rung give the slope, and their scatter gives the size
of the steps still to come. No number of rungs averages those away.

The result is a linear combination of the rungs. So it has the exact w_2, and keeps each linear
identity of theirs: w_0 = 1, and for a pure state the sum rule, the mirror and the empty sectors.
The steps' remainders, scaled to what is still to come, are its alternatives.

The constants are set by ``benchmarks/calibration.py``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from replica_tn.commutant.weights import FloatWeights, GaussianWeights, HaarWeights, Weights
from replica_tn.numerics.balls import DEFAULT_BITS, balls_to_scaled, precision
from replica_tn.numerics.scaled import Array, Scaled, ldexp
from replica_tn.states.cuts import Cut

POWER = 0.55
FEWEST_RUNGS = 5
_MOST_RUNGS = 9  # cruder ones say little about the remainder of the last
_MEMORY = 0.8  # what a step counts, beside the one after it
_SAFETY = 5.0  # the error, in standard errors of the fit
_LEAST_REMAINDER = 0.05  # in units of the slope, since a few rungs can lie on a line by chance
_SURPRISE = {True: 0.17, False: 0.7}  # of a pure state and of a purification, in units of √δ
_ENOUGH_KINDS = 8
_MOST_DISCARDED = 0.25  # past this the weights are no longer linear in x
_ROUND_OFF = 1e-14  # of a row of the covariance matrix, which gives the exact w_2


class Sample(NamedTuple):
    """A rung's weights, and the cut that made it."""

    weights: FloatWeights
    cut: Cut


def surprise(cut: Cut, is_pure: bool) -> float:
    """The relative effect of a discarded Schmidt state that is unlike all that were kept.

    It acts by its amplitude, √δ, where most act by little more than their weight. Rungs that add
    one kind of state at more and more bonds cannot show that. Once they have tried many kinds,
    their own scatter does, but not for a purification, whose purity hangs on a few late kinds.
    """
    trust = min(1.0, _ENOUGH_KINDS / cut.n_kinds) ** 12 if is_pure else 1.0
    return _SURPRISE[is_pure] * trust * math.sqrt(cut.discarded.sum())


def extrapolate(
    samples: Sequence[Sample], w_2: float, has_parity: bool, wrong_parity: float = 0.0
) -> FloatWeights:
    """The weights of the state, from ever finer rungs and its exact ``w_2``.

    ``wrong_parity`` is the state's weight in the lighter of its two parity sectors.
    """
    last = samples[-1]
    fitted = [s for s in samples[-_MOST_RUNGS:] if s.cut.discarded.sum() <= _MOST_DISCARDED]
    fitted = fitted or [last]
    n, size = last.weights.n_qubits, len(last.weights.values.exponent)
    gaussian = _scaled(GaussianWeights(n), size)
    if not has_parity:  # a Gaussian state displaced by one Majorana has odd weights too
        gaussian += Scaled(np.roll(gaussian.mantissa, 1), np.roll(gaussian.exponent, 1))
    is_pure, sizes = last.weights.is_pure, [s.weights.values + s.weights.round_off for s in fitted]
    frame = _Frame(n, w_2, has_parity and is_pure, is_pure, sizes)
    rows = np.array([frame.floats(s.weights.values) for s in fitted])
    scales = np.array([s.cut.discarded.sum() for s in fitted]) ** POWER
    if line := _fit(rows, ldexp(rows[:, 2], frame.exponents[2]) - w_2, scales):
        shares, changes = line
        others = [(_SAFETY, frame.consistent(shares @ rows + change)) for change in changes]
    else:  # all that is known is a range, of which a finer rung leaves less
        shares, share = np.eye(len(rows))[-1], min(1.0, math.sqrt(last.cut.discarded.sum()))
        others = [(share, end) for end in (gaussian, _scaled(HaarWeights(n, has_parity), size))]
    best = frame.consistent(shares @ rows)
    others.append((1.0, _with_branch(best, gaussian, float(last.cut.discarded.max()))))
    others.append((1.0, _with_first_order(best, surprise(last.cut, is_pure))))
    if wrong_parity > 0 and not last.weights.values.mantissa[1::2].any():
        others.append((_SAFETY, _with_odd_weights(best, wrong_parity)))
    round_off = np.abs(shares) @ [frame.floats(s.weights.round_off) for s in fitted]
    second = _ROUND_OFF * (math.sqrt(n * w_2) + n * _ROUND_OFF)
    second = max(second, float(last.weights.round_off.floats()[2]))
    errors = frame.pinned(Scaled.of(round_off, frame.exponents), 0.0, second)
    result = FloatWeights(n, best, errors, is_pure=is_pure)
    return result.with_alternatives((factor, frame.pinned(w, 1.0, w_2)) for factor, w in others)


def _fit(rows: Array, misses: Array, scales: Array) -> tuple[Array, list[Array]] | None:
    """Each rung's share in the line's value at x = 0, and changes of one standard error to it.

    There is no line if the rungs are too few, or all far from x = 0 for how little they differ.
    """
    is_flat = np.abs(misses).max() < 1e-6 * scales.min()  # no cut changes the FAF
    if len(rows) < FEWEST_RUNGS or (not is_flat and np.abs(misses).min() > 3 * np.ptp(misses)):
        return None
    lengths = np.sqrt(np.maximum(-np.diff(scales**2), 0.3 * scales[:-1] ** 2))
    steps = np.diff(np.eye(len(rows)), axis=0) / lengths[:, None]  # each as a sum of the rungs
    x, counts = steps @ misses * (not is_flat), _MEMORY ** np.arange(len(steps))[::-1]
    solver = counts * x / (counts @ x**2 or 1.0)
    slope, n_free = solver @ steps, counts @ (1 - solver * x)
    remainders = (steps - np.outer(x, slope)) @ rows * np.sqrt(counts / n_free)[:, None]
    to_come = math.hypot(scales[-1], misses[-1] * np.linalg.norm(solver))
    changes = [*remainders, _LEAST_REMAINDER * slope @ rows]
    return np.eye(len(rows))[-1] - misses[-1] * slope, [to_come * change for change in changes]


def _with_first_order(weights: Scaled, size: float) -> Scaled:
    """Weights whose averages all grow in proportion, and the few large ones by that size too."""
    logs = weights.log2()
    below = scipy.ndimage.maximum_filter1d(logs, 5, mode="nearest", origin=2)
    change = np.logaddexp2(logs, 2 + (logs + np.minimum(below, 0)) / 2)
    return weights + Scaled.from_log2(change + math.log2(size))


def _with_branch(weights: Scaled, gaussian: Scaled, weight: float) -> Scaled:
    """The most that a Gaussian branch adds, if it is light enough for every rung to drop it.

    No fit can see such a branch, yet its weights g_n may be exponentially larger than the rest's.
    By the triangle inequality, √w_n grows by at most ``weight`` · √g_n.
    """
    logs = 2 * np.logaddexp2(weights.log2() / 2, math.log2(weight) + gaussian.log2() / 2)
    return Scaled.from_log2(logs)


def _with_odd_weights(weights: Scaled, wrong_parity: float) -> Scaled:
    """The odd weights that rungs of definite parity lack, if they follow their even neighbours.

    They then have the right sum, which is 2^(N + 1) times ``wrong_parity``.
    """
    share = wrong_parity * (np.arange(len(weights.exponent)) % 2)
    for step in (1, -1):
        mantissa, exponent = np.roll(weights.mantissa, step), np.roll(weights.exponent, step)
        weights += Scaled.of(share * mantissa, exponent)
    return weights


def _scaled(weights: Weights, size: int) -> Scaled:
    with precision(DEFAULT_BITS):
        return balls_to_scaled(weights.up_to(size - 1))


class _Frame:
    """One exponent for each degree, in which weights are plain floats; and what they must obey."""

    def __init__(
        self,
        n_qubits: int,
        w_2: float,
        has_mirror: bool,
        has_sum_rule: bool,
        like: Sequence[Scaled],
    ) -> None:
        self.n_qubits, self.w_2, self.has_sum_rule = n_qubits, w_2, has_sum_rule
        self.exponents = np.max([weights.exponent for weights in like], axis=0)
        degrees = np.arange(len(self.exponents))
        degrees = np.minimum(degrees, 2 * n_qubits - degrees) if has_mirror else degrees
        self._is_norm, self._is_faf = degrees == 0, degrees == 2

    def floats(self, weights: Scaled) -> Array:
        return ldexp(weights.mantissa, weights.exponent - self.exponents)

    def pinned(self, weights: Scaled, zeroth: float, second: float) -> Scaled:
        """With these values at the degrees 0 and 2, and at their mirrors."""
        known = [self._is_norm, self._is_faf]
        mantissa = np.select(known, [zeroth, second], weights.mantissa)
        return Scaled.of(mantissa, np.select(known, [0, 0], weights.exponent))

    def consistent(self, floats: Array) -> Scaled:
        """Weights with none negative, the exact w_2, and their sum restored after that."""
        weights = Scaled.of(np.maximum(floats, 0), self.exponents)
        weights = self.pinned(weights, 1.0, self.w_2)
        parts = ldexp(weights.mantissa, weights.exponent - self.n_qubits)
        is_free = ~(self._is_norm | self._is_faf)
        if not self.has_sum_rule or len(parts) <= 2 * self.n_qubits or not parts[is_free].any():
            return weights
        factor = max(0.0, 1 - parts[~is_free].sum()) / parts[is_free].sum()
        return Scaled.of(weights.mantissa * np.where(is_free, factor, 1), weights.exponent)
