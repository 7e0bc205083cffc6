"""The sweep of singular value decompositions that puts each bond in its Schmidt basis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.factoring import RANK_CUTOFF, svd
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import Block, Site, bond_dims


def schmidt_sweep(
    sites: Sequence[Site],
    had_parity: bool,
    real: bool,
    parity: bool,
    tolerance: float,
    max_bond: float | Array = np.inf,
) -> tuple[tuple[Site, ...], tuple[dict[int, Array], ...]] | None:
    """Rebuild left isometries from the right, in bases that are real or of definite parity.

    Such bases span the state within its own ranks exactly when it has the symmetry. Returns the
    sites and their Schmidt values, or None once the norm that does not fit exceeds ``tolerance``.
    ``max_bond`` is one limit, or one for each of the N + 1 bonds.
    """
    splits = parity and not had_parity  # each old sector into an even and an odd one
    carries, spectra = {0: np.ones((1, 1))}, [{0: np.ones(1)}]  # [old state, new], by new label
    result, lost = [], 0.0
    limits = np.minimum([sum(dims.values()) for dims in bond_dims(sites)], max_bond)
    for site, limit in zip(reversed(sites), reversed(limits[:-1]), strict=True):
        pieces: dict[int, Site] = {}
        for block in site:
            for odd in range(1 + splits):
                if (right := block.right + odd) in carries:
                    left = block.left + splits * (odd ^ block.s)
                    piece = Block(left, block.s, right, block.matrix @ carries[right])
                    pieces.setdefault(left, []).append(piece)
        centres = {left: np.hstack([b.matrix for b in group]) for left, group in pieces.items()}
        norm = math.hypot(*map(np.linalg.norm, centres.values()))
        values, bases = {}, {}
        for left, centre in centres.items():
            centre /= norm
            is_split = real and np.iscomplexobj(centre)
            rows = np.vstack([centre.real, centre.imag]) if is_split else centre
            _, values[left], bases[left] = svd(rows)
        kept = largest_values(values, int(limit))
        lost = math.hypot(lost, *(np.linalg.norm(v[len(kept[p]) :]) for p, v in values.items()))
        if lost > tolerance:
            return None
        spectra.append({left: some for left, some in kept.items() if len(some)})
        carries, blocks = {}, []
        for left, some in spectra[-1].items():
            basis, start = bases[left][: len(some)].astype(float if real else complex), 0
            carries[left] = centres[left] @ basis.conj().T
            for piece in pieces[left]:
                blocks.append(
                    piece._replace(matrix=basis[:, start : start + piece.matrix.shape[1]])
                )
                start += piece.matrix.shape[1]
        result.append(blocks)
    return tuple(result[::-1]), tuple(spectra[::-1])


def largest_values(spectrum: dict[int, Array], count: int) -> dict[int, Array]:
    """What each sector keeps of the ``count`` largest values that are above round-off."""
    values = np.concatenate(list(spectrum.values()))
    owners = np.repeat(np.arange(len(spectrum)), [*map(len, spectrum.values())])
    best = np.argsort(-values, kind="stable")[:count]
    shares = np.bincount(owners[best[values[best] > RANK_CUTOFF]], minlength=len(spectrum))
    return {p: spectrum[p][:share] for p, share in zip(spectrum, shares.tolist(), strict=True)}
