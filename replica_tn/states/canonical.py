"""The canonical form that every calculation starts from, and the symmetries found on the way.

    left ──[A]── right        A[left, physical, right], with Σ_s A^s A^s† = 1
            │
         physical

Each bond is close to its Schmidt basis. A real state gets real tensors and a state of definite
parity or charges gets block tensors, in whatever gauge it came: all are read off the state itself.
After `readers` have made a chain of it, a state passes through these stages:

    gauge       gauge.isometries            QR from the left: any norm, and the cost of a bad gauge
                gauge.schmidt               SVD from the right: real, and by parity, if the state is
    symmetry    symmetry.hidden_charges     the charges that the Schmidt vectors give away
    blocks      symmetry.zero_pattern       cut along them, and find each sector's Schmidt basis
                gauge.branches              settle the basis within each multiplet

One step comes early, for speed alone: the blocks that the input's zeros already show are cut first,
so that every stage works on small matrices. If no charge was hidden, they are the final ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replica_tn.numerics.paulis import Z
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.states.blocks import BlockTensor, Symmetry, dense_tensors
from replica_tn.states.gauge.branches import separate_branches
from replica_tn.states.gauge.isometries import checked_isometries, left_isometries
from replica_tn.states.gauge.schmidt import schmidt_form
from replica_tn.states.overlaps import string_average
from replica_tn.states.symmetry.hidden_charges import reveal_charges
from replica_tn.states.symmetry.zero_pattern import find_blocks
from replica_tn.support.caching import cached_property
from replica_tn.support.threads import own_threads

SYMMETRY_TOLERANCE = 1e-12
"""A symmetry is used if imposing it moves the normalised state by less than this."""


@dataclass(frozen=True, eq=False)
class CanonicalMPS:
    """A normalised, right-canonical MPS, equal to the user's state up to a factor."""

    sites: tuple[BlockTensor, ...]
    spectra: tuple[dict[int, Array], ...]  # the falling Schmidt values of each sector of each bond
    symmetry: Symmetry
    input_error: float = 0.0  # relative, from the rounding of the tensors that it was made from

    @property
    def n_qubits(self) -> int:
        return len(self.sites)

    @cached_property
    def tensors(self) -> tuple[Array, ...]:
        """The dense tensors [left, physical, right]."""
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
        """The Schmidt values of each bond, in no order."""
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
        return float(self.scaled_parity.floats()[0])

    @cached_property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩ with its exponent, since it can fall exponentially with N."""
        if self.has_parity:
            return Scaled.of(np.array([self.sectors[0][0] - self.sectors[0][1]], float))
        return string_average(self.sites, [Z] * self.n_qubits)


@own_threads()  # LAPACK is faster on one thread at these sizes
def canonicalise(tensors: Sequence[Array]) -> CanonicalMPS:
    """Bring (left, physical, right) tensors of any gauge and norm to canonical form."""
    sites, symmetry = find_blocks(tensors, always=True)
    (sites, _), error = checked_isometries(sites)
    state = CanonicalMPS(*schmidt_form(sites, symmetry, SYMMETRY_TOLERANCE), error)
    del sites  # one copy of the state less
    return _in_final_blocks(state, SYMMETRY_TOLERANCE)


@own_threads()
def canonical_form(
    sites: Sequence[BlockTensor], known: Symmetry, tolerance: float = SYMMETRY_TOLERANCE
) -> CanonicalMPS:
    """`canonicalise` for tensors of our own, which are already in the blocks of ``known``.

    A further symmetry is imposed if that moves the state by less than ``tolerance``.
    """
    form = schmidt_form(left_isometries(sites).sites, known, tolerance)
    return _in_final_blocks(CanonicalMPS(*form), tolerance)


def _in_final_blocks(state: CanonicalMPS, tolerance: float) -> CanonicalMPS:
    if tensors := reveal_charges(state.sites, state.spectra, state.symmetry, tolerance):
        sites, symmetry = find_blocks(tensors, always=True)
        del tensors
        state = CanonicalMPS(*schmidt_form(sites, symmetry, tolerance), state.input_error)
    separate_branches(state.sites, state.spectra, state.has_parity)
    return state
