"""The rungs of a ladder: compressions of one state, priced, and the choice of the next one.

The rung of *level* l discards a weight of at most 2^−l, summed over the bonds.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from replica_tn.accuracy.extrapolation import FEWEST_RUNGS, POWER, surprise
from replica_tn.engines.base import Job, Plan, Request
from replica_tn.engines.planner import cheapest
from replica_tn.sources.mps import MPSSource
from replica_tn.states.blocks import BlockTensor, chain_bytes
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import (
    blank_truncation,
    may_gain_symmetries,
    truncate_isometries,
    with_near_symmetries,
)
from replica_tn.states.cuts import Cut, Cuts
from replica_tn.states.gauge.isometries import left_isometries
from replica_tn.support.caching import cached_property

_FIRST_LEVEL = 2
_STRIDE = 2  # levels from one rung to the next
_LONGEST_STRIDE = 5  # to the rung that should be the last
_TYPICAL_ERROR = 0.08  # in bits, times δ^POWER
_WORTH_A_LADDER = 1e9  # flops; a smaller twirl is done before its rungs would have been cut
_COPIES_OF_A_RUNG = 2  # its blocks, and its dense tensors and tables
_HOPELESS = 3  # times the budget; the true shapes never save so much
_WORTH_A_RUNG = 0.4  # of the flops of the exact twirl


class Step(NamedTuple):
    """A rung that has not been twirled yet."""

    bond_dim: int
    cut: Cut
    job: Job

    @property
    def is_exact(self) -> bool:
        return not self.cut.discarded.any()


class Rungs:
    """The way to ``tolerance`` for ``source``, which is that of ``request`` as an MPS."""

    is_sketch = False
    """Whether its rungs are only to be priced, so that they need not be cut."""

    def __init__(
        self, request: Request, source: MPSSource, tolerance: float, max_bond: int | None = None
    ) -> None:
        self.request, self.source, self.state = request, source, source.state
        self.tolerance, self.max_bond = tolerance, max_bond or math.inf
        self.top = Step(source.bond_dim, Cut(np.ones(1), np.zeros(1)), cheapest(request))
        self._steps: dict[bytes, Step] = {}
        self.kept = chain_bytes(self.state.sites)  # the isometries, and then also the rungs

    def obstacle(self, step: Step) -> str | None:
        """The limit that it is past, if any."""
        if step.bond_dim > self.max_bond:
            return "max_bond"
        return None if step.job.plan.fits else "memory"

    def first(self) -> Step:
        """The rung to begin with. It fits if any does."""
        if not self.obstacle(self.top) and self.top.job.plan.flops < _WORTH_A_LADDER:
            return self.top
        level = _FIRST_LEVEL
        while self.obstacle(step := self._choice(level, FEWEST_RUNGS)) and step.bond_dim > 1:
            level -= 1
        return step

    def after(self, done: Sequence[Step], error: float) -> Step:
        """The next rung, if those done leave too large an ``error``. It fits if any does."""
        discarded = done[-1].cut.discarded[1:].sum()  # without what a symmetry has dropped
        last = math.floor(1e-9 - math.log2(discarded))  # the highest level that gives that rung
        needed = math.log2(1.2 * error / self.tolerance) / POWER
        is_near = len(done) >= FEWEST_RUNGS and needed <= _LONGEST_STRIDE
        level, count = last + (math.ceil(needed) if is_near else _STRIDE), FEWEST_RUNGS - len(done)
        while self.obstacle(step := self._choice(level, count)) and level > last + 1:
            level -= 1
        return step

    def forecast(self) -> tuple[Plan, float]:
        """The price if the errors are typical, and the error that is then reached."""
        steps, tolerance = [self.first()], self.tolerance
        while (error := self._typical_error(steps)) > tolerance and not self.obstacle(steps[-1]):
            if self.obstacle(step := self.after(steps, error)):
                break
            steps.append(step)
        last = steps[-1]
        count = f"about {len(steps)} rungs, up to" if len(steps) > 1 else "one rung, at"
        text = f"{count} bond dimension {last.bond_dim}{', which is exact' * last.is_exact}"
        text += f", too few for tolerance={tolerance:g}" * (error > tolerance)
        flops = sum(step.job.plan.flops for step in steps)
        plan = replace(last.job.plan, source=str(self.request.source), flops=flops, forecast=text)
        return plan, error

    def _typical_error(self, steps: Sequence[Step]) -> float:
        cut = steps[-1].cut
        if len(steps) < FEWEST_RUNGS and cut.discarded.any():
            return math.inf
        scatter = _TYPICAL_ERROR * math.pow(cut.discarded.sum(), POWER)
        return math.hypot(scatter, 3 * surprise(cut, self.source.is_pure))

    def _choice(self, level: int, count: int) -> Step:
        """This rung, or the state itself if that costs little more than ``count`` such rungs."""
        step = self._at(level)
        if self.obstacle(self.top):
            return step
        is_dear = max(1, count) * step.job.plan.flops > _WORTH_A_RUNG * self.top.job.plan.flops
        return self.top if is_dear or self.obstacle(step) else step

    def _at(self, level: int) -> Step:
        bond_dims, discarded, _ = cut = self._cuts.discarding(2.0**-level)
        if not discarded.any():
            return self.top
        if (key := bond_dims.tobytes()) not in self._steps:
            limits = self.source.limits(bond_dims)
            if not may_gain_symmetries(self.state):  # so the shapes tell the price, at no cost
                blank = self._priced(blank_truncation(self.state, limits), 1.0, cut)
                if self.is_sketch or blank.job.plan.peak_memory > _HOPELESS * self.request.budget:
                    return blank
            state, fidelity = truncate_isometries(self.state, self._isometries, limits)
            if nearby := with_near_symmetries(self.state, state, discarded.sum()):
                discarded[0] = max(0.0, fidelity - nearby[1])  # the outer bond has no other
                state, fidelity = nearby
            self._steps[key] = self._priced(state, fidelity, cut)
            self.kept += _COPIES_OF_A_RUNG * chain_bytes(state.sites)
        return self._steps[key]

    def _priced(self, state: CanonicalMPS, fidelity: float, cut: Cut) -> Step:
        source = replace(self.source, state=state)
        request = replace(self.request, source=self.source).compressed(source, fidelity, self.kept)
        return Step(source.bond_dim, cut, cheapest(request))

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(operator.itemgetter(*self.source.edges)(self.state.schmidt_values))

    @cached_property
    def _isometries(self) -> list[BlockTensor]:
        return left_isometries(self.state.sites)[0]
