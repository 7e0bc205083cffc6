"""From whatever holds a user's state to an MPS."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import warn
from replica_tn.readers.block2 import BLOCK2
from replica_tn.readers.ffsim import FFSIM
from replica_tn.readers.options import MIXED_KINDS, USE_MIXED_STATE, Options, Reader
from replica_tn.readers.plain.arrays import ARRAYS
from replica_tn.readers.plain.densities import SPARSE
from replica_tn.readers.qiskit import AER, DENSITY_MATRIX, STATEVECTOR
from replica_tn.readers.quimb.networks import QUIMB
from replica_tn.readers.seemps import SEEMPS, SEEMPS_MPO
from replica_tn.readers.tenpy.objects import TENPY
from replica_tn.states.canonical import CanonicalMPS, canonicalise
from replica_tn.states.chain import Chain, build_mps
from replica_tn.states.normalising import check_not_zero
from replica_tn.states.rotated import RotatedState, as_input
from replica_tn.support.foreign import comes_from

ONLY_PURE = (
    "this is only for pure states. A MixedState can go to rt.twirl with two copies, rt.plan, "
    "rt.moment, rt.covariance_matrix, rt.covariance_spectrum and rt.faf"
)

_READERS = (
    Reader(
        lambda obj: isinstance(obj, RotatedState), lambda obj, _: read_chain(as_input(obj).to_mps())
    ),
    Reader(lambda obj: isinstance(obj, CanonicalMPS), lambda obj, _: Chain(list(obj.tensors))),
    QUIMB,
    TENPY,
    SEEMPS,
    SEEMPS_MPO,
    BLOCK2,
    FFSIM,
    AER,
    STATEVECTOR,
    DENSITY_MATRIX,
    SPARSE,
    ARRAYS,  # last, since it takes any list
)


def as_mps(
    obj: object, layout: str | None = None, *, electron_basis: str | Sequence[str] | None = None
) -> qtn.MatrixProductState:
    """The state as a new open quimb MPS, with the same amplitudes and norm.

    ``obj`` is a quimb MPS, circuit or other state network; a TeNPy, SeeMPS or block2 MPS; Qiskit
    Aer's ``(gammas, lambdas)`` or a ``Statevector``; ffsim's ``StateVector``; a dense vector; or a
    list with one array per site.

    The axes of bare arrays are read as (left, physical, right) wherever the shapes allow it, and
    otherwise in the one order that fits. ``layout``, such as ``"lrp"``, gives the order. Without
    it, a warning says so if another order fits and gives another state.

    An electron site i becomes the qubits 2i (up) and 2i + 1 (down). Where the states of a site have
    no names, ``electron_basis`` gives their order: for example ``"empty,up,down,full"``, with
    |full⟩ = c†_up c†_down |empty⟩, or ``"empty,up,down"`` for the t-J model. A spin between
    fermions gets the signs that keep the fermions' correlators.
    """
    options = Options(layout=layout, electron_basis=electron_basis)
    return build_mps(*with_norm(read_chain(obj, options)))


def with_norm(chain: Chain) -> Chain:
    """The chain for a caller who gets its norm too: not zero, and with a finite exponent."""
    check_not_zero(chain.tensors)
    return with_finite_exponent(chain)


def with_finite_exponent(chain: Chain) -> Chain:
    """`with_norm`, for a chain that is known not to be zero."""
    if math.isfinite(chain.exponent):
        return chain
    warn(
        "the scale that this state keeps apart from its tensors (TeNPy's norm, quimb's exponent) "
        "is zero, infinite or NaN, and was dropped: the norm is wrong, but no twirl depends on it"
    )
    return chain._replace(exponent=0.0)


def canonical_state(obj: object) -> CanonicalMPS:
    """Anything that `as_mps` takes, normalised and in canonical form."""
    return obj if isinstance(obj, CanonicalMPS) else canonicalise(read_chain(obj).tensors)


def read_chain(obj: object, options: Options | None = None) -> Chain:
    """Read ``obj`` with the first reader that recognises it."""
    options = options or Options()
    if comes_from(obj, "replica_tn", "MixedState"):
        raise TypeError(ONLY_PURE)
    if comes_from(obj, "qiskit", "DensityMatrix") and options.mixed == "never":
        raise TypeError(f"a DensityMatrix is not a state but an operator. {USE_MIXED_STATE}")
    for reader in _READERS:
        if reader.recognises(obj):
            return reader(obj, options)
    if comes_from(obj, "seemps") and hasattr(obj, "join"):
        raise TypeError(f"a {type(obj).__name__} has several parts: pass its .join()")
    if options.mixed == "always":
        advice = "Read a file with rt.load_mixed_state(path)." if _is_file(obj) else ""
        raise TypeError(
            f"a {type(obj).__name__} is not a mixed state. {advice or f'Pass {MIXED_KINDS}.'}"
        )
    raise TypeError(f"a {type(obj).__name__} is not a state. {_advice(obj)}")


def _is_file(obj: object) -> bool:
    return isinstance(obj, str | os.PathLike | np.lib.npyio.NpzFile)


def _advice(obj: object) -> str:
    if _is_file(obj):
        return "Read a file with rt.load_mps(path)."
    if type(obj).__name__ in ("MPO", "Operator", "SparsePauliOp"):
        return f"It is an operator. For a density matrix, rt.MixedState takes {MIXED_KINDS}."
    if comes_from(obj, "pyscf"):
        return "Read its CI vector with rt.from_ci(ci, n_orbitals, (n_up, n_down))."
    if hasattr(obj, "sample") and hasattr(obj, "moment_mpo"):
        return "It is an ensemble: draw a state from it with .sample(seed)."
    return (
        "Pass a quimb, TeNPy or block2 MPS, Aer's (gammas, lambdas), a vector or a list of arrays."
    )
