"""The tuned sweep beside plain quimb, and beside the machine's dgemm rate."""

import subprocess
import sys
import tempfile

import numpy as np
import quimb.tensor as qtn

import replica_tn as rt
from benchmarks.common import dgemm_rate, in_fresh_process, random_state, show, slope, timed
from replica_tn.readers.objects import read_chain


def baseline(arrays):
    """The all-degrees network in quimb, site by site from the right, each step in optimal order."""
    network, environment = rt.replica_network(arrays), []
    for site in reversed(range(len(arrays))):
        tensors = [*environment, *network.select_tensors(f"I{site}")]
        environment = [qtn.tensor_contract(*tensors, optimize="optimal")]
    return environment[0].data.real


def heisenberg():
    """The 40-site ground state at χ = 16, from TeNPy's DMRG with conserved Sz."""
    from tenpy import MPS, SpinChain, TwoSiteDMRGEngine

    model = SpinChain({"L": 40, "conserve": "Sz"})
    psi = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    TwoSiteDMRGEngine(psi, model, {"trunc_params": {"chi_max": 16}, "max_sweeps": 6}).run()
    return read_chain(psi).tensors


def against_baseline(files=()):
    """The sweep beside plain quimb. States in ``files`` are added."""
    states = {
        "complex, N = 64, chi = 16": random_state(64, 16),
        "Heisenberg, N = 40, chi = 16": heisenberg(),
    }
    states |= {str(file): read_chain(rt.load_mps(file)).tensors for file in files}
    baseline(random_state(12, 8)), rt.twirl(random_state(12, 8))
    rows = []
    for name, arrays in states.items():
        plain, expected = timed(lambda: baseline(arrays))
        tuned, weights = timed(lambda: rt.twirl(arrays).weights, 3)
        step = 2 if weights[1] == 0 else 1
        difference = np.abs(weights[::step] / expected[::step] - 1).max()
        rows.append(
            [name, f"{plain:.1f}", f"{tuned:.3f}", f"{plain / tuned:.0f}", f"{difference:.0e}"]
        )
    show(["state", "baseline/s", "sweep/s", "ratio", "difference"], rows)


def _large(n, chi, symmetric):
    arrays = random_state(n, chi, symmetric, symmetric)
    rt.twirl(random_state(12, 8))
    seconds, _ = timed(lambda: rt.twirl(arrays))
    return seconds, rt.plan(arrays).flops


def large():
    """The flop rate and the peak memory of the whole process, at large bond dimension.

    BLAS kernels that are narrower than the processor's, as ``OPENBLAS_CORETYPE`` can force,
    flatter the sweep's share of the dgemm rate. The header of a run names them.
    """
    rt.twirl(random_state(12, 8))  # compiles here, so that the compiler's memory is not counted
    cases, results, rows = ((32, False), (64, True)), [], []
    rate = dgemm_rate()
    for case in cases:
        results.append(in_fresh_process(_large, 64, *case))
        rate = max(rate, dgemm_rate())  # so that a slow moment flatters no share
    for (chi, symmetric), ((seconds, flops), memory) in zip(cases, results, strict=True):
        name = f"{'real with parity' if symmetric else 'complex'}, N = 64, chi = {chi}"
        share, doubles = flops / seconds / rate, memory / (8 * 64 * chi**4)
        rows.append(
            [
                name,
                f"{seconds:.1f}",
                f"{flops:.2e}",
                f"{rate / 1e9:.0f}",
                f"{share:.0%}",
                f"{memory / 1e9:.2f}",
                f"{doubles:.2f}",
            ]
        )
    show(["state", "time/s", "flops", "dgemm GF/s", "share", "peak/GB", "in N chi^4 doubles"], rows)


def growth():
    """How the time grows with N, χ and max_degree, and how long a process takes to start."""
    rt.twirl(random_state(12, 8))
    series = {
        "N at chi = 12": ((50, 100, 200), lambda n: (random_state(n, 12), None)),
        "chi at N = 40": ((12, 16, 24), lambda chi: (random_state(40, chi), None)),
        "max_degree at N = 200, chi = 12": ((10, 20, 40), lambda d: (random_state(200, 12), d)),
        "N at chi = 2": ((500, 1000, 2000), lambda n: (random_state(n, 2), None)),
    }
    rows = []
    for name, (sizes, job) in series.items():
        jobs = map(job, sizes)
        times = [timed(lambda: rt.twirl(arrays, max_degree=degree))[0] for arrays, degree in jobs]
        rows.append(
            [name, sizes, ", ".join(f"{t:.2f}" for t in times), f"{slope(sizes, times):.1f}"]
        )
    show(["growth in", "sizes", "times/s", "exponent"], rows)
    with tempfile.TemporaryDirectory() as folder:
        rt.save_mps(random_state(8, 4), f"{folder}/state.npz")
        commands = {"--help": ["--help"], "twirl of 8 qubits": ["twirl", f"{folder}/state.npz"]}
        rows = []
        for name, arguments in commands.items():
            command = [sys.executable, "-m", "replica_tn", *arguments]
            seconds, _ = timed(lambda: subprocess.run(command, capture_output=True, check=True), 3)
            rows.append([name, f"{seconds:.2f}"])
    show(["a new process", "time/s"], rows)
