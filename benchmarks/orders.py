"""Contraction orders on a chain, a PEPS and a circuit of long-range gates."""

import quimb as qu
import quimb.tensor as qtn

import replica_tn as rt
from benchmarks.common import random_state, show


def long_range_circuit(pairs=5):
    """Each qubit of the left half is entangled with one of the right half."""
    circuit = qtn.Circuit(2 * pairs)
    for j in range(pairs):
        circuit.apply_gate_raw(qu.rand_uni(4, seed=j), (j, j + pairs))
    return circuit


def orders():
    """The sweep wins on the first two, and the search on the circuit."""
    sources = {
        "MPS": random_state(20, 8),
        "PEPS": qtn.PEPS.rand(2, 5, bond_dim=2, seed=0),
        "circuit": long_range_circuit(),
    }
    for name, source in sources.items():
        rows = [
            [
                order.name,
                f"{order.flops:.1e}",
                "-" if order.time is None else f"{order.time:.2f}",
                "-" if order.time is None else f"{order.difference:.0e}",
            ]
            for order in rt.compare_orders(source, search_time=2, max_flops=2e10).orders
        ]
        show([name, "flops", "run/s", "difference"], rows)
