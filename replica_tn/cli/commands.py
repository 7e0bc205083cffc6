"""What each command does."""

from __future__ import annotations

import importlib
import json
import secrets
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.cli import reports
from replica_tn.cli.reports import Report
from replica_tn.readers.files import load_chain
from replica_tn.readers.limits import MAX_BYTES, Allowance
from replica_tn.readers.objects import canonical_state
from replica_tn.readers.options import Options
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS, canonicalise

_DEFAULTS = {"method": "auto", "copies": 2}


def run(arguments: Namespace) -> None:
    """Run the command, print its report, and draw it if asked to."""
    plots = importlib.import_module("replica_tn.results.plots") if arguments.plot else None
    if plots:
        plots.check_picture_path(arguments.plot)
        _refuse_beside(arguments, "--plot", "plan", "faf_only", "max_degree")
    command = {"demo": demo, "twirl": twirl, "ensemble": ensemble, "scan": scan, "orders": orders}
    with redirect_stdout(sys.stderr):  # nothing that a library prints may mix with the JSON
        report = command[arguments.command](arguments)
    values = report.values | {"version": rt.__version__}
    try:
        print(json.dumps(values, indent=1, allow_nan=False) if arguments.json else report.text)
    finally:  # also if the reader of the table, such as head, has gone
        if plots and report.draw:
            plots.save_figure(report.draw(plots), arguments.plot)
    if plots and not arguments.json:
        print(f"\nSaved {arguments.plot}")


def demo(arguments: Namespace) -> Report:
    """The spin-1/2 Heisenberg chain is a chain of interacting fermions."""
    n = arguments.qubits
    if n % 2:
        raise ValueError(f"--qubits must be even, not {n}: an odd chain has two ground states")
    rng = np.random.default_rng(0)
    start = qtn.MPS_product_state([rng.normal(size=2) for _ in range(n)])
    dmrg = qtn.DMRG2(qtn.MPO_ham_heis(n), bond_dims=[arguments.bond_dim], cutoffs=1e-14, p0=start)
    dmrg.solve(tol=1e-9, max_sweeps=12)
    state, energy = canonical_state(dmrg.state), float(np.real(dmrg.energy))
    report = _about(state, reports.twirl_report(rt.twirl(state), None, "ground state"))
    return report.under(f"Heisenberg chain, by DMRG: energy {energy:.6f}", energy=energy)


def twirl(arguments: Namespace) -> Report:
    """Exactly, or by one of the routes past the exact limit."""
    exact_only = ("max_bond", "max_degree", "plan", "memory_limit", "method", "copies")
    if arguments.shots:
        _refuse_beside(arguments, "--shots", *exact_only)
    elif arguments.seed is not None:
        raise ValueError("--seed needs --shots: the exact twirl draws nothing")
    if arguments.faf_only:
        _refuse_beside(arguments, "--faf-only", *exact_only)
    elif arguments.faf_order:
        raise ValueError("--faf-order needs --faf-only")
    state, reference = _load(arguments), arguments.reference or "haar"
    options = _twirl_options(arguments) | {"max_bond": arguments.max_bond}
    if arguments.plan:
        return reports.plan_report(rt.plan(state, **options))
    with _cluster(arguments.scheduler) as client:
        if arguments.faf_only:
            order = arguments.faf_order or 1
            report = reports.faf_report(state.n_qubits, rt.faf(state, order), order, reference)
        elif arguments.shots:
            seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
            sampled = rt.sample_twirl(state, arguments.shots, seed, executor=client)
            report = reports.sampled_report(sampled, reference).under(f"Seed {seed}", seed=seed)
        else:
            twirled = rt.twirl(state, executor=client, **options)
            report = reports.twirl_report(twirled, reference, "state")
            if arguments.max_bond:
                report = reports.with_compression(report, twirled)
    return _about(state, report)


def ensemble(arguments: Namespace) -> Report:
    """One point of the random ensemble."""
    source = rt.RandomMPS(arguments.qubits, arguments.bond_dim, arguments.parity)
    if arguments.plan:
        return reports.plan_report(rt.plan(source, **_twirl_options(arguments)))
    twirled = rt.twirl(source, **_twirl_options(arguments))
    report = reports.twirl_report(twirled, arguments.reference, "random GAMPS")
    return report.under(repr(source), **vars(source))


def scan(arguments: Namespace) -> Report:
    """A grid of them."""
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
    return reports.scan_report(rows)


def orders(arguments: Namespace) -> Report:
    """Contraction orders for a file or the ensemble."""
    if arguments.file is not None:
        _refuse_beside(arguments, "FILE", "qubits", "bond_dim", "parity")
        source: object = _load(arguments)
    elif arguments.qubits and arguments.bond_dim:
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
    return Report(comparison.as_dict(), str(comparison), lambda _: comparison.plot())


def _load(arguments: Namespace) -> CanonicalMPS:
    limit = arguments.max_bytes or MAX_BYTES
    options = Options(arguments.name, arguments.layout, arguments.auto_fermion, Allowance(limit))
    return canonicalise(load_chain(arguments.file, options).tensors)


def _twirl_options(arguments: Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("method", "max_degree", "copies", "memory_limit")
    }


def _about(state: CanonicalMPS, report: Report) -> Report:
    """Put the state's size and parity above a report."""
    origin = MPSSource(state).origin()
    return report.under(origin.title, n_qubits=state.n_qubits, **origin.facts)


def _refuse_beside(arguments: Namespace, given: str, *names: str) -> None:
    """An option that would be ignored is a mistake."""
    for name in names:
        value = getattr(arguments, name, None)
        if value is not None and value is not False and value != _DEFAULTS.get(name):
            raise ValueError(f"{given} cannot be combined with --{name.replace('_', '-')}")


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
