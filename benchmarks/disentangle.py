"""What `rt.disentangle` finds and how long it takes, and whether it pays before a twirl."""

import time
import warnings

import numpy as np

import replica_tn as rt
from benchmarks import fermion_states
from benchmarks.common import show
from replica_tn.readers.objects import canonical_state
from replica_tn.states.compression import truncate

HEADER = ["state", "bond", "1 - F, plain", "1 - F, disentangled", "CPU/s"]


def targets():
    gaussian = rt.GAMPS.random(rt.RandomMPS(12, 1, parity=True), seed=0).to_dense()
    cases = [
        ("free chain, N = 32", fermion_states.chain("free"), 1, 1e-9),
        ("random Gaussian, N = 12", gaussian, 1, 1e-9),
        ("impurity, N = 32", fermion_states.chain("impurity"), 4, 1e-7),
        ("4 x 4 torus, 5 fermions", fermion_states.torus(), 8, 7e-3),
        ("interacting chain, N = 32", fermion_states.chain("interacting"), 8, 1.9e-3),
    ]
    rows = [[*_row(name, psi, bond), f"{target:g}"] for name, psi, bond, target in cases]
    show([*HEADER, "target"], rows)


def further():
    middle = fermion_states.chain("middle_impurity")
    rows = [_row("impurity in the middle, N = 32", middle, bond) for bond in (4, 8)]
    for seed in range(3):
        hidden = rt.GAMPS.random(rt.RandomMPS(12, 2), seed).to_dense()
        rows.append(_row(f"hidden GAMPS, N = 12, seed {seed}", hidden, 2))
    show(HEADER, rows)
    local, natural = fermion_states.hydrogen()
    rows = [
        [*_row("H8, local orbitals", local, bond, number_conserving=True), _plain(natural, bond)]
        for bond in (4, 16)
    ]
    show([*HEADER, "plain, natural orbitals"], rows)


def before_a_twirl():
    """The true error is the largest over the Page curve and log2 IPR, against the exact twirl."""
    states = {"impurity": fermion_states.chain("impurity"), "H8": fermion_states.hydrogen()[0]}
    rt.twirl(states["H8"], max_bond=16)  # so that no compilation is timed
    rows = []
    for name, psi in states.items():
        seconds, exact = _cpu(rt.twirl, psi)
        rows.append([name, "exact", "-", f"{seconds:.2f}", "-"])
        for tolerance in (1e-3, 1e-5, 1e-7):
            seconds, twirled = _cpu(rt.twirl, psi, tolerance=tolerance)
            error = _error(twirled, exact)
            rows.append([name, f"tolerance {tolerance:g}", "-", f"{seconds:.2f}", error])
        for bond in (4, 8) if name == "impurity" else (16, 32):
            search, state = _cpu(rt.disentangle, psi, bond, number_conserving=True, effort=0.02)
            with warnings.catch_warnings(action="ignore"):  # that the state is an approximation
                seconds, twirled = _cpu(rt.twirl, state)
            error = _error(twirled, exact)
            rows.append([name, f"disentangled to {bond}", f"{search:.1f}", f"{seconds:.2f}", error])
    show(["state", "route", "search, CPU/s", "twirl, CPU/s", "true error/bits"], rows)


def _cpu(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def _plain(psi, bond):
    return f"{1 - truncate(canonical_state(psi), bond)[1]:.1e}"


def _row(name, psi, bond, **options):
    seconds, state = _cpu(rt.disentangle, psi, bond, **options)
    return [name, bond, _plain(psi, bond), f"{1 - state.fidelity:.1e}", f"{seconds:.1f}"]


def _error(twirled, exact):
    ipr = twirled.log2_expect(rt.IPR()) - exact.log2_expect(rt.IPR())
    return f"{max(abs(ipr), np.abs(twirled.page_curve() - exact.page_curve()).max()):.1e}"
