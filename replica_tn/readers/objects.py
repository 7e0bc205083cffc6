"""From whatever holds a user's state to an MPS."""

from __future__ import annotations

import math
import numbers
import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers import tenpy_objects as libraries
from replica_tn.readers.arrays import Chain, build_mps, from_site_arrays, from_vector
from replica_tn.states import networks
from replica_tn.states.canonical import CanonicalMPS, canonicalise, left_canonicalise


class RotatedState(ABC):
    """An MPS under a Gaussian unitary. What that unitary leaves alone needs only the MPS."""

    @property
    @abstractmethod
    def psi(self) -> qtn.MatrixProductState:
        """The MPS."""

    @property
    @abstractmethod
    def rotation(self) -> Array:
        """R in U† γ U = R γ."""

    @abstractmethod
    def to_mps(self, max_bond: int | None = None) -> qtn.MatrixProductState:
        """The whole state as one MPS."""


def unrotated(obj: object) -> object:
    """The state without its Gaussian layer, if it has one."""
    return obj.psi if isinstance(obj, RotatedState) else obj


def as_mps(obj: object, layout: str | None = None) -> qtn.MatrixProductState:
    """The state as a new open quimb MPS, with the same amplitudes and norm.

    ``obj`` is a quimb MPS, circuit or other state network; a TeNPy or SeeMPS MPS; Qiskit Aer's
    ``(gammas, lambdas)`` or a ``Statevector``; a dense vector; or a list with one array per site.

    The axes of bare arrays are read as (left, physical, right) wherever the shapes allow it, and
    otherwise in the one order that fits. ``layout``, such as ``"lrp"``, gives the order. Without
    it, a warning says so if another order fits and gives another state.
    """
    return build_mps(*with_norm(read_chain(obj, layout)))


def with_norm(chain: Chain) -> Chain:
    """The chain for a caller who gets its norm too: not zero, and with a finite exponent."""
    left_canonicalise(chain.tensors)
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


def read_chain(obj: Any, layout: str | None = None) -> Chain:
    """Choose the reader for ``obj``."""
    if libraries.comes_from(obj, "pyscf", "FCIvector") or hasattr(obj, "nelec"):
        raise TypeError("this is a CI vector, whose entries are determinants and not bit strings")
    if hasattr(obj, "__array__") and not libraries.comes_from(obj, "qiskit"):
        obj = np.asarray(obj)
    if isinstance(obj, np.ndarray) and obj.ndim and (obj.dtype == object or _is_stack(obj)):
        obj = list(obj)
    is_list = isinstance(obj, list | tuple) and not libraries.is_aer(obj)
    if is_list and not (obj and all(isinstance(entry, numbers.Number) for entry in obj)):
        if obj and all(isinstance(entry, qtn.Tensor) for entry in obj):
            return read_chain(qtn.TensorNetwork(obj), layout)
        return from_site_arrays(obj, layout)
    if layout is not None:
        raise ValueError("layout is only for a list of bare arrays: this state names its own axes")
    if is_list or isinstance(obj, np.ndarray):
        return from_vector(obj)
    if isinstance(obj, RotatedState):
        return read_chain(obj.to_mps())
    if isinstance(obj, CanonicalMPS):
        return Chain(list(obj.tensors))
    if networks.is_quimb(obj):
        return networks.to_chain(networks.read_network(obj))
    if libraries.is_aer(obj):
        return libraries.from_aer(obj)
    if libraries.comes_from(obj, "tenpy", "UniformMPS"):
        raise ValueError("this TeNPy MPS is infinite, but a finite MPS is needed")
    if libraries.comes_from(obj, "tenpy", "MPS"):
        return libraries.from_tenpy(obj)
    if libraries.comes_from(obj, "seemps", "MPS"):
        return from_site_arrays(list(obj), "lpr")
    if libraries.comes_from(obj, "qiskit", "Statevector"):
        return libraries.from_statevector(obj)
    raise TypeError(f"a {type(obj).__name__} is not a state. {_advice(obj)}")


def _is_stack(array: Array) -> bool:
    """Site tensors of one shape, stacked. With all axes of size 2 it is read as amplitudes."""
    return array.ndim == 4 and set(array.shape) != {2}


def _advice(obj: object) -> str:
    if isinstance(obj, str | os.PathLike | np.lib.npyio.NpzFile):
        return "Read a file with rt.load_mps(path)."
    if type(obj).__name__ in ("MPO", "Operator", "DensityMatrix", "SparsePauliOp"):
        return "It is an operator, and a pure state is needed."
    if hasattr(obj, "sample") and hasattr(obj, "moment_mpo"):
        return "It is an ensemble: draw a state from it with .sample(seed)."
    return "Pass a quimb or TeNPy MPS, Aer's (gammas, lambdas), a vector or a list of arrays."
