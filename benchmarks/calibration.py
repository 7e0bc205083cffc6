"""Hold the estimated errors of ``tolerance`` against exact twirls.

python -m benchmarks.calibration [--cache FOLDER] [SET ...]
"""

import argparse
import functools
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import replica_tn as rt
from benchmarks.families import SETS
from replica_tn.accuracy.rungs import Rungs
from replica_tn.support.tables import format_table

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
QUESTIONS = "standard", "operators", "doped"


class Run(NamedTuple):
    """``misses`` has the most that a true error is of its estimate, for each of the `QUESTIONS`."""

    is_capped: bool
    end: str
    misses: tuple[float, ...]
    excess: float  # the largest estimated error over the largest true one


class Series(rt.BoundaryOperator):
    """A user's operator: Σ factor(n) w_n."""

    def __init__(self, factor):
        self.factor = factor

    def coefficients(self, n_qubits):
        return [self.factor(degree) for degree in range(2 * n_qubits + 1)]


def operators(n):
    """None of them is among those that the ladder watches."""
    single = [Series(lambda k, degree=degree: int(k == degree)) for degree in (4, 6, n // 2 * 2)]
    tilted = [Series(lambda k, t=t: t ** min(k, 2 * n - k)) for t in (0.25, 0.75)]
    signed = Series(lambda k: (-0.5 / n) ** (k // 2) * (k <= 8))
    return [rt.Purity(list(range(1, n, 3))), *single, *tilted, signed]


def logarithms(tw, asked=None):
    """[value or error, quantity]: by default the Page curve, the IPR and the frame potential."""
    rows = [] if asked else [*zip(tw.page_curve(), tw.page_curve_error(), strict=True)]
    for operator in asked or (rt.IPR(), rt.FramePotential()):
        try:
            rows.append((tw.log2_expect(operator), tw.log2_expect_error(operator)))
        except ValueError:  # it is not clearly positive, and says so
            rows.append((0.0, np.inf))
    return np.transpose(rows)


def answers(tw):
    """The `logarithms` for each of the `QUESTIONS`."""
    doped = [logarithms(tw.doped(gate, times)) for gate, times in (("CZ", 4), ("H", 2))]
    return logarithms(tw), logarithms(tw, operators(tw.n_qubits)), np.hstack(doped)


def judged(tw, truths, is_capped=False):
    """A twirl against the `answers` of the exact one."""
    pairs = [
        (np.maximum(np.abs(values - truth) - round_off - 1e-13, 0), errors)
        for (values, errors), (truth, round_off) in zip(answers(tw), truths, strict=True)
    ]
    worst = tuple(np.max(true / np.maximum(errors, 1e-300)) for true, errors in pairs)
    return Run(is_capped, tw.ladder.end, worst, pairs[0][1].max() / max(pairs[0][0].max(), 1e-13))


def sharing_rungs():
    """The ladders of one state have many rungs in common. Within this, each is made only once."""
    steps, make = {}, Rungs._at

    def remembered(rungs, level):
        if level not in steps:
            step = make(rungs, level)
            steps[level] = step._replace(job=replace(step.job, run=functools.cache(step.job.run)))
        return steps[level]

    return mock.patch.object(Rungs, "_at", remembered)


def runs_of(name, make, cache):
    """At each tolerance until one is exact, and once with a ladder that is ended early."""
    state_file, exact_file = cache / f"{name}.state.npz", cache / f"{name}.exact.npz"
    state = rt.load_mps(state_file) if state_file.exists() else make()
    if not isinstance(state, rt.MixedState):
        rt.save_mps(state, state_file)
    if not exact_file.exists():
        rt.save(rt.twirl(state), exact_file)
    exact, runs = rt.load(exact_file), []
    truths = answers(exact)
    for tolerance in TOLERANCES:
        if (tw := rt.twirl(state, tolerance=tolerance)).ladder.end == "exact":
            break
        runs.append(judged(tw, truths))
    capped = rt.twirl(state, tolerance=1e-6, max_bond=exact.as_dict()["bond_dim"] // 2)
    return [*runs, judged(capped, truths, is_capped=True)]


def summary(label, runs):
    """For each question, how many runs are covered, and the worst."""
    cells = [
        f"{np.sum(misses <= 1)}, {misses.max():.2f}"
        for misses in np.transpose([run.misses for run in runs])
    ]
    return [label, str(len(runs)), *cells, f"{np.median([run.excess for run in runs]):.0f}"]


def calibrate(title, states, cache):
    print(f"## {title}\n\ntrue / estimated error at the worst point, for {'/'.join(QUESTIONS)}\n")
    runs = []
    for name, make in states.items():
        with sharing_rungs(), warnings.catch_warnings():
            warnings.simplefilter("ignore", rt.AccuracyWarning)
            own = runs_of(name, make, cache)
        cells = ("/".join(f"{miss:.2f}" for miss in run.misses) for run in own)
        print(f"{name:32}", *cells, sep="  ", flush=True)
        runs += own
    rows = [
        summary(label, some)
        for label, is_capped in (("five tolerances", False), ("half the bond", True))
        if (some := [run for run in runs if run.is_capped == is_capped])
    ]
    covered = [f"{question}: covered, worst" for question in QUESTIONS]
    header = [f"{len(states)} states", "inexact runs", *covered, "median estimate/true"]
    print(f"\n{format_table(header, rows)}\n")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"any of: {', '.join(SETS)} (default: all)")
    parser.add_argument("--cache", type=Path, help="keep the states and their exact twirls here")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"no set is called {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as temporary:
        cache = arguments.cache or Path(temporary)
        cache.mkdir(parents=True, exist_ok=True)
        for name in arguments.sets or SETS:
            calibrate(name, SETS[name], cache)


if __name__ == "__main__":
    main()
