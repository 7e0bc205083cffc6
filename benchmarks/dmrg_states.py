"""The twirls of DMRG states, beside those of version 0.1.0 in an environment of its own."""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import replica_tn as rt
from benchmarks import job
from benchmarks.common import random_state, show, slope
from benchmarks.ground_states import FOLDER, as_qubits, heisenberg_file, hubbard_file

RELEASE = "dc725b3"


def charges(hubbard_files=()):
    """Exact twirls of states with charges."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_hubbard(hubbard_files, chi, folder) for chi in (48, 128))
        cases = {"XXZ, N = 48, chi = 72": heisenberg_file(48, 72), "Hubbard, chi = 48": small}
        rows = [_side_by_side(name, path, {}, {}) for name, path in cases.items()]
        alone = _twirl(sys.executable, large, {})
    seconds, memory = f"{alone['seconds']:.1f}", f"{alone['memory'] / 1e9:.2f}"
    show(_HEADER, [*rows, ["Hubbard, chi = 128", "", seconds, "", "", memory, ""]])


def tolerance(hubbard_files=()):
    """A tolerance of 1e-4 bits, against the old compression without an error."""
    with tempfile.TemporaryDirectory() as folder:
        cases = [
            ("Heisenberg, N = 100, chi = 256", heisenberg_file(100, 256), 64),
            ("Hubbard, chi = 256", _hubbard(hubbard_files, 256, folder), 90),
        ]
        rows = [
            _side_by_side(name, path, {"max_bond": bond}, {"tolerance": 1e-4})
            for name, path, bond in cases
        ]
    show(_HEADER, rows)


def no_charges():
    """Random states with no symmetry or parity alone, which must have lost nothing."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for n, chi, symmetric in (
            (1000, 2, False),
            (64, 16, False),
            (64, 32, False),
            (64, 64, True),
        ):
            rt.save_mps(random_state(n, chi, symmetric, symmetric), path := f"{folder}/state.npz")
            name = f"{'real with parity' if symmetric else 'complex'}, N = {n}, chi = {chi}"
            rows.append(_side_by_side(name, path, {}, {}))
    show(_HEADER, rows)


def reach():
    """What a smaller tolerance costs for a state of χ = 1,000."""
    rows = []
    for bits in (1e-4, 1e-5, 1e-6):
        result = _twirl(sys.executable, heisenberg_file(100, 1000), {"tolerance": bits})
        rows.append([f"{bits:.0e}", *_cells(result), f"{result['entropy']:.8f}"])
    show(["tolerance", "time/s", "peak/GB", "top bond", "error", "half-chain entropy"], rows)


def length():
    """How the cost grows with N, at a fixed bond dimension and at a fixed tolerance."""
    sizes = (40, 100, 200, 400)
    for options in ({"max_bond": 32}, {"tolerance": 1e-2}):
        results = [_twirl(sys.executable, heisenberg_file(n, 64), options) for n in sizes]
        exponents = (
            slope(sizes, [result[key] for result in results]) for key in ("seconds", "memory")
        )
        rows = [[n, *_cells(result)] for n, result in zip(sizes, results, strict=True)]
        last = ["exponent", *(f"{exponent:.1f}" for exponent in exponents), "", ""]
        show([f"N, with {options}", "time/s", "peak/GB", "top bond", "error"], [*rows, last])


_HEADER = ["state", "0.1.0/s", "now/s", "ratio", "0.1.0/GB", "now/GB", "entropies differ by"]


def _side_by_side(name, path, old_options, options):
    old, new = _twirl(_old_python(), path, old_options), _twirl(sys.executable, path, options)
    if "error" in new:
        name += f" (error {new['error']:.1e} at bond {new['bond']})"
    return [
        name,
        *(f"{result['seconds']:.2f}" for result in (old, new)),
        f"{old['seconds'] / new['seconds']:.2f}",
        *(f"{result['memory'] / 1e9:.2f}" for result in (old, new)),
        f"{abs(old['entropy'] - new['entropy']):.0e}",
    ]


def _cells(result):
    ladder = [result["bond"], f"{result['error']:.1e}"] if "error" in result else ["", ""]
    return [f"{result['seconds']:.1f}", f"{result['memory'] / 1e9:.2f}", *ladder]


def _hubbard(files, bond_dim, folder):
    return as_qubits(files[0] if files else hubbard_file(), bond_dim, f"{folder}/{bond_dim}.npz")


_compiled = set()


def _twirl(python, path, options):
    alone = "-P" if python == sys.executable else "-I"  # the old one must not see PYTHONPATH
    if python not in _compiled:  # so that no measured process holds the compiler's memory
        warm_up = "import numpy, replica_tn; replica_tn.twirl(numpy.arange(256.0), method='sweep')"
        subprocess.run([python, alone, "-c", warm_up], check=True)
        _compiled.add(python)
    command = [python, alone, job.__file__, str(path), json.dumps(options)]
    return json.loads(subprocess.check_output(command))


def _old_python():
    """That of an environment with the old version, installed from this clone's history."""
    environment = FOLDER / RELEASE
    python, done = str(environment / "bin" / "python"), environment / "installed"
    if not done.exists():
        venv.create(environment, clear=True, with_pip=True)
        archive = str(environment / "source.tar")
        export = ["git", "archive", "--prefix=source/", "--output", archive, RELEASE]
        subprocess.run(export, cwd=Path(__file__).parent.parent, check=True)
        subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", archive], check=True)
        done.touch()
    return python
