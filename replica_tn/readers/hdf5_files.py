"""HDF5 files: find the states that any library has left in one, at any depth."""

from __future__ import annotations

from pathlib import Path

import h5py

from replica_tn.readers.hdf5 import open_hdf5
from replica_tn.readers.itensor_files import ITENSOR_GROUP, ITENSOR_OPERATOR
from replica_tn.readers.limits import first_bytes
from replica_tn.readers.options import ANY_OPTION, USE_MIXED_STATE, Options, Reader, choose_state
from replica_tn.readers.seemps import SEEMPS_GROUP
from replica_tn.readers.tenpy_files import TENPY_GROUP
from replica_tn.states.chain import Chain

_READERS = (TENPY_GROUP, ITENSOR_GROUP, SEEMPS_GROUP)
_READABLE_OPERATORS = "rt.load_mixed_state reads an MPO of ITensor, or a purification of TeNPy"


def read_hdf5(path: Path, options: Options) -> Chain:
    """The file's one state, or the one that is named."""
    name = options.name
    with open_hdf5(path, options.allowance) as root:
        groups = dict(root.groups())
        states = {key: r for key, group in groups.items() for r in _READERS if r.recognises(group)}
        operators = [
            key for key, g in groups.items() if "MPO" in (g.attribute("type"), g.attribute("class"))
        ]
        mixed = {k: ITENSOR_OPERATOR for k in operators if ITENSOR_OPERATOR.recognises(groups[k])}
        if options.mixed == "always" and name is None:
            purified = (k for k in states if groups[k].attribute("class") == "PurificationMPS")
            states = mixed | {key: states[key] for key in purified} or states
        elif options.mixed != "never" and (name is not None or not states):
            states |= mixed
        operators = [key for key in operators if key not in states]
        if operators and (not states or (name or "").strip("/") in operators):
            which = name.strip("/") if name else operators[0]
            advice = USE_MIXED_STATE if which in mixed else _READABLE_OPERATORS
            raise ValueError(f"{which!r} is an operator (an MPO), but a state is needed. {advice}")
        if not states:
            links = [key for group in groups.values() for key in group.outward_links()]
            hint = f"; {links[0]!r} is an external link, which is not followed" if links else ""
            what = "MPS of TeNPy, ITensor or SeeMPS"
            if options.mixed == "always":
                what = "MPO of ITensor and no purification of TeNPy"
            raise ValueError(f"it holds no {what}{hint}")
        chosen = choose_state(list(states), name)
        return states[chosen](groups[chosen], options)


HDF5 = Reader(
    lambda path: first_bytes(path).startswith(b"\x89HDF") or h5py.is_hdf5(path),
    read_hdf5,
    ANY_OPTION,
)
