"""Mixed states: an MPO, a matrix, and thermal purifications."""

import warnings

import numpy as np

import replica_tn as rt
from benchmarks.common import in_fresh_process, show, timed
from benchmarks.ground_states import thermal_file
from benchmarks.jobs import random_purification, without_ancillas


def densities():
    """The time includes the checks of `rt.MixedState`. The memory is that of a fresh process."""
    jobs = [(100, 64, False), (100, 64, True), (100, 16, True), (400, 16, True), (11, None, False)]
    rows = []
    for n, bond_dim, real in jobs:
        seconds, memory = in_fresh_process(_twirl_density, n, bond_dim, real)
        form = f"{'real' if real else 'complex'} {f'MPO, D = {bond_dim}' if bond_dim else 'matrix'}"
        rows.append([form, n, f"{seconds:.1f}", f"{memory / 1e9:.2f}"])
    show(["state", "N", "time/s", "memory/GB"], rows)


def _twirl_density(n, bond_dim, real):
    if bond_dim:
        rho = without_ancillas(random_purification(n, round(bond_dim**0.5), real))
    else:
        root = np.random.default_rng(0).normal(size=(2**n, 64, 2)) @ [1, 1j]
        rho = root @ root.conj().T
    return timed(lambda: rt.twirl(rt.MixedState(rho)).page_curve())[0]


def purifications():
    """Each tolerance is held against the exact twirl, over the whole Page curve."""
    rt.twirl(rt.load_mixed_state(thermal_file(8, 1, 8)))
    rows = []
    for n, beta, bond_dim in [(40, 1, 32), (40, 8, 64), (100, 4, 48)]:
        state = rt.load_mixed_state(thermal_file(n, beta, bond_dim))
        seconds, exact = timed(lambda: rt.twirl(state))
        for tolerance in (1e-2, 1e-4):
            time, tw = timed(lambda: rt.twirl(state, tolerance=tolerance))
            with warnings.catch_warnings(action="ignore"):
                ratio = np.nanmax(abs(tw.page_curve() - exact.page_curve()) / tw.page_curve_error())
            rung = tw.ladder.rungs[-1].bond_dim
            sizes = [n, beta, exact.as_dict()["bond_dim"], f"{seconds:.1f}"]
            rows.append([*sizes, f"{tolerance:.0e}", f"{time:.1f}", rung, f"{ratio:.3f}"])
    show(["N", "beta", "chi", "exact/s", "tolerance", "time/s", "rung", "true/estimate"], rows)
