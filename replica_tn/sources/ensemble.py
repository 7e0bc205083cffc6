"""The random MPS as a source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from replica_tn.ensembles.random_mps import RandomMPS, moment_tensors
from replica_tn.sources.base import Facts, NoMPSError, Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.states.canonical import CanonicalMPS


@dataclass(frozen=True)
class EnsembleSource(Source):
    """Its layer is the averaged MPO."""

    ensemble: RandomMPS
    is_chain: ClassVar[bool] = True
    is_averaged: ClassVar[bool] = True

    @property
    def n_qubits(self) -> int:
        return self.ensemble.n_qubits

    @property
    def reference(self) -> str:
        return "parity" if self.ensemble.parity else "haar"

    def __str__(self) -> str:
        return repr(self.ensemble)

    def origin(self) -> Origin:
        facts: Facts = {"bond_dim": self.ensemble.bond_dim, "parity": self.ensemble.parity}
        return Origin(str(self), "random GAMPS", facts)

    def layer(self, copies: int) -> InputLayer:
        return InputLayer.of_mpo(moment_tensors(self.ensemble, copies), copies)

    def to_mps(self, budget: int) -> CanonicalMPS:
        raise NoMPSError("max_bond compresses a state; for an ensemble, lower its bond_dim")
