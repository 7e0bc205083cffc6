"""The sweep of singular value decompositions that puts each bond in its Schmidt basis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from replica_tn.numerics.factoring import block_svd, truncated
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import (
    PERIOD,
    PRIME,
    Block,
    BlockTensor,
    Symmetry,
    bond_dims,
    mirrored,
)
from replica_tn.states.overlaps import edge_density, identities

_PROBED_QUBITS = 4

SchmidtForm = tuple[tuple[BlockTensor, ...], tuple[dict[int, Array], ...], Symmetry]
"""Right isometries, the falling Schmidt values of each sector of each bond, and the symmetry."""


def schmidt_form(
    isometries: Sequence[BlockTensor],
    known: Symmetry,
    tolerance: float,
    max_bond: float | Array = np.inf,
) -> SchmidtForm:
    """The Schmidt form of left isometries: real, and by parity, if ``tolerance`` allows.

    ``max_bond`` is one limit, or one for each of the N + 1 bonds.
    """
    is_real = not any(np.iscomplexobj(block.matrix) for site in isometries for block in site)
    bonds = bond_dims(isometries)
    limits = np.minimum([sum(dims.values()) for dims in bonds], max_bond)
    parities, reals = [known.has_parity], [is_real]  # to try, the surest last
    if tolerance and not (known.has_parity and is_real):
        # The density matrix of the last few qubits rules out most sweeps that would fail.
        edge = mirrored(isometries[-_PROBED_QUBITS:])
        density = edge_density(edge, identities(bonds[-1 - len(edge)]))
        odd = np.array([bits.bit_count() % 2 for bits in range(len(density))])
        for options, breaking in (parities, density[odd[:, None] != odd]), (reals, density.imag):
            if not options[0] and np.abs(breaking).max() <= 4 * tolerance:
                options.insert(0, True)
    for parity, real in product(parities, reals):
        allowed = np.inf if (parity, real) == (known.has_parity, is_real) else tolerance
        if form := _sweep(isometries, known, parity, real, limits, allowed):
            break
    assert form is not None
    return form


def _sweep(
    sites: Sequence[BlockTensor],
    known: Symmetry,
    parity: bool,
    real: bool,
    limits: Array,
    tolerance: float,
) -> SchmidtForm | None:
    """Rebuild left isometries from the right, in bases that are real or of definite parity.

    Such bases span the state within its own ranks exactly when it has the symmetry. Returns None
    once the norm that does not fit exceeds ``tolerance``.
    """
    odd = PRIME * (parity and not known.has_parity)  # it splits each old sector in two
    carries, spectra = {0: np.ones((1, 1))}, [{0: np.ones(1)}]  # [old state, new], by new label
    result, lost = [], 0.0
    for site, limit in zip(reversed(sites), reversed(limits[:-1]), strict=True):
        pieces: dict[int, BlockTensor] = {}
        for block, added in product(site, {0, odd}):
            if (right := (block.right + added) % PERIOD) in carries:
                left = (block.left + added + odd * block.s) % PERIOD
                piece = Block(left, block.s, right, block.matrix @ carries[right])
                pieces.setdefault(left, []).append(piece)
        centres = {
            left: np.concatenate([b.matrix for b in group], 1) for left, group in pieces.items()
        }
        norm = math.sqrt(sum(np.vdot(centre, centre).real for centre in centres.values()))
        for centre in centres.values():
            centre /= norm
        factors, dropped = truncated(
            block_svd(
                (left, np.vstack([c.real, c.imag]) if real and np.iscomplexobj(c) else c)
                for left, c in centres.items()
            ),
            int(limit),
        )
        if math.sqrt(lost := lost + dropped) > tolerance:
            return None
        spectra.append({left: f.values for left, f in factors.items()})
        carries, blocks = {}, []
        for left in spectra[-1]:
            basis, start = factors.pop(left).right.astype(float if real else complex), 0
            carries[left] = centres[left] @ basis.conj().T
            for _, s, right, matrix in pieces[left]:
                blocks.append(Block(left, s, right, basis[:, start : start + matrix.shape[1]]))
                start += matrix.shape[1]
        result.append(blocks)
    return tuple(result[::-1]), tuple(spectra[::-1]), known.with_parity() if odd else known
