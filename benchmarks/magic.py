"""Single states: the Walsh-Hadamard kernel beside NumPy, and the dense vector."""

import math

import replica_tn as rt
from benchmarks.common import in_fresh_process, show, timed
from replica_tn.gamps.walsh import plain_pauli_moment


def _vector(n):
    return timed(rt.GAMPS.random(rt.RandomMPS(n, 4), seed=0).to_dense)[0]


def magic():
    """The exact stabilizer entropy, and ``to_dense`` at 24 qubits."""
    rt.stabilizer_entropy(rt.GAMPS.random(rt.RandomMPS(6, 4), seed=0))
    rows = []
    for n in (12, 14, 15, 16):
        vector = rt.GAMPS.random(rt.RandomMPS(n, 4), seed=0).to_dense()
        ours, entropy = timed(lambda: rt.stabilizer_entropy(vector))
        if n > 14:
            rows.append([n, "-", f"{ours:.2f}", "-", "-"])
            continue
        plain, total = timed(lambda: plain_pauli_moment(vector, 2))
        difference = abs(n - math.log2(total) - entropy)
        rows.append([n, f"{plain:.1f}", f"{ours:.2f}", f"{plain / ours:.0f}", f"{difference:.0e}"])
    show(["N", "NumPy/s", "kernel/s", "ratio", "difference"], rows)
    seconds, memory = in_fresh_process(_vector, 24)
    show(["N", "to_dense/s", "peak/GB"], [[24, f"{seconds:.1f}", f"{memory / 1e9:.2f}"]])
