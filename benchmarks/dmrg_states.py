"""The twirls of DMRG states, each in a fresh process."""

import tempfile

import replica_tn as rt
from benchmarks.common import in_fresh_process, random_state, show, timed
from benchmarks.ground_states import as_qubits, heisenberg_file, hubbard_file


def charges(hubbard_files=()):
    """Exact twirls of states with charges."""
    with tempfile.TemporaryDirectory() as folder:
        cases = [("Heisenberg, N = 48, chi = 72", heisenberg_file(48, 72), {})]
        for chi in (48, 128):
            cases.append((f"Hubbard, chi = {chi}", _hubbard(hubbard_files, chi, folder), {}))
        _show(cases)


def tolerance(hubbard_files=()):
    """A tolerance of 1e-4 bits at χ = 256."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {
            "Heisenberg, N = 100": heisenberg_file(100, 256),
            "Hubbard": _hubbard(hubbard_files, 256, folder),
        }
        _show([(name, path, {"tolerance": 1e-4}) for name, path in paths.items()])


def reach():
    """What a smaller tolerance costs for a state of χ = 1,000."""
    path = heisenberg_file(100, 1000)
    _show([(f"tolerance {bits:.0e}", path, {"tolerance": bits}) for bits in (1e-4, 1e-5, 1e-6)])


def length():
    """How the cost grows with N, at a fixed bond dimension and at a fixed tolerance."""
    for options in ({"max_bond": 32}, {"tolerance": 1e-2}):
        _show(
            [(f"N = {n}, {options}", heisenberg_file(n, 64), options) for n in (40, 100, 200, 400)]
        )


def _hubbard(files, bond_dim, folder):
    return as_qubits(files[0] if files else hubbard_file(), bond_dim, f"{folder}/{bond_dim}.npz")


def _show(cases):
    rt.twirl(random_state(12, 8))  # compiles here, so that the compiler's memory is not counted
    rows = []
    for name, path, options in cases:
        cells, memory = in_fresh_process(_twirl, path, options)
        rows.append([name, *cells, f"{memory / 1e9:.2f}"])
    show(["state", "time/s", "half-chain entropy", "last rung", "error", "peak/GB"], rows)


def _twirl(path, options):
    psi = rt.load_mps(path)
    rt.twirl(random_state(12, 8))
    seconds, tw = timed(lambda: rt.twirl(psi, **options))
    cells = [f"{seconds:.1f}", f"{tw.page_curve()[tw.n_qubits // 2]:.8f}"]
    if "tolerance" not in options:
        return [*cells, "", ""]
    others = map(tw.log2_expect_error, (rt.IPR(), rt.FramePotential()))
    return [*cells, tw.ladder.rungs[-1].bond_dim, f"{max(*tw.page_curve_error(), *others):.1e}"]
