"""Run the benchmarks. Keep the machine otherwise idle."""

import argparse
import platform
from functools import partial
from importlib.metadata import version

import threadpoolctl

from benchmarks import (
    disentangle,
    dmrg_states,
    doping,
    electrons,
    ensemble,
    infinite,
    large_bond,
    magic,
    mixed,
    orders,
    sweep,
)
from benchmarks.common import repeat
from replica_tn.support.threads import thread_count


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    states, hubbard_files = [], []
    benchmarks = {
        "tolerance": partial(dmrg_states.tolerance, hubbard_files),
        "reach": dmrg_states.reach,
        "length": dmrg_states.length,
        "charges": partial(dmrg_states.charges, hubbard_files),
        "infinite": infinite.infinite,
        "mixed": mixed.densities,
        "purifications": mixed.purifications,
        "baseline": partial(sweep.against_baseline, states),
        "large": sweep.large,
        "growth": sweep.growth,
        "orders": orders.orders,
        "covariance": large_bond.covariance,
        "sampling": large_bond.sampling,
        "electrons": partial(electrons.electrons, hubbard_files),
        "ensemble": ensemble.two_copies,
        "doping": doping.doping,
        "three-copies": ensemble.three_copies,
        "magic": magic.magic,
        "disentangle": disentangle.targets,
        "disentangle-more": disentangle.further,
        "disentangle-twirl": disentangle.before_a_twirl,
    }
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(benchmarks)} (default: all)")
    parser.add_argument("--runs", type=int, choices=[1, 3, 5, 7, 9], default=3, help="default: 3")
    parser.add_argument("--state", action="append", default=[], help="add a file to 'baseline'")
    parser.add_argument("--hubbard", action="append", default=[], help="a TeNPy Hubbard state")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(benchmarks):
        parser.error(f"no benchmark is called {unknown.pop()!r}")
    states += arguments.state
    hubbard_files += arguments.hubbard
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "quimb", "cotengra")
    )
    print(f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}")
    kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    print(f"{libraries}; BLAS kernels for {', '.join(sorted(kernels)) or '?'}", end="\n\n")
    for name in arguments.names or benchmarks:
        print(f"## {name}\n", flush=True)
        repeat(benchmarks[name], arguments.runs)


if __name__ == "__main__":
    main()
