"""The columns of the format ``replica-tn-scan-1``."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

Row = dict[str, Any]
Key = tuple[Any, ...]

FORMAT = "replica-tn-scan-1"
PARAMETERS = ("n_qubits", "bond_dim", "parity", "copies")
REQUIRED = (
    "faf",
    "half_chain_entropy",
    "log2_ipr",
    "log2_frame_potential",
    "ipr_deviation",
    "frame_potential_deviation",
)
OPTIONAL = {
    "trace_distance": 2,
    "trace_distance_bound": 3,
    "ipr_deviation_error": 3,
    "frame_potential_deviation_error": 3,
}
"""Each with the number of copies at which it has a value."""
RESULTS = (*REQUIRED, *OPTIONAL)
COLUMNS = (*PARAMETERS, *RESULTS, "version", "format")
"""The format's name comes last, so that a row which ends in it is whole."""


def key(row: Row) -> Key:
    """The parameters that tell one point from another."""
    return tuple(row[name] for name in PARAMETERS)


def missing(new: Iterable[Row], rows: Iterable[Row]) -> list[Row]:
    """The ``new`` points that ``rows`` lacks. Another scan may have saved some meanwhile."""
    present = set(map(key, rows))
    return [row for row in new if key(row) not in present]
