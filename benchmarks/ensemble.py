"""The certified ensemble beside the paper's recipe, and three copies."""

import numpy as np

import replica_tn as rt
from benchmarks.common import in_fresh_process, show, slope, timed
from replica_tn.commutant.automaton import PAULI_PAIRS
from replica_tn.commutant.base import Role
from replica_tn.commutant.pairing import Pairing
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.ensembles.random_mps import moment_tensors


def papers_recipe(ensemble):
    """w_n by one dense 2(n + 1) transfer matrix per degree, applied to a vector in float64."""
    n = ensemble.n_qubits
    sites = moment_tensors(ensemble, 2)
    table = Pairing(MAJORANA_PAIRS, [Role.COUNTED] * (n + 1), (2 * n,)).tensors()[0]
    counting = np.einsum("klij,pji->pkl", table, PAULI_PAIRS) / 4
    traced = {id(site): np.einsum("lrij,pji->plr", site, PAULI_PAIRS) for site in sites}
    weights = []
    for degree in range(2 * n + 1):
        vector, previous = np.eye(degree + 1)[0], None
        for site in reversed(sites):
            if site is not previous:  # the bulk matrix is built once
                pieces = traced[id(site)], counting[:, : degree + 1, : degree + 1]
                matrix = np.tensordot(*pieces, (0, 0)).transpose(0, 2, 1, 3)
                matrix, previous = matrix.reshape(len(site) * (degree + 1), -1), site
            vector = matrix @ vector
        weights.append(vector[degree])
    return np.array(weights)


def four_quantities(n, parity=False):
    twirled = rt.twirl(rt.RandomMPS(n, 16, parity))
    deviations = [twirled.deviation(operator) for operator in (rt.IPR(), rt.FramePotential())]
    return *deviations, twirled.log2_expect(rt.Purity(n // 2)), twirled.trace_distance()


def _timed_quantities(n, parity):
    four_quantities(20, parity)
    return timed(lambda: four_quantities(n, parity))[0]


def two_copies():
    """The two deviations, the half-chain purity and the trace distance, at χ = 16."""
    ensemble = rt.RandomMPS(320, 16)
    papers_recipe(rt.RandomMPS(20, 16)), four_quantities(20)
    plain, weights = timed(lambda: papers_recipe(ensemble))
    fast, _ = timed(lambda: four_quantities(320), 5)
    difference = np.abs(weights / rt.twirl(ensemble).weights - 1).max()
    row = [320, f"{plain:.1f}", f"{fast:.3f}", f"{plain / fast:.0f}", f"{difference:.0e}"]
    show(["N", "paper's recipe/s", "certified/s", "ratio", "difference"], [row])
    rows, sizes = [], (1250, 2500, 5000, 10_000)
    for parity in (False, True):
        times, memory = zip(
            *(in_fresh_process(_timed_quantities, n, parity) for n in sizes), strict=True
        )
        listed = ", ".join(f"{t:.1f}" for t in times)
        rows.append(
            [parity, sizes, listed, f"{slope(sizes, times):.2f}", f"{memory[-1] / 1e9:.2f}"]
        )
    show(["parity", "N", "times/s", "exponent", "peak/GB"], rows)
    seconds, _ = timed(lambda: rt.twirl(rt.RandomMPS(10**6, 16)).expect(rt.FAF()), 3)
    show(["N", "FAF/ms"], [[10**6, f"{1000 * seconds:.1f}"]])


def _three(source):
    rt.twirl(rt.RandomMPS(4, 2), copies=3)
    seconds, twirled = timed(lambda: rt.twirl(source, copies=3))
    potential = rt.FramePotential(copies=3)
    return seconds, twirled.deviation_error(potential) / twirled.deviation(potential)


def three_copies():
    """The time and memory of the three-copy twirl."""
    sources = {
        f"ensemble, N = {n}, chi = 16{', parity' * parity}": rt.RandomMPS(n, 16, parity)
        for n, parity in ((64, False), (64, True), (128, False))
    }
    for n, chi in ((48, 1), (16, 2)):
        sources[f"state, N = {n}, chi = {chi}"] = rt.RandomMPS(n, chi).sample(0)
    rows = []
    for name, source in sources.items():
        (seconds, error), memory = in_fresh_process(_three, source)
        planned = rt.plan(source, copies=3).peak_memory
        rows.append(
            [name, f"{seconds:.1f}", f"{memory / 1e9:.2f}", f"{planned / 1e9:.2f}", f"{error:.0e}"]
        )
    show(["source", "time/s", "peak/GB", "planned/GB", "relative error of the FP deviation"], rows)
