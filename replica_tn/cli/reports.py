"""What a command has to show: values for JSON, a table, and a picture."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from replica_tn.commutant.weights import haar_weights
from replica_tn.engines.base import Plan
from replica_tn.operators.quantifiers import FAF
from replica_tn.results.sampled import SampledTwirl
from replica_tn.results.twirled import QUANTITIES, AnyTwirl, summarise, summarise_haar
from replica_tn.results.two_copies import Twirl, closed_form
from replica_tn.support.tables import format_table

_LABELS = {
    "faf": "FAF",
    "half_chain_entropy": "half-chain entropy (bits)",
    "log2_ipr": "log2 IPR",
    "log2_frame_potential": "log2 frame potential",
    "ipr_deviation": "IPR deviation",
    "frame_potential_deviation": "frame potential deviation",
    "trace_distance": "trace distance",
}
_HAAR_TITLES = {"haar": "Haar", "parity": "Haar, fixed parity"}


class Report(NamedTuple):
    """``draw`` takes the `plots` module, which loads only if a picture is asked for."""

    values: dict[str, Any]
    text: str
    draw: Callable[[Any], Any] | None = None

    def under(self, title: str, **values: Any) -> Report:
        """The same report with a title above its text, and more values ahead of its own."""
        return Report(values | self.values, f"{title}\n\n{self.text}", self.draw)


def number(value: float | None, digits: int = 12) -> str:
    """A table cell, with ``digits`` decimals or, for a small number, significant digits."""
    if value is None:
        return "-"
    return f"{value:.{digits}f}" if 0.1 <= abs(value) < 1000 else f"{value:.{digits}g}"


def twirl_report(twirled: AnyTwirl, reference: str | None, label: str) -> Report:
    """The standard quantities, each beside its Haar value."""
    reference = reference or twirled.reference
    n, own = twirled.n_qubits, summarise(twirled, reference)
    degree = twirled.max_degree if isinstance(twirled, Twirl) else 2 * n
    haar = summarise_haar(n, twirled.copies, reference == "parity", degree)
    rows = [[_LABELS[key], _cell(own, key), _cell(haar, key)] for key in QUANTITIES]
    title = "after the twirl" if twirled.copies == 2 else "three copies (third order)"
    text = format_table([title, label, _HAAR_TITLES[reference]], rows)
    values = {"n_qubits": twirled.n_qubits, "method": twirled.method, "reference": reference}
    values |= {"copies": twirled.copies, **own, "haar": haar}
    if degree < 2 * n:
        text += f"\n\nA dash marks what needs weights beyond degree {degree}."
        values["max_degree"] = degree
    return Report(values, text, lambda plots: plots.plot_twirl(twirled, label, reference))


def _cell(values: dict[str, Any], key: str, digits: int = 12) -> str:
    """A quantity, with its error or as its bound where three copies give those."""
    if bound := values.get(f"{key}_bound"):
        return f"< {number(bound, 6)}"
    error = values.get(f"{key}_error")
    return number(values[key], digits) + (f" ± {error:.0e}" if error else "")


def with_compression(report: Report, twirled: AnyTwirl) -> Report:
    """Add what ``--max-bond`` has cost."""
    note = (
        f"Compressed with fidelity {twirled.fidelity:.10g}. The sectors and the trace distance are "
        f"off by at most {twirled.error_bound:.3g}.\n"
        "That bound does not control the entropy, the IPR, the frame potential or their deviations."
    )
    values = report.values | {"fidelity": twirled.fidelity, "error_bound": twirled.error_bound}
    return Report(values, f"{report.text}\n\n{note}", report.draw)


def sampled_report(sampled: SampledTwirl, reference: str) -> Report:
    """What Bell samples resolve, with standard errors."""
    faf, distance = sampled.faf, sampled.trace_distance(reference)
    haar_faf = _haar_faf(sampled.n_qubits, reference)
    rows = [["FAF", str(faf), number(haar_faf)], ["trace distance", str(distance), "0"]]
    values = {"n_qubits": sampled.n_qubits, "method": "sampling", "reference": reference}
    values |= dict.fromkeys(QUANTITIES) | {
        "shots": sampled.shots,
        "faf": faf.value,
        "faf_error": faf.error,
        "trace_distance": distance.value,
        "trace_distance_error": distance.error,
        "sectors": sampled.sectors.tolist(),
        "sectors_error": sampled.sectors_error.tolist(),
    }
    text = format_table([f"from {sampled.shots:,} shots", "state", _HAAR_TITLES[reference]], rows)
    text += "\n\nSampling cannot resolve the half-chain entropy, the IPR or the frame potential."
    return Report(values, text, lambda plots: plots.plot_sampled(sampled, "state", reference))


def faf_report(n_qubits: int, value: float, order: int, reference: str) -> Report:
    """The exact FAF alone. The Haar value is known for the first order."""
    haar = _haar_faf(n_qubits, reference) if order == 1 else None
    rows = [["FAF" if order == 1 else f"FAF of order {order}", number(value), number(haar)]]
    values = {"n_qubits": n_qubits, "method": "covariance", "reference": reference}
    values |= dict.fromkeys(QUANTITIES) | {"faf": value, "faf_order": order}
    return Report(values, format_table(["exact", "state", _HAAR_TITLES[reference]], rows))


def plan_report(plan: Plan) -> Report:
    """The cost of a twirl."""
    names = ("source", "method", "flops", "peak_memory", "memory_limit", "n_slices", "fits")
    return Report({name: getattr(plan, name) for name in names}, str(plan))


def scan_report(rows: Sequence[dict[str, Any]]) -> Report:
    """One line per point, and under each N the Haar values."""
    header = ["N", "chi", "FAF", "entropy", "log2 IPR", "log2 FP", "IPR dev", "FP dev", "distance"]
    parity, copies = rows[0]["parity"], rows[0]["copies"]
    lines = []
    for n in dict.fromkeys(row["n_qubits"] for row in rows):
        haar = summarise_haar(n, copies, parity, 2 * n) | {"bond_dim": "Haar"}
        for row in [*(row for row in rows if row["n_qubits"] == n), haar]:
            lines.append([str(n), str(row["bond_dim"]), *(_cell(row, q, 6) for q in QUANTITIES)])
    text = format_table(header, lines)
    return Report({"points": list(rows)}, text, lambda plots: plots.plot_scan(rows))


def _haar_faf(n_qubits: int, reference: str) -> float:
    return closed_form(haar_weights(n_qubits, reference == "parity")).expect(FAF())
