"""An open MPS as a source."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from replica_tn.commutant.base import Role, mode_edges
from replica_tn.numerics.paulis import IDENTITY, Z
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.sources.base import Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.states.canonical import CanonicalMPS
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

    @property
    def roles(self) -> tuple[Role, ...]:
        """What each qubit of the chain contributes."""
        return (Role.COUNTED,) * self.state.n_qubits

    @property
    def n_qubits(self) -> int:
        return self.roles.count(Role.COUNTED)

    @cached_property
    def edges(self) -> list[int]:
        """The bonds that may be cut, which lie between two modes."""
        return mode_edges(self.roles)

    @property
    def bond_dim(self) -> int:
        """The largest between two modes."""
        return max(sum(self.state.sectors[j]) for j in self.edges)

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
        network, modes, roles = from_chain(self.state.tensors), self.edges[:-1], self.roles
        network = replace(network, physical=tuple(network.physical[j] for j in modes))
        layer = InputLayer.of_state(network, copies, is_chain=True)
        return replace(layer, roles=tuple(roles[j] for j in modes))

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

    @property
    def parity_string(self) -> list[Array]:
        """Z on each counted mode."""
        return [Z if role is Role.COUNTED else IDENTITY for role in self.roles]

    def limits(self, bond_dims: int | Array) -> Array:
        """A limit for each bond of the chain, from those between modes. No ancilla is cut off."""
        between, bonds = np.broadcast_to(bond_dims, len(self.edges)), np.arange(self.edges[-1] + 1)
        after = np.searchsorted(self.edges, bonds)
        return np.asarray(between[after] * 2 ** (np.take(self.edges, after) - bonds))

    def truncated(self, max_bond: int) -> tuple[MPSSource, float]:
        """The same kind of source at a lower bond dimension, and its fidelity."""
        state, fidelity = truncate(self.state, self.limits(min(max_bond, self.bond_dim)))
        return replace(self, state=state), fidelity


def mps_source(source: Source, budget: int) -> MPSSource:
    """Any source as an open MPS, exactly, within ``budget`` bytes."""
    return source if isinstance(source, MPSSource) else MPSSource(source.to_mps(budget))
