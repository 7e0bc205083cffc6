"""Past the exact limit: the covariance matrix beside TeNPy, and Bell sampling."""

import numpy as np

import replica_tn as rt
from benchmarks.common import random_state, show, timed


def covariance():
    """N = 100, χ = 128. TeNPy needs two calls for the whole matrix, ⟨c†c⟩ and ⟨cc⟩."""
    from tenpy import MPS, FermionSite

    rt.covariance_matrix(random_state(10, 8))
    arrays, complex_arrays = random_state(100, 128, real=True), random_state(100, 128)
    sites = [FermionSite(conserve=None)] * 100
    psi = MPS.from_Bflat(sites, [a.swapaxes(0, 1) for a in arrays], form=None, unit_cell_width=100)
    psi.canonical_form()
    hopping, expected = timed(lambda: psi.correlation_function("Cd", "C", hermitian=True))
    # ⟨cc⟩ is antisymmetric, so TeNPy is asked for its upper triangle alone.
    theirs = hopping + timed(lambda: psi.correlation_function("C", "C", hermitian=True))[0]
    ours, matrix = timed(lambda: rt.covariance_matrix(arrays))
    blocks = matrix.reshape(100, 2, 100, 2)
    symmetric = np.eye(100) / 2 - (blocks[:, 0, :, 1] - blocks[:, 1, :, 0]) / 4
    difference = np.abs(symmetric - expected.real).max()
    seconds, _ = timed(lambda: rt.covariance_matrix(complex_arrays))
    rows = [["real", f"{theirs:.0f}", f"{ours:.2f}", f"{theirs / ours:.0f}", f"{difference:.0e}"]]
    rows.append(["complex", "-", f"{seconds:.2f}", "-", "-"])
    show(["state", "TeNPy/s", "ours/s", "ratio", "difference"], rows)


def sampling():
    """Bell samples at N = 100, χ = 128."""
    rows = []
    for real, shots in ((True, 200), (False, 60)):
        arrays = random_state(100, 128, real)
        seconds, sampled = timed(lambda: rt.sample_twirl(arrays, shots, seed=0))
        row = [
            shots,
            f"{seconds:.0f}",
            f"{shots / seconds:.1f}",
            sampled.faf,
            f"{rt.faf(arrays):.2f}",
        ]
        rows.append(["real" if real else "complex", *row])
    show(["state", "shots", "time/s", "shots/s", "sampled FAF", "exact FAF"], rows)
