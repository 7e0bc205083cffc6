"""Run a grid of ensemble points."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from typing import Any

from replica_tn.api.twirling import plan, twirl
from replica_tn.engines.base import require
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.results.twirled import standard_values
from replica_tn.scans.columns import COLUMNS, FORMAT, OPTIONAL, Row, key
from replica_tn.scans.store import add_rows, open_scan
from replica_tn.support.atomic import checked_path
from replica_tn.support.parallel import checked_executor, run_tasks
from replica_tn.support.progress import progress_bar
from replica_tn.support.typed_numbers import parse_integers
from replica_tn.version import __version__

Values = int | str | Iterable[int | str]


def scan(
    n_qubits: Values,
    bond_dim: Values,
    out: str | os.PathLike[str] | None = None,
    *,
    parity: bool = False,
    copies: int = 2,
    progress: bool | None = None,
    executor: Any = None,
) -> list[Row]:
    """Twirl the random MPS at every N and χ, and return one dictionary per point.

    Args:
        n_qubits, bond_dim: integers, or text such as ``"80,160"`` or ``"2^1..2^10"``.
        out: a ``.csv`` or ``.json`` file. Each point is saved there when it is done, and points
            that it already holds are not computed again.
        executor: a ``concurrent.futures`` executor or a Dask client.
    """
    executor = checked_executor(executor)
    sizes, dims = _listed("n_qubits", n_qubits), _listed("bond_dim", bond_dim)
    ensembles = dict.fromkeys(RandomMPS(n, chi, parity) for n in sizes for chi in dims)
    largest = max(ensembles, key=lambda ensemble: (ensemble.n_qubits, ensemble.bond_dim))
    require(plan(largest, copies=copies))
    points = {(e.n_qubits, e.bond_dim, e.parity, copies): e for e in ensembles}
    path = None if out is None else checked_path(out)
    done = {key(row): row for row in ([] if path is None else open_scan(path, points))}
    tasks = [partial(compute_point, e, copies) for point, e in points.items() if point not in done]
    with progress_bar(len(tasks), "scan", progress) as bar:
        for _, row in run_tasks(tasks, executor):
            if path is not None:
                add_rows(path, [row])
            done[key(row)] = row
            bar.update()
    return [done[point] for point in points]


def compute_point(ensemble: RandomMPS, copies: int) -> Row:
    """One row of a scan."""
    twirled = twirl(ensemble, copies=copies, progress=False)
    wanted = [name for name, filled_at in OPTIONAL.items() if filled_at == copies]
    values = vars(ensemble) | standard_values(twirled, errors=wanted)
    values |= {"copies": int(copies), "version": __version__, "format": FORMAT}
    return {column: values.get(column) for column in COLUMNS}


def _listed(name: str, values: Values) -> list[Any]:
    items = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not items:
        raise ValueError(f"{name} must list at least one value")
    groups = (parse_integers(name, item) if isinstance(item, str) else [item] for item in items)
    return [value for group in groups for value in group]
