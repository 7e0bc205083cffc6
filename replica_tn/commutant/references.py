"""What a mixed state is compared with: itself under Haar unitaries, and its Gaussian likeness."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_poly

from replica_tn.commutant.weights import FloatWeights, Weights
from replica_tn.numerics.balls import DEFAULT_BITS, balls_to_scaled, binomials, precision
from replica_tn.numerics.scaled import Array

_SPECTRUM_ERROR = 1e-15  # of each ν_k, times √N


@dataclass(frozen=True)
class Scrambled(Weights):
    """The weights of UρU†, averaged over all unitaries U. For a pure state that is a Haar state.

    They share out the sum of those of ρ evenly among all strings but the identity. With ``parity``
    the unitaries conserve or flip it, and the even strings, the odd ones and Z…Z keep their shares.
    """

    n_qubits: int
    source: Weights
    parity: bool
    is_pure: bool = False

    def up_to(self, degree: int) -> list[arb]:
        return scrambled(self.source.up_to(2 * self.n_qubits), self.parity)[: degree + 1]

    def evaluate(self, compute: Callable[[], Sequence[arb]]) -> list[arb]:
        return self.source.evaluate(compute)


def scrambled(weights: Sequence[arb], parity: bool) -> list[arb]:
    """All 2N + 1 weights of `Scrambled`."""
    result, top = list(weights), len(weights) - 1
    counts = binomials(top, top + 1)
    for degrees in [range(2, top, 2), range(1, top, 2)] if parity else [range(1, top + 1)]:
        if len(degrees) > 1:
            share = sum((weights[n] for n in degrees), arb(0)) / sum(counts[n] for n in degrees)
            for n in degrees:
                result[n] = share * counts[n]
    return result


def gaussian_weights(spectrum: Array, max_degree: int, input_error: float = 0.0) -> FloatWeights:
    """The weights of the Gaussian state of covariance spectrum ν: w_2l = e_l(ν_1², ν_2², …)."""
    error = max(_SPECTRUM_ERROR * math.sqrt(len(spectrum)), input_error)

    def weights(values: Array) -> list[arb]:
        product = arb_poly([1])
        for value in values.tolist():
            product = (product * arb_poly([1, arb(value) ** 2])).truncate(max_degree // 2 + 1)
        return [arb(0) if n % 2 else product[n // 2] for n in range(max_degree + 1)]

    with precision(DEFAULT_BITS):
        best, most = weights(np.where(spectrum > error, spectrum, 0)), weights(spectrum + error)
        errors = [high - low for low, high in zip(best, most, strict=True)]
    return FloatWeights(
        len(spectrum), balls_to_scaled(best), balls_to_scaled(errors), is_pure=False
    )
