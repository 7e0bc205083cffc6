"""The canonical form that every calculation starts from, and the symmetries found on the way.

    left ──[A]── right        A[left, physical, right], with Σ_s A^s A^s† = 1
            │
         physical

Each bond is close to its Schmidt basis. A real state gets real tensors and a state of definite
parity gets block tensors, in whatever gauge it came: both are read off the state itself. The
blocks of any other charges are kept if the tensors came with them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from replica_tn.numerics.factoring import RANK_CUTOFF, svd
from replica_tn.numerics.scaled import Array, Scaled, ldexp, strip_exponent
from replica_tn.states.blocks import Block, Site, bond_dims, dense_tensors, overlaps
from replica_tn.states.charges import Symmetry, find_blocks
from replica_tn.states.isometries import left_isometries, transfer
from replica_tn.states.unmixing import unmixed
from replica_tn.support.threads import own_threads

SYMMETRY_TOLERANCE = 1e-12
"""A symmetry is used if imposing it moves the normalised state by less than this."""

_Z = np.diag([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class CanonicalMPS:
    """A normalised, right-canonical MPS, equal to the user's state up to a factor."""

    sites: tuple[Site, ...]
    spectra: tuple[dict[int, Array], ...]  # the falling Schmidt values of each sector of each bond
    symmetry: Symmetry

    @property
    def n_qubits(self) -> int:
        return len(self.sites)

    @cached_property
    def tensors(self) -> tuple[Array, ...]:
        """Dense, as [left, physical, right]."""
        return tuple(dense_tensors(self.sites))

    @cached_property
    def sectors(self) -> tuple[tuple[int, ...], ...]:
        """The split of the bond before each site by parity alone: (even, odd), or one entry."""
        return tuple(
            tuple(
                sum(len(values) for label, values in bond.items() if label % 2 == parity)
                for parity in range(1 + self.has_parity)
            )
            for bond in self.spectra
        )

    @property
    def schmidt_values(self) -> list[Array]:
        """Those of each bond, in no order."""
        return [np.concatenate(list(bond.values())) for bond in self.spectra]

    @property
    def bond_dim(self) -> int:
        return max(map(sum, self.sectors))

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.sites[0][0].matrix)

    @property
    def has_parity(self) -> bool:
        return self.symmetry.has_parity

    def parity(self) -> float:
        """⟨Z…Z⟩."""
        parity = self.scaled_parity
        return float(ldexp(parity.mantissa, parity.exponent).item())

    @cached_property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩ with its exponent, since it can fall exponentially with N."""
        if self.has_parity:
            return Scaled.of(np.array([self.sectors[0][0] - self.sectors[0][1]], float))
        environment, exponent = np.ones((1, 1)), 0
        for tensor in reversed(self.tensors):
            environment, shift = strip_exponent(transfer(environment, (_Z @ tensor).T, tensor.T))
            if shift < -49:  # this site cancels it to round-off
                return Scaled.of(np.zeros(1))
            exponent += shift
        return Scaled.of(environment.real.reshape(1), exponent)


@own_threads()  # LAPACK is faster on one thread at these sizes
def canonicalise(tensors: Sequence[Array]) -> CanonicalMPS:
    """Bring (left, physical, right) tensors of any gauge and norm to canonical form."""
    sites, shown = find_blocks(tensors)
    sites, _ = left_isometries(sites)
    is_real = not any(np.iscomplexobj(block.matrix) for site in sites for block in site)
    for parity, real in product((True, False), repeat=2):
        if real >= is_real and parity >= shown.has_parity:
            is_known = (real, parity) == (is_real, shown.has_parity)
            tolerance = np.inf if is_known else SYMMETRY_TOLERANCE
            if found := _schmidt_sweep(sites, shown, real, parity, tolerance):
                break
    assert found is not None
    return replace(found, sites=unmixed(found.sites, found.spectra, found.has_parity))


@own_threads()
def truncate(state: CanonicalMPS, max_bond: int) -> tuple[CanonicalMPS, float]:
    """Keep the ``max_bond`` largest Schmidt values at each bond, and the state's symmetries.

    Returns the new state and its fidelity |⟨old|new⟩|².
    """
    if state.bond_dim <= max_bond:
        return state, 1.0
    sites, _ = left_isometries(state.sites)
    found = _schmidt_sweep(sites, state.symmetry, state.is_real, state.has_parity, np.inf, max_bond)
    assert found is not None
    (overlap,) = overlaps(state.sites, found.sites)[-1].values()
    # Kept below one by the round-off, so that a bound that follows from it holds.
    fidelity = min(abs(overlap.item()) ** 2, 1.0) * (1 - 4e-16 * state.n_qubits)
    return canonicalise(found.tensors), fidelity


def blank_truncation(state: CanonicalMPS, max_bond: int) -> CanonicalMPS:
    """No state, but blocks of about the shapes that `truncate` gives: enough for a price."""
    spectra = tuple(_largest(bond, max_bond) for bond in state.spectra)
    sites = (
        [b._replace(matrix=b.matrix[: len(left[b.left]), : len(right[b.right])]) for b in site]
        for site, (left, right) in zip(state.sites, pairwise(spectra), strict=True)
    )
    return CanonicalMPS(tuple(sites), spectra, state.symmetry)


def _schmidt_sweep(
    sites: Sequence[Site],
    symmetry: Symmetry,
    real: bool,
    parity: bool,
    tolerance: float,
    max_bond: float = np.inf,
) -> CanonicalMPS | None:
    """Rebuild left isometries from the right, in bases that are real or of definite parity.

    Such bases span the state within its own ranks exactly when it has the symmetry. Returns
    None as soon as the norm that does not fit exceeds ``tolerance``.
    """
    splits = parity and not symmetry.has_parity  # each old sector into an even and an odd one
    carries, spectra = {0: np.ones((1, 1))}, [{0: np.ones(1)}]  # [old state, new], by new label
    result, lost = [], 0.0
    for site, dims in zip(reversed(sites), reversed(bond_dims(sites)[:-1]), strict=True):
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
        kept = _largest(values, int(min(sum(dims.values()), max_bond)))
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
    return CanonicalMPS(
        tuple(result[::-1]), tuple(spectra[::-1]), replace(symmetry, has_parity=parity)
    )


def _largest(spectrum: dict[int, Array], count: int) -> dict[int, Array]:
    """What each sector keeps of the ``count`` largest values that are above round-off."""
    values = np.concatenate(list(spectrum.values()))
    owners = np.repeat(np.arange(len(spectrum)), [*map(len, spectrum.values())])
    best = np.argsort(-values, kind="stable")[:count]
    shares = np.bincount(owners[best[values[best] > RANK_CUTOFF]], minlength=len(spectrum))
    return {p: spectrum[p][:share] for p, share in zip(spectrum, shares.tolist(), strict=True)}
