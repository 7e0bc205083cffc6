"""The route of a sweep: which qubits are crossed together, and where the two halves meet.

With definite parity, multiplying a string on m qubits by Z…Z takes count k to 2m − k and only
changes signs. The upper half of the counts is then the *mirror* of the lower, and is not computed.
A purification has no mirror: its parity is that of the modes and the ancillas together.
"""

from __future__ import annotations

import bisect
import functools
from collections.abc import Sequence
from typing import NamedTuple

from replica_tn.engines.sweep.crossing import Crossing
from replica_tn.engines.sweep.layout import Bond, as_charge
from replica_tn.states.blocks import bond_dims, places
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.infinite.uniform import UniformMPS
from replica_tn.states.symmetry.shown_charges import Symmetry

_FLOPS_PER_ENTRY = 30  # sending or receiving one widened entry takes as long as this many


class Step(NamedTuple):
    """One crossing of a half-sweep, which has passed ``n_passed`` qubits before it."""

    crossing: Crossing
    n_passed: int
    n_counts: int  # how many environments it computes
    flops: float
    effort: float  # its time, in flops

    @classmethod
    def of(cls, crossing: Crossing, n_passed: int, n_modes: int, max_count: int) -> Step:
        """A step of a finite chain. ``n_modes`` of the qubits that it has passed are modes."""
        top = (n_modes + sum(crossing.is_mode)) * (1 if crossing.old.has_mirror else 2)
        n_counts = min(top, max_count) + 1
        return cls.priced(crossing, n_passed, min(n_counts, 2 * n_modes + 1), n_counts)

    @classmethod
    def priced(cls, crossing: Crossing, n_passed: int, n_opened: int, n_counts: int) -> Step:
        n_kinds = crossing.old.n_kinds
        sides = (crossing.opening, n_opened), (crossing.closing, n_counts)
        flops = entries = 0.0
        for side, n in sides:
            for kind, cost in enumerate(side.costs):
                times = len(range(kind, n, n_kinds))
                flops, entries = flops + times * cost[0], entries + times * cost[1]
        return cls(crossing, n_passed, n_counts, flops, flops + _FLOPS_PER_ENTRY * entries)


def route(
    state: CanonicalMPS, max_degree: int, stride: int = 1
) -> tuple[list[Step], list[Step], Bond]:
    """The quickest steps from the left end and from the right, and the bond at which they meet.

    Only every ``stride``-th qubit is a mode.
    """
    sectors = [{p: dims[p] for p in places(dims) if dims[p]} for dims in bond_dims(state.sites)]
    bonds, crossings = _crossings(sectors, state.symmetry, state.is_real, stride)
    n, modes = state.n_qubits, range(0, state.n_qubits, stride)
    before = [bisect.bisect_left(modes, j) for j in range(n + 1)]
    # An odd string of low degree has a *high* count from the left, so that half needs them all.
    left_counts = max_degree if state.has_parity else 2 * n
    spans = crossings.items()
    left = _quickest([Step.of(c.reverse, j, before[j], left_counts) for (j, _), c in spans])
    right = _quickest([Step.of(c, n - k, before[n] - before[k], max_degree) for (_, k), c in spans])
    cut = min(range(n + 1), key=lambda j: left[j][0] + right[n - j][0])
    return _steps_to(cut, left), _steps_to(n - cut, right), bonds[cut]


def cell_route(state: UniformMPS) -> list[Step]:
    """The quickest steps across a unit cell from the right, with an even and an odd count."""
    n, (_, crossings) = state.n_qubits, _crossings(state.dims, state.symmetry, state.is_real)
    return _steps_to(n, _quickest([Step.priced(c, n - k, 2, 2) for (_, k), c in crossings.items()]))


def _crossings(
    sectors: Sequence[dict[int, int]], symmetry: Symmetry, is_real: bool, stride: int = 1
) -> tuple[list[Bond], dict[tuple[int, int], Crossing]]:
    """The bonds, and the crossings between two of them. Those that are alike share their tables."""
    bond_of, crossing_of = functools.cache(Bond), functools.cache(Crossing.leftwards)
    kind = 1 + symmetry.has_parity, 2 - is_real, symmetry.has_parity and stride == 1
    bonds = [bond_of(tuple(map(as_charge, dims)), tuple(dims.values()), *kind) for dims in sectors]
    codes = tuple(as_charge(2 * code + symmetry.has_parity) for code in symmetry.codes)
    sizes, n = tuple(sum(bond.dims) for bond in bonds), len(codes)
    is_mode, spans = tuple(j % stride == 0 for j in range(n)), [(j, j + 1) for j in range(n)]
    for half in {1, stride}:
        starts = range(0, n - 2 * half + 1, half)
        spans += [(j, j + 2 * half) for j in starts if _bulges(*sizes[j : j + 3 * half : half])]
    return bonds, {
        (j, k): crossing_of(bonds[j], codes[j:k], is_mode[j:k], bonds[k]) for j, k in spans
    }


def _bulges(left: int, inner: int, right: int) -> bool:
    """Whether a bond may be worth skipping. Where a chain only levels off, that costs memory."""
    return inner**2 > left * right and inner != max(left, right)


_Arrivals = dict[int, tuple[float, Step | None]]


def _quickest(steps: list[Step]) -> _Arrivals:
    """For each number of qubits passed: the least effort to get there, and the last step."""
    best: _Arrivals = {0: (0.0, None)}
    for step in sorted(steps, key=lambda step: step.n_passed):
        end, effort = step.n_passed + step.crossing.n_qubits, best[step.n_passed][0] + step.effort
        if end not in best or effort < best[end][0]:
            best[end] = effort, step
    return best


def _steps_to(n_passed: int, arrivals: _Arrivals) -> list[Step]:
    steps = []
    while step := arrivals[n_passed][1]:
        steps.append(step)
        n_passed = step.n_passed
    return steps[::-1]
