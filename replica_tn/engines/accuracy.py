"""Turn contracted weights into a result: normalise them, estimate their round-off, and check it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.ndimage

from replica_tn.commutant.weights import FloatWeights
from replica_tn.errors import PROMISED, AccuracyWarning, checked_miss, warn
from replica_tn.numerics.scaled import Array, Scaled, ldexp
from replica_tn.sources.base import LastWeight


def float_weights(
    n_qubits: int, raw: Scaled, terms: Scaled, last_weight: Callable[[], LastWeight]
) -> FloatWeights:
    """The weights from ``raw``, which may have any common factor.

    ``terms`` is the size of what was summed to make each weight, as far as the engine knows.
    """
    norm, norm_exponent = raw.mantissa[0], raw.exponent[0]
    if norm <= 0:
        raise ValueError("the state is zero: its network contracts to round-off")
    values = Scaled.of(np.maximum(raw.mantissa / norm, 0), raw.exponent - norm_exponent)
    terms = Scaled.of(np.abs(terms.mantissa) / norm, terms.exponent - norm_exponent)
    relative = 2e-16 * (4 + math.sqrt(n_qubits))
    if len(values.exponent) == 2 * n_qubits + 1:
        relative = max(relative, checked_sum_rule(values, n_qubits))
        for part, last in zip((values, terms), last_weight(), strict=True):
            part.mantissa[-1:], part.exponent[-1:] = last.mantissa, last.exponent
    log2_weights = values.log2()
    scale = values + terms
    _check_cancellation(log2_weights, terms.log2() + math.log2(2e-16))
    errors = relative * scale.mantissa
    errors[0] = 0.0
    noise = _powers_of_round_off(log2_weights, n_qubits)
    errors[noise] += 2 * ldexp(values.mantissa, values.exponent - scale.exponent)[noise]
    return FloatWeights(n_qubits, values, Scaled.of(errors, scale.exponent))


def _powers_of_round_off(log2_weights: Array, n_qubits: int) -> Array:
    """Which weights below float64 are zeros, as in a stabilizer state, and not a true tail.

    A true tail is reached from the bulk in small steps. A zero lies behind a drop by 10^14.
    """
    logs = log2_weights.tolist()
    reached = [value >= 0 or degree == 2 * n_qubits for degree, value in enumerate(logs)]
    for degree in (*range(len(logs)), *reversed(range(len(logs)))):
        near = range(max(degree - 2, 0), min(degree + 3, len(logs), 2 * n_qubits))
        reached[degree] |= any(reached[n] and logs[degree] > logs[n] - 46 for n in near)
    return np.asarray(~np.array(reached) & (log2_weights < -500))


def checked_sum_rule(weights: Scaled, log2_total: int) -> float:
    """How far the weights are from the sum that a pure state has: 2^N, or 4^N for three copies."""
    with np.errstate(over="ignore", under="ignore"):
        miss = abs(float(ldexp(weights.mantissa, weights.exponent - log2_total).sum()) - 1)
    return checked_miss(miss, "the weights miss their sum rule")


def _check_cancellation(log2_weights: Array, log2_errors: Array) -> None:
    """Warn where a weight is the small difference of far larger terms.

    That happens in a superposition of macroscopically different branches, in a gauge that mixes
    them. An exact zero is no such case, so each error is held against the neighbouring weights.
    """
    nearby = np.maximum(scipy.ndimage.maximum_filter1d(log2_weights, 9, mode="nearest"), 0)
    degree = int(np.argmax(log2_errors - nearby))
    if (lost := log2_errors[degree] - nearby[degree]) > math.log2(PROMISED):
        warn(
            f"the weights near degree {degree} come from a cancellation, and their relative error "
            f"may reach 1e{lost * math.log10(2):+.0f}. If the state is a superposition of very "
            "different branches, keep them in separate blocks of its tensors.",
            AccuracyWarning,
        )
