"""Run the benchmarks. Keep the machine otherwise idle."""

import argparse
import platform
from functools import partial
from importlib.metadata import version

import threadpoolctl

from benchmarks import ensemble, large_bond, magic, orders, sweep
from replica_tn.support.threads import thread_count

NAMES = "baseline large growth orders covariance sampling ensemble three-copies magic".split()  # noqa: SIM905


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(NAMES)} (default: all)")
    parser.add_argument("--state", action="append", default=[], help="add a file to 'baseline'")
    arguments = parser.parse_args()
    functions = [partial(sweep.against_baseline, arguments.state), sweep.large, sweep.growth]
    functions += [orders.orders, large_bond.covariance, large_bond.sampling]
    functions += [ensemble.two_copies, ensemble.three_copies, magic.magic]
    benchmarks = dict(zip(NAMES, functions, strict=True))
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()!r}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "quimb", "cotengra")
    )
    print(f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}")
    kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    print(f"{libraries}; BLAS kernels for {', '.join(sorted(kernels)) or '?'}", end="\n\n")
    for name in arguments.names or NAMES:
        print(f"## {name}\n", flush=True)
        benchmarks[name]()


if __name__ == "__main__":
    main()
