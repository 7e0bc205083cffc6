"""The public surface as plain data. ``python tests/surface.py FILE`` records that of a release."""

import argparse
import contextlib
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.cli.parser import build_parser

STATE = np.cos(np.arange(8.0))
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


def json_keys(command):
    """Nested keys are joined by dots."""

    def keys(value, prefix):
        if isinstance(value, list) and value:
            yield from keys(value[0], prefix)
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            yield from keys(inner, f"{prefix}{key}.")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rt.save_mps(STATE, "state.npz")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*command.split(), "--json"]) == 0
    return sorted(keys(json.loads(printed.getvalue()), ""))


def surface():
    names = {name: getattr(rt, name) for name in rt.__all__}
    return {
        "names": {name: parameters(value) for name, value in names.items()},
        "classes": {name: members(v) for name, v in names.items() if isinstance(v, type)},
        "returned": {name: members(make()) for name, make in RETURNED.items()},
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
    }


if __name__ == "__main__":
    sections = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in surface().items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
