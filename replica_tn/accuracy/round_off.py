"""Turn contracted weights into a result: normalise them, estimate their round-off, and check it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.ndimage

from replica_tn.commutant.weights import FloatWeights
from replica_tn.errors import CONVERT, PROMISED, AccuracyWarning, checked_miss, warn
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled, ldexp
from replica_tn.sources.base import LastWeight, Source

_MIXED_ADVICE = "bring the tensors to a better gauge"


def float_weights(
    source: Source, raw: Scaled, terms: Scaled, last_weight: Callable[[], LastWeight] | None
) -> FloatWeights:
    """The weights from ``raw``, which may have any common factor.

    ``terms`` is the size of what was summed to make each weight, as far as the engine knows. The
    ``last_weight`` replaces the engine's own, if that is given.
    """
    n_qubits = source.n_qubits
    if raw.mantissa[0] <= 0:
        raise ValueError("the state is zero: its network contracts to round-off")
    values = Scaled(np.maximum(raw.mantissa, 0), raw.exponent).over(raw)
    terms = Scaled(np.abs(terms.mantissa), terms.exponent).over(raw)
    relative = 2e-16 * (4 + math.sqrt(n_qubits))
    if len(values.exponent) == 2 * n_qubits + 1:
        if (log2_purity := source.log2_purity) is not None:
            advice = CONVERT if source.is_pure else _MIXED_ADVICE
            relative = max(relative, checked_sum_rule(values, n_qubits + log2_purity, advice))
        if last_weight:
            last, own = last_weight(), Scaled(terms.mantissa[-1:], terms.exponent[-1:])
            both = last.value, last.terms if source.is_pure else last.terms + own
            for part, new in zip((values, terms), both, strict=True):
                part.mantissa[-1:], part.exponent[-1:] = new.mantissa, new.exponent
    log2_weights = values.log2()
    scale = values + terms
    _check_cancellation(log2_weights, terms.log2() + math.log2(2e-16))
    errors = relative * scale.mantissa
    noise = _powers_of_round_off(log2_weights, n_qubits)
    errors[noise] += 2 * ldexp(values.mantissa, values.exponent - scale.exponent)[noise]
    round_off = Scaled.of(errors, scale.exponent)
    if source.input_error > 10 * relative:  # a good gauge is in that already
        round_off += _inherited(scale, log2_weights, source.input_error)
    round_off.mantissa[0], round_off.exponent[0] = 0.0, ZERO_EXPONENT
    return FloatWeights(n_qubits, values, round_off, is_pure=source.is_pure)


def _inherited(scale: Scaled, log2_weights: Array, error: float) -> Scaled:
    """From an error of the state itself, which need not keep its symmetries.

    A weight that they make zero is then a square of that error, beside the weights around it.
    """
    around = scipy.ndimage.maximum_filter1d(log2_weights, 5, mode="nearest")
    first_order = Scaled.of(2 * error * scale.mantissa, scale.exponent)
    return first_order + Scaled.from_log2(around + 2 * math.log2(2 * error))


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


def checked_sum_rule(weights: Scaled, log2_total: float, advice: str = CONVERT) -> float:
    """How far the weights are from their sum: 2^N Tr ρ², or 4^N for three copies."""
    total = weights.over(Scaled.from_log2(np.array([log2_total], float))).floats().sum()
    return checked_miss(abs(float(total) - 1), "the weights miss their sum rule", advice)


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
