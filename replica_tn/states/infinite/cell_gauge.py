"""Changes of basis on the bonds of a unit cell, and what they do to its round-off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.factoring import block_svd, truncated
from replica_tn.numerics.scaled import Array, ldexp, strip_exponent
from replica_tn.states.blocks import places

_LEAST_SCHMIDT_VALUE = 1e-7  # they are square roots of what is known to round-off
MOST_PASSES = 30


class Gauge(NamedTuple):
    """The maps into and out of a bond's Schmidt basis, and the values."""

    into: Array
    out: Array
    values: Array
    like: Array  # for each new state, an old one of its sector


class Gauged(NamedTuple):
    """A cell, the labels of its L + 1 bonds, and the maps that led to it from the given one."""

    tensors: list[Array]
    labels: list[Array]
    into: list[Array]
    out: list[Array]

    def turned(self, gauges: Sequence[Gauge]) -> Gauged:
        into, out = [gauge.into for gauge in gauges], [gauge.out for gauge in gauges]
        return Gauged(
            between(into, self.tensors, out),
            [bond[g.like] for bond, g in zip(self.labels, (*gauges, gauges[0]), strict=True)],
            [*map(np.matmul, into, self.into)],
            [*map(np.matmul, self.out, out)],
        )

    def magnification(self, given: Sequence[Array], values: Sequence[Array]) -> float:
        """How much the round-off of ``given`` grows in the amplitudes √λ A √λ of norm one."""
        squares = ([np.abs(a) ** 2 for a in some] for some in (self.into, given, self.out))
        ratios = []
        for j, noise in enumerate(between(*squares)):
            weights = np.outer(values[j], values[j + 1])[:, None]
            ratios.append(np.sum(weights * noise) / np.sum(weights * np.abs(self.tensors[j]) ** 2))
        return math.sqrt(max(ratios))


def between(into: Sequence[Array], tensors: Sequence[Array], out: Sequence[Array]) -> list[Array]:
    """Each tensor between the matrices of its two bonds."""
    return [np.tensordot(into[j], t, 1) @ out[(j + 1) % len(out)] for j, t in enumerate(tensors)]


def levelled(cell: Sequence[Array]) -> list[Array]:
    """The cell, scaled exactly so that about as much goes into each bond state as out of it."""
    tensors = [strip_exponent(tensor)[0] for tensor in cell]
    for _ in range(MOST_PASSES):
        is_level = True
        for j in range(len(tensors)):
            ins, outs = np.abs(tensors[j - 1]).max((0, 1)), np.abs(tensors[j]).max((1, 2))
            excess = np.where((ins > 0) & (outs > 0), np.frexp(outs)[1] - np.frexp(ins)[1], 0)
            if np.abs(excess).max() > 10:
                tensors[j - 1] = ldexp(tensors[j - 1], excess // 3)
                tensors[j], is_level = ldexp(tensors[j], -(excess // 3)[:, None, None]), False
        if is_level:
            break
    return [strip_exponent(tensor)[0] for tensor in tensors]


def mild_gauge(left: Array, right: Array, labels: Array) -> Gauge:
    """A step towards the symmetric gauge that is well conditioned, and drops nothing."""
    units = np.eye(len(left))
    roots = [_root(environment / np.linalg.norm(environment)) for environment in (left, right)]
    left, right = (root @ root.conj().T + 1e-3 * units for root in roots)
    gauge = schmidt_gauge(left, right, labels)
    return gauge._replace(into=np.linalg.inv(gauge.out))


def schmidt_gauge(left: Array, right: Array, labels: Array) -> Gauge:
    """The symmetric gauge of a bond with these environments, without its unresolved states."""
    scale, units = math.sqrt(np.sum(left * right).real), np.eye(len(labels))
    sectors = {p: np.flatnonzero(labels == p) for p in places(dict.fromkeys(labels.tolist(), 0))}
    roots = {p: [_root(e[np.ix_(own, own)]) for e in (left, right)] for p, own in sectors.items()}
    factors = block_svd((p, before.T @ after / scale) for p, (before, after) in roots.items())
    into, out, values, like = [], [], [], []
    for p, (u, some, v) in truncated(factors, len(labels), _LEAST_SCHMIDT_VALUE)[0].items():
        (before, after), sizes = roots[p], np.sqrt(scale * some)
        into.append((u / sizes).conj().T @ before.T @ units[sectors[p]])
        out.append(units[sectors[p]].T @ after @ (v.conj().T / sizes))
        values.append(some)
        like.append(sectors[p][: len(some)])
    return Gauge(np.vstack(into), np.hstack(out), np.concatenate(values), np.concatenate(like))


def _root(matrix: Array) -> Array:
    """X with X X† = matrix."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
