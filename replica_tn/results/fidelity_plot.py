"""The picture of a disentangled state beside its plain compression."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from replica_tn.results.plots import _HAAR, _STATE, _Figure

_FLOOR = 1e-14  # an exact state has no place on a logarithmic axis


def plot_fidelities(bonds: Sequence[int], found: Sequence[float], plain: Sequence[float]) -> Figure:
    """1 − fidelity against the bond dimension."""
    figure = _Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.subplots()
    for fidelities, label, style in (
        (found, "disentangled", _STATE),
        (plain, "plain compression", _HAAR | {"marker": "s", "markersize": 4}),
    ):
        axes.loglog(bonds, np.maximum(1 - np.array(fidelities), _FLOOR), label=label, **style)
    axes.set_xticks(bonds, [*map(str, bonds)])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="bond dimension", ylabel="1 − fidelity")
    axes.legend(frameon=False)
    return figure
