"""The sweep's step on an infinite chain: λ(t), the growth per qubit of Σ_n w_n t^n.

With a count k weighted by t^k, all even counts add up to one environment and all odd counts to
another. Crossing the unit cell is a linear map of that pair, and λ is its leading eigenvalue.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from replica_tn.commutant.base import Commutant
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.sweep import kernel
from replica_tn.engines.sweep.crossing import SiteTables
from replica_tn.engines.sweep.queues import for_two_counts
from replica_tn.engines.sweep.route import cell_route
from replica_tn.engines.sweep.simd import LANES, aligned_zeros
from replica_tn.numerics.krylov import N_VECTORS, leading
from replica_tn.numerics.scaled import Array
from replica_tn.states.infinite.uniform import UniformMPS

_TOLERANCE = 1e-8


class Growth(NamedTuple):
    """log2 λ(t), and the mean weight of the Schmidt states on which its eigenvector lies."""

    log2: float
    weight: float


class TiltedCell:
    """The two-copy transfer matrix of a unit cell."""

    def __init__(self, state: UniformMPS, commutant: Commutant = MAJORANA_PAIRS) -> None:
        self.state, self.steps = state, cell_route(commutant, state)
        crossings = [step.crossing for step in self.steps]
        self.bond = crossings[0].old
        self._slot_lines = max(crossing.new.n_lines for crossing in crossings)
        self._links = [for_two_counts(crossing.links) for crossing in crossings]
        _, *rest = np.max([crossing.work_lines for crossing in crossings], axis=0).tolist()
        self._work_lines = [max(int(links.queue_start[-1]) for links in self._links), *rest]

    @property
    def peak_memory(self) -> int:
        """Bytes: the Krylov vectors, the environments, and the work space."""
        n_lines = 2 * (N_VECTORS + 14) * self.bond.n_lines + 2 * self._slot_lines
        return int(8 * LANES * (n_lines + sum(self._work_lines) + sum(self._work_lines[1:])))

    def growth(self, t: float, pool: Executor, report: Callable[[], object]) -> Growth:
        """It reports each crossing."""
        slots, sites = aligned_zeros(2, self._slot_lines), self._sites()
        (queues,), wide, half = map(aligned_zeros, (1, 2, 2), self._work_lines)
        sizes = np.resize(self.bond.lines_by_kind * LANES, 2)  # the two kinds may differ
        is_used = np.arange(sizes.max()) < sizes[:, None]

        scales: dict[int, float] = {}

        def both(function: Callable[..., None], *arguments: object) -> None:
            def one(odd: int) -> None:
                function(slots[odd], odd, *arguments, queues, wide[odd], half[odd])

            list(pool.map(one, (0, 1)))

        def across(pair: Array) -> Array:
            slots[:, : pair.shape[1]] = pair
            for j, site in enumerate(sites):
                both(kernel.open_one, site)
                both(kernel.close_one, site, t)
                if j % 256 == 255:  # a long cell would overflow. The first pass fixes the scales
                    in_use = slots[0, : self.steps[j].crossing.new.lines_by_kind[0] * LANES]
                    slots[:] /= scales.setdefault(j, float(np.abs(in_use).max()))
            report()
            return np.where(is_used, slots[:, : pair.shape[1]], 0)

        # All Schmidt states count alike in the start, or the eigenvector of a rare but long-lived
        # branch would be below the residual, and be missed. So would it from another t's vector.
        values = self.state.schmidt_values[-1]
        start = self._diagonal(np.ones_like(values))
        if len(sites) >= 256:
            across(start)
        value, vector = leading(across, start, "LR", _TOLERANCE, "the entropy")
        weight = abs(np.vdot(self._diagonal(values), vector) / np.vdot(start, vector))
        return Growth(
            sum(map(math.log2, [value.real, *scales.values()])) / self.state.n_qubits, float(weight)
        )

    def _sites(self) -> list[SiteTables]:
        return [
            step.crossing.site(self.state.tensors, step.n_passed)._replace(links=links)
            for step, links in zip(self.steps, self._links, strict=True)
        ]

    def _diagonal(self, values: Array) -> Array:
        """E[c, d, a, b] = v_c δ_cd v_a δ_ab, with the even count. For v = λ that is no string."""
        bond = self.bond
        pair = np.zeros((2, bond.n_lines * LANES))
        part, dims = next(bond.parts(pair, 0)), np.array(bond.dims)
        within = np.arange(dims.sum()) - (np.cumsum(dims) - dims)[bond.sectors]
        starts = bond.block_starts(dims).diagonal()
        diagonal = starts[bond.sectors] + within * (dims[bond.sectors] + 1)
        by_pair = np.where((part.c == part.d) & (part.c >= 0), values[part.c], 0)
        part.values[0][:, bond.n_parts * diagonal] = by_pair * values[:, None]
        return pair
