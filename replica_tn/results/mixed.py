"""The result of twirling a mixed state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, cast

from flint import arb

from replica_tn.commutant.references import Scrambled
from replica_tn.commutant.weights import FloatWeights, Weights
from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.operators.purity import Purity
from replica_tn.results.average import Average
from replica_tn.results.quantities import QUANTITIES, Quantities, cell
from replica_tn.results.two_copies import Twirl, closed_form
from replica_tn.results.views import float_sectors
from replica_tn.sources.base import Origin
from replica_tn.states.mixed.checks import MOST_NEGATIVE, not_positive
from replica_tn.support.caching import cached_property

_SHOWN_DEGREES = (2, 4, 6, 8)


@dataclass(frozen=True, eq=False, repr=False)
class MixedTwirl(Twirl):
    """The `Twirl` of a `MixedState`, with its purity and its Gaussian reference.

    Its Haar reference is the same ρ under Haar-random unitaries, which keep its purity. With
    ``reference="parity"`` they are those that conserve or flip the parity.
    """

    _gaussian_weights: FloatWeights = field(kw_only=True)

    @property
    def purity(self) -> float:
        """Tr ρ², which no unitary changes. ``log2_expect(rt.Purity(N))`` is its logarithm."""
        return self.expect(Purity(self.n_qubits))

    @cached_property
    def gaussian(self) -> MixedTwirl:
        """The twirl of the Gaussian state that has the same covariance matrix.

        A thermal state of free fermions is that state. Any other has only w_2 in common with it.
        Gates that dope this twirl act on that state too.
        """
        if self._doping:
            gaussian = cast(MixedTwirl, self._doping.undoped).gaussian
            for gate, times in self._doping.rounds:
                gaussian = gaussian.doped(gate, times)
            return gaussian
        origin = Origin("The Gaussian state with the same covariance", "Gaussian")
        exact = replace(self, fidelity=1.0, error_bound=0.0, ladder=None)
        return replace(exact, method="covariance", _source=self._gaussian_weights, _origin=origin)

    def as_dict(self, reference: str | None = None) -> dict[str, Any]:
        """The command line's JSON, with the purity, the weights, and both for `gaussian` too."""
        values, gaussian = super().as_dict(reference), self.gaussian
        values |= self._own_values() | {"log2_purity_error": None}
        if self._cut_at is None and self._knows_errors:
            values["log2_purity_error"] = self._log2_error(Purity(self.n_qubits))
        values["haar"] |= {key: values[key] for key in ("purity", "log2_purity")}
        own = gaussian._quantities(values["reference"]) | gaussian._own_values()
        return values | {"gaussian": own}

    def _own_values(self) -> dict[str, Any]:
        logarithm = None if self._cut_at is not None else self.log2_expect(Purity(self.n_qubits))
        purity = 2**logarithm if logarithm is not None and logarithm > -1022 else None
        weights = [
            None if value == -math.inf else value for value in self._clear_weights().tolist()
        ]
        return {"purity": purity, "log2_purity": logarithm, "log2_weights": weights}

    def _clear_weights(self) -> Array:
        """log2 of the weights, with −inf for those that cannot be told from zero."""
        return self._logarithms(
            lambda: [w if w > 0 else arb(0) for w in self._source.up_to(self.max_degree)]
        )

    def _grid(self, values: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
        names = {"purity": "purity", "log2_purity": "log2 purity"} | QUANTITIES | {"faf": "N - w_2"}
        own = self._own_cells(values)
        rows = [
            [
                name,
                own.get(key) or self._cell(values, key),
                cell(values["gaussian"], key),
                cell(values["haar"], key),
            ]
            for key, name in names.items()
        ]
        gaussian = values["gaussian"]["log2_weights"]
        rows += [[f"w_{n}", own[f"w_{n}"], _weight(gaussian[n]), ""] for n in self._shown_degrees]
        title = "Gaussian, then doped" if self._doping else "Gaussian, same covariance"
        others = [title, self._haar_title(values["reference"])]
        return ["after the twirl", self._origin.label, *others], rows

    @property
    def _shown_degrees(self) -> list[int]:
        return [n for n in _SHOWN_DEGREES if n <= self.max_degree]

    def _own_cells(self, values: dict[str, Any]) -> dict[str, str]:
        """The purity and the first weights, which have their errors if they are extrapolated."""
        logs, degrees = values["log2_weights"], self._shown_degrees
        cells = {"purity": cell(values, "purity")} | {f"w_{n}": _weight(logs[n]) for n in degrees}
        if self.ladder and self.error_bound:
            errors = self._spread(lambda twirl: twirl._source.up_to(degrees[-1] if degrees else 0))
            cells |= {
                f"w_{n}": _with_error(2 ** logs[n], errors[n])
                for n in degrees
                if logs[n] is not None
            }
            if purity := values["purity"]:
                share = self._error(lambda tw: tw._average(Purity(self.n_qubits)) / purity)
                cells["purity"] = _with_error(purity, share * purity)
        return cells

    def _haar_title(self, reference: str) -> str:
        return "Haar, same purity" + " and parity" * (reference == "parity")

    def _notes(self, values: dict[str, Any]) -> list[str]:
        note = "N - w_2 is not zero for a mixed Gaussian state: compare the first two columns."
        if self._doping:
            note = "The second column had the same covariance before the gates, and took them too."
        return [note, *super()._notes(values)]

    def _drawn_sectors(self, parity: bool) -> list[Array]:
        return [*super()._drawn_sectors(parity), float_sectors(self.gaussian._source)]

    def _drawn_weights(self) -> tuple[Array, Array]:
        return self._clear_weights(), self.gaussian._clear_weights()

    def _gaussian(self) -> Twirl:
        return self.gaussian

    def _haar(self, parity: bool) -> Twirl:
        return closed_form(Scrambled(self.n_qubits, self._capped, parity))

    def _haar_quantities(self, parity: bool) -> Quantities:
        if self._cut_at is not None:
            return dict.fromkeys(QUANTITIES)
        haar, name = self._haar(parity), "parity" if parity else "haar"
        return _OwnReference(self.n_qubits, haar.method, haar.max_degree, haar._source)._quantities(
            name
        )

    def _equals(self, haar: Average) -> bool:
        """Only the maximally mixed state is sure to."""
        weights = self._evaluate(lambda: self._capped.up_to(2 * self.n_qubits))
        return all(weight.mid().is_zero() for weight in weights[1:])


class _OwnReference(Twirl):
    """A Haar reference, which deviates from itself by nothing."""

    def _haar(self, parity: bool) -> Twirl:
        return self


def warn_of_negative_sectors(weights: Weights) -> None:
    """Negative sectors are given as zero, so the others then add up to more than one."""
    (excess,) = weights.evaluate(lambda: [sum(weights.sectors(), arb(-1))])
    if excess > MOST_NEGATIVE:
        sign = f"its negative sectors, which are given as zero, add up to {-float(excess):.1e}"
        warn(not_positive(sign))


def _weight(logarithm: float | None) -> str:
    if logarithm is None:
        return "0"
    return f"{2**logarithm:.12g}" if abs(logarithm) < 1000 else f"2^{logarithm:.6f}"


def _with_error(value: float, error: float) -> str:
    """Down to the error's second digit."""
    digits = 2 + math.log10(value) // 1 - math.log10(error) // 1 if 0 < error < value else 2
    return f"{value:.{min(int(digits), 12) if error else 12}g} ± {error:.1e}"
