"""Rounds of one gate, applied to a vector of balls or of exact fractions."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from replica_tn.commutant.doping.markov import Rows
from replica_tn.errors import TooLargeError, format_integer
from replica_tn.numerics.chains import apply_power
from replica_tn.numerics.scaled import Array
from replica_tn.support.progress import lazy_bar

_BLOCK = 32  # rows that are multiplied as one dense matrix, in compiled code
_STRIDE = 32  # rounds between two vectors that are kept unasked
_MOST_STOPS = 64
_MOST_WORK = 10**11  # entries times rounds: about a day


class Walk:
    """A vector under rounds of a gate. It keeps stops, so a curve costs about its last point."""

    def __init__(self, start: Sequence[Any], rows: Rows) -> None:
        self.size, self._rows = len(start), rows
        self._kind: Any = arb_mat if isinstance(start[0], arb) else fmpq_mat
        # A degree is fed by those near it and near its mirror, so a block has rows from both ends.
        order = sorted(range(self.size), key=lambda row: min(row, self.size - row))
        groups = [order[first : first + _BLOCK] for first in range(0, self.size, _BLOCK)]
        columns = [sorted({column for row in group for column in rows[row]}) for group in groups]
        self._blocks = [
            (np.array(c, int), self._dense(g, c)) for g, c in zip(groups, columns, strict=True)
        ]
        self._places = np.argsort(order)
        self._stops = {0: np.array(start, object)}

    def after(self, times: int) -> list[Any]:
        """The vector after so many rounds."""
        done = max(stop for stop in self._stops if stop <= times)
        vector, squaring = self._stops[done], self.size**2 // 4 + _STRIDE  # its cost, in rounds
        if self.size * min(times - done, squaring) > _MOST_WORK:
            raise TooLargeError(
                f"{format_integer(times)} rounds on {self.size:,} degrees would take days. Take "
                "fewer. For an ensemble, rt.thermodynamic_limit(bond_dim, parity).doped(gate, "
                "times / N) gives infinite N"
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
        entries = []
        for columns, block in self._blocks:
            entries += (block * self._kind(len(columns), 1, vector[columns].tolist())).entries()
        return np.fromiter(entries, object, self.size)[self._places]

    def _by_squaring(self, vector: Array, times: int) -> Array:
        matrix, column = self._dense(*[range(self.size)] * 2), self._kind(vector[:, None].tolist())
        return np.array(
            apply_power(matrix, times, column, operator.mul, self.size).entries(), object
        )

    def _dense(self, rows: Sequence[int], columns: Sequence[int]) -> Any:
        entries = [self._rows[row].get(column, 0) for row in rows for column in columns]
        return self._kind(len(rows), len(columns), entries)

    def _keep(self, times: int, vector: Array) -> None:
        if len(self._stops) >= _MOST_STOPS:
            asked = [stop for stop in self._stops if stop % _STRIDE]
            for stop in asked or sorted(self._stops)[1::2]:
                del self._stops[stop]
        self._stops[times] = vector
