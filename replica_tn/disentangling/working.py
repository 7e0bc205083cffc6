"""The MPS that the search works on: it takes gates, and keeps account of what it truncates.

left ──[A]── right      label(left) = label(right) + s · charge of the mode, as in `states.blocks`.
        │               Tensors are dense, and are factored block by block.
        s
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from replica_tn.disentangling.groups import Group
from replica_tn.numerics.factoring import Factors, block_svd, truncated
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD, PRIME, bond_dims, places
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.gates import CentredMPS, Gate, Limit
from replica_tn.states.symmetry.naming import conserves

Sectors = dict[int, tuple[Array, Array]]
"""The rows and the columns of each block of a matrix."""


class Meter:
    """Work done, in about microseconds: counted and not timed, so that a search is repeatable."""

    def __init__(self) -> None:
        self.work = 0.0

    def block_svd(self, matrix: Array, sectors: Sectors) -> dict[int, Factors]:
        """Decompose the blocks of a matrix, and count that, with the products around it."""
        self.work += 50
        for rows, columns in sectors.values():
            small, large = sorted((len(rows), len(columns)))
            cost = 0.06 * small * large + 7e-4 * small**2 * large
            self.work += (
                25 + cost * (2.5 if matrix.dtype.kind == "c" else 1) + 4e-5 * matrix.size * small
            )
        return block_svd((q, matrix.take(r, 0).take(c, 1)) for q, (r, c) in sectors.items())


class WorkingMPS(CentredMPS):
    """An MPS that keeps its charges, and the ``gates`` that it has taken.

    ``kept`` estimates its fidelity with the state that no truncation has touched. ``angle`` is a
    rigorous bound on the angle between the two.
    """

    def __init__(self, state: CanonicalMPS, conserving: bool, meter: Meter) -> None:
        """The charges are kept if ``conserving`` asks for it, or if the particle number is one."""
        super().__init__(state.tensors, 0)
        self.group = Group(state.is_real, conserving or conserves(state.sites, (1, 1)))
        self.meter, self.charges = meter, list(state.symmetry.charges)
        bonds = ({p: bond[p] for p in places(bond)} for bond in bond_dims(state.sites))
        self.labels = [np.repeat([*bond], [*bond.values()]) for bond in bonds]
        if not self.group.is_conserving:
            self._keep_only_parity()
        self.gates: list[Gate] = []
        self.kept, self._run_weight, self._run_step = 1.0, 0.0, 0

    @property
    def angle(self) -> float:
        """Truncations add in angle. Only while the centre moves one way do they add in weight.

        For then each projects within the last, and commutes with the gates that follow.
        """
        return self.summed_angle + math.asin(math.sqrt(min(self._run_weight, 1)))

    def copy(self) -> WorkingMPS:
        """Tensors are replaced and never changed, so the copies share them."""
        other = copy.copy(self)
        other.tensors, other.labels = self.tensors[:], self.labels[:]
        other.charges, other.gates = self.charges[:], self.gates[:]
        return other

    def as_exact(self) -> WorkingMPS:
        """A copy whose account starts here."""
        other = self.copy()
        other.kept, other.summed_angle, other._run_weight = 1.0, 0.0, 0.0
        return other

    def released(self) -> WorkingMPS:
        """A copy that takes any Gaussian gate, and so keeps no more than its parity."""
        other = self.copy()
        other.group = Group()
        other.tensors = [tensor.astype(complex) for tensor in self.tensors]
        other._keep_only_parity()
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

    def apply(self, gate: Gate, step: int, limit: Limit) -> None:
        """Apply a gate of the group, and leave the centre on the side that ``step`` points to."""
        site, matrix = gate.site, gate.matrix.real if self.group.is_real else gate.matrix
        self.gates.append(Gate(site, matrix))
        if len(matrix) == 4:
            self.move_to(min(max(self.centre, site), site + 1))
            if abs(matrix[1, 2]) > 0.5:  # modes of two charges can only change places
                self.charges[site : site + 2] = self.charges[site + 1], self.charges[site]
        if len(matrix) == 2 or self.centre != site + (step < 0):  # it touches what the run passed
            self._end_run()
        super().apply(self.gates[-1], step, limit)

    def sectors(self, bond: int, with_left: bool = True, with_right: bool = True) -> Sectors:
        """The blocks of a matrix that is cut at ``bond``, and holds the site on either side."""
        rows = columns = self.labels[bond]
        if with_left:
            rows = (self.labels[bond - 1][:, None] - [0, self.charges[bond - 1]]).ravel() % PERIOD
        if with_right:
            after = self.labels[bond + 1]
            columns = np.concatenate([after, (after + self.charges[bond]) % PERIOD])
        shared = sorted(set(rows.tolist()) & set(columns.tolist()))
        return {q: ((rows == q).nonzero()[0], (columns == q).nonzero()[0]) for q in shared}

    def _split(
        self, matrix: Array, bond: int, step: int, limit: Limit, is_pair: bool
    ) -> tuple[Array, Array]:
        sectors = self.sectors(bond, is_pair or step > 0, is_pair or step < 0)
        factors, lost = truncated(
            self.meter.block_svd(matrix, sectors), limit.bond, 0, limit.weight
        )
        values = np.concatenate([f.values for f in factors.values()])
        total = (kept := float(values @ values)) + lost
        assert total > (1 - 1e-10) * np.vdot(matrix, matrix).real, "a gate has broken a charge"
        if step != self._run_step:
            self._end_run()
        self.kept, self._run_weight = (
            self.kept * (1 - lost / total),
            self._run_weight + lost / total,
        )
        self._run_step, values, start = step, values / math.sqrt(kept), 0
        left = np.zeros((len(matrix), len(values)), matrix.dtype)
        right = np.zeros((len(values), matrix.shape[1]), matrix.dtype)
        self.labels[bond] = labels = np.empty(len(values), np.int64)
        for label, (u, _, v) in factors.items():
            (rows, columns), own = sectors[label], slice(start, start := start + len(v))
            left[rows, own], right[own, columns], labels[own] = u, v, label
        return (left, values[:, None] * right) if step > 0 else (left * values, right)

    def _keep_only_parity(self) -> None:
        self.labels = [PRIME * (bond % 2) for bond in self.labels]
        self.charges = [PRIME * (charge % 2) for charge in self.charges]

    def _end_run(self) -> None:
        self.summed_angle, self._run_weight = self.angle, 0.0
