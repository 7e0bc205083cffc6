"""Peeling: carry the purest mode near one end of the chain to that end, and go on with the rest.

It needs only the covariance matrix, and undoes a Gaussian state completely. The narrowest window
that holds an almost equally pure mode is used, since a needlessly wide mode entangles the others
(Fishman and White, Phys. Rev. B 92, 075132).
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

import numpy as np

from replica_tn.disentangling.groups import Group
from replica_tn.gamps.matchgates import as_gates
from replica_tn.numerics.scaled import Array
from replica_tn.states.gates import Gate

_PURE = 2e-14  # a smaller 1 − ν is round-off
_NOISY = 1e-9  # a smaller one may come from the user's own truncation, and may be doubled
_ALMOST = 1.01  # by this factor any other may exceed that of the whole window


def peel(
    covariance: Array, group: Group, charges: Sequence[int], width: int, ends: Sequence[int]
) -> list[Gate]:
    """The gates, for windows of ``width`` sites at the ``ends`` in turn: 1 is left, −1 right."""
    matrix, kinds, rest = covariance.copy(), np.array(charges), np.arange(len(charges))
    sites, rotations = [], []
    for end in itertools.islice(itertools.cycle(ends), len(kinds) - 1):
        window = rest[::end][:width]
        majoranas = np.ravel(2 * window[:, None] + np.arange(2)[::end])
        frame = _narrow_mode(matrix[np.ix_(majoranas, majoranas)], group, kinds[window].tolist())
        for k in reversed(range(len(frame) // 2 - 1)):
            block, own = frame[2 * k : 2 * k + 4], majoranas[2 * k : 2 * k + 4]
            if block[2:].any():
                rotation = group.eliminator(block)
                block[...] = rotation @ block
                matrix[own] = rotation @ matrix[own]
                matrix[:, own] = matrix[:, own] @ rotation.T
                kinds[window[k : k + 2]] = kinds[window[k : k + 2]][::-1]
                sites.append(int(window[k : k + 2].min()))
                rotations.append(rotation[::end, ::end])
        rest = rest[1:] if end > 0 else rest[:-1]
    return as_gates(sites, rotations)


def _narrow_mode(covariance: Array, group: Group, charges: Sequence[int]) -> Array:
    def purest(width: int) -> tuple[float, Array]:
        return group.purest_mode(covariance[: 2 * width, : 2 * width], charges[:width])

    least = max(purest(len(charges))[0], 0)
    enough = _ALMOST * least + min(least, _NOISY) + _PURE
    widths = range(1, len(charges))
    return purest(1 + bisect.bisect_left(widths, True, key=lambda w: purest(w)[0] <= enough))[1]
