"""The ladder of ``tolerance``: twirl ever finer compressions until the error is small enough."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import arb

from replica_tn.accuracy.extrapolation import Sample, extrapolate
from replica_tn.accuracy.round_off import state_weights
from replica_tn.accuracy.rungs import Rungs, Step
from replica_tn.commutant.sectors import trace_distance
from replica_tn.commutant.weights import FloatWeights, Weights
from replica_tn.errors import AccuracyWarning, warn
from replica_tn.numerics.balls import log2
from replica_tn.operators.base import twirled_average
from replica_tn.operators.purity import Purity, block_purities
from replica_tn.operators.quantifiers import IPR, FramePotential
from replica_tn.support.memory import format_bytes
from replica_tn.support.progress import one_bar
from replica_tn.support.tables import Text, table

ENDS = {
    "tolerance": "the estimated error is below it",
    "exact": "the last rung is the state itself, so the result is exact",
    "memory": "NOT REACHED, since the next rung does not fit in memory",
    "max_bond": "NOT REACHED, since the next rung is past max_bond",
    "interrupted": "NOT REACHED, since the ladder was interrupted",
}
"""Why a ladder ends."""


class Rung(NamedTuple):
    """One twirled compression. ``error`` is the largest error in bits, with the rungs so far."""

    bond_dim: int
    fidelity: float
    faf_error: float
    error: float


@dataclass(frozen=True, repr=False)
class Ladder:
    """The rungs of a twirl with ``tolerance``, and why it ends with the last: a key of `ENDS`."""

    tolerance: float
    rungs: tuple[Rung, ...]
    end: str

    def __repr__(self) -> Text:
        rows = [
            [str(bond_dim), f"{1 - fidelity:.1e}", f"{faf_error:+.1e}", f"{error:.1e}"]
            for bond_dim, fidelity, faf_error, error in self.rungs
        ]
        header = ["bond dimension", "1 - fidelity", "FAF of the rung - FAF", "error (bits)"]
        return table(header, rows, f"Ladder for tolerance {self.tolerance:g}: {ENDS[self.end]}.")


class Climbed(NamedTuple):
    """``error_bound`` bounds the trace distance between these weights' state and the true one."""

    method: str
    weights: Weights
    error_bound: float
    ladder: Ladder


def climb(rungs: Rungs, progress: bool | None, executor: Any) -> Climbed:
    """Twirl rungs until the error is below the tolerance, or warn of what was reached."""
    step, end = rungs.first(), None
    state, tolerance, w_2 = rungs.state, rungs.tolerance, 0.0
    leak = (1 - abs(state.parity())) / 2
    steps: list[Step] = []
    samples: list[Sample] = []
    records: list[Rung] = []

    def record() -> Weights:
        """The weights from all rungs so far. Their row of the table is kept."""
        last, (own, _) = steps[len(samples) - 1], samples[-1]
        weights = own if last.is_exact else extrapolate(samples, w_2, state.has_parity, leak)
        miss = 0.0 if last.is_exact else w_2 - float(own.up_to(2)[2])
        error = largest_error(weights, rungs.request.max_degree)
        records[len(samples) - 1 :] = [Rung(last.bond_dim, last.job.plan.fidelity, miss, error)]
        return weights

    with one_bar("exact FAF", progress) as bar:
        if not step.is_exact:
            w_2 = rungs.source.second_weight
        try:
            while not end:
                so_far = f", error so far {records[-1].error:.0e}" if records else ""
                bar.set_description(f"bond dimension {step.bond_dim}{so_far}", refresh=False)
                steps.append(step)
                own = state_weights(step.job.run(False, executor))
                assert isinstance(own, FloatWeights)
                samples.append(Sample(own, step.cut))
                weights = record()
                if step.is_exact or records[-1].error <= tolerance:
                    end = "exact" if step.is_exact else "tolerance"
                else:
                    end = rungs.obstacle(step := rungs.after(steps, records[-1].error))
        except (KeyboardInterrupt, MemoryError) as error:  # the free memory may have shrunk
            if not samples:
                raise
            weights, end = record(), "memory" if isinstance(error, MemoryError) else "interrupted"
    last, ladder = steps[len(samples) - 1], Ladder(tolerance, tuple(records), end)
    _warn_if_short(ladder, rungs)
    bound = math.sqrt(1 - last.job.plan.fidelity**2)
    if bound and rungs.request.max_degree == 2 * rungs.source.n_qubits:
        bound = min(1.0, bound + _distance(weights, samples[-1].weights))
    return Climbed(last.job.plan.method, weights, bound, ladder)


def largest_error(weights: Weights, max_degree: int) -> float:
    """In bits: of the Page curve, the IPR and the frame potential, as far as the weights go."""

    def judged(weights: Weights) -> list[arb]:
        if max_degree == 2 * weights.n_qubits:
            values = block_purities(weights)
            values += [twirled_average(operator, weights) for operator in (IPR(), FramePotential())]
        else:
            values = [twirled_average(Purity(m), weights) for m in range(max_degree // 2 + 1)]
        return [log2(value) for value in values]

    return float(weights.errors(judged).max())


def _distance(first: Weights, second: Weights) -> float:
    degree = 2 * first.n_qubits
    (ball,) = first.evaluate(lambda: [trace_distance(first.up_to(degree), second.up_to(degree))])
    return float(ball.upper())


def _warn_if_short(ladder: Ladder, rungs: Rungs) -> None:
    last = ladder.rungs[-1]
    if last.error <= ladder.tolerance:
        return
    cause = {
        "exact": "that is the round-off of the exact twirl",
        "memory": f"the next rung does not fit in memory ({format_bytes(rungs.request.budget)})",
        "max_bond": f"the next rung is past max_bond={rungs.max_bond}",
        "interrupted": "the ladder was interrupted",
    }[ladder.end]
    warn(
        f"tolerance={ladder.tolerance:g} was not reached: the estimated error is {last.error:.1e} "
        f"bits, at bond dimension {last.bond_dim} of {rungs.source.bond_dim}, and {cause}. The "
        "result carries that error.",
        AccuracyWarning,
    )
