"""The route of a sweep: which qubits are crossed together, and where the two halves meet.

With definite parity, multiplying a string on m modes by Z…Z only changes signs. If that takes count
k to 2m − k, the upper half of the counts is the *mirror* of the lower, and is not computed. Every
qubit must then be counted: the parity of a purification is that of modes and ancillas together.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from replica_tn.commutant.base import Commutant, Role, mode_edges
from replica_tn.engines.sweep.crossing import Crossing
from replica_tn.engines.sweep.layout import Bond
from replica_tn.engines.sweep.letters import counts_flips
from replica_tn.states.blocks import bond_dims, places
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.infinite.uniform import UniformMPS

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
        """A step of a finite chain. ``n_modes`` of the qubits that it has passed are counted."""
        before = crossing.commutant.reach * n_modes
        n_counts = min((before + crossing.reach) // (1 + crossing.old.has_mirror), max_count) + 1
        return cls.priced(crossing, n_passed, min(n_counts, before + 1), n_counts)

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
    commutant: Commutant, state: CanonicalMPS, roles: Sequence[Role], max_count: int
) -> tuple[list[Step], list[Step], Bond]:
    """The quickest steps from the left end and from the right, and the bond at which they meet."""
    sectors = [{p: dims[p] for p in places(dims) if dims[p]} for dims in bond_dims(state.sites)]
    bonds, crossings = _crossings(commutant, sectors, state, tuple(roles))
    n, before = len(roles), [*itertools.accumulate((r is Role.COUNTED for r in roles), initial=0)]
    # An odd string can have a low label and a high count from the left, and needs another letter on
    # a skipped site than an even one does.
    is_even = bonds[0].n_kinds == 2
    left_counts = max_count if is_even else commutant.reach * n
    last = n if is_even else [*roles, Role.SKIPPED].index(Role.SKIPPED)
    spans = crossings.items()
    left = _quickest([Step.of(c.reverse, j, before[j], left_counts) for (j, _), c in spans])
    right = _quickest([Step.of(c, n - k, before[n] - before[k], max_count) for (_, k), c in spans])
    cut = min(range(last * commutant.is_reversible + 1), key=lambda j: left[j][0] + right[n - j][0])
    return _steps_to(cut, left), _steps_to(n - cut, right), bonds[cut]


def cell_route(commutant: Commutant, state: UniformMPS) -> list[Step]:
    """The quickest steps across a unit cell from the right, with an even and an odd count."""
    n = state.n_qubits
    _, crossings = _crossings(commutant, state.dims, state, (Role.COUNTED,) * n)
    return _steps_to(n, _quickest([Step.priced(c, n - k, 2, 2) for (_, k), c in crossings.items()]))


def _crossings(
    commutant: Commutant,
    sectors: Sequence[dict[int, int]],
    state: CanonicalMPS | UniformMPS,
    roles: tuple[Role, ...],
) -> tuple[list[Bond], dict[tuple[int, int], Crossing]]:
    """The bonds, and the crossings between two of them. Those that are alike share their tables."""
    bond_of, crossing_of = functools.cache(Bond), functools.cache(Crossing.leftwards)
    n, charges = len(roles), state.symmetry.charges
    has_kinds = state.symmetry.has_parity and counts_flips(commutant)
    has_mirror = has_kinds and commutant.has_mirror and set(roles) == {Role.COUNTED}
    kind = 1 + has_kinds, 2 - state.is_real, has_mirror
    bonds = [bond_of(tuple(dims), tuple(dims.values()), *kind) for dims in sectors]
    sizes, spans = [sum(bond.dims) for bond in bonds], [(j, j + 1) for j in range(n)]
    for edges in (range(n + 1), mode_edges(roles)):  # two qubits, or two modes with their ancillas
        for j, inner, k in zip(edges, edges[1:], edges[2:], strict=False):
            spans += [(j, k)] * (k - j <= 4 and _bulges(sizes[j], sizes[inner], sizes[k]))
    return bonds, {
        (j, k): crossing_of(commutant, bonds[j], charges[j:k], roles[j:k], bonds[k])
        for j, k in spans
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
