"""The canonical form that every calculation starts from, and the symmetries found on the way.

    left ──[A]── right        A[left, physical, right], with Σ_s A^s A^s† = 1
            │
         physical

Each bond is close to its Schmidt basis. A real state gets real tensors and a state of definite
parity or charges gets block tensors, in whatever gauge it came: all are read off the state itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from replica_tn.numerics.paulis import Z
from replica_tn.numerics.scaled import Array, Scaled, ldexp
from replica_tn.states.blocks import Environment, Site, Transfer, dense_tensors, mirrored
from replica_tn.states.gauge.branches import unmixed
from replica_tn.states.gauge.isometries import checked_isometries, left_isometries
from replica_tn.states.gauge.schmidt import schmidt_sweep
from replica_tn.states.symmetry.hidden_charges import reveal_charges
from replica_tn.states.symmetry.shown_charges import Symmetry, find_blocks
from replica_tn.support.caching import cached_property
from replica_tn.support.threads import own_threads

SYMMETRY_TOLERANCE = 1e-12
"""A symmetry is used if imposing it moves the normalised state by less than this."""


@dataclass(frozen=True, eq=False)
class CanonicalMPS:
    """A normalised, right-canonical MPS, equal to the user's state up to a factor."""

    sites: tuple[Site, ...]
    spectra: tuple[dict[int, Array], ...]  # the falling Schmidt values of each sector of each bond
    symmetry: Symmetry
    input_error: float = 0.0  # relative, from the rounding of the tensors that it was made from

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
        return float(self.scaled_parity.floats()[0])

    @cached_property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩ with its exponent, since it can fall exponentially with N."""
        if self.has_parity:
            return Scaled.of(np.array([self.sectors[0][0] - self.sectors[0][1]], float))
        return string_average(self.sites, [Z] * self.n_qubits)


def string_average(sites: Sequence[Site], string: Sequence[Array]) -> Scaled:
    """The average of a string of I and Z, in a normalised state."""
    exponent = 0
    for environment, shift in string_environments(mirrored(sites), string[::-1]):  # noqa: B007
        if shift < -49:  # this site cancels it to round-off
            return Scaled.of(np.zeros(1))
        exponent += shift
    (value,) = environment.values()
    return Scaled.of(value.real.reshape(1), exponent)


def string_environments(
    sites: Sequence[Site], string: Sequence[Array]
) -> Iterator[tuple[Environment, int]]:
    """The environment of a string after each site, and the power of two that it shed there."""
    environment = {(sites[0][0].left,) * 2: np.ones((1, 1))}
    for site, pauli in zip(sites, string, strict=True):
        environment = Transfer(site, site)(environment, pauli)
        shift = math.frexp(max(np.abs(part).max() for part in environment.values()))[1]
        environment = {key: ldexp(part, -shift) for key, part in environment.items()}
        yield environment, shift


def canonicalise(tensors: Sequence[Array]) -> CanonicalMPS:
    """Bring (left, physical, right) tensors of any gauge and norm to canonical form."""
    sites, shown = find_blocks(tensors, always=True)
    isometries, error = checked_isometries(sites)
    return replace(_of_isometries(isometries.sites, shown, SYMMETRY_TOLERANCE), input_error=error)


def canonical_form(
    sites: Sequence[Site], shown: Symmetry, tolerance: float = SYMMETRY_TOLERANCE
) -> CanonicalMPS:
    """`canonicalise` for a state that is already cut into the blocks of ``shown``.

    A further symmetry is imposed if that moves the state by less than ``tolerance``.
    """
    return _of_isometries(left_isometries(sites).sites, shown, tolerance)


@own_threads()  # LAPACK is faster on one thread at these sizes
def _of_isometries(sites: Sequence[Site], shown: Symmetry, tolerance: float) -> CanonicalMPS:
    state = _schmidt_form(sites, shown, tolerance)
    if tensors := reveal_charges(state.sites, state.spectra, state.symmetry, tolerance):
        sites, shown = find_blocks(tensors, always=True)
        state = _schmidt_form(left_isometries(sites).sites, shown, tolerance)
    return replace(state, sites=unmixed(state.sites, state.spectra, state.has_parity))


def _schmidt_form(sites: Sequence[Site], shown: Symmetry, tolerance: float) -> CanonicalMPS:
    """With the charges that the blocks show, and real or of definite parity if the state is."""
    is_real = not any(np.iscomplexobj(block.matrix) for site in sites for block in site)
    for parity, real in product((True, False), repeat=2):
        if real >= is_real and parity >= shown.has_parity:
            is_known = (real, parity) == (is_real, shown.has_parity)
            limit = np.inf if is_known else tolerance
            if found := schmidt_sweep(sites, shown.has_parity, real, parity, limit):
                break
    assert found is not None
    return CanonicalMPS(*found, replace(shown, has_parity=parity))
