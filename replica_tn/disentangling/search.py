"""The strategy: try many starts, let the better ones take greedy steps, and polish the best.

Each method fails somewhere. Wide peeling ruins a strongly interacting chain, greedy steps stall
on a free one, and polishing stays in its valley. So all are judged by one estimate of the fidelity.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from replica_tn.disentangling.certifying import DENSE_QUBITS, certified
from replica_tn.disentangling.fitting import Fit, fit
from replica_tn.disentangling.greedy import greedy_sweep
from replica_tn.disentangling.peeling import peel
from replica_tn.disentangling.polishing import polish
from replica_tn.disentangling.working import Meter, WorkingMPS
from replica_tn.gamps.state import GAMPS
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.covariance import covariance, covariance_bytes
from replica_tn.states.gates import Gate, Limit

PERFECT = 1e-13
"""A smaller 1 − F is round-off."""

_WORK = 13e6  # of the meter, at effort 1, for 16 to 32 qubits and the least working bond
_LEAST_STEP = 200  # the work of one step of polishing is at least this, times N²
_LEAST_BOND = 64
_GREEDY_SHARE, _POLISH_SHARE = 0.3, 0.75  # of the work, by the end of these stages
_WIDTHS = (4, 8, 16, 64)
_ENDS = ((1, -1), (-1,), (1,))
_FINE = 1e-5  # a truncation drops this part of 1 − F
_HOPELESS = 100  # a start that is worse than the best by this factor is given up
_NO_GAIN = 0.98  # a step that leaves more of 1 − F has not paid
_KICK = 0.3  # the largest angle of a random rotation, in units of (1 − F)^¼

_infidelity = attrgetter("infidelity")


def working_bond(max_bond: int) -> int:
    """The bond of the search. Twice it serves to sharpen a result, and four times it to certify."""
    return max(_LEAST_BOND, 2 * max_bond)


def peak_bytes(target: CanonicalMPS, bond: int) -> int:
    """The memory of a search with this working bond."""
    n = target.n_qubits

    def chain(most: int) -> int:
        return sum(32 * min(most, 2 ** min(j + 1, n - j, 40)) ** 2 for j in range(n))

    widest = max(target.bond_dim, min(4 * bond, 2 ** min(n // 2, 40)))
    states = 4 * chain(target.bond_dim) + 30 * chain(bond) + 2 * chain(4 * bond)
    gates, vectors = 2000 * n * (n + 200), 64 * 2**n if n <= DENSE_QUBITS else 0
    return states + 1000 * widest**2 + gates + vectors + covariance_bytes(target.sites)


class Search:
    """One search for one state. ``bar`` shows the work done, and the best 1 − F so far."""

    def __init__(
        self,
        target: CanonicalMPS,
        bond: int,
        conserving: bool,
        effort: float,
        seed: np.random.SeedSequence,
        bar: Any,
    ) -> None:
        self._target, self._bond, self._conserving, self._bar = target, bond, conserving, bar
        self._effort, self._rng, self._meter = effort, np.random.default_rng(seed), Meter()
        size = min(target.n_qubits / 16, max(1, target.n_qubits / 32))
        self._budget = _WORK * effort * size * (bond / _LEAST_BOND) ** 2
        self._source = WorkingMPS(target, conserving, self._meter).compressed(Limit(2 * bond))
        self._origin = 0.0  # the meter's reading when the starts were done
        self._shown = 0.0

    def starts(self, max_bond: int, goal: float | None = None) -> list[Fit]:
        """The state as it is, and peeled in several ways.

        They are as accurate as a comparison at ``max_bond`` needs, or else the ``goal`` for 1 − F.
        """
        found = [fit(self._source, max_bond)]
        circuits = list(self._peelings())
        for count, gates in enumerate(circuits, 1):
            best = goal or min(map(_infidelity, found))
            if best <= PERFECT:
                break
            limit = Limit(self._bond, _FINE * best * (1 if goal else 0.1))
            if state := self._evolved(self._source, gates, limit, best):
                new = fit(state, max_bond)
                is_lead = not goal and new.infidelity < best
                found.append(self.sharpened(new, max_bond) if is_lead else new)
            self._show(0.2 * count / len(circuits), min(found, key=_infidelity))
        return found

    def refined(self, starts: Iterable[Fit], max_bond: int, goal: float = PERFECT) -> Fit:
        """The best that the work allowed makes of the starts, or the first to reach ``goal``."""
        self._origin = self._meter.work
        ranked = self._after_greedy_steps(sorted(starts, key=_infidelity), max_bond, goal)
        best = ranked[0]
        for start in ranked[: math.ceil(3 * self._effort)]:
            if best.infidelity > goal and start.infidelity < 5 * ranked[0].infidelity:
                new = self._polished(start.state, start, max_bond, goal, _POLISH_SHARE)
                best = min(best, new, key=_infidelity)
                if best.infidelity > _NO_GAIN * ranked[0].infidelity and self._effort <= 1:
                    break  # the others would fare no better
        # A rotation that keeps a symmetry is stationary against all that break it. A kick shows
        # whether it is a saddle, and may also lead to a better valley.
        for _ in range(math.ceil(self._effort)):
            if best.infidelity > goal:
                state = best.state if self._conserving else best.state.released()
                new = self._polished(state, best, max_bond, goal, 1, kicked=True)
                best = new if new.infidelity < _NO_GAIN * best.infidelity else best
        return best if best.infidelity <= goal else self.sharpened(best, max_bond)

    def sharpened(self, found: Fit, max_bond: int) -> Fit:
        """The same gates again with finer truncations, for as long as those blur the result."""
        state = found.state
        source = self._source.released() if state.group != self._source.group else self._source
        while found.infidelity > PERFECT and found.is_blurred:
            limit = Limit(2 * self._bond, _FINE * found.infidelity / 100)
            new = fit(source.compressed(limit).evolved(state.gates, limit), max_bond)
            if new.infidelity > 0.1 * found.infidelity:
                return min(found, new, key=_infidelity)
            found = new
        return found

    def certified(self, found: Fit) -> GAMPS:
        self._bar.set_description("disentangle: checking the fidelity", refresh=False)
        return certified(found, self._target, 4 * self._bond)

    def _peelings(self) -> Iterator[list[Gate]]:
        source, matrix = self._source, covariance(self._target)
        widths = sorted({min(width, len(source)) for width in _WIDTHS}, reverse=True)
        ways = [(width, ends) for ends in _ENDS for width in widths]
        for _ in range(int(4 * self._effort) - 4):
            ends = tuple(self._rng.choice([1, -1], len(source)).tolist())
            ways.append((1 + int(self._rng.integers(widths[0])), ends))
        count = max(len(widths), round(2 * self._effort * len(ways)))  # all, from half the effort
        for width, ends in ways[:count]:
            yield peel(matrix, source.group, source.charges, width, ends)

    def _evolved(
        self, state: WorkingMPS, gates: list[Gate], limit: Limit, most_lost: float
    ) -> WorkingMPS | None:
        """The state after the gates, or None as soon as its truncations have lost too much."""
        state, size = state.compressed(limit), 2 * len(state)
        most_lost += 10 * (1 - state.kept)
        for start in range(0, len(gates), size):
            state = state.evolved(gates[start : start + size], limit)
            if 1 - state.kept > most_lost:
                return None
        return state

    def _after_greedy_steps(self, ranked: list[Fit], max_bond: int, goal: float) -> list[Fit]:
        """The best that each start has been. After each round the worse third drops out."""
        walkers = {k: start.state for k, start in enumerate(ranked)}
        while walkers:
            least = min(map(_infidelity, ranked))
            for k, state in list(walkers.items()):
                if least <= goal or self._spent() > _GREEDY_SHARE:
                    return sorted(ranked, key=_infidelity)
                before, limit = ranked[k], Limit(self._bond, _FINE * ranked[k].infidelity / 10)
                if before.infidelity < _HOPELESS * least:
                    for _ in range(2):
                        state = walkers[k] = greedy_sweep(state.compressed(limit), limit)
                        ranked[k] = min(ranked[k], fit(state, max_bond), key=_infidelity)
                    self._show(None, min(ranked, key=_infidelity))
                if ranked[k].infidelity > 0.99 * before.infidelity:
                    del walkers[k]
            order = sorted(walkers, key=lambda k: ranked[k].infidelity)
            walkers = {k: walkers[k] for k in order[: len(order) - len(order) // 3]}
        return sorted(ranked, key=_infidelity)

    def _polished(
        self,
        state: WorkingMPS,
        best: Fit,
        max_bond: int,
        goal: float,
        share: float,
        kicked: bool = False,
    ) -> Fit:
        """``best``, or a better fit from polishing ``state``, within this share of the work."""
        limit, kick = Limit(self._bond, _FINE * best.infidelity), None
        if self._spent() + _LEAST_STEP * len(state) ** 2 / self._budget > share:
            return best
        if kicked:
            noise = self._rng.normal(size=(2 * len(state),) * 2)
            kick = state.group.project(noise - noise.T, state.charges)
            kick *= _KICK * best.infidelity**0.25 / (np.linalg.norm(kick, 2) or 1)
        for trial in polish(state.compressed(limit), max_bond, limit, kick):
            best = min(best, trial, key=_infidelity)
            self._show(None, best)
            if best.infidelity <= goal or self._spent() > share:
                break
        return best

    def _spent(self) -> float:
        return (self._meter.work - self._origin) / self._budget

    def _show(self, done: float | None, best: Fit) -> None:
        done = 0.2 + 0.75 * min(self._spent(), 1) if done is None else done
        self._bar.set_description(f"disentangle: 1 - F about {best.infidelity:.1e}", refresh=False)
        self._bar.update(max(done - self._shown, 0))
        self._shown = max(done, self._shown)
