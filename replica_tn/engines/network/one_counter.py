"""The network of a commutant with one counter, which stays open on its pairing MPO."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cotengra as ctg
import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.pairing import COUNTER, Pairing
from replica_tn.engines.network.contract import contract, times_ten_to
from replica_tn.engines.network.trees import Shape
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.layer import InputLayer

_FLOOR = 2.0**-700  # this far below the largest entry, underflow may have taken digits


@dataclass(frozen=True, eq=False)
class OneCounterNetwork:
    """The input layer closed by the pairing MPO of the labels low…high."""

    commutant: Commutant
    layer: InputLayer
    low: int
    high: int

    @property
    def _pairing(self) -> Pairing:
        return Pairing(self.commutant, self.layer.roles, (self.high,), self.low)

    def shape(self) -> Shape:
        """Its shape, found without building the MPO."""
        blanks = [np.broadcast_to(0.0, shape) for shape in self._pairing.shapes()]
        nodes = self.layer.closed_by(blanks, "PAIRING", counter=True)
        return Shape.of(nodes, (COUNTER,), self.layer)

    def input_bytes(self) -> int:
        """The tensors themselves, a transposed copy of the table, and cotengra's records."""
        own = sum(node.array.nbytes for node in self.layer.nodes)
        return 2 * self._pairing.table_bytes + own + 25_000 * self.layer.n_qubits

    def arrays(self, tilt: float = 0.0) -> list[Array]:
        """Its tensors, with label n weighted by 2^(tilt · n)."""
        tensors = self._pairing.tensors(tilt)
        return [node.array for node in self.layer.closed_by(tensors, "PAIRING", counter=True)]

    def values(self, tree: ctg.ContractionTree, progress: bool | None, executor: Any) -> Scaled:
        """The coefficients of the input layer as it is, which need not be normalised.

        cotengra strips one exponent per tensor, but those of a long chain may span more
        than float64. Those that underflow are found by contracting again, with a tilt.
        """

        def tilted(tilt: float) -> tuple[Array, float]:
            values, exponent = contract(tree, self.arrays(tilt), progress, executor)
            if not (largest := np.abs(values).max()):
                raise ValueError("the state is zero: its network contracts to nothing")
            return values.real / largest, exponent + math.log10(largest)

        level, exponent = tilted(0.0)
        return times_ten_to(_with_tails(level, lambda tilt: tilted(tilt)[0]), exponent)


def _with_tails(level: Array, tilted: Callable[[float], Array]) -> Scaled:
    """Where the values fade into underflow, weight degree n by 2^(tilt · n) to level them."""
    degrees = np.arange(len(level))
    mantissa, exponent = level.copy(), np.zeros(len(level), np.int64)
    for direction in (1, -1):
        values, tilt, reached = level, 0.0, None
        while (edge := _fading_edge(values, direction)) not in (None, reached):
            inner, reached = edge - 2 * direction, edge
            slope = math.log2(abs(values[edge] / values[inner])) / (edge - inner)
            tilt = float(np.clip(tilt - round(16 * slope) / 16, -200, 200))
            values = tilted(tilt)
            if abs(values[edge]) < _FLOOR:
                raise ValueError("the weights span too wide a range for the network: use the sweep")
            beyond = direction * (degrees - edge) > 0
            whole, fraction = np.divmod(-tilt * (degrees[beyond] - edge), 1)
            anchor, shift = math.frexp(mantissa[edge])
            mantissa[beyond] = anchor * (values[beyond] / values[edge]) * 2**fraction
            exponent[beyond] = exponent[edge] + shift + whole.astype(np.int64)
    return Scaled.of(mantissa, exponent)


def _fading_edge(values: Array, direction: int) -> Any:
    """The last safe degree before the values fade out. None if they reach the end, or just stop."""
    safe = np.flatnonzero(np.abs(values) > _FLOOR)[::direction]
    end = len(values) - 1 if direction > 0 else 0
    if safe[-1] == end or np.abs(values[safe[-2:]]).max() > math.sqrt(_FLOOR):
        return None
    # With parity every other weight is round-off, so the edge is the larger of the last two.
    edge = int(max(safe[-2:], key=lambda degree: abs(values[degree])))
    return edge if edge - 2 * direction in safe else None
