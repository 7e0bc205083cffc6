"""An open MPS as a source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import LastWeight, Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.states.blocks import Site, mirrored
from replica_tn.states.canonical import CanonicalMPS, parity_strings
from replica_tn.states.naming import charges_in_words
from replica_tn.states.networks import from_chain

_PARITY_HINT = (
    "The state has no definite parity. A spin chain that is free in another local basis looks\n"
    "non-Gaussian here: rotate it first (docs/states.md)."
)


@dataclass(frozen=True, eq=False)
class MPSSource(Source):
    """A state in canonical form."""

    state: CanonicalMPS
    is_chain: ClassVar[bool] = True

    @property
    def n_qubits(self) -> int:
        return self.state.n_qubits

    def __str__(self) -> str:
        kind = "real" if self.state.is_real else "complex"
        kind += ", definite parity" if self.state.has_parity else ""
        if charges := charges_in_words(self.state.sites, self.state.symmetry.n_charges):
            kind += f", {charges}"
        return f"an MPS of {self.n_qubits} qubits, bond dimension {self.state.bond_dim}, {kind}"

    def origin(self) -> Origin:
        parity = self.state.parity()
        title = f"State: {self}\nParity <Z...Z>: {parity:+.6f}"
        title += f"\n{_PARITY_HINT}" if abs(parity) < 0.99 else ""
        return Origin(title, facts={"bond_dim": self.state.bond_dim, "parity": parity})

    def layer(self, copies: int) -> InputLayer:
        return InputLayer.of_state(from_chain(self.state.tensors), copies, is_chain=True)

    def to_mps(self, budget: int) -> CanonicalMPS:
        return self.state

    def last_weight(self) -> LastWeight:
        """An error in one tensor reaches ⟨Z…Z⟩ through the strings of Z on either side of it."""
        parity, sites = self.state.scaled_parity, self.state.sites
        weight = Scaled.of(parity.mantissa**2, 2 * parity.exponent)
        if self.state.has_parity or not weight.mantissa[0]:
            return LastWeight(weight, weight)
        lefts, rights = _log2_string_norms(sites), _log2_string_norms(mirrored(sites))
        squares = np.logaddexp2.reduce(2 * (lefts + rights[::-1]))
        whole, fraction = divmod(1 + (weight.log2() + squares) / 2, 1)
        return LastWeight(weight, Scaled.of(2**fraction, whole.astype(np.int64)))


def _log2_string_norms(sites: Sequence[Site]) -> Array:
    """For each site, log2 of the norm of the environment of Z…Z on the sites before it."""
    norms, shifts = [1.0], [0]
    for environment, shift in islice(parity_strings(sites), len(sites) - 1):
        norms.append(math.hypot(*map(np.linalg.norm, environment.values())))
        shifts.append(shift)
    return Scaled(np.array(norms), np.cumsum(shifts)).log2()
