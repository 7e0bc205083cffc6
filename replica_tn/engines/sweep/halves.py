"""The tuned sweep: all coefficients of an open MPS in one pass.

Two half-sweeps start at the ends of the chain and meet at a cut, where `join` pairs them up.
Each holds one environment per count, with its own exponent, so none leaves the float range.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from replica_tn.commutant.base import Commutant, Role
from replica_tn.engines.sweep import kernel
from replica_tn.engines.sweep.join import Environments, join, join_bytes, mirror
from replica_tn.engines.sweep.layout import Bond
from replica_tn.engines.sweep.route import Step, route
from replica_tn.engines.sweep.simd import LANES, aligned_zeros
from replica_tn.engines.sweep.threads import run_side_by_side
from replica_tn.numerics.scaled import ZERO_EXPONENT, Array, Scaled, jittered
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.support.caching import cached_property
from replica_tn.support.progress import progress_bar
from replica_tn.support.threads import thread_count

_WORTH_THREADS = 1e7  # flops; a smaller sweep is done before its threads have started


@dataclass(frozen=True, eq=False)
class Sweep:
    """A planned sweep: its steps from the two ends, and what they will cost."""

    commutant: Commutant
    state: CanonicalMPS
    halves: tuple[list[Step], list[Step]]
    cut: Bond
    max_count: int
    n_threads: int

    @classmethod
    def plan(
        cls,
        commutant: Commutant,
        state: CanonicalMPS,
        roles: Sequence[Role],
        max_count: int,
        budget: int,
    ) -> Sweep:
        """Choose the quickest route, and the most threads that fit in the budget."""
        left, right, cut = route(commutant, state, roles, max_count)
        alone = cls(commutant, state, (left, right), cut, max_count, 1)
        if alone.flops < _WORTH_THREADS:
            return alone
        wanted = min(thread_count(), sum(n_counts for n_counts, _ in alone._slots))
        fitting = (n for n in range(wanted, 1, -1) if alone._bytes(n) <= budget)
        return replace(alone, n_threads=next(fitting, 1))

    @cached_property
    def flops(self) -> int:
        return sum(int(step.flops) for half in self.halves for step in half)

    @property
    def peak_memory(self) -> int:
        return self._bytes(self.n_threads)

    def run(self, progress: bool | None = False, jitter: float = 0.0) -> tuple[Scaled, Scaled]:
        """The coefficients up to ``max_count``, and the scale of the round-off in each."""
        tensors = jittered(self.state.tensors, jitter) if jitter else self.state.tensors
        runs = [_Run(tensors, *half) for half in zip(self.halves, self._slots, strict=True)]
        with progress_bar(self.flops, "sweep", progress) as bar:
            run_side_by_side(runs, self.n_threads, self._work_space, bar.update)
        return join(
            self.commutant, runs[0].environments, runs[1].environments, self.cut, self.max_count
        )

    @cached_property
    def _slots(self) -> list[tuple[int, int]]:
        """For each half, how many environments it holds, and the lines of the largest."""
        return [
            (half[-1].n_counts, max(step.crossing.new.n_lines for step in half)) if half else (1, 2)
            for half in self.halves
        ]

    @cached_property
    def _work_lines(self) -> list[int]:
        sizes = (step.crossing.work_lines for half in self.halves for step in half)
        return [max(column) for column in zip(*sizes, strict=True)]

    def _bytes(self, n_threads: int) -> int:
        """The slots, each thread's work space and copies of the slots under its own, and more."""
        (n_left, left), (n_right, right) = self._slots
        crossings = (step.crossing for half in self.halves for step in half)
        copies = (n_threads - 1) * max(c.reach * c.old.n_lines for c in crossings)
        n_lines = n_left * left + n_right * right + n_threads * sum(self._work_lines) + copies
        return 8 * LANES * n_lines + join_bytes(n_left, n_right) + self._table_bytes

    @cached_property
    def _table_bytes(self) -> int:
        """The dense tensors and the indices of the pairs, which count where blocks are tiny."""
        sizes = [2**c.n_qubits * sum(c.new.dims) ** 2 for half in self.halves for c, *_ in half]
        return int(16 * sum(sizes) + 200 * max(sizes))

    def _work_space(self) -> list[Array]:
        # Zeroed, since the kernel reads what it has not written where the factor is zero.
        return [aligned_zeros(1, n_lines)[0] for n_lines in self._work_lines]


class _Run:
    """One half-sweep under way."""

    def __init__(self, tensors: Sequence[Array], steps: list[Step], shape: tuple[int, int]) -> None:
        self.tensors, self.steps = tensors, steps[::-1]
        self.environments = Environments(aligned_zeros(*shape), np.full(shape[0], ZERO_EXPONENT), 0)
        self.environments.slots[0, 0], self.environments.exponents[0] = 1.0, 0

    @property
    def finished(self) -> bool:
        return not self.steps

    def next_flops(self) -> int:
        return int(self.steps[-1].flops)

    def next_tasks(self, n_tasks: int) -> list[Callable[..., None]]:
        """Tasks that together cross the next site. Each takes a work space and the stop flag."""
        crossing, n_passed, n_counts, *_ = self.steps.pop()
        slots, exponents, n_modes = self.environments
        if crossing.old.has_mirror:
            for count in range(n_modes + 1, min(n_counts, 2 * n_modes + 1)):
                mirror(self.environments, crossing.old, count)
        self.environments = Environments(
            slots, exponents, n_modes + crossing.roles.count(Role.COUNTED)
        )
        site, old_exponents = crossing.site(self.tensors, n_passed), exponents.copy()
        edges = np.linspace(0, n_counts, min(n_tasks, n_counts) + 1).round().astype(int).tolist()
        tasks: list[Callable[..., None]] = []
        for first, last in pairwise(edges):
            below = aligned_zeros(min(first, crossing.reach), crossing.old.n_lines)
            below[:] = slots[first - len(below) : first, : below.shape[1]]
            arguments = slots, exponents, first, last, below, old_exponents, site
            tasks.append(partial(kernel.advance, *arguments))
        return tasks
