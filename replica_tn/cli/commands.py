"""What each command does."""

from __future__ import annotations

import importlib
import json
import secrets
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.api.limits import infinite_twirl
from replica_tn.api.storing import Storable, load_with_header, save_with
from replica_tn.cli import reports
from replica_tn.cli.conflicts import refuse_beside, refuse_overwriting, warn_beside
from replica_tn.cli.reading import ELECTRON_FLAGS, finite_state, gate_from, read_state, read_whole
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance
from replica_tn.readers.options import When
from replica_tn.reports.report import Report, report_of
from replica_tn.results.limits import infinite_report
from replica_tn.states.canonical import canonicalise
from replica_tn.states.chain import Cell, Mixed
from replica_tn.support.atomic import check_writable
from replica_tn.version import __version__


class Outcome(NamedTuple):
    """What a command shows, what ``--save`` keeps, and whether a Ctrl-C has cut its work short."""

    report: Report
    result: Storable | None = None
    was_interrupted: bool = False


def run(arguments: Namespace) -> None:
    """Run the command, print its report, and draw and save it if asked to."""
    picture, target = arguments.plot, getattr(arguments, "save", None)
    if picture:
        from replica_tn.reports import figures  # matplotlib loads slowly

        figures.check_picture_path(picture)
        refuse_beside(arguments, "--plot", "plan", "faf_only")
    if target:
        check_writable(target)
        refuse_beside(arguments, "--save", "plan", "faf_only")
    if getattr(arguments, "gate", None) is not None:
        refuse_beside(arguments, "--gate", "plan", "faf_only", "shots", "copies")
    elif getattr(arguments, "times", None) is not None:
        raise ValueError("--times needs --gate")
    if getattr(arguments, "plan", False):
        warn_beside(arguments, "--plan", "reference", "scheduler")
    refuse_overwriting(arguments)
    # Nothing that a library prints may mix with the JSON.
    with redirect_stdout(sys.stderr):
        report, result, was_interrupted = _COMMANDS[arguments.command](arguments)
        try:
            if arguments.json:
                values = report.as_dict() | {"version": __version__}
                text = json.dumps(values, indent=1, allow_nan=False)
            else:
                text = report.summary()
        except BaseException:
            _save(result, arguments)  # the work is not lost with its table
            raise
    with ExitStack() as afterwards:  # also if the reader of the table, such as head, has gone
        if picture:
            afterwards.callback(lambda: figures.save_figure(report.plot(), picture))
        afterwards.callback(_save, result, arguments)
        print(text)
    for path in () if arguments.json else filter(None, (target, picture)):
        print(f"\nSaved {path}")
    if was_interrupted:
        raise KeyboardInterrupt


def _save(result: Storable | None, arguments: Namespace) -> None:
    """With the reference that was asked for, so that ``show`` prints the same table."""
    if getattr(arguments, "save", None) and result:
        save_with(result, arguments.save, {"shown_against": arguments.reference})


def demo(arguments: Namespace) -> Outcome:
    """The spin-1/2 Heisenberg chain is a chain of interacting fermions."""
    n = arguments.qubits
    if n % 2:
        raise ValueError(f"--qubits must be even, not {n}: an odd chain has two ground states")
    rng = np.random.default_rng(0)
    start = qtn.MPS_product_state([rng.normal(size=2) for _ in range(n)])
    dmrg = qtn.DMRG2(qtn.MPO_ham_heis(n), bond_dims=[arguments.bond_dim], cutoffs=1e-14, p0=start)
    dmrg.solve(tol=1e-9, max_sweeps=12)
    outcome = _twirled(dmrg.state, arguments, None, tolerance=arguments.tolerance)
    energy = float(np.real(dmrg.energy))
    facts = {"energy": energy} | outcome.report.facts
    title = f"Heisenberg chain, by DMRG: energy {energy:.6f}\n\n{outcome.report.title}"
    return outcome._replace(report=replace(outcome.report, facts=facts, title=title))


def twirl(arguments: Namespace) -> Outcome:
    """Exactly, or by one of the routes past the exact limit."""
    exact_only = ("tolerance", "max_bond", "max_degree", "plan", "memory_limit", "method", "copies")
    if arguments.shots:
        refuse_beside(arguments, "--shots", *exact_only)
    elif arguments.seed is not None:
        raise ValueError("--seed needs --shots: the exact twirl draws nothing")
    if arguments.faf_only:
        refuse_beside(arguments, "--faf-only", *exact_only)
        warn_beside(arguments, "--faf-only", "scheduler")
    elif arguments.faf_order:
        raise ValueError("--faf-order needs --faf-only")
    kinds: tuple[When, When] = ("always", "never") if arguments.infinite else ("named", "named")
    chain = read_state(arguments, *kinds)
    if arguments.infinite or isinstance(chain, Cell):
        others = ("shots", "faf_order", "reference", "scheduler", "gate")
        refuse_beside(arguments, "an infinite state", *exact_only, *others)
        limit = infinite_twirl(chain)
        return Outcome(infinite_report(limit, with_entropy=not arguments.faf_only), limit)
    if isinstance(chain, Mixed):
        refuse_beside(arguments, "a mixed state", "shots", "copies")
    state, reference = finite_state(arguments, chain), arguments.reference or "haar"
    del chain  # its dense tensors may be large
    options = _twirl_options(arguments) | {
        "max_bond": arguments.max_bond,
        "tolerance": arguments.tolerance,
    }
    if arguments.plan:
        return Outcome(reports.plan_report(rt.plan(state, **options)))
    if arguments.faf_only:
        return Outcome(reports.faf_report(state, arguments.faf_order or 1, reference))
    with _cluster(arguments.scheduler) as client:
        if not arguments.shots:
            return _twirled(state, arguments, reference, executor=client, **options)
        seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
        sampled = rt.sample_twirl(state, arguments.shots, seed, executor=client)
    return Outcome(report_of(sampled, reference), sampled)


def _twirled(source: Any, arguments: Namespace, reference: str | None, **options: Any) -> Outcome:
    """Twirl and dope. A mistake in the gate is refused first, and a Ctrl-C may end a ladder."""
    has_gate = getattr(arguments, "gate", None) is not None
    gate = gate_from(arguments.gate, source.n_qubits) if has_gate else None
    result = rt.twirl(source, **options)
    if gate:
        result = result.doped(gate, 1 if arguments.times is None else arguments.times)
    was_cut = result.ladder is not None and result.ladder.end == "interrupted"
    return Outcome(report_of(result, reference), result, was_cut)


def disentangle(arguments: Namespace) -> Outcome:
    """A small MPS under a Gaussian unitary, in place of the stored state."""
    read = read_whole(arguments)
    state = read if isinstance(read, rt.GAMPS) else canonicalise(read.tensors)
    if isinstance(state, rt.GAMPS) and arguments.number_conserving:
        raise ValueError("a saved GAMPS cannot be combined with --number-conserving")
    return Outcome(*reports.disentangling_report(state, arguments))


def show(arguments: Namespace) -> Outcome:
    """A saved result."""
    result, header = load_with_header(arguments.file, Allowance(arguments.max_bytes or MAX_BYTES))
    if isinstance(result, rt.GAMPS):
        raise ValueError(f"{arguments.file} holds a state, {result}: pass it to replica-tn twirl")
    return Outcome(report_of(result, arguments.reference or header.get("shown_against")))


def ensemble(arguments: Namespace) -> Outcome:
    """One point of the random ensemble."""
    source = rt.RandomMPS(arguments.qubits, arguments.bond_dim, arguments.parity)
    if arguments.plan:
        return Outcome(reports.plan_report(rt.plan(source, **_twirl_options(arguments))))
    return _twirled(source, arguments, arguments.reference, **_twirl_options(arguments))


def scan(arguments: Namespace) -> Outcome:
    """A grid of ensemble points."""
    sizes, dims = (
        [v for part in parts for v in part] for parts in (arguments.qubits, arguments.bond_dim)
    )
    with _cluster(arguments.scheduler) as client:
        rows = rt.scan(
            sizes,
            dims,
            arguments.out,
            parity=arguments.parity,
            copies=arguments.copies,
            executor=client,
        )
    return Outcome(reports.scan_report(rows))


def orders(arguments: Namespace) -> Outcome:
    """Contraction orders for a file or the ensemble."""
    if arguments.file is not None:
        refuse_beside(arguments, "FILE", "qubits", "bond_dim", "parity")
        source: object = finite_state(arguments, read_state(arguments, mixed="named"))
    elif arguments.qubits and arguments.bond_dim:
        refuse_beside(arguments, "--qubits", *ELECTRON_FLAGS)
        warn_beside(arguments, "--qubits", "name", "layout", "auto_fermion", "max_bytes")
        source = rt.RandomMPS(arguments.qubits, arguments.bond_dim, arguments.parity)
    else:
        raise ValueError("give a FILE, or --qubits and --bond-dim for the ensemble")
    with _cluster(arguments.scheduler) as client:
        comparison = rt.compare_orders(
            source,
            arguments.degree,
            optimizers={preset: preset for preset in arguments.optimize},
            search_time=arguments.search_time,
            max_flops=arguments.max_flops,
            memory_limit=arguments.memory_limit,
            executor=client,
        )
    return Outcome(report_of(comparison))


_COMMANDS = {
    command.__name__: command
    for command in (demo, twirl, disentangle, show, ensemble, scan, orders)
}


def _twirl_options(arguments: Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("method", "max_degree", "copies", "memory_limit")
    }


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``, or None."""
    if address is None:
        yield None
        return
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    try:
        with client:
            yield client
    except (distributed.KilledWorker, CancelledError) as error:
        raise OSError(f"the Dask cluster lost a task: {error!r}") from None
