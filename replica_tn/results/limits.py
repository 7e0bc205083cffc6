"""The results at infinite N, per qubit: of random GAMPS in closed form, and of an infinite MPS."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

import numpy as np
from flint import arb, fmpq

from replica_tn.commutant.doping.gates import read_gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.engines.limits.entropy import CellEntropy, ensemble_entropy, gaussian_entropy
from replica_tn.errors import FloatRangeError, format_integer
from replica_tn.numerics.balls import DEFAULT_BITS, settle, to_float
from replica_tn.numerics.scaled import Array
from replica_tn.reports.panels import Curve, Panel, density_panel
from replica_tn.reports.report import Column, Comparison, Quantity, Report, Reported, plain
from replica_tn.results.average import QUANTITIES
from replica_tn.states.infinite.faf import second_weight_density
from replica_tn.states.infinite.uniform import UniformMPS
from replica_tn.support.caching import cached_property
from replica_tn.version import __version__

_CELL = partial(plain, digits=7)


@dataclass(frozen=True)
class ThermodynamicLimit(Reported):
    """Random GAMPS of infinitely many qubits. `thermodynamic_limit` returns one.

    Its values are functions of f = lim w_2 / N. At f = 1 the deviations diverge, and are ``inf``.
    They rest on a central-limit argument: (p − N) / √(N/2) is normal with variance 1 − f.
    """

    bond_dim: int
    parity: bool
    _decay: Fraction = field(default=Fraction(0), repr=False)  # Σ κ t/N over the gates

    def doped(self, gate: object, times_per_qubit: float) -> ThermodynamicLimit:
        """The limit of ``twirl(ensemble).doped(gate, times_per_qubit · N)``.

        f becomes f e^(−κ · times_per_qubit), where κ is 4 for CZ. The entropy has no closed form.
        """
        moves, density = chances(read_gate(gate)), times_per_qubit
        is_number = isinstance(density, numbers.Real) and not isinstance(density, bool)
        if not (is_number and 0 <= density < 1e300):
            raise ValueError(f"times_per_qubit must be a number of at least 0, not {density!r}")
        if density and not moves.rate and not moves.is_gaussian:
            raise ValueError(
                "this gate does not lower w_2 / N, as none on one qubit does, and the formulas of "
                "the limit do not hold for it: dope a twirl of finite N"
            )
        rate = Fraction(int(moves.rate.p), int(moves.rate.q))
        return replace(self, _decay=self._decay + rate * Fraction(float(density)))

    def __repr__(self) -> str:
        doping = f", doped to exp(-{float(self._decay):.6g}) f" * bool(self._decay)
        return f"ThermodynamicLimit(bond_dim={self.bond_dim}, parity={self.parity}{doping})"

    @property
    def faf_deficit_density(self) -> float:
        """How far the FAF per qubit stays below its maximum: f = lim (N − FAF) / N."""
        return self._rounded(lambda f: f, 1.0)

    @property
    def ipr_deviation(self) -> float:
        """IPR / Haar IPR − 1 = (1 − f)^−1/2 − 1."""
        return self._rounded(lambda f: (1 - f).rsqrt() - 1, math.inf)

    @property
    def frame_potential_deviation(self) -> float:
        """The same for the frame potential: (1 − f²)^−1/2 − 1."""
        return self._rounded(lambda f: (1 - f * f).rsqrt() - 1, math.inf)

    @property
    def trace_distance(self) -> float:
        """The total variation distance between the normal laws N(0, 1 − f) and N(0, 1)."""

        def distance(f: arb) -> arb:
            crossing = (-(-f).log1p() / (2 * f)).sqrt()  # in units of the narrow law's √2 σ
            return crossing.erf() - (crossing * (1 - f).sqrt()).erf()

        return self._rounded(distance, 1.0)

    def entropy_density(self, fraction: float = 0.5) -> float:
        """The annealed Rényi-2 entropy per qubit, for a block that is a ``fraction`` of all."""
        if self._decay:
            raise ValueError(
                "the entropy after doping has no closed form: take the page_curve() of "
                f"rt.twirl(rt.RandomMPS(N, {format_integer(self.bond_dim)}, {self.parity}))"
                ".doped(gate, times) at a large N"
            )
        return ensemble_entropy(self.bond_dim, self.parity, fraction)

    def _rounded(self, formula: Callable[[arb], arb], at_one: float) -> float:
        square = self.bond_dim**2
        f = fmpq(5, square + 1) if self.parity else fmpq(5 * square - 2, square * (2 * square + 1))
        if f >= 1 and not self._decay:
            return at_one
        decay = fmpq(*self._decay.as_integer_ratio())
        if decay > 1000:
            raise FloatRangeError("so many gates bring this limit below float64: take fewer")
        bits = DEFAULT_BITS + 2 * square.bit_length() + 3 * int(self._decay)
        bits += decay.q.bit_length() if f >= 1 else 0
        (ball,) = settle(lambda: [formula(arb(f).min(arb(1)) * arb(-decay).exp())], bits, 16 * bits)
        return to_float(ball, "this limit", "a smaller bond_dim" + " or fewer gates" * bool(decay))

    def _report(self, reference: str | None) -> Report:
        def columns() -> list[Column]:
            own, *others = _densities(self, with_entropy=not self._decay)
            keys = ("ipr_deviation", "frame_potential_deviation", "trace_distance")
            more = [Quantity(key, QUANTITIES[key], getattr(self, key), style=_CELL) for key in keys]
            return [Column("random GAMPS", [*own.quantities, *more]), *others]

        facts = {"bond_dim": self.bond_dim, "parity": self.parity, "version": __version__}
        return Comparison(
            facts=facts | {"doping_exponent": float(self._decay)},
            title=repr(self),
            corner="per qubit",
            columns=columns,
            notes=["The deviations and the trace distance are those of the whole chain."],
            panels=partial(_page_curve, self),
        )


class InfiniteTwirl(Reported):
    """An infinite MPS after the twirl, per qubit. `thermodynamic_limit` returns one.

    Each value is computed when it is first asked for. ``bond_dim`` is that of its qubits' bonds.
    """

    def __init__(self, state: UniformMPS, _cell: Sequence[Array] = ()) -> None:
        self._state, self._cell = state, _cell  # as it was given, which is what a file keeps
        self.bond_dim, self._entropy = state.bond_dim, CellEntropy(state)

    def __repr__(self) -> str:
        return f"InfiniteTwirl({self._state})"

    @cached_property
    def faf_deficit_density(self) -> float:
        """How far the FAF per qubit stays below its maximum: f = lim (N − FAF) / N."""
        return second_weight_density(self._state)

    def entropy_density(self, fraction: float = 0.5) -> float:
        """The annealed Rényi-2 entropy per qubit, for a block that is a ``fraction`` of all."""
        return self._entropy.at(fraction)

    def _report(self, reference: str | None) -> Report:
        return infinite_report(self, with_entropy=True)


def infinite_report(result: InfiniteTwirl, with_entropy: bool) -> Report:
    """The report of an infinite state. Without the entropy it needs only one copy."""
    sizes = {"cell_qubits": result._state.n_qubits, "bond_dim": result.bond_dim}
    return Comparison(
        facts=sizes | {"version": __version__},
        title=f"State: {result._state}",
        corner="per qubit",
        columns=partial(_densities, result, with_entropy),
        panels=partial(_page_curve, result),
    )


def _densities(result: ThermodynamicLimit | InfiniteTwirl, with_entropy: bool) -> list[Column]:
    """Its FAF and entropy per qubit, beside those of Gaussian and Haar states."""

    def column(title: str, deficit: float, entropy: Callable[[float], float]) -> Column:
        rows = [("", "FAF", 1 - deficit), ("faf_deficit_density", "FAF deficit, 1 - FAF", deficit)]
        if with_entropy:
            rows.append(("half_chain_entropy_density", "half-chain entropy (bits)", entropy(0.5)))
        return Column(title, [Quantity(*row, style=_CELL) for row in rows])

    own = column("state", result.faf_deficit_density, result.entropy_density)
    return [own, column("Gaussian", 1.0, gaussian_entropy), column("Haar", 0.0, lambda x: x)]


def _page_curve(result: ThermodynamicLimit | InfiniteTwirl) -> list[Panel]:
    half = [result.entropy_density(x) for x in np.linspace(0, 0.5, 6)[::-1]]
    own = Curve("state", "state", np.linspace(0, 1, 11), half[:0:-1] + half)
    fine = np.linspace(0, 1, 101)
    return [density_panel(own, Curve("gaussian", "Gaussian", fine, [*map(gaussian_entropy, fine)]))]
