"""Rounds of one gate, applied to a vector of balls or of exact fractions."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from replica_tn.commutant.markov import Band
from replica_tn.errors import TooLargeError, format_integer
from replica_tn.numerics.chains import apply_power
from replica_tn.numerics.scaled import Array
from replica_tn.support.progress import lazy_bar

_STRIDE = 32  # rounds between two vectors that are kept unasked
_MOST_STOPS = 64
_MOST_WORK = 10**11  # entries times rounds: about a day


class Walk:
    """It keeps some vectors on its way, so that a curve costs little more than its last point."""

    def __init__(self, start: Sequence[Any], bands: list[Band]) -> None:
        self.size, self._bands = len(start), bands
        self._stops = {0: np.array(start, object)}

    def after(self, times: int) -> list[Any]:
        """The vector after so many rounds."""
        done = max(stop for stop in self._stops if stop <= times)
        vector, squaring = self._stops[done], self.size**2 // 4 + _STRIDE  # its cost, in rounds
        if self.size * min(times - done, squaring) > _MOST_WORK:
            raise TooLargeError(
                f"{format_integer(times)} rounds on {self.size:,} degrees would take days. Take "
                "fewer, or for an ensemble rt.thermodynamic_limit(bond_dim).doped(gate, times / N)"
            )
        if times - done > squaring:
            self._keep(times, vector := self._by_squaring(vector, times - done))
        elif times > done:
            with lazy_bar(times - done, "doping") as bar:
                for count in range(done + 1, times + 1):
                    vector = self._step(vector)
                    if count % _STRIDE == 0 or count == times:
                        self._keep(count, vector)
                    bar.update()
        return list(vector)

    def _step(self, vector: Array) -> Array:
        result = np.full(self.size, type(vector[0])(0), object)
        for position, (targets, sources, values) in enumerate(self._bands):
            moved = values * vector[sources]
            result[targets] = result[targets] + moved if position else moved
        return result

    def _by_squaring(self, vector: Array, times: int) -> Array:
        kind: Any = arb_mat if isinstance(vector[0], arb) else fmpq_mat
        matrix = np.zeros((self.size, self.size), object)
        for targets, sources, values in self._bands:
            matrix[targets, sources] += values
        column = kind(vector[:, None].tolist())
        result = apply_power(kind(matrix.tolist()), times, column, operator.mul, self.size)
        return np.array(result.entries(), object)

    def _keep(self, times: int, vector: Array) -> None:
        if len(self._stops) >= _MOST_STOPS:
            asked = [stop for stop in self._stops if stop % _STRIDE]
            for stop in asked or sorted(self._stops)[1::2]:
                del self._stops[stop]
        self._stops[times] = vector
