"""The subgroups of O(2N) that keep a state's symmetries, and with them its blocks.

A rotation is a grid of 2 × 2 blocks, one for each pair of modes.

    group          a block is                    the gates are
    real           diagonal                      real
    conserving     [[a, −b], [b, a]] = a + ib    without pairing: they only rotate orbitals
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from replica_tn.gamps.matchgates import triangulating
from replica_tn.numerics.scaled import Array


class Group(NamedTuple):
    """The rotations to search: all of SO(2N) by default. A reflection would change no bond."""

    is_real: bool = False
    is_conserving: bool = False

    def project(self, generator: Array, charges: Sequence[int]) -> Array:
        """The part of a generator that lies in the group. Only modes of one charge may mix."""
        if self.is_conserving:
            generator = as_real(as_complex(generator) * np.equal.outer(charges, charges))
        if self.is_real:
            generator = generator * np.tile(np.eye(2), (len(charges),) * 2)
        return generator

    def purest_mode(self, covariance: Array, charges: Sequence[int]) -> tuple[float, Array]:
        """The least 1 − ν of any mode, and that mode's two Majoranas as columns."""
        frame = np.zeros((len(covariance), 2))
        if self.is_conserving:
            density, best = 1j * as_complex(covariance), -1.0
            for charge in dict.fromkeys(charges):
                (own,) = np.nonzero(np.equal(charges, charge))
                block = density[np.ix_(own, own)]
                values, vectors = np.linalg.eigh(block.real if self.is_real else block)
                if abs(values[k := np.abs(values).argmax()]) > best:
                    best, orbital = abs(values[k]), np.zeros((len(charges), 1), complex)
                    orbital[own, 0] = vectors[:, k]
            return 1 - best, as_real(orbital)
        if self.is_real:
            left, values, right = np.linalg.svd(covariance[::2, 1::2])
            frame[::2, 0], frame[1::2, 1] = left[:, 0], right[0]
            return 1 - values[0], frame
        values, vectors = scipy.linalg.eigh(1j * covariance, driver="evd")
        frame[:, 0], frame[:, 1] = vectors[:, -1].real, vectors[:, -1].imag
        return 1 - values[-1], np.linalg.qr(frame)[0]

    def eliminator(self, block: Array) -> Array:
        """A rotation of two modes that leaves nothing in the lower half of a 4 × 2 block."""
        if self.is_conserving:
            return as_real(_givens(complex(*block[:2, 0]), complex(*block[2:, 0])))
        if self.is_real:
            rotation = np.zeros((4, 4))
            for k in (0, 1):
                rotation[k::2, k::2] = _givens(*block[k::2, k])
            return rotation
        return triangulating(block).T


def as_complex(matrix: Array) -> Array:
    """a + ib for the part [[a, −b], [b, a]] of each block: the part that is not pairing."""
    a, b = matrix[::2, ::2] + matrix[1::2, 1::2], matrix[1::2, ::2] - matrix[::2, 1::2]
    return np.asarray((a + 1j * b) / 2)


def as_real(matrix: Array) -> Array:
    """The block [[a, −b], [b, a]] for each entry a + ib."""
    result = np.empty((2 * len(matrix), 2 * matrix.shape[1]))
    result[::2, ::2] = result[1::2, 1::2] = matrix.real
    result[1::2, ::2], result[::2, 1::2] = matrix.imag, -matrix.imag
    return result


def _givens(upper: complex, lower: complex) -> Array:
    if not (norm := math.hypot(abs(upper), abs(lower))):
        return np.eye(2)
    upper, lower = upper / norm, lower / norm
    return np.array([[upper.conjugate(), lower.conjugate()], [-lower, upper]])
