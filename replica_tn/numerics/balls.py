"""Ball arithmetic: raise the precision until an answer is settled, then round it once."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq

from replica_tn.errors import FloatRangeError
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.support.locks import in_forked_child, is_held, lock

SETTLED_BITS = 56
"""A ball is settled once this many bits are certain: a few more than float64 holds."""

DEFAULT_BITS = 128
"""The precision for closed forms, and for arithmetic on values that were floats."""

_outer_bits: list[int] = []  # the precision outside each open block, the user's own first


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at ``bits`` of precision. The setting is global in flint, so threads take turns."""
    with lock("precision"):
        depth, before = len(_outer_bits), ctx.prec
        try:
            _outer_bits.append(before)
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before
            del _outer_bits[depth:]


def _leave_lost_blocks() -> None:
    if _outer_bits and not is_held("precision"):
        ctx.prec = _outer_bits[0]
        _outer_bits.clear()


in_forked_child(_leave_lost_blocks)


def settle(compute: Callable[[], Sequence[arb]], bits: int, max_bits: int) -> list[arb]:
    """Call ``compute`` at doubling precision until all its balls are settled.

    No precision can tell an exact cancellation from a deep one. A ball that still holds zero
    at ``max_bits``, which the caller sets past the range of float64, is taken to be zero.
    """
    while True:
        with precision(bits):
            balls = list(compute())
            if bits >= max_bits:
                balls = [arb(0) if ball.is_finite() and 0 in ball else ball for ball in balls]
        if all(ball.is_zero() or ball.rel_accuracy_bits() >= SETTLED_BITS for ball in balls):
            return balls
        if bits >= 16 * max_bits:
            raise ArithmeticError(f"the value did not settle at {bits} bits of precision")
        bits = 2 * bits if bits >= max_bits else min(2 * bits, max_bits)


def to_ball(number: arb | fmpq | Fraction | float) -> arb:
    """Any real number as a ball."""
    if isinstance(number, arb | fmpq):
        return arb(number)
    if isinstance(number, Fraction | int | np.integer):
        return arb(fmpq(int(number.numerator), int(number.denominator)))
    if np.iscomplexobj(number) or not math.isfinite(number):
        raise ValueError(f"expected a finite real number, not {number!r}")
    return arb(float(number))


def power_of_two(exponent: int) -> arb:
    """2^exponent, exactly."""
    return arb((1, int(exponent)))


def scaled_to_balls(numbers: Scaled) -> list[arb]:
    """Real numbers with exponents as exact balls."""
    pairs = zip(numbers.mantissa.tolist(), numbers.exponent.tolist(), strict=True)
    return [arb(mantissa) * power_of_two(exponent) for mantissa, exponent in pairs]


def binomials(top: int, count: int) -> list[arb]:
    """C(top, n) for n < count."""
    return list(_binomials(top, count, ctx.prec))


@functools.lru_cache(maxsize=8)
def _binomials(top: int, count: int, bits: int) -> list[arb]:
    row = [arb(1)]
    for n in range(1, count):
        row.append(row[-1] * (top - n + 1) / n if 2 * n <= top or n > top else row[top - n])
    return row


def log2(ball: arb) -> arb:
    """The logarithm to base 2, centred on that of the ball's middle, which is the best value."""
    logarithm = ball.log()
    if ball.rel_accuracy_bits() < SETTLED_BITS:  # Arb centres a wide ball between its ends
        middle = ball.mid().log()
        logarithm = arb(middle.mid(), (logarithm - middle.mid()).abs_upper())
    return logarithm * (1 / arb.const_log2())  # dividing would shift a wide ball too


def to_float(ball: arb, what: str, instead: str) -> float:
    """Round a ball. Outside float64, raise an error that names ``what`` and the way round.

    A ball that holds zero is round-off, and may underflow.
    """
    middle = ball.mid()
    value = float(middle)
    if not ball.contains(0) and not sys.float_info.min <= abs(value) < math.inf:
        mantissa, exponent = middle.man_exp()
        size = int(exponent) + int(mantissa).bit_length()
        raise FloatRangeError(f"{what} is about 2^{size}, outside float64: use {instead}")
    return value


def rounding_errors(balls: Sequence[arb]) -> Array:
    """How far each ball's value may be from its float: the radius, and the rounding itself."""
    return np.array([float(ball.rad()) + float(abs(ball.mid() - float(ball))) for ball in balls])


def balls_to_scaled(balls: Sequence[arb]) -> Scaled:
    """The middles of the balls, rounded to floats with exponents."""
    with precision(64):
        pairs = [(+ball.mid()).mid().man_exp() for ball in balls]
    mantissas, exponents = zip(*((float(int(m)), int(e)) for m, e in pairs), strict=True)
    return Scaled.of(np.array(mantissas), np.array(exponents))
