"""Electrons: a Hubbard chain beside TeNPy's own correlators, and a CI vector of 12 orbitals."""

import math
from pathlib import Path

import numpy as np

import replica_tn as rt
from benchmarks.common import in_fresh_process, show, timed
from benchmarks.ground_states import hubbard_file


def electrons(files=()):
    """``files`` are TeNPy's, with a Hubbard state of fixed N and Sz under the key "psi"."""
    rt.faf(np.ones(8))  # so that no import is timed
    rows = [_beside_tenpy(Path(file)) for file in files or [hubbard_file()]]
    header = ["file", "TeNPy: read + FAF/s", "ours: read + FAF/s", "ratio", "FAF", "difference"]
    show(header, rows)
    rows = []
    for real in (True, False):
        (seconds, bond_dim), peak = in_fresh_process(_from_ci, 12, real)
        rows.append(
            ["real" if real else "complex", bond_dim, f"{seconds:.1f}", f"{peak / 1e9:.2f}"]
        )
    show(["CI vector, 12 orbitals", "bond", "from_ci/s", "process peak/GB"], rows)


def _beside_tenpy(path):
    """With N and Sz fixed, TeNPy needs only the upper triangle of ⟨c†c⟩ for each spin.

    The ratio charges us for reading the file, and TeNPy only for its correlators.
    """
    from tenpy.tools import hdf5_io

    def tenpys_faf():
        pairs = (("Cdu", "Cu"), ("Cdd", "Cd"))
        densities = [theirs.correlation_function(*pair, hermitian=True) for pair in pairs]
        return sum(4 * (np.trace(d).real - np.sum(np.abs(d) ** 2)) for d in densities)

    their_reading, theirs = timed(lambda: hdf5_io.load(str(path))["psi"])
    their_time, expected = timed(tenpys_faf)
    reading, psi = timed(lambda: rt.load_mps(path))
    time, faf = timed(lambda: rt.faf(psi))
    return [
        path.name,
        f"{their_reading:.1f} + {their_time:.1f}",
        f"{reading:.1f} + {time:.1f}",
        f"{their_time / (reading + time):.1f}",
        f"{faf:.9f}",
        f"{abs(faf - expected):.0e}",
    ]


def _from_ci(n_orbitals, real):
    """A random vector at half filling, whose bonds are as large as they can be."""
    rng, shape = np.random.default_rng(0), (math.comb(n_orbitals, n_orbitals // 2),) * 2
    ci = rng.normal(size=shape) if real else rng.normal(size=shape) + 1j * rng.normal(size=shape)
    from_ci = rt.from_ci
    seconds, psi = timed(lambda: from_ci(ci, n_orbitals, n_orbitals))
    return seconds, psi.max_bond()
