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

from replica_tn.numerics.factoring import svd
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import Site, block_places
from replica_tn.states.gauge.schmidt import largest_values
from replica_tn.states.symmetry.modular import Charges, combined, equal_on
from replica_tn.states.symmetry.shown_charges import Symmetry

_Kind = tuple[int, Charges]  # a sector of the given state, and the values of the open candidates


class _Piece(NamedTuple):
    """Some states of the new bond before a site, with one state s of its qubit."""

    place: slice
    s: int
    kind: _Kind
    partners: Array  # as rows, in the given basis of the bond after the site


class _DoesNotFit(Exception):
    """Overlaps that each passed for round-off add up to more."""


def reveal_charges(
    sites: Sequence[Site], spectra: Sequence[dict[int, Array]], shown: Symmetry, tolerance: float
) -> list[Array] | None:
    """Tensors whose zeros show all charges of a state in Schmidt form, if ``shown`` lacks some.

    They differ from the state by less than ``tolerance``.
    """
    # Shown charges can be added to a hidden one until it vanishes on all their first sites.
    offering = set(range(len(sites))) - set(shown.first_sites)
    starts = [j for j in offering if _may_begin_a_charge(sites[j], spectra[j], tolerance)]
    if starts:
        ranks = [sum(map(len, bond.values())) for bond in spectra[1:]]
        for noise in (tolerance, tolerance / 30, tolerance / 1000):
            try:
                return _sweep(sites, ranks, offering, max(starts), noise, tolerance)
            except _DoesNotFit:
                continue
    return None


def _may_begin_a_charge(site: Site, values: dict[int, Array], tolerance: float) -> bool:
    """Whether the partners of the empty qubit are orthogonal to those of the full one."""
    others: dict[int, Array] = {}
    for block in site:
        partners = values[block.left][:, None] * block.matrix
        other = others.setdefault(block.right, partners)
        if other is not partners and np.abs(other @ partners.conj().T).max() > 2 * tolerance:
            return False
    return True


def _sweep(
    sites: Sequence[Site],
    ranks: Sequence[int],
    offering: set[int],
    last_start: int,
    noise: float,
    tolerance: float,
) -> list[Array] | None:
    """Left isometries that keep the kinds apart, or None if no candidate comes through."""
    bond: dict[_Kind, Array] = {(sites[0][0].left, ()): np.ones((1, 1))}  # the partners
    tensors, n_open, n_found, lost = [], 0, 0, 0.0
    for j, (site, rank) in enumerate(zip(sites, ranks, strict=True)):
        if j > last_start and not n_open + n_found:
            return None
        groups, factors = _separated(_crossed(bond, site, j in offering), noise)
        kept = largest_values({i: values for i, (_, values, _) in enumerate(factors)}, rank)
        counts = {i: len(values) for i, values in kept.items() if len(values)}
        dropped = (values[counts.get(i, 0) :] for i, (_, values, _) in enumerate(factors))
        if (lost := math.hypot(lost, *map(np.linalg.norm, dropped))) > tolerance:
            raise _DoesNotFit
        shape = sum(map(len, bond.values())), 2, sum(counts.values())
        tensors.append(tensor := np.zeros(shape, site[0].matrix.dtype))
        kinds = {i: groups[i][0].kind for i in counts}
        settled = equal_on((kind[1], kinds[min(kinds)][1]) for kind in kinds.values())
        bond, n_open, n_found = {}, len(settled.rest), n_found + len(settled.vectors)
        for i, place in block_places(counts).items():
            (isometry, _, partners), (sector, charges), start = factors[i], kinds[i], 0
            bond[sector, tuple(charges[c] for c in settled.rest)] = partners[: counts[i]]
            for piece in groups[i]:
                stop = start + len(piece.partners)
                tensor[piece.place, piece.s, place], start = isometry[start:stop, : counts[i]], stop
    return tensors if n_found else None


def _crossed(bond: dict[_Kind, Array], site: Site, is_offered: bool) -> list[_Piece]:
    """The bond's states with each state of the next qubit, which may be a new candidate."""
    blocks, pieces, start = {(block.left, block.s): block for block in site}, [], 0
    for (sector, charges), partners in bond.items():
        place, start = slice(start, start + len(partners)), start + len(partners)
        for s in (0, 1):
            if block := blocks.get((sector, s)):
                kind = block.right, (*charges, s) if is_offered else charges
                pieces.append(_Piece(place, s, kind, partners @ block.matrix))
    return pieces


def _separated(
    pieces: list[_Piece], noise: float
) -> tuple[list[list[_Piece]], list[tuple[Array, Array, Array]]]:
    """Rule out candidates until no kinds meet: each kind's pieces, and their Schmidt factors.

    The factors are an isometry, the Schmidt values and the partners. Only those partners show
    the overlaps of light components. The first look, before any is known, saves a round.
    """
    pairs = _meetings([(piece.kind, piece.partners) for piece in pieces], noise)
    while True:
        if pairs:
            allowed = equal_on(pairs).vectors
            pieces = [p._replace(kind=(p.kind[0], combined(p.kind[1], allowed))) for p in pieces]
        groups: dict[_Kind, list[_Piece]] = {}
        for piece in pieces:
            groups.setdefault(piece.kind, []).append(piece)
        stacks = (np.concatenate([piece.partners for piece in group]) for group in groups.values())
        factors = [(u, values, values[:, None] * v) for u, values, v in map(svd, stacks)]
        pairs = _meetings([(kind, f[2]) for kind, f in zip(groups, factors, strict=True)], noise)
        if not pairs:
            return list(groups.values()), factors


def _meetings(parts: list[tuple[_Kind, Array]], noise: float) -> list[tuple[Charges, Charges]]:
    """The pairs of different kinds whose partners overlap by more than ``noise`` explains."""
    sectors: dict[int, list[tuple[Charges, Array]]] = {}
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
            pairs += [(kinds[a], kinds[b]) for a, b in np.argwhere(meet) if kinds[a] != kinds[b]]
    return pairs
