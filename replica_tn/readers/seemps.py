"""SeeMPS's MPS, and its HDF5 group: like ITensor's, but of plain arrays numbered from 0."""

from __future__ import annotations

from replica_tn.readers.arrays import from_site_arrays
from replica_tn.readers.hdf5 import Node
from replica_tn.readers.limits import DamagedError
from replica_tn.readers.options import Options, Reader
from replica_tn.states.chain import Chain
from replica_tn.support.foreign import comes_from


def is_seemps_state(group: Node) -> bool:
    """Whether the group holds a SeeMPS MPS."""
    return group.attribute("type") == "MPS" and "MPS[0]" in group


def read_seemps(group: Node, options: Options) -> Chain:
    """The state in ``group``."""
    length = group["length"].value()
    if f"MPS[{length}]" in group:
        raise DamagedError(f"{group.name} has more tensors than its length, {length}")
    arrays = [group[f"MPS[{site}]"].array() for site in range(length)]
    return from_site_arrays(arrays, "lpr", options.electron_basis)


SEEMPS = Reader(
    lambda obj: comes_from(obj, "seemps", "MPS"),
    lambda mps, options: from_site_arrays(list(mps), "lpr", options.electron_basis),
    ("electron_basis",),
)
SEEMPS_GROUP = Reader(is_seemps_state, read_seemps, ("electron_basis",))
