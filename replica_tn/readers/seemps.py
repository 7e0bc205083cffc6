"""SeeMPS's MPS and MPO, and their HDF5 groups: like ITensor's, but plain arrays numbered from 0."""

from __future__ import annotations

from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.hdf5 import Node
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.options import Options, Reader
from replica_tn.readers.plain.arrays import from_site_arrays
from replica_tn.readers.plain.densities import from_operator_arrays
from replica_tn.states.chain import Chain
from replica_tn.support.foreign import comes_from


def _from_arrays(arrays: list[Array], kind: str, options: Options) -> Chain:
    """An MPS has the axes [left, physical, right], and an MPO [left, row, column, right]."""
    if kind == "MPO":
        return from_operator_arrays(arrays, options.electron_basis)
    return from_site_arrays(arrays, "lpr", options.electron_basis)


def _object_reader(kind: str) -> Reader:
    return Reader(
        lambda obj: comes_from(obj, "seemps", kind),
        lambda obj, options: _from_arrays(list(obj), kind, options),
        ("electron_basis",),
    )


def _group_reader(kind: str) -> Reader:
    def read(group: Node, options: Options) -> Chain:
        length = group["length"].value()
        if f"{kind}[{length}]" in group:
            raise DamagedError(f"{group.name} has more tensors than its length, {length}")
        return _from_arrays([group[f"{kind}[{j}]"].array() for j in range(length)], kind, options)

    return Reader(
        lambda group: group.attribute("type") == kind and f"{kind}[0]" in group,
        read,
        ("electron_basis",),
    )


SEEMPS, SEEMPS_MPO = map(_object_reader, ("MPS", "MPO"))
SEEMPS_GROUP, SEEMPS_OPERATOR = map(_group_reader, ("MPS", "MPO"))
