"""The MPS that the search works on: it takes gates, and keeps account of what it truncates.

left ──[A]── right      label(left) = label(right) + s · charge of the mode, modulo ``modulus``
        │               An odd charge counts the parity as well. Without any symmetry all
        s               labels are zero. Tensors are dense, and are factored block by block.
"""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.disentangling.groups import Group
from replica_tn.gamps.matchgates import Gate
from replica_tn.numerics.factoring import svd
from replica_tn.numerics.scaled import Array
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.symmetry.modular import PRIME

ROUND_OFF = 1e-28
"""A weight that any truncation may drop."""


class Limit(NamedTuple):
    """A truncation keeps at most ``bond`` states, and drops a tail of this ``weight`` anyway."""

    bond: int = sys.maxsize
    weight: float = ROUND_OFF


class Meter:
    """Work done, in about microseconds: counted and not timed, so that a search is repeatable."""

    def __init__(self) -> None:
        self.work = 0.0

    def add_svd(self, matrix: Array) -> None:
        """Count one decomposition, with the products around it."""
        small, large = sorted(matrix.shape)
        cost = 0.06 * small * large + 7e-4 * small**2 * large
        self.work += 25 + cost * (2.5 if matrix.dtype.kind == "c" else 1)


class WorkingMPS:
    """A normalised MPS, orthogonal about the site ``centre``, and the ``gates`` that it has taken.

    ``kept`` estimates its fidelity with the state that no truncation has touched. ``angle`` is a
    rigorous bound on the angle between the two.
    """

    def __init__(self, state: CanonicalMPS, conserving: bool, meter: Meter) -> None:
        """The charges are kept if ``conserving`` asks for it, or if the particle number is one."""
        self.tensors, self.centre, self.meter = list(state.tensors), 0, meter
        conserving = conserving or bool(_labels(self.tensors, [1] * state.n_qubits, PRIME))
        self.group = Group(state.is_real, conserving)
        codes = state.symmetry.codes if conserving else [0] * state.n_qubits
        self.modulus = 2 * PRIME if conserving else 2
        self.charges = [(q + PRIME * (q % 2 != state.has_parity)) % self.modulus for q in codes]
        self.labels = _labels(self.tensors, self.charges, self.modulus)
        self.gates: list[Gate] = []
        self.kept, self._closed_angle, self._run_weight, self._run_step = 1.0, 0.0, 0.0, 0

    def __len__(self) -> int:
        return len(self.tensors)

    @property
    def bond_dim(self) -> int:
        return max(map(len, self.tensors))

    @property
    def angle(self) -> float:
        """Truncations add in angle. Only while the centre moves one way do they add in weight.

        For then each projects within the last, and commutes with the gates that follow.
        """
        return self._closed_angle + math.asin(math.sqrt(min(self._run_weight, 1)))

    def copy(self) -> WorkingMPS:
        """Tensors are replaced and never changed, so the copies share them."""
        other = copy.copy(self)
        other.tensors, other.labels = self.tensors[:], self.labels[:]
        other.charges, other.gates = self.charges[:], self.gates[:]
        return other

    def as_exact(self) -> WorkingMPS:
        """A copy whose account starts here."""
        other = self.copy()
        other.kept, other._closed_angle, other._run_weight = 1.0, 0.0, 0.0
        return other

    def released(self) -> WorkingMPS:
        """A copy that takes any Gaussian gate, and so keeps no more than its parity."""
        other = self.copy()
        other.group, other.modulus = Group(), 2
        other.tensors = [tensor.astype(complex) for tensor in self.tensors]
        other.labels, other.charges = [q % 2 for q in self.labels], [q % 2 for q in self.charges]
        return other

    def compressed(self, limit: Limit) -> WorkingMPS:
        """A truncated copy."""
        other = self.copy()
        step = 1 if 2 * self.centre < len(self) else -1
        other.move_to(0 if step > 0 else len(self) - 1)
        for _ in range(len(self) - 1):
            other.shift(step, limit)
        return other

    def evolved(self, gates: Sequence[Gate], limit: Limit) -> WorkingMPS:
        """A copy after the gates."""
        other = self.copy()
        for gate, following in zip(gates, [*gates[1:], *gates[-1:]], strict=True):
            other.apply(gate, 1 if following.site > gate.site else -1, limit)
        return other

    def move_to(self, site: int) -> None:
        while self.centre != site:
            self.shift(1 if self.centre < site else -1, Limit())

    def shift(self, step: int, limit: Limit) -> None:
        """Move the centre by one site."""
        site, tensor = self.centre, self.tensors[self.centre]
        if step > 0:
            matrix, labels = tensor.reshape(2 * len(tensor), -1), self.labels[site + 1]
            left, right, new = self._split(matrix, self.row_labels(site), labels, step, limit)
            after = self.tensors[site + 1]
            self._set(site, left, right @ after.reshape(len(after), -1), new)
        else:
            matrix, labels = tensor.reshape(len(tensor), -1), self.labels[site]
            left, right, new = self._split(matrix, labels, self.column_labels(site), step, limit)
            self._set(site - 1, self.tensors[site - 1].reshape(-1, len(left)) @ left, right, new)
        self.centre += step

    def pair(self, site: int) -> Array:
        """The sites ``site`` and ``site + 1`` as [left, 4, right], with the centre among them."""
        self.move_to(min(max(self.centre, site), site + 1))
        first, second = self.tensors[site : site + 2]
        product = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
        return np.asarray(product.reshape(len(first), 4, -1))

    def apply(self, gate: Gate, step: int, limit: Limit) -> None:
        """Apply a gate of the group, and leave the centre on the side that ``step`` points to."""
        site, matrix = gate.site, gate.matrix.real if self.group.is_real else gate.matrix
        self.gates.append(Gate(site, matrix))
        if len(matrix) == 2:
            self.tensors[site] = matrix @ self.tensors[site]
            self._end_run()
            return
        pair = matrix @ self.pair(site)
        if abs(matrix[1, 2]) > 0.5:  # modes of two charges can only change places
            self.charges[site : site + 2] = self.charges[site + 1], self.charges[site]
        if self.centre != (site if step > 0 else site + 1):  # it touches what the run has passed
            self._end_run()
        rows, columns = self.row_labels(site), self.column_labels(site + 1)
        self._set(site, *self._split(pair.reshape(len(rows), -1), rows, columns, step, limit))
        self.centre = site + (step > 0)

    def row_labels(self, site: int) -> Array:
        """The labels that (left, s) of a site passes on to its right."""
        return np.ravel((self.labels[site][:, None] - [0, self.charges[site]]) % self.modulus)

    def column_labels(self, site: int) -> Array:
        """The labels that (s, right) of a site passes on to its left."""
        labels = self.labels[site + 1]
        return np.concatenate([labels, (labels + self.charges[site]) % self.modulus])

    def _set(self, site: int, left: Array, right: Array, labels: Array) -> None:
        self.tensors[site] = left.reshape(-1, 2, len(labels))
        self.tensors[site + 1] = right.reshape(len(labels), 2, -1)
        self.labels[site + 1] = labels

    def _split(
        self, matrix: Array, rows: Array, columns: Array, step: int, limit: Limit
    ) -> tuple[Array, Array, Array]:
        """Two factors and the labels between them. The one behind ``step`` is an isometry."""
        left, values, right, labels = block_svd(matrix, blocks(rows, columns), self.meter)
        order = np.argsort(-values, kind="stable")
        tails = np.cumsum(values[order[::-1]] ** 2)[::-1]
        assert tails[0] > (1 - 1e-10) * np.vdot(matrix, matrix).real, "a gate has broken a charge"
        count = min(limit.bond, max(1, int(np.count_nonzero(tails > limit.weight * tails[0]))))
        lost, keep = tails[count] / tails[0] if count < len(tails) else 0.0, order[:count]
        if step != self._run_step:
            self._end_run()
        self.kept, self._run_weight = self.kept * (1 - lost), self._run_weight + lost
        self._run_step, values = step, values[keep] / math.sqrt(tails[0] * (1 - lost))
        if step > 0:
            return left[:, keep], values[:, None] * right[keep], labels[keep]
        return left[:, keep] * values, right[keep], labels[keep]

    def _end_run(self) -> None:
        self._closed_angle, self._run_weight = self.angle, 0.0


Blocks = list[tuple[int, Array, Array]]


def blocks(rows: Array, columns: Array) -> Blocks:
    """Each label that both sides have, with its rows and its columns."""
    shared = sorted(set(rows.tolist()) & set(columns.tolist()))
    return [(q, (rows == q).nonzero()[0], (columns == q).nonzero()[0]) for q in shared]


def block_svd(matrix: Array, parts: Blocks, meter: Meter) -> tuple[Array, Array, Array, Array]:
    """The singular value decomposition of a matrix of blocks, and the label of each value."""
    size = sum(min(len(rows), len(columns)) for _, rows, columns in parts)
    left = np.zeros((len(matrix), size), matrix.dtype)
    right = np.zeros((size, matrix.shape[1]), matrix.dtype)
    values, labels, start = np.empty(size), np.empty(size, np.int64), 0
    for label, rows, columns in parts:
        meter.add_svd(block := matrix.take(rows, 0).take(columns, 1))
        own = slice(start, start := start + min(block.shape))
        left[rows, own], values[own], right[own, columns] = svd(block)
        labels[own] = label
    meter.work += 50 + 4e-5 * matrix.size * size
    return left, values, right, labels


def _labels(tensors: Sequence[Array], charges: Iterable[int], modulus: int) -> list[Array]:
    """Those of the N + 1 bonds, or none if the tensors do not conserve these charges."""
    labels = [np.zeros(1, np.int64)]
    for tensor, charge in reversed([*zip(tensors, charges, strict=True)]):
        columns = np.concatenate([labels[-1], (labels[-1] + charge) % modulus])
        entries = np.abs(tensor.reshape(len(tensor), -1))
        labels.append(columns[entries.argmax(axis=1)])
        if entries[labels[-1][:, None] != columns].any():
            return []
    return labels[::-1]
