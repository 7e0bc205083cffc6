"""The twirl of an infinite MPS, per qubit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq
from scipy.optimize import minimize_scalar

from replica_tn.engines.sweep.infinite import Growth, TiltedCell
from replica_tn.errors import AccuracyWarning, warn
from replica_tn.results.limits import log2_counting, smaller_side
from replica_tn.states.infinite.faf import second_weight_density
from replica_tn.states.infinite.uniform import UniformMPS
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import counter
from replica_tn.support.tables import as_html, number, table
from replica_tn.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RARE_WEIGHT = 1e-4
_LEAST_FRACTION = 1e-8  # below it, x − x² f / ln 2 is nearer to x than an eigenvalue can tell


class InfiniteTwirl:
    """An infinite MPS after the twirl, per qubit. `thermodynamic_limit` returns one.

    Each value is computed when it is first asked for. ``bond_dim`` is that of its qubits' bonds.
    """

    def __init__(self, state: UniformMPS) -> None:
        self._state, self.bond_dim = state, state.bond_dim
        self._growths: dict[float, Growth] = {}

    def __repr__(self) -> str:
        return f"InfiniteTwirl({self._state})"

    @cached_property
    def faf_deficit_density(self) -> float:
        """How far the FAF per qubit stays below its maximum: f = lim (N − FAF) / N."""
        return second_weight_density(self._state)

    def entropy_density(self, fraction: float = 0.5) -> float:
        """The annealed Rényi-2 entropy per qubit, for a block that is a ``fraction`` of all."""
        if (x := smaller_side(fraction)) < _LEAST_FRACTION:
            return x
        advice = "Compress the state. Its faf_deficit_density (--faf-only) needs little memory."
        require_memory(self._cell.peak_memory, f"the entropy of {self._state}", advice)
        weights = []
        with threads_unless(None) as pool, counter("entropy", "cells", None) as bar:

            def growth(t: float) -> float:
                if t not in self._growths:
                    self._growths[t] = self._cell.growth(t, pool, bar.update)
                weights.append(self._growths[t].weight)
                return self._growths[t].log2

            entropy = entropy_density(x, growth)
        if (weight := min(weights)) < _RARE_WEIGHT:
            size = f"below {_RARE_WEIGHT:.0e}" if self._state.whole else f"{weight:.0e}"
            warn(
                f"this state is nearly a cat state: a long-lived branch of weight {size} can set "
                "its annealed entropy, which only very long chains would then show. If that branch "
                "is left over from iDMRG, run it again with a larger svd_min",
                AccuracyWarning,
            )
        return min(entropy, x)

    def as_dict(self) -> dict[str, Any]:
        """The command line's JSON."""
        return self._facts() | {"half_chain_entropy_density": self.entropy_density()}

    def summary(self) -> str:
        """The command line's table."""
        return self._table(self.entropy_density())

    def plot(self) -> Figure:
        """The entropy per qubit against the block's fraction, beside Gaussian and Haar states."""
        from replica_tn.results import plots  # matplotlib loads slowly

        half = np.linspace(0, 0.5, 6)
        own = [self.entropy_density(x) for x in half[::-1]]
        fine = np.linspace(0, 1, 101)
        gaussian = [entropy_density(min(x, 1 - x), _gaussian_growth) for x in fine]
        return plots.plot_densities((np.linspace(0, 1, 11), own[:0:-1] + own), (fine, gaussian))

    @cached_property
    def _cell(self) -> TiltedCell:
        return TiltedCell(self._state.whole or self._state)

    def _facts(self) -> dict[str, Any]:
        sizes = {"cell_qubits": self._state.n_qubits, "bond_dim": self.bond_dim}
        return sizes | {"version": __version__, "faf_deficit_density": self.faf_deficit_density}

    def _table(self, entropy: float | None) -> str:
        deficit = self.faf_deficit_density
        rows = {"FAF": (1 - deficit, 0.0, 1.0), "FAF deficit, 1 - FAF": (deficit, 1.0, 0.0)}
        if entropy is not None:
            rows["half-chain entropy (bits)"] = entropy, entropy_density(0.5, _gaussian_growth), 0.5
        cells = [[name, *(number(value, 7) for value in values)] for name, values in rows.items()]
        return table(["per qubit", "state", "Gaussian", "Haar"], cells, f"State: {self._state}")

    def _repr_html_(self) -> str:
        return as_html(f"{self!r}\nsummary() computes its table, and plot() draws it.")


def without_entropy(result: InfiniteTwirl) -> tuple[dict[str, Any], str]:
    """The JSON and the table, as far as one copy's environments give them."""
    return result._facts(), result._table(None)


def entropy_density(x: float, log2_growth: Callable[[float], float]) -> float:
    """The minimum that `log2_counting` describes, for a fraction x ≤ ½ and a given log2 λ(t)."""

    def exponent(share: float) -> float:
        t = float(share) * x
        return float(log2_counting(*(fmpq(*y.as_integer_ratio()) for y in (x, t)))) + log2_growth(t)

    if x == 0:
        return 0.0
    if x == 0.5:  # a pure state's exponent is the same at t and (1 − t) / (1 + t)
        return x - exponent(2 * (math.sqrt(2) - 1))
    found = minimize_scalar(exponent, bounds=(0, 1), method="bounded", options={"xatol": 1e-4})
    # The search stops short of the end, which is the minimum if no light string has any weight.
    return float(x - min(found.fun, exponent(1) if found.x > 0.999 else math.inf))


def _gaussian_growth(t: float) -> float:
    return math.log2(1 + t * t)
