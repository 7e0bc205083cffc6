"""From an engine's coefficients to those of a state: normalised, checked, and with their round-off.

All that is true of a state, and of no other input, is said here: its trace is one, its weights are
not negative, and they have a sum rule.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.ndimage

from replica_tn.accuracy.last_weight import last_weight
from replica_tn.accuracy.mixed_round_off import mixed_terms
from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps, cyclic_weights
from replica_tn.commutant.triples import Simplex
from replica_tn.commutant.weights import FloatWeights, Weights
from replica_tn.engines.base import Contraction, Output
from replica_tn.engines.network.contract import check_trace, squared_norm
from replica_tn.engines.transfer.three_copies import haar_overlaps
from replica_tn.errors import CONVERT, PROMISED, AccuracyWarning, checked_miss, warn
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled, ldexp
from replica_tn.sources.mixed import DensitySource

_MIXED_ADVICE = "make the MPO again from a purification or an MPS in canonical form"


def state_overlaps(output: Output) -> SplitOverlaps:
    """Those of three copies."""
    if not isinstance(output, Contraction):
        assert isinstance(output, SplitOverlaps)
        return output
    source, n = output.request.source, output.request.source.n_qubits
    values = output.values.over(output.values).floats() / Simplex(n).root_multinomials()
    sizes = np.abs(values) + np.abs(haar_overlaps(n, False).values)
    miss = _checked_sum_rule(cyclic_weights(n, Overlaps(values, sizes)).values, 2 * n)
    sizes[0] = 0  # the trace is one
    relative = max(miss, 1e-15 * math.sqrt(n), 3 * source.input_error)
    return SplitOverlaps(Overlaps(values, relative * sizes))


def state_weights(output: Output) -> Weights:
    """Those of two copies."""
    if not isinstance(output, Contraction):
        assert isinstance(output, Weights)
        return output
    source, budget, raw = output.request.source, output.request.budget, output.values
    if not source.is_chain:
        check_trace(raw, squared_norm(source.layer(1), budget), 2)
    terms = (output.terms or raw) if source.is_pure else mixed_terms(output)
    n_qubits = source.n_qubits
    if raw.mantissa[0] <= 0:
        raise ValueError("the state is zero: its network contracts to round-off")
    values = Scaled(np.maximum(raw.mantissa, 0), raw.exponent).over(raw)
    terms = Scaled(np.abs(terms.mantissa), terms.exponent).over(raw)
    relative = 2e-16 * (4 + math.sqrt(n_qubits))
    if len(values.exponent) == 2 * n_qubits + 1:
        if (log2_purity := source.log2_purity) is not None:
            advice = CONVERT if source.is_pure else _MIXED_ADVICE
            relative = max(relative, _checked_sum_rule(values, n_qubits + log2_purity, advice))
        if not isinstance(source, DensitySource):
            last, size = last_weight(source, budget)
            own = Scaled(terms.mantissa[-1:], terms.exponent[-1:])
            for part, new in ((values, last), (terms, size if source.is_pure else size + own)):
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


def _checked_sum_rule(weights: Scaled, log2_total: float, advice: str = CONVERT) -> float:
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
