"""The commands and their options."""

from __future__ import annotations

import argparse
import math
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from replica_tn.support.atomic import checked_path
from replica_tn.support.typed_numbers import parse_integer, parse_integers
from replica_tn.version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a new flag must not break an old script

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _typed(parse: Any, *arguments: Any, **options: Any) -> Any:
    """An argparse type that keeps our own error message."""

    def convert(text: str) -> Any:
        try:
            return parse(*arguments, text, **options)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


_integer = partial(_typed, parse_integer)


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``replica-tn``."""
    parser = _Parser(
        prog="replica-tn",
        description="Average copies of a quantum state over all fermionic Gaussian unitaries.",
        epilog="Integers may be typed as 1024, 2^10 or 2**10.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, plot: str | None = None) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument("--json", action="store_true", help="print JSON in place of the table")
        picture = "save a picture" + (f" (default: {plot})" if plot else "")
        _add_output(sub.add_argument, "--plot", picture, plot)
        return sub.add_argument, sub

    add, _ = command("demo", "find a Heisenberg ground state by DMRG and twirl it", "demo.png")
    add("--qubits", type=_integer("n_qubits", low=4), default=40, metavar="N", help="default: 40")
    add("--bond-dim", type=_integer("bond_dim"), default=16, metavar="CHI", help="default: 16")
    _add_tolerance(add)

    add, sub = command("twirl", "twirl a stored state: pure, mixed or infinite")
    _add_file(add)
    _add_twirl_options(add)
    _add_tolerance(add)
    _add_max_bond(
        add, "compress the state first; with --tolerance, the highest bond dimension to try"
    )
    add("--infinite", action="store_true", help="bare arrays are the unit cell of an infinite MPS")
    route = sub.add_mutually_exclusive_group().add_argument
    route("--shots", type=_integer("shots", low=2), help="estimate from this many Bell samples")
    route(
        "--faf-only",
        action="store_true",
        help="only the FAF, the non-Gaussianity and the covariance spectrum: exact, at N^2 chi^3",
    )
    add("--seed", type=_integer("seed", low=0), help="the seed of --shots")
    add("--faf-order", type=_integer("order"), metavar="K", help="the order of --faf-only")
    _add_scheduler(add, "slices or shots")

    add, sub = command(
        "disentangle", "find a Gaussian unitary that leaves a stored state a small MPS"
    )
    _add_file(add)
    _add_max_bond(add, "that of the small MPS (default: 8); with --tolerance, the highest to try")
    add("--tolerance", type=float, metavar="LOSS", help="the limit on 1 - fidelity, such as 1e-6")
    add("--number-conserving", action="store_true", help="only rotate orbitals; keep the charges")
    add("--effort", type=float, default=1.0, help="scales the work of the search (default: 1)")
    add("--seed", type=_integer("seed", low=0), default=0, help="default: 0")
    _add_memory_limit(add)
    _add_output(add, "--save", "keep the GAMPS, for replica-tn twirl")
    sub.set_defaults(reference=None)

    add, _ = command("show", "show a result that --save or rt.save has written")
    add("file", type=checked_path, metavar="FILE")
    _add_reference(add)
    _add_max_bytes(add)

    add, _ = command("ensemble", "twirl the random-MPS ensemble")
    _add_ensemble(add, required=True)
    _add_twirl_options(add)

    add, _ = command("scan", "twirl the ensemble on a grid of N and chi, and save each point")
    lists = "a list or range: 80,160 or 80:320:80 or 2^1..2^10"
    for flag, name in (("--qubits", "n_qubits"), ("--bond-dim", "bond_dim")):
        add(flag, type=_typed(parse_integers, name), nargs="+", required=True, help=lists)
    add("--parity", action="store_true", help="states of definite fermionic parity")
    _add_output(add, "--out", "a .csv or .json file; a scan resumes from it")
    _add_copies(add)
    _add_scheduler(add, "points")

    add, _ = command("orders", "compare contraction orders for a stored state or the ensemble")
    _add_file(add, nargs="?")
    _add_ensemble(add, required=False)
    add("--degree", type=_integer("degree", low=0), help="one degree (default: all at once)")
    add("--optimize", action="append", default=[], metavar="PRESET", help="add a cotengra preset")
    add("--search-time", type=float, default=5.0, metavar="SECONDS", help="per search (default: 5)")
    add("--max-flops", type=float, default=1e11, help="do not run costlier orders (default: 1e11)")
    _add_memory_limit(add)
    _add_scheduler(add, "slices")
    return parser


def _add_tolerance(add: Any) -> None:
    add(
        "--tolerance",
        type=_typed(_tolerance),
        metavar="BITS",
        help="for a large state: compress and extrapolate to this estimated error, such as 1e-4",
    )


def _add_file(add: Any, **options: Any) -> None:
    formats = ".npz, .npy, or HDF5 from TeNPy, ITensor or SeeMPS"
    add("file", type=checked_path, metavar="FILE", help=formats, **options)
    add("--name", help="which of several states in the file")
    add("--layout", help="axis order of bare arrays, such as lrp (left, right, physical)")
    _add_max_bytes(add)
    add(
        "--auto-fermion",
        action=argparse.BooleanOptionalAction,
        help="whether an ITensor file was written under enable_auto_fermion()",
    )
    add(
        "--electron-basis",
        metavar="ORDER",
        help="the states of bare electron sites, such as empty,up,down,full",
    )
    add("--orbitals", type=_integer("n_orbitals"), metavar="N", help="of a saved CI vector")
    add("--electrons", type=_typed(_electrons), metavar="UP,DOWN", help="of a saved CI vector")
    add(
        "--spinless",
        action=argparse.BooleanOptionalAction,
        help="whether each of its orbitals is one qubit, as a spin orbital is",
    )


def _tolerance(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"tolerance must be a positive number of bits, such as 1e-4, not {text!r}")


def _electrons(text: str) -> int | tuple[int, ...]:
    counts = tuple(parse_integer("n_electrons", part, low=0) for part in text.split(","))
    return counts[0] if len(counts) == 1 else counts


def _add_ensemble(add: Any, required: bool) -> None:
    size = partial(add, required=required)
    size("--qubits", type=_integer("n_qubits"), metavar="N", help="the size")
    size("--bond-dim", type=_integer("bond_dim"), metavar="CHI", help="any integer")
    add("--parity", action="store_true", help="states of definite fermionic parity")


def _add_twirl_options(add: Any) -> None:
    add("--method", choices=["auto", "sweep", "network"], default="auto", help="default: auto")
    add(
        "--max-degree",
        type=_integer("max_degree", low=0),
        metavar="DEGREE",
        help="stop at this weight",
    )
    _add_copies(add)
    _add_reference(add)
    _add_memory_limit(add)
    add("--gate", help="dope with this gate: a name such as CZ, or a .npy file of a unitary matrix")
    add("--times", type=_integer("times", low=0), help="the rounds of --gate (default: 1)")
    add("--plan", action="store_true", help="print the cost and stop")
    _add_output(add, "--save", "keep the result, for replica-tn show")


def _add_reference(add: Any) -> None:
    add("--reference", choices=["haar", "parity"], help="the Haar ensemble to compare with")


def _add_output(add: Any, flag: str, summary: str, default: str | None = None) -> None:
    add(flag, type=checked_path, default=default, metavar="FILE", help=summary)


def _add_max_bond(add: Any, summary: str) -> None:
    add("--max-bond", type=_integer("max_bond"), metavar="CHI", help=summary)


def _add_memory_limit(add: Any) -> None:
    add("--memory-limit", metavar="SIZE", help="such as 4GB (default: 80%% of the free memory)")


def _add_max_bytes(add: Any) -> None:
    add("--max-bytes", metavar="SIZE", help="limit on the sizes in the file (default: 4GB)")


def _add_copies(add: Any) -> None:
    add("--copies", type=int, choices=[2, 3], default=2, help="default: 2")


def _add_scheduler(add: Any, tasks: str) -> None:
    add("--scheduler", metavar="ADDRESS", help=f"run the {tasks} on this Dask cluster")
