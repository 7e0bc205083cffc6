"""The moments of the Pauli spectrum of a state vector, by fast Walsh-Hadamard transforms.

For each x, ⟨X^x Z^z⟩ over all z is the transform of f(y) = conj ψ(y ⊕ x) ψ(y). Each of these
values is purely real or purely imaginary, so one real transform of Re f + Im f gives them all.
That takes N 4^N additions, in a work space of 2^N numbers per thread.
"""

from __future__ import annotations

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.support.compiling import compiled

_LOW = 8  # the three lowest bits are transformed in registers


def plain_pauli_moment(vector: Array, order: float) -> float:
    """Σ_P |⟨P⟩|^(2·order) in vectorised NumPy: the twin of `pauli_moment`."""
    size, total = len(vector), 0.0
    positions, batch = np.arange(size), max(1, 2**16 // size)
    for start in range(0, size, batch):
        flips = positions[start : start + batch, None]
        values = vector[positions ^ flips].conj() * vector
        values = values.real + values.imag
        for bit in range(size.bit_length() - 1):
            pairs = values.reshape(-1, 2, 2**bit)
            values = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1)
        total += float(np.sum((values * values) ** order))
    return total


@compiled(fastmath={"reassoc", "contract"})
def pauli_moment(real: Array, imag: Array, order: float, first: int, last: int) -> float:
    """The part of Σ_P |⟨P⟩|^(2·order) with first ≤ x < last, for at least three qubits."""
    size = len(real)
    values = np.empty(size)
    total = 0.0
    for flip in range(first, last):
        for y in range(np.uint64(size)):
            other = np.uint64(y) ^ np.uint64(flip)
            a, b = real[y], imag[y]
            values[y] = real[other] * (a + b) + imag[other] * (b - a)
        _transform(values)
        part = 0.0
        if order == 2:
            for y in range(size):
                part += (values[y] * values[y]) ** 2
        elif order == int(order):
            for y in range(size):
                part += (values[y] * values[y]) ** int(order)
        else:
            for y in range(size):
                part += (values[y] * values[y]) ** order
        total += part
    return total


@compiled()
def _transform(values: Array) -> None:
    size = len(values)
    for block in values.reshape(-1, _LOW):
        a, b, c, d = _two_bits(block[0], block[1], block[2], block[3])
        e, f, g, h = _two_bits(block[4], block[5], block[6], block[7])
        block[0], block[1], block[2], block[3] = a + e, b + f, c + g, d + h
        block[4], block[5], block[6], block[7] = a - e, b - f, c - g, d - h
    stride = _LOW
    while 4 * stride <= size:
        quarters = values.reshape(-1, 4, stride)
        for i in range(len(quarters)):
            for j in range(stride):
                quarters[i, 0, j], quarters[i, 1, j], quarters[i, 2, j], quarters[i, 3, j] = (
                    _two_bits(
                        quarters[i, 0, j], quarters[i, 1, j], quarters[i, 2, j], quarters[i, 3, j]
                    )
                )
        stride *= 4
    if stride < size:
        low, high = values[:stride], values[stride:]
        for j in range(stride):
            low[j], high[j] = low[j] + high[j], low[j] - high[j]


@compiled(inline="always")
def _two_bits(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)
