"""quimb networks of symmray's block arrays. A qubit's lower charge is |0⟩, as in ``to_dense``."""

from __future__ import annotations

from typing import Any

import numpy as np

from replica_tn.readers.quimb.labels import name_pattern
from replica_tn.states.blocks import block_places
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import require_memory

_Space = dict[Any, int]  # the dimension of each charge


def with_dense_arrays(network: Any, has_electrons: bool) -> Any:
    """The same network with NumPy arrays. One that has no block arrays comes back as it is."""
    if not any(comes_from(tensor.data, "symmray") for tensor in network):
        return network
    network = network.copy()
    arrays = [_block_sparse(tensor.data) for tensor in network]
    spaces = _spaces(network, arrays)
    dimensions = {sum(spaces[index].values()) for index in network.outer_inds()} - {1}
    if has_electrons and len(dimensions) > 1:
        raise ValueError(
            f"the sites have the local dimensions {sorted(dimensions)}: symmray drops the charges "
            "that a tensor does not use, so electron_basis cannot say which states are left"
        )
    for tensor, array in zip(network, arrays, strict=True):
        places = [block_places(spaces[index]) for index in tensor.inds]
        shape = [sum(spaces[index].values()) for index in tensor.inds]
        require_memory(16 * int(np.prod(shape)), "this symmray array", "Compress the state first.")
        blocks = {charges: np.asarray(block) for charges, block in array.blocks.items()}
        dense = np.zeros(shape, np.result_type(float, *{block.dtype for block in blocks.values()}))
        for charges, block in blocks.items():
            dense[tuple(place[q] for place, q in zip(places, charges, strict=True))] = block
        tensor.modify(data=dense)
    return network


def _block_sparse(array: Any) -> Any:
    kind = type(array).__name__
    if getattr(array, "fermionic", False):
        raise TypeError(
            f"the network holds fermionic symmray arrays ({kind}), whose exchange signs are not "
            "read: pass the state in Jordan-Wigner form, in bosonic or plain arrays"
        )
    if not (comes_from(array, "symmray") and hasattr(array, "indices")):
        raise TypeError(
            f"the network holds a {kind} beside its symmray arrays: absorb it into a neighbour"
        )
    return array.to_blocksparse() if hasattr(array, "to_blocksparse") else array


def _spaces(network: Any, arrays: list[Any]) -> dict[str, _Space]:
    """symmray drops the charges that a tensor does not use, so each index gets them back."""
    spaces: dict[str, _Space] = {}
    for tensor, array in zip(network, arrays, strict=True):
        for index, leg in zip(tensor.inds, array.indices, strict=True):
            for charge, size in leg.chargemap.items():
                if spaces.setdefault(index, {}).setdefault(charge, size) != size:
                    raise ValueError(f"mismatched bonds: index {index!r}, in the charge {charge}")
    # A qubit that is always empty, or always full, takes the other charge from the other qubits.
    like_named: dict[str, _Space] = {}
    for index in network.outer_inds():
        like_named.setdefault(name_pattern(index), {}).update(spaces[index])
    for index in network.outer_inds():
        if sum(spaces[index].values()) == 1:
            spaces[index] = like_named[name_pattern(index)]
    return spaces
