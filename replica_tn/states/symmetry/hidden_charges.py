"""The conserved charges that the gauge of an MPS hides, brought out as exact zeros.

Cut the state at a bond, as Σ_a |a⟩ |c_a⟩. If it conserves Q = Σ_j q_j n_j, then left states of
different charge have orthogonal partners c_a. So a sweep from the left offers each site's n_j as
a new candidate, and keeps the bond in states on which all candidates have exact values. Two such
states *meet* if their partners overlap, which rules out every combination that tells them apart.
Within ε of a state of definite Q,

    |⟨c_a|c_b⟩| ≤ ε (‖c_a‖ + ‖c_b‖),

so the test is linear in the amplitudes, and sees a light component as sharply as a heavy one.
The sweep rebuilds the state within its own ranks, and measures the norm that does not fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.factoring import Factors, block_svd, truncated
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import BlockTensor, Symmetry
from replica_tn.states.symmetry.relations import Relations, Terms

_Charge = frozenset[tuple[int, int]]  # Σ weight · q_site, in the candidates that are still free
_Kind = tuple[int, _Charge]  # with the sector of the given state


class _Piece(NamedTuple):
    """Some states of the new bond before a site, with one state s of its qubit."""

    place: slice
    s: int
    kind: _Kind
    partners: Array  # as rows, in the given basis of the bond after the site


class _DoesNotFit(Exception):
    """Overlaps that each passed for round-off add up to more."""


def reveal_charges(
    sites: Sequence[BlockTensor],
    spectra: Sequence[dict[int, Array]],
    known: Symmetry,
    tolerance: float,
) -> list[Array] | None:
    """Left isometries whose zeros show all charges of a Schmidt form, if ``known`` lacks some.

    They differ from the state by less than ``tolerance``.
    """
    # Known charges can be added to a hidden one until it vanishes on all their first sites.
    offering = set(range(len(sites))) - set(known.first_sites)
    starts = [j for j in offering if _may_begin_a_charge(sites[j], spectra[j], tolerance)]
    if starts:
        ranks = [sum(map(len, bond.values())) for bond in spectra[1:]]
        for noise in (tolerance, tolerance / 30, tolerance / 1000):
            try:
                return _sweep(sites, ranks, offering, max(starts), noise, tolerance)
            except _DoesNotFit:
                continue
    return None


def _may_begin_a_charge(site: BlockTensor, values: dict[int, Array], tolerance: float) -> bool:
    """Whether the partners of the empty qubit are orthogonal to those of the full one."""
    others: dict[int, Array] = {}
    for block in site:
        partners = values[block.left][:, None] * block.matrix
        other = others.setdefault(block.right, partners)
        if other is not partners and np.abs(other @ partners.conj().T).max() > 2 * tolerance:
            return False
    return True


def _sweep(
    sites: Sequence[BlockTensor],
    ranks: Sequence[int],
    offering: set[int],
    last_start: int,
    noise: float,
    tolerance: float,
) -> list[Array] | None:
    """Left isometries that keep the kinds apart, or None if no candidate comes through."""
    bond: dict[_Kind, Array] = {(sites[0][0].left, frozenset()): np.ones((1, 1))}  # the partners
    tensors, relations, lost = [], Relations(), 0.0
    for j, (site, rank) in enumerate(zip(sites, ranks, strict=True)):
        if j > last_start and not relations.n_free:
            return None
        if j in offering:
            relations.declare(j)
        groups, factors = _separated(
            _crossed(bond, site, [(j, 1)] * (j in offering)), relations, noise
        )
        factors, dropped = truncated(factors, rank)
        if math.sqrt(lost := lost + dropped) > tolerance:
            raise _DoesNotFit
        shape = sum(map(len, bond.values())), 2, sum(len(f.values) for f in factors.values())
        tensors.append(tensor := np.zeros(shape, site[0].matrix.dtype))
        bond, place, (_, origin) = {}, slice(0), next(iter(factors))
        for (sector, charge), (isometry, values, right) in factors.items():
            # Only differences matter, so a charge that is the same on the whole bond drops out.
            relative = frozenset(relations.reduced(_minus(charge, origin)).items())
            bond[sector, relative] = values[:, None] * right
            place, start = slice(place.stop, place.stop + len(values)), 0
            for piece in groups[sector, charge]:
                stop = start + len(piece.partners)
                tensor[piece.place, piece.s, place], start = isometry[start:stop], stop
    return tensors if relations.n_free else None


def _minus(first: _Charge, second: _Charge) -> Terms:
    return [*first, *((site, -weight) for site, weight in second)]


def _crossed(bond: dict[_Kind, Array], site: BlockTensor, offered: Terms) -> list[_Piece]:
    """The bond's states with each state of the next qubit, which may be a new candidate."""
    blocks, pieces, start = {(block.left, block.s): block for block in site}, [], 0
    for (sector, charge), partners in bond.items():
        place, start = slice(start, start + len(partners)), start + len(partners)
        for s in (0, 1):
            if block := blocks.get((sector, s)):
                kind = block.right, charge.union(offered) if s else charge
                pieces.append(_Piece(place, s, kind, partners @ block.matrix))
    return pieces


def _separated(
    pieces: list[_Piece], relations: Relations, noise: float
) -> tuple[dict[_Kind, list[_Piece]], dict[_Kind, Factors]]:
    """Rule out candidates until no kinds meet: each kind's pieces, and their Schmidt factors.

    Only the partners of Schmidt states show the overlaps of light components. The first look,
    before any is known, saves a round.
    """
    pairs = _meetings([(piece.kind, piece.partners) for piece in pieces], noise)
    while True:
        for first, second in pairs:
            relations.impose(_minus(first, second))
        groups: dict[_Kind, list[_Piece]] = {}
        for piece in pieces:
            sector, charge = piece.kind
            groups.setdefault((sector, frozenset(relations.reduced(charge).items())), []).append(
                piece
            )
        factors = block_svd(
            (kind, np.concatenate([piece.partners for piece in group]))
            for kind, group in groups.items()
        )
        pairs = _meetings([(k, f.values[:, None] * f.right) for k, f in factors.items()], noise)
        if not pairs:
            return groups, factors


def _meetings(parts: list[tuple[_Kind, Array]], noise: float) -> list[tuple[_Charge, _Charge]]:
    """The pairs of different kinds whose partners overlap by more than ``noise`` explains."""
    sectors: dict[int, list[tuple[_Charge, Array]]] = {}
    for (sector, charges), partners in parts:
        sectors.setdefault(sector, []).append((charges, partners))
    pairs = []
    for members in sectors.values():
        kinds, stacks = zip(*members, strict=True)
        if len(set(kinds)) > 1:
            rows, starts = np.concatenate(stacks), np.cumsum([0, *map(len, stacks[:-1])])
            overlaps = np.abs(rows @ rows.conj().T)
            bounds = noise * np.sqrt(overlaps.diagonal())
            meet = overlaps > bounds[:, None] + bounds
            meet = np.logical_or.reduceat(np.logical_or.reduceat(meet, starts), starts, axis=1)
            pairs += [
                (kinds[a], kinds[b])
                for a, b in np.argwhere(meet).tolist()
                if a < b and kinds[a] != kinds[b]
            ]
    return pairs
