"""The two things that a user can ask of a search: a bond dimension, or a fidelity."""

from __future__ import annotations

import bisect
from collections.abc import Callable

from replica_tn.disentangling.certifying import plainly_compressed
from replica_tn.disentangling.fitting import Fit, fit
from replica_tn.disentangling.search import PERFECT, Search, working_bond
from replica_tn.gamps.state import GAMPS
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import truncate

_MARGIN = 0.95  # of the tolerance is left to an estimate, which the certified value may exceed
_HOPE = 3  # the factor by which polishing may lower 1 − F

NewSearch = Callable[[int], Search]
"""Makes a search with a given working bond."""


def at_bond(target: CanonicalMPS, max_bond: int, new_search: NewSearch) -> GAMPS:
    """The highest fidelity found at ``max_bond``."""
    plain = plainly_compressed(target, max_bond)
    if plain.fidelity >= 1 - PERFECT:
        return plain
    search = new_search(working_bond(max_bond))
    found = search.certified(search.refined(search.starts(max_bond), max_bond))
    return found if found.fidelity > plain.fidelity else plain


def within(target: CanonicalMPS, tolerance: float, max_bond: int, new_search: NewSearch) -> GAMPS:
    """The least bond found with 1 − F ≤ ``tolerance``, or else the best at ``max_bond``."""
    enough = _least(lambda bond: 1 - truncate(target, bond)[1] <= tolerance, max_bond)
    best = plainly_compressed(target, enough)
    highest = enough - (1 - best.fidelity <= tolerance)  # the highest that would be a gain
    if not highest:
        return best

    def needed(found: Fit, infidelity: float) -> int:
        return _least(lambda bond: fit(found.state, bond).infidelity <= infidelity, highest)

    search, goal = new_search(working_bond(highest)), _MARGIN * tolerance
    starts = search.starts(highest, goal)
    bond = min(needed(start, _HOPE * goal) for start in starts)
    refined = search.refined([fit(start.state, bond) for start in starts], bond, goal)
    found = min([refined, *starts], key=lambda candidate: needed(candidate, goal))
    bond = needed(found, goal)
    while True:
        state = search.certified(fit(found.state, bond))
        if 1 - state.fidelity <= tolerance:
            return state
        if bond == highest:
            return state if state.fidelity > best.fidelity else best
        bond = min(highest, bond + 1 + bond // 4)


def _least(is_enough: Callable[[int], bool], highest: int) -> int:
    """The least bond that is enough, or ``highest``. The cheap, low ones are tried first."""
    low, high = 1, 1
    while high < highest and not is_enough(high):
        low, high = high + 1, min(2 * high, highest)
    return low + bisect.bisect_left(range(low, high), True, key=is_enough)
