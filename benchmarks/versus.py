"""Time this clone beside another installed version. Keep the machine otherwise idle.

Each run is a fresh process. The two versions take turns, and the least time and memory count.
A ratio below 1 means that this clone needs less.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks import jobs

DESCRIBE = """
import numba, numpy, replica_tn
print(f"{replica_tn.__path__[0]}, numpy {numpy.__version__}, numba {numba.__version__}")
"""
HEADER = "job", "this/s", "other/s", "ratio", "this/MB", "other/MB", "ratio", "values differ"
ROW = "{:14}{:>8}{:>9}{:>7}{:>9}{:>10}{:>7}{:>15}"


def output(python, *arguments):
    """What a command prints. The other interpreter is isolated, so it cannot see this clone."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent)}
    return subprocess.check_output([*python, *arguments], env=environment, text=True).strip()


def compare(name, pythons, size, n_runs):
    """Print one row, and return its ratios of time and of memory."""
    runs = [], []
    for turn in range(n_runs):
        for side in (turn % 2, 1 - turn % 2):
            runs[side].append(json.loads(output(pythons[side], jobs.__file__, size, name)))
    cells, ratios = [], []
    for key, unit, digits in (("seconds", 1, 2), ("memory", 1e6, 0)):
        this, other = (min(run[key] for run in side) / unit for side in runs)
        cells += f"{this:.{digits}f}", f"{other:.{digits}f}", f"{this / other:.2f}"
        ratios.append(this / other)
    difference = abs(runs[0][0]["value"] / runs[1][0]["value"] - 1)
    print(ROW.format(name, *cells, f"{difference:.0e}"), flush=True)
    return ratios


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.versus", description=__doc__)
    parser.add_argument("python", help="the interpreter of the other version's environment")
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(jobs.JOBS)} (default: all)")
    parser.add_argument("--runs", type=int, choices=range(1, 10), default=2, help="default: 2")
    parser.add_argument("--tiny", action="store_true", help="only check that the jobs run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(jobs.JOBS):
        parser.error(f"no job is called {unknown.pop()!r}")
    names, size = arguments.names or list(jobs.JOBS), "tiny" if arguments.tiny else "full"
    pythons = [sys.executable, "-P"], [arguments.python, "-I"]
    for side, python in zip(("this", "other"), pythons, strict=True):
        print(f"{side}: {output(python, '-c', DESCRIBE)}", flush=True)
        output(python, jobs.__file__, "tiny", *names)  # compiles, so that no measured run does
    print(ROW.format(*HEADER))
    ratios = [compare(name, pythons, size, arguments.runs) for name in names]
    time, memory = (f"{statistics.geometric_mean(each):.2f}" for each in zip(*ratios, strict=True))
    print(ROW.format("geometric mean", "", "", time, "", "", memory, "").rstrip())


if __name__ == "__main__":
    main()
