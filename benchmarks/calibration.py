"""Hold the estimated errors of ``tolerance`` against exact twirls.

    python -m benchmarks.calibration [--cache FOLDER] [tuning] [held-out] [nearly-conserved]

Most of the estimator's constants were chosen on the tuning set, and none on the held-out set.
The last set is for the rungs that impose a symmetry which the state only nearly has.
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
from benchmarks.zoo import (
    cat,
    frustrated,
    hubbard,
    hydrogens,
    magic_blocks,
    molecule,
    quench,
    random,
    spins,
    unsymmetric,
    with_gaussian_branch,
)
from replica_tn.engines.rungs import Rungs
from replica_tn.readers.objects import canonical_state
from replica_tn.support.tables import format_table

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
CAPPED = "1e-06, half the bond"
ISING = {"Jx": 0.0, "Jy": 0.0, "Jz": 4.0, "conserve": None}
DOPED = ("up", "down", "up", "down", "empty")

TUNING = {
    "branch 1e-4": lambda: with_gaussian_branch(magic_blocks(96, 16, 2.0, 0.2), 1e-4),
    "branch 1e-4, long": lambda: with_gaussian_branch(magic_blocks(200, 12, 2.0, 0.05), 1e-4),
    "branch 1e-6": lambda: with_gaussian_branch(magic_blocks(128, 16, 2.0, 0.05), 1e-6),
    "branch 1e-7, long": lambda: with_gaussian_branch(magic_blocks(400, 8, 2.0, 0.02), 1e-7),
    "branch Heisenberg": lambda: with_gaussian_branch(spins(32, 40), 1e-5),
    "cat light": lambda: cat(spins(32, 24, Jz=2.0), 1e-3),
    "cat random": lambda: cat(random(32, 16, 2.5), 0.01),
    "cat XXZ": lambda: cat(spins(32, 20, Jz=4.0)),
    "disordered": lambda: spins(40, 40, disorder=1.0),
    "H6": lambda: molecule(hydrogens(6, 1.0), 64),
    "H8": lambda: molecule(hydrogens(8, 1.5), 128),
    "Heisenberg 32": lambda: spins(32, 56),
    "Heisenberg 64": lambda: spins(64, 56),
    "Hubbard 1": lambda: hubbard(8, 96, 1.0),
    "Hubbard 4": lambda: hubbard(12, 96, 4.0),
    "Hubbard 8": lambda: hubbard(16, 80, 8.0),
    "Hubbard attractive": lambda: hubbard(12, 80, -4.0, ("full", "empty", "empty")),
    "Hubbard doped": lambda: hubbard(10, 112, 4.0, DOPED),
    "Hubbard extended": lambda: hubbard(12, 64, 4.0, v=3.0),
    "Ising tilted": lambda: spins(32, 20, hx=1.5, hz=1.5, **ISING),
    "J1J2 0.24": lambda: frustrated(32, 56, 0.24),
    "J1J2 0.7": lambda: frustrated(28, 56, 0.7),
    "ladder": lambda: spins(24, 64, legs=2),
    "LiH": lambda: molecule("Li 0 0 0; H 0 0 1.6", 64),
    "quench Ising": lambda: quench(20, 24, 1.5, ["up"], hx=2.0, hz=1.0, **ISING),
    "quench wall": lambda: quench(24, 40, 4.0, ["up"] * 12 + ["down"] * 12),
    "quench XXZ": lambda: quench(24, 40, 2.0, Jz=0.5),
    "quench XYZ": lambda: quench(24, 32, 1.5, Jy=0.3, Jz=0.7),
    "random decaying complex": lambda: random(24, 20, 3.0, False, False),
    "random decaying": lambda: random(32, 32, 2.0),
    "random flat complex": lambda: random(20, 16, 0, False, False),
    "random flat": lambda: random(24, 32),
    "random long": lambda: random(80, 24, 3.0),
    "water": lambda: molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", 64),
    "XX": lambda: spins(28, 48, Jz=0.0),
    "XXZ -0.7": lambda: spins(32, 56, Jz=-0.7),
    "XXZ 0.5": lambda: spins(32, 56, Jz=0.5),
    "XXZ 3": lambda: spins(40, 40, Jz=3.0),
    "XYZ critical field": lambda: spins(40, 32, Jy=0.1, Jz=0.3, hz=0.8, conserve="parity"),
    "XYZ": lambda: spins(32, 40, Jy=0.6, Jz=0.3),
}

HELD_OUT = {
    "ammonia": lambda: molecule(
        "N 0 0 0; H 0.94 0 0.38; H -0.47 0.81 0.38; H -0.47 -0.81 0.38", 96
    ),
    "BeH2": lambda: molecule("Be 0 0 0; H 0 0 1.9; H 0 0 -1.9", 96),
    "branch 1e-3": lambda: with_gaussian_branch(magic_blocks(160, 14, 1.5, 0.1), 1e-3),
    "branch 1e-5": lambda: with_gaussian_branch(magic_blocks(280, 10, 2.0, 0.03), 1e-5),
    "branch in Hubbard": lambda: with_gaussian_branch(hubbard(14, 64, 6.0), 1e-4),
    "branch in random": lambda: with_gaussian_branch(random(120, 18, 2.0), 1e-6),
    "cat of Neel states": lambda: cat(spins(36, 20, Jz=2.5), 0.3),
    "cat, light": lambda: cat(random(36, 18, 2.0), 1e-4),
    "cat of quenches": lambda: cat(quench(20, 20, 1.5, Jz=1.5), 0.1),
    "disordered, weakly": lambda: spins(44, 56, disorder=0.4),
    "disordered, strongly": lambda: spins(60, 40, disorder=2.0),
    "field-polarised XXZ": lambda: spins(36, 32, Jy=0.5, Jz=1.0, hz=1.0, conserve="parity"),
    "H10": lambda: molecule(hydrogens(10, 0.9), 128),
    "Heisenberg 41": lambda: spins(41, 60),
    "Heisenberg 48": lambda: spins(48, 60),
    "Hubbard 2": lambda: hubbard(12, 128, 2.0),
    "Hubbard 6": lambda: hubbard(16, 112, 6.0),
    "Hubbard 12": lambda: hubbard(20, 80, 12.0),
    "Hubbard -2": lambda: hubbard(10, 128, -2.0),
    "Hubbard doped 8": lambda: hubbard(15, 112, 8.0, DOPED),
    "Hubbard quarter filled": lambda: hubbard(12, 112, 4.0, ("up", "empty", "down", "empty")),
    "Ising, nearly critical": lambda: spins(36, 20, hx=2.0, hz=0.1, **ISING),
    "Ising, strong fields": lambda: spins(28, 20, hx=2.5, hz=2.5, **ISING),
    "J1J2 0.4": lambda: frustrated(40, 56, 0.4),
    "J1J2 1": lambda: frustrated(28, 72, 1.0),
    "J1J2 -0.5": lambda: frustrated(30, 64, -0.5),
    "ladder, 3 legs": lambda: spins(18, 80, legs=3),
    "ladder, anisotropic": lambda: spins(28, 80, legs=2, Jz=0.5),
    "ladder, Ising-like": lambda: spins(32, 64, legs=2, Jz=2.0),
    "quench, Heisenberg": lambda: quench(30, 64, 3.0),
    "quench, mixed field": lambda: quench(22, 24, 2.0, ["up"], hx=1.4, hz=1.8, **ISING),
    "quench, period four": lambda: quench(28, 56, 3.0, ["up", "up", "down", "down"], Jz=2.0),
    "quench, XY": lambda: quench(26, 40, 2.0, Jy=0.5, Jz=0.2),
    "random, complex": lambda: random(28, 32, 2.5, real=False),
    "random, flat": lambda: random(28, 40),
    "random, flat, no parity": lambda: random(24, 20, parity=False),
    "random, no parity": lambda: random(36, 24, 2.5, parity=False),
    "random, slowly decaying": lambda: random(30, 44, 1.5),
    "XXZ -0.3": lambda: spins(36, 60, Jz=-0.3),
    "XXZ -0.9": lambda: spins(30, 64, Jz=-0.9),
    "XXZ 0.8": lambda: spins(40, 60, Jz=0.8),
    "XXZ 1.5": lambda: spins(44, 56, Jz=1.5),
    "XXZ 5": lambda: spins(60, 32, Jz=5.0),
    "XYZ, gapped": lambda: spins(36, 40, Jy=0.8, Jz=1.3),
}

NEARLY_CONSERVED = {
    "quimb, Heisenberg": lambda: unsymmetric(24, 32, 4),
    "quimb, few sweeps": lambda: unsymmetric(28, 28, 3),
    "quimb, converged": lambda: unsymmetric(24, 32, 8),
    "quimb, XXZ 0.5": lambda: unsymmetric(24, 32, 5, jz=0.5),
    "quimb, XXZ 1.5": lambda: unsymmetric(32, 28, 6, jz=1.5),
    "quimb, in a field": lambda: unsymmetric(26, 28, 8, field=0.6),
}

SETS = {"tuning": TUNING, "held-out": HELD_OUT, "nearly-conserved": NEARLY_CONSERVED}


class Run(NamedTuple):
    """``miss`` is the most that the true error is of the estimated one, at any one quantity."""

    state: str
    setting: str
    end: str
    miss: float
    true_error: float
    error: float


def logarithms(tw):
    """The Page curve, the log2 IPR and the log2 frame potential; and their errors."""
    operators = rt.IPR(), rt.FramePotential()
    return (
        np.append(tw.page_curve(), [*map(tw.log2_expect, operators)]),
        np.append(tw.page_curve_error(), [*map(tw.log2_expect_error, operators)]),
    )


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
    """At each tolerance, and once with a ladder that is ended early."""
    state_file, exact_file = cache / f"{name}.state.npz", cache / f"{name}.exact.npz"
    if not state_file.exists():
        rt.save_mps(make(), state_file)
    state = canonical_state(rt.load_mps(state_file))
    if not exact_file.exists():
        rt.save(rt.twirl(state), exact_file)
    truth, round_off = logarithms(rt.load(exact_file))

    def run(setting, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "tolerance=.* was not reached")
            tw = rt.twirl(state, **options)
        values, errors = logarithms(tw)
        misses = np.maximum(np.abs(values - truth) - round_off - 1e-13, 0)
        worst = np.max(misses / np.maximum(errors, 1e-300))
        return Run(name, setting, tw.ladder.end, worst, misses.max(), errors.max())

    runs = []
    for tolerance in TOLERANCES:
        setting, was_exact = f"{tolerance:.0e}", runs and runs[-1].end == "exact"
        runs.append(
            runs[-1]._replace(setting=setting) if was_exact else run(setting, tolerance=tolerance)
        )
    return [*runs, run(CAPPED, tolerance=1e-6, max_bond=state.bond_dim // 2)]


def summary(label, runs):
    """An exact run covers itself, so only the others are counted."""
    short = [run for run in runs if run.end != "exact"]
    if not short:
        return [label, str(len(runs)), "0", "-", "-", "-"]
    return [
        label,
        str(len(runs)),
        str(len(short)),
        str(sum(run.miss <= 1 for run in short)),
        f"{max(run.miss for run in short):.2f}",
        f"{np.median([run.error / max(run.true_error, 1e-13) for run in short]):.0f}",
    ]


def calibrate(title, states, cache):
    print(f"## {title}\n\ntrue / estimated error at the worst point, by tolerance\n")
    runs = []
    for name, make in states.items():
        with sharing_rungs():
            own = runs_of(name, make, cache)
        cells = ("exact" if run.end == "exact" else f"{run.miss:5.2f}" for run in own)
        print(f"{name:32}", *cells, flush=True)
        runs += own
    settings = dict.fromkeys(run.setting for run in runs)
    rows = [summary(setting, [r for r in runs if r.setting == setting]) for setting in settings]
    rows.insert(-1, summary("all five", [run for run in runs if run.setting != CAPPED]))
    header = ["tolerance", "runs", "not exact", "covered", "worst true/estimate"]
    print("\n" + format_table([*header, "median estimate/true"], rows))
    n_missed = len({run.state for run in runs if run.miss > 1})
    print(f"\n{len(states) - n_missed} of {len(states)} states are covered in every run.\n")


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
