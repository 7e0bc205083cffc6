"""Gates on neighbouring qubits of a dense MPS, applied at its centre of orthogonality."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.factoring import split
from replica_tn.numerics.scaled import Array

ROUND_OFF = 1e-28
"""A weight that any truncation may drop."""


class Gate(NamedTuple):
    """A unitary on the qubit ``site`` and, if it is 4 × 4, on the next."""

    site: int
    matrix: Array


class Limit(NamedTuple):
    """A truncation keeps at most ``bond`` states, and may drop a tail of this ``weight`` anyway."""

    bond: int = sys.maxsize
    weight: float = ROUND_OFF


class CentredMPS:
    """A normalised MPS that is orthogonal about the site ``centre``.

    Each truncation turns the state by an angle. ``summed_angle`` bounds the total.
    """

    def __init__(self, tensors: Sequence[Array], centre: int) -> None:
        self.tensors, self.centre, self.summed_angle = list(tensors), centre, 0.0

    def __len__(self) -> int:
        return len(self.tensors)

    def move_to(self, site: int) -> None:
        while self.centre != site:
            self.shift(1 if self.centre < site else -1, Limit())

    def shift(self, step: int, limit: Limit) -> None:
        """Move the centre by one site."""
        tensor, bond = self.tensors[self.centre], self.centre + (step > 0)
        matrix = tensor.reshape(2 * len(tensor) if step > 0 else len(tensor), -1)
        left, right = self._split(matrix, bond, step, limit, is_pair=False)
        if step > 0:
            right = right @ self.tensors[bond].reshape(matrix.shape[1], -1)
        else:
            left = self.tensors[bond - 1].reshape(-1, len(matrix)) @ left
        self._set(bond, step, left, right)

    def pair(self, site: int) -> Array:
        """The sites ``site`` and ``site + 1`` as [left, 4, right], with the centre among them."""
        self.move_to(min(max(self.centre, site), site + 1))
        first, second = self.tensors[site : site + 2]
        product = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
        return np.asarray(product.reshape(len(first), 4, -1))

    def gate_bytes(self, site: int) -> int:
        """The work space of a gate on this site and the next."""
        return 640 * len(self.tensors[site]) * len(self.tensors[site + 1].T)

    def apply(self, gate: Gate, step: int, limit: Limit) -> None:
        """Apply a gate. One on two qubits leaves the centre on the side that ``step`` points to."""
        site, matrix = gate
        if len(matrix) == 2:
            self.tensors[site] = matrix @ self.tensors[site]
            return
        pair = matrix @ self.pair(site)
        factors = self._split(pair.reshape(2 * len(pair), -1), site + 1, step, limit, is_pair=True)
        self._set(site + 1, step, *factors)

    def _set(self, bond: int, step: int, left: Array, right: Array) -> None:
        self.tensors[bond - 1] = left.reshape(-1, 2, len(right))
        self.tensors[bond], self.centre = right.reshape(len(right), 2, -1), bond - (step < 0)

    def _split(
        self, matrix: Array, bond: int, step: int, limit: Limit, is_pair: bool
    ) -> tuple[Array, Array]:
        """The two factors of one site or of a pair. The one behind ``step`` is an isometry."""
        factor = split if is_pair or limit != Limit() else np.linalg.qr
        isometry, rest = factor(matrix if step > 0 else matrix.T)
        if len(rest) > limit.bond:
            kept, dropped = np.linalg.norm(rest[: limit.bond]), np.linalg.norm(rest[limit.bond :])
            self.summed_angle += math.atan2(dropped, kept)
            isometry, rest = isometry[:, : limit.bond], rest[: limit.bond] / kept
        return (isometry, rest) if step > 0 else (rest.T, isometry.T)


def least_fidelity(angle: float) -> float:
    """The fidelity of two states that are at most ``angle`` apart. Angles along a path add."""
    return math.cos(angle) ** 2 if angle < math.pi / 2 else 0.0
