"""The public surface as plain data. `tests.record` writes down that of a release."""

import argparse
import contextlib
import functools
import inspect
import io
import json
import tempfile

import h5py
import numpy as np
from tenpy.tools import hdf5_io

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.cli.parser import build_parser
from tests.mixed_states import cooled, spin_chain

STATE = np.cos(np.arange(8.0))
MATRIX = np.outer(STATE, STATE) + np.diag(np.arange(8.0))
CELL = [np.cos(np.arange(8.0) ** 2).reshape(2, 2, 2)]
ENSEMBLE = rt.RandomMPS(3, 2)
RETURNED = {
    "twirl": lambda: rt.twirl(STATE),
    "twirl of three copies": lambda: rt.twirl(ENSEMBLE, copies=3),
    "plan": lambda: rt.plan(STATE),
    "moment of a state": lambda: rt.moment(STATE),
    "moment of an ensemble": lambda: rt.moment(ENSEMBLE),
    "sample_twirl": lambda: rt.sample_twirl(STATE, 10, 0),
    "estimate": lambda: rt.sample_twirl(STATE, 10, 0).faf,
    "thermodynamic_limit": lambda: rt.thermodynamic_limit(2),
    "compare_orders": lambda: rt.compare_orders(ENSEMBLE, 0, search_time=0.01),
    "order": lambda: rt.compare_orders(ENSEMBLE, 0, search_time=0.01).orders[0],
    "monte_carlo": lambda: rt.monte_carlo(rt.faf, ENSEMBLE, 2, 0),
    "GAMPS": lambda: rt.GAMPS.random(ENSEMBLE, 0),
    "RandomMPS": lambda: ENSEMBLE,
    "Purity": lambda: rt.Purity(1),
    "from_mpo": lambda: rt.BoundaryOperator.from_mpo(rt.IPR().mpo(2)),
    "TruncationWarning": lambda: rt.TruncationWarning(0.5),
    "twirl of an ensemble": lambda: rt.twirl(ENSEMBLE),
    "three copies of a state": lambda: rt.twirl(STATE[:4], copies=3),
    "compressed twirl": lambda: rt.twirl(STATE, max_bond=1),
    "twirl with tolerance": lambda: rt.twirl(STATE, tolerance=1e-3),
    "ladder": lambda: rt.twirl(STATE, tolerance=1e-3).ladder,
    "rung": lambda: rt.twirl(STATE, tolerance=1e-3).ladder.rungs[0],
    "plan with tolerance": lambda: rt.plan(STATE, tolerance=1e-3),
    "doped twirl": lambda: rt.twirl(STATE).doped("CZ"),
    "MixedState": lambda: rt.MixedState(MATRIX),
    "mixed twirl": lambda: rt.twirl(rt.MixedState(MATRIX)),
    "doped mixed twirl": lambda: rt.twirl(rt.MixedState(MATRIX)).doped("CZ"),
    "Gaussian reference": lambda: rt.twirl(rt.MixedState(MATRIX)).gaussian,
    "moment of a mixed state": lambda: rt.moment(rt.MixedState(MATRIX)),
    "infinite twirl": lambda: rt.thermodynamic_limit(CELL, layout="lpr"),
    "doped limit": lambda: rt.thermodynamic_limit(2).doped("CZ", 0.1),
    "disentangle": lambda: rt.disentangle(STATE, 1, effort=0.01),
    "sample_stabilizer_entropy": lambda: rt.sample_stabilizer_entropy(STATE, 2, 512, 0),
    "FAF": rt.FAF,
    "IPR": rt.IPR,
    "FramePotential": rt.FramePotential,
    "StabilizerPurity": rt.StabilizerPurity,
}
TUPLES = ["estimate", "rung", "sample_stabilizer_entropy"]  # which a program may unpack


def _save_purification(path):
    with h5py.File(path, "w") as file:
        hdf5_io.save_to_hdf5(file, {"psi": cooled(spin_chain(3, 1.0), 0.5)})


FILES = {
    "state.npz": lambda path: rt.save_mps(STATE, path),
    "matrix.npy": lambda path: np.save(path, MATRIX),
    "purification.h5": _save_purification,
    "cell.npz": lambda path: np.savez(path, A0=CELL[0]),
    "ci.npy": lambda path: np.save(path, STATE[:4].reshape(2, 2)),
    "gate.npy": lambda path: np.save(path, np.diag([1, 1, 1, 1j])),
    "gamps.npz": lambda path: rt.save(RETURNED["GAMPS"](), path),
    "twirl.npz": lambda path: rt.save(RETURNED["twirl"](), path),
    "ladder.npz": lambda path: rt.save(RETURNED["twirl with tolerance"](), path),
    "doped_mixed.npz": lambda path: rt.save(RETURNED["doped mixed twirl"](), path),
    "three.npz": lambda path: rt.save(RETURNED["twirl of three copies"](), path),
    "sampled.npz": lambda path: rt.save(RETURNED["sample_twirl"](), path),
}
COMMANDS = [
    "demo --qubits 4 --bond-dim 2",
    "twirl state.npz",
    "twirl state.npz --max-bond 8",
    "twirl state.npz --max-degree 2",
    "twirl state.npz --copies 3",
    "twirl state.npz --shots 10",
    "twirl state.npz --faf-only",
    "twirl state.npz --plan",
    "ensemble --qubits 3 --bond-dim 2",
    "ensemble --qubits 3 --bond-dim 2 --copies 3",
    "scan --qubits 3 --bond-dim 2",
    "orders --qubits 3 --bond-dim 2 --degree 0 --search-time 0.01",
    "demo --qubits 4 --bond-dim 2 --tolerance 1e-3",
    "twirl state.npz --tolerance 1e-3",
    "twirl state.npz --tolerance 1e-3 --plan",
    "twirl state.npz --tolerance 1e-3 --gate CZ",
    "twirl state.npz --gate gate.npy --times 2",
    "twirl state.npz --faf-only --faf-order 2",
    "twirl ci.npy --orbitals 2 --electrons 1,1",
    "twirl gamps.npz",
    "twirl matrix.npy",
    "twirl matrix.npy --max-degree 2",
    "twirl matrix.npy --gate CZ",
    "twirl matrix.npy --faf-only",
    "twirl matrix.npy --plan",
    "twirl purification.h5 --tolerance 1e-3",
    "twirl cell.npz --infinite --layout lpr",
    "twirl cell.npz --infinite --layout lpr --faf-only",
    "disentangle state.npz --max-bond 1 --effort 0.01",
    "disentangle state.npz --tolerance 0.9 --effort 0.01",
    "show twirl.npz",
    "show ladder.npz",
    "show doped_mixed.npz",
    "show three.npz",
    "show sampled.npz",
    "ensemble --qubits 3 --bond-dim 2 --parity --gate H",
    "ensemble --qubits 3 --bond-dim 2 --max-degree 2",
    "ensemble --qubits 3 --bond-dim 2 --plan",
    "scan --qubits 3 --bond-dim 2 --copies 3",
    "orders state.npz --degree 0 --search-time 0.01 --max-flops 1",
]


def parameters(function):
    """Each as "name=default". Keywords follow "*", and a catch-all is "**"."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def texts(kind):
        chosen = (p for p in found if p.kind == kind and p.name != "self")
        return [p.name + ("" if p.default is p.empty else f"={p.default!r}") for p in chosen]

    kinds = inspect.Parameter
    rest = ["**"] * len(texts(kinds.VAR_KEYWORD))
    return [*texts(kinds.POSITIONAL_OR_KEYWORD), "*", *texts(kinds.KEYWORD_ONLY), *rest]


def members(obj):
    """The parameters of each public method, and None for any other member."""
    inherited = set(dir(Exception) + dir(tuple))
    names = [name for name in dir(obj) if not name.startswith("_") and name not in inherited]
    return {
        name: parameters(getattr(obj, name))
        if inspect.isroutine(inspect.getattr_static(obj, name))
        else None
        for name in names
    }


def flags():
    def own(parser):
        return {
            flag: [action.required, str(action.default), sorted(map(str, action.choices or ()))]
            for action in parser._actions
            for flag in action.option_strings
        }

    parser = build_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {"": own(parser)} | {name: own(sub) for name, sub in commands.choices.items()}


def run(command):
    """What the command prints, in the current folder. Each of its `FILES` is made first."""
    for name in FILES.keys() & command.split():
        FILES[name](name)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0
    return printed.getvalue()


@functools.cache
def json_keys(command):
    """Nested keys are joined by dots."""

    def keys(value, prefix):
        if isinstance(value, list) and value:
            yield from keys(value[0], prefix)
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            yield from keys(inner, f"{prefix}{key}.")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return sorted(keys(json.loads(run(f"{command} --json")), ""))


def surface():
    names = {name: getattr(rt, name) for name in rt.__all__}
    return {
        "names": {name: parameters(value) for name, value in names.items()},
        "classes": {name: members(v) for name, v in names.items() if isinstance(v, type)},
        "returned": {name: members(make()) for name, make in RETURNED.items()},
        "tuples": {name: RETURNED[name]()._fields for name in TUPLES},
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
    }
