"""The reports of the commands that have no result of their own."""

from __future__ import annotations

import math
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial

from replica_tn.api.correlators import gaussian_entropy
from replica_tn.api.disentangling import disentangle
from replica_tn.engines.base import Plan
from replica_tn.gamps.state import GAMPS
from replica_tn.readers.objects import canonical_state
from replica_tn.reports.panels import Curve, Panel, labels
from replica_tn.reports.report import (
    Column,
    Comparison,
    Json,
    Listing,
    Quantity,
    Report,
    as_json,
    with_round_off,
)
from replica_tn.results.average import HAAR_TITLES, QUANTITIES, heading
from replica_tn.results.three_copies import third_order_haar_quantities
from replica_tn.results.two_copies import haar_quantities
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mixed import MixedState
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import truncate
from replica_tn.states.covariance import antiflatness, spectrum_of
from replica_tn.states.rotated import unrotated

_SCAN_HEADINGS = ("FAF", "entropy", "log2 IPR", "log2 FP", "IPR dev", "FP dev", "distance")
_SYMBOLS = {"bond_dim": r"$\chi$", "n_qubits": "$N$"}
_DEFAULT_BOND = 8
_LOWER_EFFORT = 0.1  # of the search's, for each of the rows that only show the trend
_LEAST_LOSS = 1e-14  # an exact state has no place on a logarithmic axis


def plan_report(plan: Plan) -> Report:
    """The cost of a twirl."""
    names = ("source", "method", "flops", "peak_memory", "memory_limit", "n_slices", "fits")
    more = ("forecast",) if plan.forecast else ()
    return Report(facts={name: getattr(plan, name) for name in names + more}, title=str(plan))


def faf_report(state: CanonicalMPS | MixedState, order: int, reference: str) -> Report:
    """What the covariance matrix gives. The Haar value is known for a pure state's first order."""
    source = read_source(state)
    n, origin, matrix = source.n_qubits, source.origin(), source.covariance
    value, spectrum = antiflatness(matrix, order), spectrum_of(matrix)
    if source.is_pure:
        own = [
            Quantity("faf", "FAF" if order == 1 else f"FAF of order {order}", value),
            Quantity("non_gaussianity", "non-Gaussianity (bits)", gaussian_entropy(spectrum)),
        ]
    else:
        name = "N - w_2" if order == 1 else f"N - sum of nu^{2 * order}"
        own = [Quantity("faf", name, value), Quantity("non_gaussianity", "")]
    haar = [quantity._replace(value=None) for quantity in own]
    haar += haar_quantities(n, reference, 2) if source.is_pure and order == 1 else []
    more = {"faf_order": order, "covariance_spectrum": spectrum.tolist()}
    return Comparison(
        facts=heading(n, origin, "covariance", reference) | dict.fromkeys(QUANTITIES),
        title=origin.title,
        corner="exact",
        columns=lambda: [Column("state", own, more=more), Column(HAAR_TITLES[reference], haar)],
        notes=[
            f"Covariance spectrum of the {n} fermionic modes (an electron site is two):",
            textwrap.fill(" ".join(f"{nu:.8f}" for nu in spectrum), 88),
        ],
    )


def scan_report(points: Sequence[Json]) -> Report:
    """One line per point, and under each N the Haar values."""
    reference = "parity" if points[0]["parity"] else "haar"
    haar = haar_quantities if points[0]["copies"] == 2 else third_order_haar_quantities

    def rows() -> Iterator[Json]:
        for n in dict.fromkeys(point["n_qubits"] for point in points):
            yield from (point for point in points if point["n_qubits"] == n)
            yield {"n_qubits": n, "bond_dim": "Haar"} | as_json(haar(n, reference))

    def cell(key: str, row: Json) -> str:
        error, bound = partial(row.get, f"{key}_error"), row.get(f"{key}_bound")
        return with_round_off(Quantity(key, "", row[key], error, bound), 6)

    cells = zip(_SCAN_HEADINGS, (partial(cell, key) for key in QUANTITIES), strict=True)
    keys = ("half_chain_entropy", "ipr_deviation", "frame_potential_deviation")
    return Listing[Json](
        facts={"points": list(points)},
        rows=rows,
        cells={
            "N": lambda row: str(row["n_qubits"]),
            "chi": lambda row: str(row["bond_dim"]),
            **dict(cells),
        },
        panels=lambda: [_scan_panel(points, key) for key in keys],
    )


def _scan_panel(points: Sequence[Json], key: str) -> Panel:
    """One quantity of each N against χ. With a single χ, against N."""
    across, fixed = "bond_dim", "n_qubits"
    if len({point[across] for point in points}) == 1:
        across, fixed = fixed, across
    is_entropy, curves = key == "half_chain_entropy", []
    for value in sorted({point[fixed] for point in points}):
        line = sorted((p for p in points if p[fixed] == value), key=lambda p: p[across])
        y = [p[key] / p["n_qubits"] if is_entropy else abs(p[key]) or math.nan for p in line]
        x = [math.log2(p[across]) for p in line]
        curves.append(Curve("series", f"{_SYMBOLS[fixed]} = {value}", x, y))
    name = "half-chain entropy per qubit" if is_entropy else QUANTITIES[key]
    scale = "log" if not is_entropy and any(point[key] for point in points) else "linear"
    settings = labels(rf"$\log_2$ {_SYMBOLS[across]}", name, yscale=scale)
    return Panel(curves, settings, legend="best" if is_entropy else None)


def disentangling_report(psi: CanonicalMPS | GAMPS, arguments: Namespace) -> tuple[Report, GAMPS]:
    """One search as it was asked for, and a quick one at each power of two below its bond."""
    names = ("number_conserving", "seed", "memory_limit")
    shared = {name: getattr(arguments, name) for name in names}
    max_bond = arguments.max_bond or (_DEFAULT_BOND if arguments.tolerance is None else None)
    state = disentangle(
        psi, max_bond, tolerance=arguments.tolerance, effort=arguments.effort, **shared
    )
    top, target = canonical_state(state.psi).bond_dim, canonical_state(unrotated(psi))
    bonds = [2**power for power in range((top - 1).bit_length())]
    effort = _LOWER_EFFORT * arguments.effort
    found = [disentangle(psi, bond, effort=effort, **shared).fidelity for bond in bonds]
    bonds, found = [*bonds, top], [*found, state.fidelity]
    plain = [truncate(target, bond)[1] for bond in bonds]
    keys = ("bond_dim", "fidelity", "plain_fidelity")
    rows = [dict(zip(keys, row, strict=True)) for row in zip(bonds, found, plain, strict=True)]
    given = {name: getattr(arguments, name) for name in ("tolerance", "effort", *names[:2])}
    sizes = {"n_qubits": state.n_qubits, "original_bond_dim": target.bond_dim}
    notes = ["The last row is the result." + " The others are quicker searches." * (top > 1)]
    notes += [] if arguments.save else ["Keep it with --save FILE, for replica-tn twirl FILE."]
    curves = [
        Curve("state", "disentangled", bonds, [max(1 - f, _LEAST_LOSS) for f in found]),
        Curve("series", "plain compression", bonds, [max(1 - f, _LEAST_LOSS) for f in plain]),
    ]
    axes = {"xscale": "log", "yscale": "log", "xticks": bonds, "xticklabels": bonds}
    return Listing[Json](
        facts=sizes | rows[-1] | given | {"rows": rows},
        title=f"State: {MPSSource(target)}" + ", under a Gaussian layer" * isinstance(psi, GAMPS),
        rows=lambda: rows,
        cells={
            "bond dimension": lambda row: str(row["bond_dim"]),
            "1 - fidelity, disentangled": lambda row: _loss(row["fidelity"]),
            "1 - fidelity, plain": lambda row: _loss(row["plain_fidelity"]),
        },
        notes=notes,
        panels=lambda: [
            Panel(curves, labels("bond dimension", "1 − fidelity") | axes, legend="best")
        ],
    ), state


def _loss(fidelity: float) -> str:
    return f"{1 - fidelity:.2e}" if fidelity < 1 else "0"
