"""HDF5 files: find the states that any library has left in one, at any depth."""

from __future__ import annotations

from pathlib import Path

import h5py

from replica_tn.readers.containers.hdf5 import Node, open_hdf5
from replica_tn.readers.containers.limits import first_bytes
from replica_tn.readers.itensor.files import ITENSOR_GROUP, ITENSOR_OPERATOR
from replica_tn.readers.options import ANY_OPTION, USE_MIXED_STATE, Options, Reader, choose_state
from replica_tn.readers.plain.arrays import ARRAYS
from replica_tn.readers.seemps import SEEMPS_GROUP, SEEMPS_OPERATOR
from replica_tn.readers.tenpy.files import TENPY_GROUP
from replica_tn.states.chain import Chain

_READERS = (TENPY_GROUP, ITENSOR_GROUP, SEEMPS_GROUP)
_OPERATORS = (ITENSOR_OPERATOR, SEEMPS_OPERATOR)  # the later one wins
_MATRIX = Reader(lambda _: True, lambda node, options: ARRAYS(node.array(), options), ANY_OPTION)
_MIXED_KINDS = "MPO of ITensor or SeeMPS, purification of TeNPy or square matrix"


def read_hdf5(path: Path, options: Options) -> Chain:
    """The file's one state, or the one that is named."""
    name = options.name
    with open_hdf5(path, options.allowance) as root:
        groups = dict(root.groups())
        states = {key: r for key, group in groups.items() for r in _READERS if r.recognises(group)}
        operators = [
            key for key, g in groups.items() if "MPO" in (g.attribute("type"), g.attribute("class"))
        ]
        mixed = {k: r for k in operators for r in _OPERATORS if r.recognises(groups[k])}
        if options.mixed == "always" and name is None:
            purified = (k for k in states if groups[k].attribute("class") == "PurificationMPS")
            found = mixed | {key: states[key] for key in purified}
            states = found or _matrices(groups, options, bool(states)) or states
        elif options.mixed != "never" and (name is not None or not states):
            states |= mixed
        operators = [key for key in operators if key not in states]
        last_parts = {key.split("/")[-1] for key in [*states, *operators]}
        if not last_parts or (name and name.strip("/").split("/")[-1] not in last_parts):
            states |= _matrices(groups, options, bool(states))
        if operators and (not states or (name or "").strip("/") in operators):
            which = name.strip("/") if name else operators[0]
            advice = (
                USE_MIXED_STATE
                if which in mixed
                else f"rt.load_mixed_state reads any {_MIXED_KINDS}"
            )
            raise ValueError(f"{which!r} is an operator (an MPO), but a state is needed. {advice}")
        if not states:
            links = [key for group in groups.values() for key in group.outward_links()]
            hint = f"; {links[0]!r} is an external link, which is not followed" if links else ""
            what = _MIXED_KINDS if options.mixed == "always" else "MPS of TeNPy, ITensor or SeeMPS"
            raise ValueError(f"it holds no {what}{hint}")
        chosen = choose_state(list(states), name)
        return states[chosen](root[chosen], options)


def _matrices(groups: dict[str, Node], options: Options, has_states: bool) -> dict[str, Reader]:
    """The plain square datasets. One among other data is no state until the user says so."""
    foreign = tuple(f"{key}/" for key, group in groups.items() if group.attribute("class"))
    shapes = {
        f"{path}/{key}".lstrip("/"): shape
        for path, group in groups.items()
        if not f"{path}/".startswith(foreign)
        for key, shape in group.shapes().items()
    }
    square = [key for key, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    is_asked_for = options.name is not None or (options.mixed == "always" and not has_states)
    if square and (has_states or len(shapes) > 1) and not is_asked_for:
        raise ValueError(
            f"it holds no {'mixed state' if has_states else 'MPS'} of TeNPy, ITensor or SeeMPS. If "
            f"one of {square[:10]} is a density matrix, give that name to rt.load_mixed_state "
            "(command line: replica-tn twirl FILE --name NAME)"
        )
    return dict.fromkeys(square, _MATRIX)


HDF5 = Reader(
    lambda path: first_bytes(path).startswith(b"\x89HDF") or h5py.is_hdf5(path),
    read_hdf5,
    ANY_OPTION,
)
