"""What a command has to show: values for JSON, a table, and a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from replica_tn.api.correlators import gaussian_entropy
from replica_tn.api.storing import Storable
from replica_tn.engines.base import Plan
from replica_tn.results.infinite import InfiniteTwirl, without_entropy
from replica_tn.results.quantities import HAAR_TITLES, QUANTITIES, cell
from replica_tn.results.sampled import SampledTwirl
from replica_tn.results.three_copies import ThreeCopyTwirl, third_order_haar_quantities
from replica_tn.results.two_copies import Twirl, haar_quantities
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mixed import MixedState
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import antiflatness, spectrum_of
from replica_tn.support.tables import number, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCAN_HEADER = [
    "N",
    "chi",
    "FAF",
    "entropy",
    "log2 IPR",
    "log2 FP",
    "IPR dev",
    "FP dev",
    "distance",
]


class Report(NamedTuple):
    """Each part is made only if it is asked for."""

    values: Callable[[], dict[str, Any]]
    text: Callable[[], str]
    draw: Callable[[], Figure] | None = None
    result: Storable | None = None
    was_interrupted: bool = False


def result_report(result: Twirl | ThreeCopyTwirl | SampledTwirl, reference: str | None) -> Report:
    """What a twirl shows of itself."""
    return Report(
        partial(result.as_dict, reference),
        partial(result.summary, reference),
        partial(result.plot, reference),
        result,
    )


def infinite_report(result: InfiniteTwirl, faf_only: bool) -> Report:
    """The densities of an infinite chain."""
    if faf_only:
        values, text = without_entropy(result)
        return Report(lambda: values, lambda: text)
    return Report(result.as_dict, result.summary, result.plot)


def faf_report(state: CanonicalMPS | MixedState, order: int, reference: str) -> Report:
    """What the covariance matrix gives. The Haar value is known for a pure state's first order."""
    source = read_source(state)
    n, origin, matrix = source.n_qubits, source.origin(), source.covariance
    value, spectrum = antiflatness(matrix, order), spectrum_of(matrix)
    entropy, haar = None, None
    if source.is_pure:
        entropy = gaussian_entropy(spectrum)
        haar = haar_quantities(n, reference == "parity", 2)["faf"] if order == 1 else None
        rows = [["FAF" if order == 1 else f"FAF of order {order}", number(value), number(haar)]]
        rows.append(["non-Gaussianity (bits)", number(entropy), number(None)])
    else:
        rows = [["N - w_2" if order == 1 else f"N - sum of nu^{2 * order}", number(value), "-"]]
    values = {"n_qubits": n, **origin.facts, "method": "covariance", "reference": reference}
    values |= dict.fromkeys(QUANTITIES) | {"faf": value, "faf_order": order}
    values |= {"non_gaussianity": entropy, "covariance_spectrum": spectrum.tolist()}
    listing = textwrap.fill(" ".join(f"{nu:.8f}" for nu in spectrum), 88)
    below = f"Covariance spectrum of the {n} fermionic modes (an electron site is two):\n{listing}"
    header = ["exact", "state", HAAR_TITLES[reference]]
    return Report(lambda: values, partial(table, header, rows, origin.title, below))


def plan_report(plan: Plan) -> Report:
    """The cost of a twirl."""
    names = ("source", "method", "flops", "peak_memory", "memory_limit", "n_slices", "fits")
    more = ("forecast",) if plan.forecast else ()
    return Report(lambda: {name: getattr(plan, name) for name in names + more}, plan.__str__)


def scan_report(rows: Sequence[dict[str, Any]]) -> Report:
    """One line per point, and under each N the Haar values."""

    def text() -> str:
        parity, lines = rows[0]["parity"], []
        for n in dict.fromkeys(row["n_qubits"] for row in rows):
            is_two = rows[0]["copies"] == 2
            haar = (
                haar_quantities(n, parity, 2 * n)
                if is_two
                else third_order_haar_quantities(n, parity)
            )
            for row in [*(row for row in rows if row["n_qubits"] == n), haar]:
                cells = (cell(row, key, 6) for key in QUANTITIES)
                lines.append([str(n), str(row.get("bond_dim", "Haar")), *cells])
        return table(_SCAN_HEADER, lines)

    def draw() -> Figure:
        from replica_tn.results import plots  # matplotlib loads slowly

        return plots.plot_scan(rows)

    return Report(lambda: {"points": list(rows)}, text, draw)
