"""The standard quantities of a twirl, as the command line and the scans report them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from replica_tn.commutant.weights import haar_weights
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential
from replica_tn.results.moments import moment
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl, closed_form

QUANTITIES = (
    "faf",
    "half_chain_entropy",
    "log2_ipr",
    "log2_frame_potential",
    "ipr_deviation",
    "frame_potential_deviation",
    "trace_distance",
)

AnyTwirl = Twirl | ThreeCopyTwirl


def summarise(twirled: AnyTwirl, reference: str | None = None) -> dict[str, Any]:
    """The `QUANTITIES`, of order ``copies``. One that the twirl cannot give is None."""
    n, copies = twirled.n_qubits, twirled.copies
    max_degree = twirled.max_degree if isinstance(twirled, Twirl) else 2 * n
    operators = {"ipr": IPR(copies=copies), "frame_potential": FramePotential(copies=copies)}
    values: dict[str, Any] = dict.fromkeys(QUANTITIES)
    if max_degree == 2 * n:  # first, so that the rest reuses its weights
        for name, operator in operators.items():
            values[f"log2_{name}"] = twirled.log2_expect(operator)
            values[f"{name}_deviation"] = twirled.deviation(operator, reference)
    if isinstance(twirled, ThreeCopyTwirl):
        for name, operator in operators.items():
            values[f"{name}_deviation_error"] = twirled.deviation_error(operator, reference)
        values["trace_distance_bound"] = twirled.trace_distance_bound(reference)
        values["half_chain_entropy"] = float(twirled.page_curve()[n // 2])
        # Υ_002 is Σ γ_μ γ_ν ⊗ γ_μ γ_ν on two of the copies, whose average is −w_2.
        overlap = twirled._overlaps.values[2].real * math.sqrt(math.comb(2 * n, 2))
        return values | {"faf": max(n + float(overlap), 0.0)}
    if max_degree == 2 * n:
        values["trace_distance"] = twirled.trace_distance(reference)
    if max_degree >= n // 2 * 2:
        values["half_chain_entropy"] = 0.0 - twirled.log2_expect(Purity(n // 2))
    if max_degree >= 2:
        values["faf"] = max(twirled.expect(FAF()), 0.0)
    return values


def summarise_haar(n_qubits: int, copies: int, parity: bool, max_degree: int) -> dict[str, Any]:
    """The same for Haar states, from closed forms."""
    two = replace(closed_form(haar_weights(n_qubits, parity)), max_degree=max_degree)
    values = summarise(two, "parity" if parity else "haar")
    if copies == 3:
        haar = moment(RandomMPS(n_qubits, 2**n_qubits, parity), 3)
        values["log2_ipr"] = haar.log2_expect(IPR(copies=3))
        values["log2_frame_potential"] = haar.log2_expect(FramePotential(copies=3))
        values["half_chain_entropy"] = 0.0 - haar.log2_expect(Purity(n_qubits // 2, copies=3)) / 2
    return values
