"""``replica-tn disentangle``: the fidelity against the bond dimension, beside plain compression."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from replica_tn.api.disentangling import disentangle
from replica_tn.cli.reports import Report
from replica_tn.gamps.state import GAMPS
from replica_tn.readers.objects import canonical_state
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import truncate
from replica_tn.states.rotated import unrotated
from replica_tn.support.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_BOND = 8
_LOWER_EFFORT = 0.1  # of the search's, for each of the rows that only show the trend


def disentangling_report(psi: CanonicalMPS | GAMPS, arguments: Namespace) -> Report:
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

    def values() -> dict[str, Any]:
        keys = ("bond_dim", "fidelity", "plain_fidelity")
        rows = [dict(zip(keys, row, strict=True)) for row in zip(bonds, found, plain, strict=True)]
        given = {name: getattr(arguments, name) for name in ("tolerance", "effort", *names[:2])}
        sizes = {"n_qubits": state.n_qubits, "original_bond_dim": target.bond_dim}
        return sizes | rows[-1] | given | {"rows": rows}

    def text() -> str:
        cells = zip(map(str, bonds), map(_loss, found), map(_loss, plain), strict=True)
        header = ["bond dimension", "1 - fidelity, disentangled", "1 - fidelity, plain"]
        above = f"State: {MPSSource(target)}" + ", under a Gaussian layer" * isinstance(psi, GAMPS)
        below = "The last row is the result." + " The others are quicker searches." * (top > 1)
        below += "" if arguments.save else "\nKeep it with --save FILE, for replica-tn twirl FILE."
        return table(header, list(cells), above, below)

    def draw() -> Figure:
        from replica_tn.results.fidelity_plot import plot_fidelities  # matplotlib loads slowly

        return plot_fidelities(bonds, found, plain)

    return Report(values, text, draw, state)


def _loss(fidelity: float) -> str:
    return f"{1 - fidelity:.2e}" if fidelity < 1 else "0"
