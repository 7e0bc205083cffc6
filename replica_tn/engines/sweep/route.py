"""The route of a sweep: which qubits are crossed together, and where the two halves meet.

With definite parity, multiplying a string on m qubits by Z…Z takes count k to 2m − k and only
changes signs. The upper half of the counts is then the *mirror* of the lower, and is not computed.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

from replica_tn.engines.sweep.crossing import Crossing
from replica_tn.engines.sweep.layout import Bond, as_charge
from replica_tn.states.blocks import bond_dims, places
from replica_tn.states.canonical import CanonicalMPS

_FLOPS_PER_ENTRY = 30  # sending or receiving one widened entry takes as long as this many


class Step(NamedTuple):
    """One crossing of a half-sweep, which has passed ``n_passed`` qubits before it."""

    crossing: Crossing
    n_passed: int
    n_counts: int  # how many environments it computes
    flops: float
    effort: float  # its time, in flops

    @classmethod
    def of(cls, crossing: Crossing, n_passed: int, max_count: int) -> Step:
        n_kinds = crossing.old.n_kinds
        n_counts = min(2 * (n_passed + crossing.n_qubits) // n_kinds, max_count) + 1
        sides = (crossing.opening, min(n_counts, 2 * n_passed + 1)), (crossing.closing, n_counts)
        flops = entries = 0.0
        for side, n in sides:
            for kind, cost in enumerate(side.costs):
                times = len(range(kind, n, n_kinds))
                flops, entries = flops + times * cost[0], entries + times * cost[1]
        return cls(crossing, n_passed, n_counts, flops, flops + _FLOPS_PER_ENTRY * entries)


def route(state: CanonicalMPS, max_degree: int) -> tuple[list[Step], list[Step], Bond]:
    """The quickest steps from the left end and from the right, and the bond at which they meet."""
    n, bond_of, crossing_of = (
        state.n_qubits,
        functools.cache(Bond),
        functools.cache(Crossing.leftwards),
    )
    bonds = []
    for dims in bond_dims(state.sites):
        labels = [label for label in places(dims) if dims[label]]
        charges, sizes = tuple(map(as_charge, labels)), tuple(map(dims.__getitem__, labels))
        bonds.append(bond_of(charges, sizes, 1 + state.has_parity, 2 - state.is_real))
    codes = tuple(as_charge(2 * code + state.has_parity) for code in state.symmetry.codes)
    sizes = tuple(sum(bond.dims) for bond in bonds)
    spans = [(j, j + 1) for j in range(n)]
    spans += [(j, j + 2) for j in range(n - 1) if _bulges(*sizes[j : j + 3])]
    crossings = {(j, k): crossing_of(bonds[j], codes[j:k], bonds[k]) for j, k in spans}
    # An odd string of low degree has a *high* count from the left, so that half needs them all.
    left_counts = max_degree if state.has_parity else 2 * n
    left = _quickest([Step.of(c.reverse, j, left_counts) for (j, _), c in crossings.items()])
    right = _quickest([Step.of(c, n - k, max_degree) for (_, k), c in crossings.items()])
    cut = min(range(n + 1), key=lambda j: left[j][0] + right[n - j][0])
    return _steps_to(cut, left), _steps_to(n - cut, right), bonds[cut]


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
