"""What an engine is: it says whether it takes a request and what that would cost, and runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.overlaps import SplitOverlaps
from replica_tn.commutant.weights import Weights
from replica_tn.errors import TooLargeError
from replica_tn.numerics.scaled import Scaled
from replica_tn.sources.base import Source
from replica_tn.sources.mps import MPSSource, mps_source
from replica_tn.states.blocks import chain_bytes
from replica_tn.states.covariance import matrix_bytes
from replica_tn.support.memory import format_bytes, format_count, require_memory
from replica_tn.support.tables import as_html

MAX_FLOPS = 10**18
"""Years on a workstation. A job beyond this is refused like one that does not fit."""

_CONVERSION_BYTES = 2**27  # what "auto" may spend on trying a network as an MPS
_WORKING_COPIES = 5  # of an MPS, to bring it to canonical form, compress it, or find its FAF

JITTER = 4e-16
"""How far the entries are moved for a second contraction."""


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `twirl`, with the source read and, if asked for, compressed.

    ``kept`` is the bytes of other states that stay in memory, and ``least`` the peak on the way.
    """

    commutant: Commutant
    source: Source
    method: str
    optimize: Any
    max_degree: int
    budget: int
    fidelity: float = 1.0
    kept: int = 0
    least: int = 0

    @property
    def work_budget(self) -> int:
        """What is left of the budget for an engine's own arrays."""
        return self.budget - self._held

    def compressed(self, source: Source, fidelity: float, beside: int = 0) -> Request:
        """For a compression of the source, which stays in memory with ``beside`` more bytes."""
        kept = self.kept + _state_bytes(self.source) + beside
        return replace(self, source=source, fidelity=fidelity, kept=kept, least=self._least)

    def as_mps(self) -> MPSSource:
        """The source as an open MPS. Where that is only one way of several, it must be cheap."""
        limit = min(self.budget, _CONVERSION_BYTES) if self.method == "auto" else self.budget
        return mps_source(self.source, limit)

    def plan(self, method: str, flops: int, work_bytes: int, n_slices: int = 1) -> Plan:
        """An engine's price for this request, with the memory that the twirl needs around it."""
        peak = max(self._least, self._held + work_bytes)
        return Plan(str(self.source), method, flops, peak, self.budget, n_slices, self.fidelity)

    @property
    def _held(self) -> int:
        return self.kept + _state_bytes(self.source) + _covariance_bytes(self.source) // 2

    @property
    def _least(self) -> int:
        own = _WORKING_COPIES * _state_bytes(self.source) + _covariance_bytes(self.source)
        return max(self.least, own)


def _state_bytes(source: Source) -> int:
    return chain_bytes(source.state.sites) if isinstance(source, MPSSource) else 0


def _covariance_bytes(source: Source) -> int:
    """A mixed twirl comes with that of the Gaussian state of the same covariance."""
    return 0 if source.is_pure else matrix_bytes(source.n_qubits)


@dataclass(frozen=True, eq=False)
class Plan:
    """The method and the cost of one twirl. ``peak_memory`` and ``memory_limit`` are in bytes.

    `plan` returns one. It prints as a short table, with the options that fit if it does not.
    ``n_slices`` counts a network's independent parts, and ``fidelity`` is what ``max_bond`` keeps.
    With ``tolerance`` it is a guess for a typical state: the flops of all rungs, and the memory and
    the fidelity of the last. ``forecast`` then says how far the ladder should get.
    """

    source: str
    method: str
    flops: int
    peak_memory: int
    memory_limit: int
    n_slices: int = 1
    fidelity: float = 1.0
    _advice: str = field(default="", repr=False)
    forecast: str = ""

    @property
    def fits(self) -> bool:
        """Whether `twirl` would run it."""
        return self.peak_memory <= self.memory_limit and self.flops <= MAX_FLOPS

    def __str__(self) -> str:
        slices = f", in {self.n_slices:,} slices" if self.n_slices > 1 else ""
        memory, limit = format_bytes(self.peak_memory), format_bytes(self.memory_limit)
        lines = [
            f"source       {self.source}",
            f"method       {self.method}{slices}",
            f"flops        {format_count(self.flops)}",
            f"peak memory  {memory} (limit {limit})",
        ]
        if self.fidelity < 1:
            lines.append(f"fidelity     {self.fidelity:.12g}")
        if self.forecast:
            lines.append(f"forecast     {self.forecast}")
        if not self.fits:
            lines.append(f"This is too large to run. {self._advice}")
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return as_html(str(self))


def require(plan: Plan) -> None:
    """Refuse a plan that does not fit."""
    job = f"twirling {plan.source} ({format_count(plan.flops)} flops by the {plan.method})"
    require_memory(plan.peak_memory, job, plan._advice, plan.memory_limit)
    if not plan.fits:
        raise TooLargeError(f"{job} would take years. {plan._advice}")


class Contraction(NamedTuple):
    """Tr[Υ_label ρ^⊗k] for each label, with its sign, and times any common factor of the source.

    ``terms`` is the size of what was summed to make each, and ``again`` repeats the contraction
    with entries that differ by their rounding. An engine gives what it has of the two.
    """

    request: Request  # with the source in the form that was contracted
    values: Scaled
    terms: Scaled | None
    again: Callable[[], Scaled] | None = None


Output = Contraction | Weights | SplitOverlaps
"""An ensemble's transfer matrices give coefficients that are normalised, and know their errors."""


@dataclass(frozen=True, eq=False)
class Job:
    """A plan, and ``run(progress, executor)``.

    A lazy job's output computes only what it is asked for, and refuses only that.
    """

    plan: Plan
    run: Callable[[bool | None, Any], Output]
    is_lazy: bool = False


@dataclass(frozen=True)
class Engine:
    """One way to contract. It is passed over if ``price`` finds the source too large to plan."""

    takes: Callable[[Request], bool]
    price: Callable[[Request], Job]


def best(jobs: Iterable[Job]) -> Job:
    """The job with the fewest flops, among those that fit if any does."""
    return min(jobs, key=lambda job: (not job.plan.fits, job.plan.flops))
