"""Tensors that are stored apart from their Schmidt values S, and the form that they are in.

A tensor of the form (a, b) is S^a Γ S^b. Vidal's Γ has (0, 0), a left isometry (1, 0), and a right
one (0, 1). Tensors are [left, physical, right], and ``values[j]`` lies to the left of site j. The
first bond is also the last.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from replica_tn.numerics.scaled import Array
from replica_tn.states.chain import numeric

Form = Sequence[float]

NEARLY_CANONICAL = 0.1
"""The `misfit` that truncation and Trotter steps may leave. A wrong form has one of order 1."""

_MOST_POWER = 10
_POWERS = np.array(sorted(np.arange(-3, 4.5, 0.5), key=lambda p: (p % 1, abs(p - 0.5))))


class Reading(NamedTuple):
    """Tensors, the values on their bonds, and their forms."""

    tensors: Sequence[Array]
    values: Sequence[Array]
    forms: Sequence[Form]

    def joined(self, is_cell: bool) -> list[Array]:
        """Each tensor with the power of S that its left bond still lacks."""
        result = list(self.tensors)
        for j in range(not is_cell, len(result)):
            if power := 1 - self.forms[j - 1][1] - self.forms[j][0]:
                if not abs(power) <= _MOST_POWER:
                    raise ValueError(f"site {j} has the form {self.forms[j]}, which none can have")
                values = numeric(self.values[j], f"the Schmidt values before site {j}")
                result[j] = _times(values, power, result[j], j)
        return result

    def agrees_with(self, other: Reading, is_cell: bool) -> bool:
        """Whether the two give the same tensors, up to their norms."""
        first, second = ([t / np.linalg.norm(t) for t in r.joined(is_cell)] for r in (self, other))
        return all(np.allclose(a, b, 0, 1e-8) for a, b in zip(first, second, strict=True))

    def misfit(self) -> float:
        """How far the worst site is from its form."""
        misfits = []
        for (left, tensor, right), (a, b) in zip(self.sites(), self.forms, strict=True):
            try:
                centre = _times(right.T, 1 - b, _times(left, 1 - a, tensor, 0).T, 0).T
            except ValueError:
                return math.inf
            rows, columns = (s if s.ndim == 1 else _lengths(s) for s in (left, right.T))
            misfits.append(_misfits(rows, centre, columns, np.ones(1)).item())
        return float(max(misfits))

    def refitted(self) -> Reading:
        """The reading with another form for each tensor that fits one much better than its own."""
        forms = list(self.forms)
        for j, (left, tensor, right) in enumerate(self.sites()):
            powers = np.append(_POWERS, forms[j])
            misfits = _misfits(left, tensor, right, powers)
            a, b = np.unravel_index(misfits.argmin(), misfits.shape)
            if misfits[a, b] < misfits[-2, -1] / 10:
                forms[j] = float(powers[a]), float(powers[b])
        return self._replace(forms=forms)

    def sites(self) -> list[tuple[Array, Array, Array]]:
        """Each tensor, between the values on its two sides."""
        return [*zip(self.values, self.tensors, [*self.values[1:], self.values[0]], strict=True)]


def _misfits(left: Array, tensor: Array, right: Array, powers: Array) -> Array:
    """For each form (a, b) of these powers: how far the slices of S Γ S are from the lengths S.

    That is measured against the second largest S, since the largest alone fits any form.
    """
    if (left.shape, right.shape) != (tensor.shape[:1], tensor.shape[2:]):
        return np.full((len(powers),) * 2, np.inf)
    with np.errstate(all="ignore"):
        squares = np.sum(np.abs(tensor) ** 2, axis=1)
        before, after = (_power(s, 2 - 2 * powers[:, None]) for s in (left, right))
        slices = before[:, None] * (after @ squares.T), (before @ squares)[:, None] * after
        norms = slices[0].sum(axis=2, keepdims=True)
        units = [np.abs(s) / np.linalg.norm(s) for s in (left, right)]
        off = sum(
            np.linalg.norm(np.sqrt(own / norms) - s, axis=2)
            for own, s in zip(slices, units, strict=True)
        )
        second = max(np.sort(s)[:-1].max(initial=1e-6) for s in units)
        # Where the values are all equal, only the norm tells the forms apart.
        misfits: Array = off / second + 1e-10 * np.abs(np.log(norms[..., 0]))
    return np.where(np.isnan(misfits), np.inf, misfits)


def _lengths(matrix: Array) -> Array:
    return np.asarray(np.linalg.norm(matrix, axis=1))


def _power(values: Array, power: float | Array) -> Array:
    return np.where(values > 0, np.where(values > 0, values.real, 1.0) ** power, 0)


def _times(values: Array, power: float, tensor: Array, site: int) -> Array:
    """S^power on the left bond. DMRG's mixer leaves a matrix for S, which need not be square."""
    if not power:
        return tensor
    if values.shape == (len(tensor),):
        return np.asarray((values if power == 1 else _power(values, power))[:, None, None] * tensor)
    if values.ndim == 2 and abs(power) == 1:
        matrix = values if power == 1 else _inverse(values)
        if matrix.shape[1] == len(tensor):
            return np.tensordot(matrix, tensor, 1)
    raise ValueError(
        f"mismatched bonds: the Schmidt values before site {site} have the shape {values.shape}, "
        f"so their power {power:g} does not fit its left bond of dimension {len(tensor)}"
    )


def _inverse(matrix: Array) -> Array:
    """The pseudo-inverse, block by block, which keeps the exact zeros of the charges."""
    n, inverse = len(matrix), np.zeros_like(matrix.T)
    _, blocks = csgraph.connected_components(np.pad(matrix != 0, [(0, len(inverse)), (n, 0)]))
    for block in set(blocks[:n]) & set(blocks[n:]):
        rows, columns = blocks[:n] == block, blocks[n:] == block
        inverse[np.ix_(columns, rows)] = np.linalg.pinv(matrix[np.ix_(rows, columns)])
    return inverse
