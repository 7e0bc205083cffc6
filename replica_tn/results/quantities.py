"""The standard quantities of a twirl, as the tables, the JSON and the scans report them."""

from __future__ import annotations

import math
from collections.abc import Mapping

from replica_tn.support.tables import number

Quantities = dict[str, float | None]

QUANTITIES = {
    "faf": "FAF",
    "half_chain_entropy": "half-chain entropy (bits)",
    "log2_ipr": "log2 IPR",
    "log2_frame_potential": "log2 frame potential",
    "ipr_deviation": "IPR deviation",
    "frame_potential_deviation": "frame potential deviation",
    "trace_distance": "trace distance",
}
"""Each one's key, and its name in a table."""

HAAR_TITLES = {"haar": "Haar", "parity": "Haar, fixed parity"}


def estimated_cell(values: Mapping[str, float | None], key: str) -> str:
    """A quantity with its error, down to the error's second digit."""
    value, error = values[key], values[f"{key}_error"]
    if value is None or not error:
        return cell(values, key)
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return f"{value:.{decimals}f} ± {error:.1e}"


def cell(values: Mapping[str, float | None], key: str, digits: int = 12) -> str:
    """A quantity, with its error or as its bound where ``values`` has those."""
    if bound := values.get(f"{key}_bound"):
        return f"< {number(bound, 6)}"
    error = values.get(f"{key}_error")
    return number(values[key], digits) + (f" ± {error:.0e}" if error else "")
