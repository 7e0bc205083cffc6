"""quimb's networks, circuits and tensors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn

from replica_tn.numerics.mpo import bare_tensors
from replica_tn.readers.options import USE_MIXED_STATE, Options, Reader
from replica_tn.readers.plain.arrays import from_named_sites
from replica_tn.readers.plain.densities import from_operator_arrays
from replica_tn.readers.quimb.labels import qubit_labels
from replica_tn.readers.quimb.symmray import with_dense_arrays
from replica_tn.readers.sites.electrons import (
    SiteBasis,
    in_qubit_order,
    stated_bases,
    warn_of_unknown_qubits,
)
from replica_tn.states.chain import Chain, numeric
from replica_tn.states.networks import StateNetwork, along_path, path_order, to_chain


def is_quimb(obj: object) -> bool:
    """Whether `read_network` is the reader for ``obj``."""
    if isinstance(obj, list | tuple):
        return bool(obj) and all(isinstance(entry, qtn.Tensor) for entry in obj)
    return isinstance(obj, qtn.TensorNetwork | qtn.Tensor | qtn.CircuitBase)


def read_network(obj: Any) -> StateNetwork:
    """Check a quimb circuit, network, or tensors, and copy that in double precision."""
    return _read_sites(obj, None)[0]


def read_quimb(obj: Any, options: Options) -> Chain:
    """The network as an open MPS. Its sites may hold electrons, if their order is given."""
    if options.mixed != "never" and hasattr(obj, "upper_ind_id"):
        return _from_mpo(obj, options)
    state, bases = _read_sites(obj, options.electron_basis)
    if not options.electron_basis:
        return to_chain(state)
    warn_of_unknown_qubits(bases)
    if (order := list(range(len(bases)))) != path_order(state):
        return to_chain(_with_qubit_indices(state, bases))
    return Chain(from_named_sites(along_path(state, order), bases).tensors, state.network.exponent)


def _from_mpo(mpo: Any, options: Options) -> Chain:
    """A quimb MPO, whose upper indices are the rows, on the sites that it has."""
    if not isinstance(mpo, qtn.MatrixProductOperator):
        raise TypeError(f"a {type(mpo).__name__} is no chain: pass an MPO, or rho.to_dense()")
    mpo = with_dense_arrays(mpo, bool(options.electron_basis))
    arrays = [t.transpose(0, 2, 3, 1) for t in bare_tensors(mpo, list(mpo.gen_sites_present()))]
    return from_operator_arrays(arrays, options.electron_basis, float(np.real(mpo.exponent)))


def _with_qubit_indices(state: StateNetwork, bases: Sequence[SiteBasis]) -> StateNetwork:
    """One more tensor at each electron site turns its index into those of two qubits."""
    network, physical = state.network.copy(), []
    tags: list[str] = []
    for site, (index, basis) in enumerate(zip(state.physical, bases, strict=True)):
        qubits = [index]
        if len(basis.fermionic) == 2:
            qubits = [qtn.rand_uuid(), qtn.rand_uuid()]
            embedding = in_qubit_order(np.eye(len(basis.codes)), basis, 0)
            network.add_tensor(qtn.Tensor(embedding.reshape(2, 2, -1), [*qubits, index]))
        physical += qubits
        tags += state.site_tags[site : site + 1] * len(qubits)
    return StateNetwork(network, tuple(physical), tuple(tags))


def _read_sites(obj: Any, order: Sequence[str] | None) -> tuple[StateNetwork, list[SiteBasis]]:
    # A copy, since asking a lazy circuit for its state compresses it in place.
    source = obj.copy().psi if isinstance(obj, qtn.CircuitBase) else obj
    if not isinstance(source, qtn.TensorNetwork):
        source = qtn.TensorNetwork([source] if isinstance(source, qtn.Tensor) else source)
    if hasattr(source, "upper_ind_id"):
        advice = f". {USE_MIXED_STATE}" * isinstance(source, qtn.MatrixProductOperator)
        raise TypeError(f"a {type(source).__name__} is an operator, but a state is needed{advice}")
    source = with_dense_arrays(source, bool(order))
    physical, site_tags = qubit_labels(source)
    if not physical:
        raise ValueError("the state is empty: it has no open index")
    state = StateNetwork(source, physical, site_tags)
    for site, index in enumerate(physical):
        if index not in source.ind_map:
            raise ValueError(f"site {site} is missing: the network has no index {index!r}")
    tensors = []
    sizes: dict[str, tuple[int, int]] = {}  # of each index, and the site where it was first seen
    for site, tensor in zip(state.sites(), source.tensors, strict=True):
        data = numeric(tensor.data, f"a tensor at site {site}")
        for index, size in zip(tensor.inds, data.shape, strict=True):
            other_size, other_site = sizes.setdefault(index, (size, site))
            if size != other_size:
                raise ValueError(
                    f"mismatched bonds: index {index!r} has dimension {other_size} at site "
                    f"{other_site}, but {size} at site {site}"
                )
        tensors.append(qtn.Tensor(data, tensor.inds, tensor.tags))
    bases = stated_bases([sizes[index][0] for index in physical], order)
    network = qtn.TensorNetwork(tensors)
    for index in set(network.outer_inds()) - set(physical):
        if sizes[index][0] > 1:
            raise ValueError(
                f"site {sizes[index][1]} has an extra open index {index!r}, as in an operator "
                "or a segment: a state has only its physical indices open"
            )
        network.isel_({index: 0})
    network.exponent = float(np.real(source.exponent))
    return StateNetwork(network, physical, site_tags), bases


QUIMB = Reader(is_quimb, read_quimb, ("electron_basis",))
