"""The standard quantities of a twirl, as the command line and the scans report them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential
from replica_tn.two_copies import Twirl

QUANTITIES = (
    "faf",
    "half_chain_entropy",
    "log2_ipr",
    "log2_frame_potential",
    "ipr_deviation",
    "frame_potential_deviation",
    "trace_distance",
)


def summarise(twirled: Twirl, reference: str | None = None) -> dict[str, Any]:
    """The `QUANTITIES`. One that needs more than the twirl's ``max_degree`` is None."""
    half = twirled.n_qubits // 2
    values: dict[str, Any] = dict.fromkeys(QUANTITIES)
    if twirled.max_degree == 2 * twirled.n_qubits:  # first, so that the rest reuses its weights
        values |= {
            "log2_ipr": twirled.log2_expect(IPR()),
            "log2_frame_potential": twirled.log2_expect(FramePotential()),
            "ipr_deviation": twirled.deviation(IPR(), reference),
            "frame_potential_deviation": twirled.deviation(FramePotential(), reference),
            "trace_distance": twirled.trace_distance(reference),
        }
    if twirled.max_degree >= 2 * half:
        values["half_chain_entropy"] = 0.0 - twirled.log2_expect(Purity(half))
    if twirled.max_degree >= 2:
        values["faf"] = max(twirled.expect(FAF()), 0.0)
    return values


def haar_twirl(twirled: Twirl, reference: str | None = None) -> Twirl:
    """The reference ensemble, limited to the same degrees."""
    return replace(twirled._haar(twirled._has_parity(reference)), max_degree=twirled.max_degree)
