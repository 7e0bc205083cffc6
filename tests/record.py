"""``python -m tests.record`` adds a release's surface, saved files and answers to tests/data."""

import contextlib
import hashlib
import json
import shutil
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import replica_tn as rt
from replica_tn.accuracy.rungs import Rungs
from tests import surface
from tests.answers import (
    CI,
    COMPLEX,
    EVEN,
    EXACT,
    THREE,
    answers,
    fixed_arrays,
    opened,
    phase_gate,
    ring,
)
from tests.helpers import DATA
from tests.mixed_states import purified

LARGE = fixed_arrays(12, 14, power=2)
WARM = fixed_arrays(7, 12, (2, 2), power=2)


def _asked(twirl):
    """An ensemble's twirl is saved as far as it has got."""
    twirl.expect(rt.FAF())
    return twirl


def _ended_by(error):
    with mock.patch.object(Rungs, "after", side_effect=error):
        return rt.twirl(LARGE, tolerance=1e-9)


_FROM_EXACT = [
    *("network", "ring", "one qubit", "max_degree", "doped", "doped, parity broken"),
    *("doped, max_degree", "matrix", "MPO", "purification, max_degree", "doped mixed state"),
    *("Gaussian reference", "ensemble, network", "ensemble, max_degree", "Haar ensemble"),
]
RESULTS = {name: EXACT[name] for name in _FROM_EXACT} | {
    "ladder": lambda: rt.twirl(LARGE, tolerance=1e-2),
    "ladder with parity": lambda: rt.twirl(
        fixed_arrays(12, 16, parity=True, power=2), tolerance=0.1
    ),
    "ladder, exact": lambda: rt.twirl(THREE, tolerance=1e-4),
    "ladder, max_degree": lambda: rt.twirl(LARGE, tolerance=1e-2, max_degree=6),
    "ladder ended by max_bond": lambda: rt.twirl(LARGE, tolerance=1e-9, max_bond=6),
    "ladder ended by memory": lambda: _ended_by(MemoryError),
    "ladder interrupted": lambda: _ended_by(KeyboardInterrupt),
    "doped ladder": lambda: rt.twirl(LARGE, tolerance=1e-2).doped("CZ", 2),
    "purification ladder": lambda: rt.twirl(purified(WARM), tolerance=0.1, max_bond=10),
    "doped purification ladder": lambda: RESULTS["purification ladder"]().doped("H"),
    "doped, max_bond": lambda: rt.twirl(COMPLEX, max_bond=2).doped("SWAP"),
    "ensemble, not asked": lambda: rt.twirl(rt.RandomMPS(8, 3)),
    "ensemble, half asked": lambda: _asked(rt.twirl(rt.RandomMPS(8, 3))),
    "doped ensemble": lambda: _asked(rt.twirl(rt.RandomMPS(6, 2)).doped(phase_gate(0.7), 4)),
    "doped 2^70 times": lambda: rt.twirl(rt.RandomMPS(4, 2, True)).doped("CZ", 2**70),
    "three copies, max_bond": lambda: rt.twirl(THREE, copies=3, max_bond=1),
    "three copies, network": lambda: rt.twirl(rt.RandomMPS(2, 2), copies=3, method="network"),
    "sampled, no seed": lambda: rt.sample_twirl(COMPLEX, 200, np.random.SeedSequence(0)),
    "disentangled, number conserving": lambda: rt.disentangle(
        rt.from_ci(CI, 3, (2, 1)), 2, number_conserving=True, effort=0.1
    ),
}
COMMANDS = {
    "twirl": "twirl state.npz",
    "against parity": "twirl state.npz --reference parity --tolerance 1e-3 --gate gate.npy",
    "mixed": "twirl purification.h5 --reference parity",
    "shots": f"twirl state.npz --shots 100 --seed {2**70} --reference parity",
    "ensemble": "ensemble --qubits 5 --bond-dim 2 --parity --reference haar --gate CZ --times 3",
    "three copies": "ensemble --qubits 3 --bond-dim 2 --copies 3 --reference parity",
    "disentangle": "disentangle state.npz --max-bond 1 --effort 0.1",
}
STATES = {
    "real": lambda: EVEN[:1] + EVEN[-1:],
    "ring": lambda: ring(3),
    "one qubit": lambda: [0.6, 0.8j],
}


def write_files(folder):
    def path(kind, name):
        return folder / f"{kind}_{name.replace(',', '').replace(' ', '_').replace('^', 'e')}.npz"

    for name, make in RESULTS.items():
        rt.save(make(), path("result", name))
    for name, make in STATES.items():
        rt.save_mps(make(), path("state", name))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, command in COMMANDS.items():
            surface.run(f"{command} --save saved.npz")
            shutil.copyfile("saved.npz", path("command", name))
        for name in ("scan.csv", "scan.json"):
            rt.scan([4, 70], [2, 2**60], name)
            rt.scan(4, 4, name, parity=True, copies=3)
            shutil.copyfile(name, DATA / name.replace(".", f"_{rt.__version__}."))


def write_sections(name, sections):
    """JSON with one line for each entry."""
    texts = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in sections.items()
    )
    (DATA / f"{name}_{rt.__version__}.json").write_text("{\n" + ",\n".join(texts) + "\n}\n")


def record():
    before, folder = set(DATA.rglob("*")), DATA / f"saved_{rt.__version__}"
    folder.mkdir()  # a release is recorded once
    write_files(folder)
    write_sections("surface", surface.surface())
    saved = [*sorted(DATA.glob("result_*.npz")), *sorted(folder.iterdir())]
    exact = {name: answers(make()) for name, make in EXACT.items()}
    files = {path.relative_to(DATA).as_posix(): opened(path) for path in saved}
    write_sections("answers", {"exact": exact, "saved": files})
    with (DATA / "SHA256SUMS").open("a") as sums:
        for path in filter(Path.is_file, sorted(set(DATA.rglob("*")) - before)):
            name = path.relative_to(DATA).as_posix()
            print(f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name}", file=sums)


if __name__ == "__main__":
    print(f"Recording {rt.__version__}, from {Path(rt.__file__).parent}")
    warnings.simplefilter("ignore", rt.AccuracyWarning)  # some ladders end short on purpose
    record()
