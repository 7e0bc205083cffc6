"""quimb's networks, circuits and tensors."""

from __future__ import annotations

from typing import Any

import numpy as np
import quimb.tensor as qtn

from replica_tn.readers.options import Reader
from replica_tn.readers.quimb_labels import qubit_labels
from replica_tn.readers.symmray_arrays import with_dense_arrays
from replica_tn.states.chain import numeric
from replica_tn.states.networks import StateNetwork, to_chain


def is_quimb(obj: object) -> bool:
    """Whether `read_network` is the reader for ``obj``."""
    if isinstance(obj, list | tuple):
        return bool(obj) and all(isinstance(entry, qtn.Tensor) for entry in obj)
    return isinstance(obj, qtn.TensorNetwork | qtn.Tensor | qtn.CircuitBase)


def read_network(obj: Any) -> StateNetwork:
    """Check a quimb circuit, network, or tensors, and copy that in double precision."""
    # A copy, since asking a lazy circuit for its state compresses it in place.
    source = obj.copy().psi if isinstance(obj, qtn.CircuitBase) else obj
    if not isinstance(source, qtn.TensorNetwork):
        source = qtn.TensorNetwork([source] if isinstance(source, qtn.Tensor) else source)
    if hasattr(source, "upper_ind_id"):
        raise TypeError(f"a {type(source).__name__} is an operator, but a state is needed")
    source = with_dense_arrays(source)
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
    for site, index in enumerate(physical):
        if sizes[index][0] != 2:
            raise ValueError(
                f"site {site} has local dimension {sizes[index][0]}, but qubits have 2"
            )
    network = qtn.TensorNetwork(tensors)
    for index in set(network.outer_inds()) - set(physical):
        if sizes[index][0] > 1:
            raise ValueError(
                f"site {sizes[index][1]} has an extra open index {index!r}, as in an operator "
                "or a segment: a state has only its physical indices open"
            )
        network.isel_({index: 0})
    network.exponent = float(np.real(source.exponent))
    return StateNetwork(network, physical, site_tags)


QUIMB = Reader(is_quimb, lambda obj, _: to_chain(read_network(obj)))
