"""Mixed states as sources: a matrix, an MPO, or a pure state with ancillas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from replica_tn.commutant.base import Role
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.readers.objects import read_chain
from replica_tn.readers.options import Options
from replica_tn.sources.base import Facts, NoMPSError, Origin, Source
from replica_tn.sources.layer import InputLayer
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import CanonicalMPS, canonicalise
from replica_tn.states.chain import Chain, DenseOperator, Mixed, PurifiedChain
from replica_tn.states.covariance import purified_covariance
from replica_tn.states.mixed.density_matrix import DensityMatrix, density_matrix
from replica_tn.states.mixed.density_mpo import DensityMPO, density_mpo, joined_pairs
from replica_tn.states.overlaps import string_average
from replica_tn.support.caching import cached_property
from replica_tn.support.threads import own_threads


class MixedState:
    """A density matrix ρ, for `twirl`, `plan`, `moment`, and the functions of the covariance.

    It is copied, checked and divided by its trace. If it is Hermitian only to between 1e-5 and
    1e-2, as after Trotter steps, its Hermitian part is taken, with a warning.

    Args:
        rho: an MPO of quimb or SeeMPS; a dense matrix, with site 0 as its most significant bit;
            Qiskit's ``DensityMatrix``; or TeNPy's ``PurificationMPS``.
        electron_basis: the order of an electron site's unnamed states, as in `as_mps`.

    Raises:
        ValueError: if ρ is further from Hermitian, has no trace, or is a dense matrix far from
            positive.
    """

    def __init__(self, rho: object, *, electron_basis: str | Sequence[str] | None = None) -> None:
        if isinstance(rho, MixedState) and electron_basis is None:
            self._source: DensitySource | PurifiedSource = rho._source
            return
        options = Options(electron_basis=electron_basis, mixed="always")
        self._source = _checked(rho if isinstance(rho, Mixed) else read_chain(rho, options))

    @property
    def n_qubits(self) -> int:
        """N, where an electron site counts as two."""
        return self._source.n_qubits

    def __repr__(self) -> str:
        return f"<MixedState: {self._source}>"


def mixed_source(state: MixedState) -> Source:
    """What the engines see of it."""
    return state._source


@dataclass(frozen=True, eq=False)
class DensitySource(Source):
    """ρ itself."""

    state: DensityMatrix | DensityMPO
    is_chain: ClassVar[bool] = True
    is_pure: ClassVar[bool] = False

    @property
    def n_qubits(self) -> int:
        return self.state.n_qubits

    @property
    def bond_dim(self) -> int | None:
        return self.state.bond_dim if isinstance(self.state, DensityMPO) else None

    def __str__(self) -> str:
        form = f"an MPO of bond dimension {self.bond_dim}" if self.bond_dim else "a dense matrix"
        return f"a mixed state of {self.n_qubits} qubits, as {form}"

    def origin(self) -> Origin:
        log2_trace = self.state.log2_trace
        trace = f"{2**log2_trace:.6g}" if abs(log2_trace) < 1000 else f"2^{log2_trace:.6g}"
        note = f"\nIt has been divided by its trace, of size {trace}." * (abs(log2_trace) > 1e-6)
        return _origin(f"{self}{note}", self.bond_dim, self.state.scaled_parity)

    def layer(self, copies: int) -> InputLayer:
        return InputLayer.of_density(self.state.tensors, copies)

    def to_mps(self, budget: int) -> CanonicalMPS:
        raise NoMPSError(
            "max_bond compresses a pure state or a purification. Cutting a density matrix itself "
            "bounds no error and can lose its trace, so it is always twirled exactly"
        )

    @property
    def log2_purity(self) -> float:
        return self.state.log2_purity

    @property
    def covariance(self) -> Array:
        return self.state.covariance


@dataclass(frozen=True, eq=False)
class PurifiedSource(MPSSource):
    """ρ as the state of the even qubits of an MPS.

    Two copies of that cost χ⁵, where its MPO, of bond dimension χ², would cost χ⁶.
    """

    is_pure: ClassVar[bool] = False

    @property
    def roles(self) -> tuple[Role, ...]:
        return (Role.COUNTED, Role.ANCILLA) * (self.state.n_qubits // 2)

    def __str__(self) -> str:
        kind = "real" if self.state.is_real else "complex"
        kind += ", commutes with parity" * self.state.has_parity
        form = f"a purification of bond dimension {self.bond_dim}, {kind}"
        return f"a mixed state of {self.n_qubits} qubits, as {form}"

    def origin(self) -> Origin:
        return _origin(str(self), self.bond_dim, self.scaled_parity)

    @cached_property
    def scaled_parity(self) -> Scaled:
        return string_average(self.state.sites, self.parity_string)

    @property
    def log2_purity(self) -> None:
        return None

    @cached_property
    def covariance(self) -> Array:
        return purified_covariance(self.state)


def _checked(chain: Chain) -> DensitySource | PurifiedSource:
    if isinstance(chain, PurifiedChain):
        return PurifiedSource(canonicalise(chain.tensors))
    if isinstance(chain, DenseOperator):
        return DensitySource(density_matrix(chain.tensors[0]))
    with own_threads():  # as a decorator it would take the place of the user's line in a warning
        state = density_mpo(joined_pairs(chain.tensors), chain.exponent * math.log2(10))
    return DensitySource(state)


def _origin(description: str, bond_dim: int | None, scaled_parity: Scaled) -> Origin:
    parity = float(scaled_parity.floats()[0])
    facts: Facts = {"bond_dim": bond_dim, "parity": parity, "mixed": True}
    return Origin(f"State: {description}\nParity <Z...Z>: {parity:+.6f}", facts=facts)
