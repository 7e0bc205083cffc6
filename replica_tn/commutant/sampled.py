"""Weights that are estimated from shots, each of which falls in one sector."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from flint import arb
from numpy.typing import NDArray

from replica_tn.commutant.automaton import pairing_sign
from replica_tn.commutant.weights import Weights
from replica_tn.numerics.scaled import Array

MAX_SAMPLED_DEGREE = 8
"""w_n is the mean of a polynomial of degree n in p. Higher ones rest on rare sectors."""


@final
@dataclass(frozen=True, eq=False)
class SampledWeights(Weights):
    """The mean of s_n K_n(p) over the shots, of which ``counts`` maps each sector p to its number.

    ``allowed`` marks the sectors that symmetry allows, and ``asked`` names a quantity in a refusal.
    """

    n_qubits: int
    counts: dict[int, int]
    allowed: NDArray[np.bool_]
    asked: str
    is_certified = False

    def up_to(self, degree: int) -> list[arb]:
        if degree > MAX_SAMPLED_DEGREE:
            raise unresolved(self.asked)
        shots, drawn, top = sum(self.counts.values()), self.counts.items(), 2 * self.n_qubits
        totals = (sum(c * _krawtchouk(n, p, top - p) for p, c in drawn) for n in range(degree + 1))
        return [arb(pairing_sign(n) * total) / shots for n, total in enumerate(totals)]

    def errors(self, f: Callable[[SampledWeights], Sequence[arb]]) -> Array:
        """One standard error of each value of a linear function, from its values on each shot."""
        counts = np.zeros(len(self.allowed))
        counts[[*self.counts]] = [*self.counts.values()]
        shots, spread = counts.sum(), counts + self._made_up_shot()
        drawn = np.flatnonzero(spread)
        values = np.array([replace(self, counts={p: 1}).floats(f) for p in drawn.tolist()])
        offsets = values - counts[drawn] @ values / shots
        error = np.sqrt(spread[drawn] @ offsets**2 / (shots - 1) / shots)
        # A run that draws too few of a long tail also sees too small a spread. So the spread is
        # taken two errors further out on that side, as in Wilson's interval for a share.
        skew = abs(counts[drawn] @ (offsets / np.where(error, shots * error, 1)) ** 3)
        return np.asarray(error * (np.hypot(1, skew) + skew))

    def _made_up_shot(self) -> NDArray[np.float64]:
        """What a branch of the state that was too light to be drawn may add to the error.

        Its shots could lie as far out as those of two opposite Gaussian states, whose p − N has
        the largest variance, N. Five standard deviations of that are kept.
        """
        squares = (np.arange(2 * self.n_qubits + 1) - self.n_qubits) ** 2 / self.n_qubits
        shares = np.exp(-squares / 2) * (self.allowed & (squares <= 25))
        return np.asarray(shares / shares.sum())


@functools.lru_cache(maxsize=4096)
def _krawtchouk(n: int, plus: int, minus: int) -> int:
    return sum((-1) ** j * math.comb(plus, n - j) * math.comb(minus, j) for j in range(n + 1))


def unresolved(asked: str) -> ValueError:
    """The refusal of a quantity that shots cannot give."""
    return ValueError(
        f"sampling cannot resolve {asked}, which rests on rare sectors: it offers linear "
        f"operators up to degree {MAX_SAMPLED_DEGREE}. Use rt.twirl."
    )
