"""An open MPS as a source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

import numpy as np

from replica_tn.numerics.paulis import IDENTITY, Z
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import LastWeight, Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.states.blocks import Site, mirrored
from replica_tn.states.canonical import CanonicalMPS, string_environments
from replica_tn.states.compression import truncate
from replica_tn.states.covariance import covariance, second_weight
from replica_tn.states.networks import from_chain
from replica_tn.states.symmetry.naming import charges_in_words
from replica_tn.support.caching import cached_property

_PARITY_HINT = (
    "The state has no definite parity. A spin chain that is free in another local basis looks\n"
    "non-Gaussian here: rotate it first (docs/states.md)."
)


@dataclass(frozen=True, eq=False)
class MPSSource(Source):
    """A state in canonical form."""

    state: CanonicalMPS
    is_chain: ClassVar[bool] = True

    stride: ClassVar[int] = 1
    """The qubits of the chain for each mode. All but the first are ancillas."""

    @property
    def n_qubits(self) -> int:
        return self.state.n_qubits // self.stride

    @property
    def bond_dim(self) -> int:
        """The largest between two modes."""
        return max(map(sum, self.state.sectors[:: self.stride]))

    @property
    def input_error(self) -> float:
        return self.state.input_error

    def __str__(self) -> str:
        kind = "real" if self.state.is_real else "complex"
        kind += ", definite parity" if self.state.has_parity else ""
        if charges := charges_in_words(self.state.sites, self.state.symmetry.n_charges):
            kind += f", {charges}"
        return f"an MPS of {self.n_qubits} qubits, bond dimension {self.bond_dim}, {kind}"

    def origin(self) -> Origin:
        parity = self.state.parity()
        title = f"State: {self}\nParity <Z...Z>: {parity:+.6f}"
        title += f"\n{_PARITY_HINT}" if abs(parity) < 0.99 else ""
        return Origin(title, facts={"bond_dim": self.bond_dim, "parity": parity})

    def layer(self, copies: int) -> InputLayer:
        network = from_chain(self.state.tensors)
        network = replace(network, physical=network.physical[:: self.stride])
        return InputLayer.of_state(network, copies, is_chain=True)

    @cached_property
    def covariance(self) -> Array:
        return covariance(self.state)

    @property
    def second_weight(self) -> float:
        """w_2. A mixed twirl needs the whole covariance matrix anyway."""
        return second_weight(self.state) if self.is_pure else float(np.sum(self.covariance**2)) / 2

    @property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩."""
        return self.state.scaled_parity

    def last_weight(self) -> LastWeight:
        """An error in one tensor reaches ⟨Z…Z⟩ through the strings of Z on either side of it."""
        parity, sites, string = self.scaled_parity, self.state.sites, self.parity_string
        weight = Scaled.of(parity.mantissa**2, 2 * parity.exponent)
        if (self.is_pure and self.state.has_parity) or not weight.mantissa[0]:
            return LastWeight(weight, weight)
        lefts = _log2_string_norms(sites, string)
        rights = _log2_string_norms(mirrored(sites), string[::-1])
        squares = np.logaddexp2.reduce(2 * (lefts + rights[::-1]))
        return LastWeight(weight, Scaled.from_log2(1 + (weight.log2() + squares) / 2))

    @property
    def parity_string(self) -> list[Array]:
        """Z on each mode."""
        return [Z, *[IDENTITY] * (self.stride - 1)] * self.n_qubits

    def limits(self, bond_dims: int | Array) -> Array:
        """A limit for each bond of the chain, from those between modes. No ancilla is cut off."""
        between = np.broadcast_to(bond_dims, self.n_qubits + 1)
        inner = 2 ** np.arange(self.stride)[::-1]
        return np.append(between[0], np.outer(between[1:], inner))

    def truncated(self, max_bond: int) -> tuple[MPSSource, float]:
        """The same kind of source at a lower bond dimension, and its fidelity."""
        state, fidelity = truncate(self.state, self.limits(min(max_bond, self.bond_dim)))
        return replace(self, state=state), fidelity


def mps_source(source: Source, budget: int) -> MPSSource:
    """Any source as an open MPS, exactly, within ``budget`` bytes."""
    return source if isinstance(source, MPSSource) else MPSSource(source.to_mps(budget))


def _log2_string_norms(sites: Sequence[Site], string: Sequence[Array]) -> Array:
    """For each site, log2 of the norm of the string's environment on the sites before it."""
    norms, shifts = [1.0], [0]
    for environment, shift in islice(string_environments(sites, string), len(sites) - 1):
        norms.append(math.hypot(*map(np.linalg.norm, environment.values())))
        shifts.append(shift)
    return Scaled(np.array(norms), np.cumsum(shifts)).log2()
