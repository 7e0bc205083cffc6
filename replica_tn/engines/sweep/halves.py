"""The tuned sweep: all Majorana weights of an open MPS in one pass.

Two half-sweeps start at the ends of the chain and meet at a cut, where `join` pairs them up.
Each holds one environment per count, with its own exponent, so no weight leaves the float range.

With definite parity, multiplying a string on m sites by Z…Z takes count k to 2m − k and only
changes signs. The upper half of the counts is then the *mirror* of the lower, and is not computed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from replica_tn.engines.sweep import kernel
from replica_tn.engines.sweep.join import Environments, join, join_bytes, mirror_signs
from replica_tn.engines.sweep.matmul import aligned_zeros
from replica_tn.engines.sweep.packing import doubled_size, pack_bond, pack_site, sizes
from replica_tn.engines.sweep.threads import run_side_by_side
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.support.progress import progress_bar
from replica_tn.support.threads import thread_count

_WORTH_THREADS = 1e7  # flops; a smaller sweep is done before its threads have started


@dataclass(frozen=True, eq=False)
class Half:
    """The sites from one end of the chain to the cut, in the order in which they are passed."""

    tensors: tuple[Array, ...]  # [new, physical, old]
    sectors: tuple[tuple[int, ...], ...]
    n_parts: int
    max_count: int

    def n_counts(self, n_sites: int) -> int:
        """How many environments are computed on the bond after ``n_sites`` sites."""
        has_mirror = len(self.sectors[0]) == 2
        return min(n_sites if has_mirror else 2 * n_sites, self.max_count) + 1

    def step_flops(self, step: int) -> int:
        """The flops of the matrix products that carry the environments across one site."""
        old, new = self.sectors[step : step + 2]
        n_sectors = len(old)
        total = 0
        for kind in range(n_sectors):
            for narrow, wide, n_sites in ((old, new, step), (new, old, step + 1)):
                legs = doubled_size(wide)
                n_pairs, n_entries = sizes(narrow, kind, 1)
                per_pair = 2 * self.n_parts**2 * (legs * n_entries + legs**2 * sum(narrow))
                total += len(range(kind, self.n_counts(n_sites), n_sectors)) * n_pairs * per_pair
        return total

    def shapes(self) -> tuple[tuple[int, int], ...]:
        """The shapes of the slots, and of one thread's two work arrays."""
        slot = opened = scratch = 1
        for old, new in set(pairwise(self.sectors)):
            n_pairs, row_size = sizes(new, 0, self.n_parts)
            slot = max(slot, n_pairs * row_size)
            row = len(new) * self.n_parts * doubled_size(new) ** 2
            opened = max(opened, row * sizes(old, 0, 1)[0])
            legs = max(doubled_size(old), doubled_size(new))
            widest = min(kernel.TILE, sizes(old, 0, 1)[0])
            scratch = max(scratch, self.n_parts * legs * max(2 * legs, max(old) * widest))
        return (self.n_counts(len(self.tensors)), slot), (kernel.REACH + 1, opened), (2, scratch)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A planned sweep: where the halves meet, and what it will cost."""

    left: Half
    right: Half
    max_degree: int
    n_threads: int

    @classmethod
    def plan(cls, state: CanonicalMPS, max_degree: int, budget: int) -> Sweep:
        """Choose the cut with the fewest flops, and the most threads that fit in the budget."""
        n_parts = 1 if state.is_real else 2
        from_left = tuple(tensor.transpose(2, 1, 0) for tensor in state.tensors)
        # An odd string of low degree has a *high* count from the left, so that half needs them all.
        left_counts = max_degree if state.has_parity else 2 * state.n_qubits

        def halves(n_left: int, n_right: int) -> tuple[Half, Half]:
            return (
                Half(from_left[:n_left], state.sectors[: n_left + 1], n_parts, left_counts),
                Half(
                    state.tensors[::-1][:n_right],
                    state.sectors[::-1][: n_right + 1],
                    n_parts,
                    max_degree,
                ),
            )

        n = state.n_qubits
        left, right = (
            np.cumsum([0.0] + [half.step_flops(step) for step in range(n)]) for half in halves(n, n)
        )
        cut = int(np.argmin(left + right[::-1]))
        alone = cls(*halves(cut, n - cut), max_degree, 1)
        if alone.flops < _WORTH_THREADS:
            return alone
        spare = max(0, budget - alone.peak_memory) // alone._thread_bytes()
        n_counts = alone.left.n_counts(cut) + alone.right.n_counts(n - cut)
        return replace(alone, n_threads=min(thread_count(), 1 + spare, n_counts))

    @cached_property
    def flops(self) -> int:
        halves = (self.left, self.right)
        return sum(half.step_flops(step) for half in halves for step in range(len(half.tensors)))

    @property
    def peak_memory(self) -> int:
        """Bytes: both halves' slots, the join, and what the threads need."""
        left, right = self.left.shapes()[0], self.right.shapes()[0]
        arrays = 8 * sum(map(math.prod, [left, right, *self._work_shapes()]))
        return arrays + join_bytes(left[0], right[0]) + (self.n_threads - 1) * self._thread_bytes()

    def run(self, progress: bool | None = False) -> tuple[Scaled, Scaled]:
        """The weights up to ``max_degree``, and the scale of the round-off in each."""
        left, right = runs = _Run(self.left), _Run(self.right)
        with progress_bar(self.flops, "sweep", progress) as bar:
            run_side_by_side(runs, self.n_threads, self._work_space, bar.update)
        return join(left.environments(), right.environments(), self.max_degree)

    def _thread_bytes(self) -> int:
        """What one more thread needs: its work space, and copies of the slots under its own."""
        slot = max(self.left.shapes()[0][1], self.right.shapes()[0][1])
        return 8 * (sum(map(math.prod, self._work_shapes())) + kernel.REACH * slot)

    def _work_shapes(self) -> list[tuple[int, int]]:
        return list(map(max, self.left.shapes()[1:], self.right.shapes()[1:]))

    def _work_space(self) -> list[Array]:
        # Zeroed, since the kernel reads what it has not written where the factor is zero.
        return [aligned_zeros(*shape) for shape in self._work_shapes()]


class _Run:
    """One half-sweep under way."""

    def __init__(self, half: Half) -> None:
        self.half = half
        self.step = 0
        self.slots = aligned_zeros(*half.shapes()[0])
        self.exponents = np.full(len(self.slots), ZERO_EXPONENT)
        self.slots[0, 0], self.exponents[0] = 1.0, 0

    @property
    def finished(self) -> bool:
        return self.step == len(self.half.tensors)

    def next_flops(self) -> int:
        return self.half.step_flops(self.step)

    def next_tasks(self, n_tasks: int) -> list[Callable[..., None]]:
        """Tasks that together cross the next site. Each takes a work space and the stop flag."""
        half, step = self.half, self.step
        old_dims, new_dims = half.sectors[step : step + 2]
        old, new = pack_bond(old_dims, half.n_parts), pack_bond(new_dims, half.n_parts)
        site = pack_site(half.tensors[step], new_dims, old_dims)
        n_counts = half.n_counts(step + 1)
        if len(old_dims) == 2 and 0 < step < n_counts - 1:
            self._fill_mirror(step + 1, step - 1)
        old_exponents = self.exponents.copy()
        used = int(old.n_pairs[0] * old.row_size[0])
        edges = np.linspace(0, n_counts, min(n_tasks, n_counts) + 1).round().astype(int).tolist()
        self.step += 1
        return [
            partial(
                kernel.advance,
                self.slots,
                self.exponents,
                first,
                last,
                self.slots[max(first - kernel.REACH, 0) : first, :used].copy(),
                old_exponents,
                site,
                old,
                new,
            )
            for first, last in pairwise(edges)
        ]

    def _fill_mirror(self, target: int, source: int) -> None:
        by_pair, by_entry = mirror_signs(
            self.half.sectors[self.step], source % 2, self.half.n_parts
        )
        shape = (len(by_pair), len(by_entry))
        rows, out = (self.slots[k, : shape[0] * shape[1]].reshape(shape) for k in (source, target))
        np.multiply(rows, by_entry, out=out)
        out *= by_pair[:, None]
        self.exponents[target] = self.exponents[source]

    def environments(self) -> Environments:
        half = self.half
        return Environments(self.slots, self.exponents, half.sectors[-1], half.n_parts, self.step)
