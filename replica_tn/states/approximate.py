"""The warning for a state that only stands in for another, as one from `disentangle` does."""

from __future__ import annotations

from replica_tn.errors import warn
from replica_tn.states.rotated import RotatedState


def warn_if_approximate(state: object) -> None:
    """No result of such a state counts what its own fidelity has lost."""
    if isinstance(state, RotatedState) and (fidelity := getattr(state, "fidelity", 1)) < 1:
        warn(
            f"this GAMPS approximates another state, with 1 - fidelity = {1 - fidelity:.2e}. "
            "The results and their errors are the approximation's."
        )
