"""Any other network of a state as a source: a ring, a circuit, a PEPS."""

from __future__ import annotations

from dataclasses import dataclass, replace

from replica_tn.readers.quimb.networks import read_network
from replica_tn.sources.base import Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS, canonicalise
from replica_tn.states.networks import StateNetwork, path_order, to_chain


@dataclass(frozen=True, eq=False)
class NetworkSource(Source):
    """It keeps its structure, which may contract more cheaply than its MPS."""

    state: StateNetwork

    @property
    def n_qubits(self) -> int:
        return self.state.n_qubits

    @property
    def input_error(self) -> float:
        return self.state.input_error

    def __str__(self) -> str:
        return f"a network of {self.state.network.num_tensors} tensors on {self.n_qubits} qubits"

    def origin(self) -> Origin:
        return Origin(f"State: {self}", facts={"bond_dim": None, "parity": None})

    def layer(self, copies: int) -> InputLayer:
        return InputLayer.of_state(self.state.balanced(), copies, is_chain=False)

    def to_mps(self, budget: int) -> CanonicalMPS:
        state = canonicalise(to_chain(self.state, budget).tensors)
        return replace(state, input_error=max(state.input_error, self.input_error))


def network_source(obj: object) -> Source:
    """The source of a quimb object. One that is an open MPS already is taken as that."""
    state = read_network(obj)
    if path_order(state) != list(range(state.n_qubits)):
        return NetworkSource(state)
    return MPSSource(canonicalise(to_chain(state).tensors))
