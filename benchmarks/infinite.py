"""The infinite Heisenberg chain."""

import replica_tn as rt
from benchmarks.common import random_state, show, timed
from benchmarks.ground_states import infinite_heisenberg_file


def infinite():
    """The times of the FAF include reading the file. The entropy is that of the half chain."""
    rt.thermodynamic_limit([random_state(8, 3)[4]]).entropy_density()
    rows = []
    for bond_dim in (64, 256):
        path = infinite_heisenberg_file(bond_dim)
        reading, limit = timed(lambda: rt.thermodynamic_limit(path))
        seconds, deficit = timed(lambda: limit.faf_deficit_density)
        rows.append([bond_dim, f"{deficit:.6f}", f"{reading + seconds:.1f}", "", ""])
        if bond_dim == 64:
            seconds, entropy = timed(limit.entropy_density)
            rows[-1][3:] = f"{entropy:.6f}", f"{seconds:.1f}"
    show(["chi", "FAF deficit", "time/s", "entropy", "time/s"], rows)
