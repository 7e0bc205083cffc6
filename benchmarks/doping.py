"""A thousand rounds of a gate on a thousand qubits."""

import scipy.stats

import replica_tn as rt
from benchmarks.common import show, timed


def doping(n=1000, times=1000):
    """Each time includes the ensemble's own weights. The curve has a point for every round."""
    gates = {"CZ": "CZ", "CNOT": "CNOT"}
    gates |= {f"random, {q} qubits": scipy.stats.unitary_group.rvs(2**q) for q in (2, 4)}

    def deviations(gate, counts):
        twirls = rt.twirl(rt.RandomMPS(n, 16)).doped(gate, counts)
        return [tw.deviation(rt.IPR()) for tw in twirls]

    rows = []
    for name, gate in gates.items():
        last, curve = (timed(lambda: deviations(gate, c))[0] for c in ([times], range(times + 1)))
        table = timed(lambda: rt.twirl(rt.RandomMPS(n, 16)).doped(gate, times).summary())[0]
        rows.append([name, *(f"{seconds:.1f}" for seconds in (last, curve, table))])
    show(["gate", "IPR deviation/s", "its curve/s", "whole table/s"], rows)
