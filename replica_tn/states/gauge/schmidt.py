"""The sweep of singular value decompositions that puts each bond in its Schmidt basis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.factoring import block_svd, truncated
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PERIOD, PRIME, Block, BlockTensor, Symmetry, bond_dims


class SchmidtForm(NamedTuple):
    """Right isometries, and the falling Schmidt values of each sector of each bond."""

    sites: tuple[BlockTensor, ...]
    spectra: tuple[dict[int, Array], ...]
    symmetry: Symmetry


def schmidt_form(
    isometries: Sequence[BlockTensor],
    known: Symmetry,
    tolerance: float,
    max_bond: float | Array = np.inf,
) -> SchmidtForm:
    """From left isometries. It is real, or of definite parity, if that costs below ``tolerance``.

    ``max_bond`` is one limit, or one for each of the N + 1 bonds. A trial that fails ends at the
    first bond whose rank it would exceed.
    """
    is_real = not any(np.iscomplexobj(block.matrix) for site in isometries for block in site)
    limits = np.minimum([sum(dims.values()) for dims in bond_dims(isometries)], max_bond)
    *trials, plain = product([True, False][: 2 - known.has_parity], [True, False][: 2 - is_real])
    for parity, real in trials * bool(tolerance):
        if form := _sweep(isometries, known, parity, real, limits, tolerance):
            return form
    form = _sweep(isometries, known, *plain, limits, np.inf)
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
        norm = math.hypot(*map(np.linalg.norm, centres.values()))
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
        for left, (_, _, basis) in factors.items():
            basis, start = basis.astype(float if real else complex), 0
            carries[left] = centres[left] @ basis.conj().T
            for _, s, right, matrix in pieces[left]:
                blocks.append(Block(left, s, right, basis[:, start : start + matrix.shape[1]]))
                start += matrix.shape[1]
        result.append(blocks)
    return SchmidtForm(
        tuple(result[::-1]), tuple(spectra[::-1]), known.with_parity() if odd else known
    )
