"""The two things that a user can ask of a search: a bond dimension, or a fidelity."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Callable, Sequence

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
    starts, results = search.starts(max_bond), [plain]
    # Peeling sees the whole state and the later steps only the working one. Where those two differ
    # much, only the true fidelity can tell whether the later steps have helped.
    peeled = max(starts, key=lambda start: start.overlap)
    if peeled.is_blurred:
        results.append(search.certified(peeled))
    if results[-1].fidelity < 1 - 10 * PERFECT:
        results.append(search.certified(search.refined(starts, max_bond)))
    return max(results, key=lambda state: state.fidelity)


def within(target: CanonicalMPS, tolerance: float, max_bond: int, new_search: NewSearch) -> GAMPS:
    """The least bond found with 1 − F ≤ ``tolerance``, or else the best at ``max_bond``."""
    enough = _least(lambda bond: 1 - truncate(target, bond)[1] <= tolerance, max_bond)
    best = plainly_compressed(target, enough)
    highest = enough - (1 - best.fidelity <= tolerance)  # the highest that would be a gain
    if not highest:
        return best

    search, goal = new_search(working_bond(highest)), _MARGIN * tolerance
    starts = search.starts(highest, goal)
    bond, _ = _smallest(starts, _HOPE * goal, highest)
    refined = search.refined([fit(start.state, bond) for start in starts], bond, goal)
    least, found = _smallest([refined, *starts], goal, highest)
    if refined.infidelity <= goal and bond <= least:  # polishing may beat a new truncation
        least, found = bond, refined
    while True:
        state = search.certified(found)
        if 1 - state.fidelity <= tolerance:
            return state
        if least == highest:
            return state if state.fidelity > best.fidelity else best
        least = min(highest, least + 1 + least // 4)
        found = fit(found.state, least)


def _smallest(candidates: Sequence[Fit], goal: float, highest: int) -> tuple[int, Fit]:
    """The least bond at which a candidate reaches the goal, or ``highest``, and its fit."""

    @functools.cache
    def best_at(bond: int) -> Fit:
        return min((fit(found.state, bond) for found in candidates), key=lambda f: f.infidelity)

    bond = _least(lambda bond: best_at(bond).infidelity <= goal, highest)
    return bond, best_at(bond)


def _least(is_enough: Callable[[int], bool], highest: int) -> int:
    """The least bond that is enough, or ``highest``. The cheap, low ones are tried first."""
    low, high = 1, 1
    while high < highest and not is_enough(high):
        low, high = high + 1, min(2 * high, highest)
    return low + bisect.bisect_left(range(low, high), True, key=is_enough)
