"""The sectors: eigenspaces of the bridge operator Λ = Σ_μ γ_μ ⊗ γ_μ, with Λ = 2(p − N).

Their probabilities q_p are a Krawtchouk transform of the weights,

    Σ_p q_p z^p = 4^−N Σ_n s_n w_n (z − 1)^n (z + 1)^(2N − n).

They also have an automaton of their own. Λ is diagonal in the site-wise Bell basis of the two
copies. Start from the left with σ = 1: a Bell state with XX, YY, ZZ = (x, y, z) adds σ(x + y) to
Λ, and then σ ← σz.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from flint import arb, ctx, fmpz, fmpz_poly

from replica_tn.commutant.automaton import PAULI_PAIRS, pairing_sign
from replica_tn.numerics.balls import binomials, power_of_two
from replica_tn.numerics.paulis import REAL_PAULIS
from replica_tn.support.progress import lazy_bar

BELL_STATES = REAL_PAULIS.reshape(4, 4)
"""√2 times the Bell states [state, two copies]: the Pauli matrices, read as real vectors."""

BELL_SIGNS = np.einsum("bi,pij,bj->bp", BELL_STATES, PAULI_PAIRS[1:], BELL_STATES).astype(int) // 2
"""(x, y, z) for each Bell state."""


def bell_step(sigma: int, bell: int) -> tuple[int, int]:
    """What a Bell state adds to p (0, 1 or 2), and the new σ."""
    x, y, z = BELL_SIGNS[bell].tolist()
    return 1 + sigma * (x + y) // 2, sigma * z


def sectors_from_weights(weights: Sequence[arb], is_signed: bool = False) -> list[arb]:
    """q_p, to absolute accuracy. One that is not clearly positive, or signed, is given as zero."""
    numerators, unit, error = _krawtchouk(weights)
    balls = (arb(numerator * unit, error) for numerator in numerators)
    return [ball if ball > 0 or (is_signed and ball < 0) else arb(0, 2 * error) for ball in balls]


def trace_distance(weights: Sequence[arb], reference: Sequence[arb]) -> arb:
    """½ Σ_p |q_p − q_p^reference|."""
    numerators, unit, error = _krawtchouk([a - b for a, b in zip(weights, reference, strict=True)])
    return (sum(map(abs, numerators), fmpz(0)) * unit + arb(0, error)) / 2


def _krawtchouk(weights: Sequence[arb]) -> tuple[list[fmpz], arb, arb]:
    """The transform as integers, their unit, and a bound on the sum of their errors.

    The sum cancels over thousands of bits, so it is done exactly on the rounded weights. By
    Cauchy–Schwarz and the orthogonality of the Krawtchouk polynomials, an error δ in w_n
    changes Σ_p |q_p| by at most δ / √C(2N, n).
    """
    size, bits = len(weights), ctx.prec
    fixed_point = []
    for degree, weight in enumerate(weights):
        mantissa, exponent = weight.mid().man_exp()
        shift = int(exponent) + bits
        rounded = mantissa << shift if shift >= 0 else mantissa >> -shift
        fixed_point.append(pairing_sign(degree) * rounded)

    @functools.cache
    def power(constant: int, exponent: int) -> fmpz_poly:
        return fmpz_poly([constant, 1]) ** exponent

    def transform(low: int, high: int) -> fmpz_poly:
        """Σ a_n (z − 1)^(n − low) (z + 1)^(high − 1 − n) over low ≤ n < high, by halves."""
        if high - low == 1:
            return fmpz_poly([fixed_point[low]])
        middle = (low + high) // 2
        lower = transform(low, middle) * power(1, high - middle)
        upper = transform(middle, high) * power(-1, middle - low)
        bar.update((high - low) ** 2)
        return lower + upper

    with lazy_bar(2 * size * (size + size.bit_length()), "sectors") as bar:
        result = transform(0, size)
    power.cache_clear()
    step = power_of_two(-bits)
    terms = zip(weights, binomials(size - 1, size), strict=True)
    error = sum(((weight.rad() + step) / count.sqrt() for weight, count in terms), arb(0))
    return [result[p] for p in range(size)], power_of_two(1 - size - bits), error.abs_upper()
