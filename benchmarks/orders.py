"""Contraction orders on a chain, a circuit and a PEPS."""

import quimb.tensor as qtn

import replica_tn as rt
from benchmarks.common import random_state


def orders():
    """On the chain no search beats going site by site. On the other two it does."""
    sources = {
        "MPS": random_state(20, 8),
        "brickwork circuit": qtn.circ_ansatz_1D_brickwork(8, depth=10, seed=0),
        "2 by 5 PEPS": qtn.PEPS.rand(2, 5, bond_dim=2, seed=0),
    }
    for name, source in sources.items():
        print(f"{name}: {rt.compare_orders(source, max_flops=2e11)}\n", flush=True)
