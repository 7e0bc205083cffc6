"""A GAMPS as arrays, from which it comes back bit for bit."""

from __future__ import annotations

import numpy as np

from replica_tn.gamps.state import GAMPS, with_fidelity
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.plain.arrays import from_site_arrays
from replica_tn.results.records import Codec, Record
from replica_tn.states.overlaps import transfer


def _pack(state: GAMPS) -> Record:
    arrays = {f"A{site}": tensor for site, tensor in enumerate(state._tensors)}
    arrays["rotation"] = state.rotation
    if state.fidelity == 1:
        return Record({"n_qubits": state.n_qubits}, arrays)
    # A reader of version 1 would pass the state off as exact.
    return Record({"n_qubits": state.n_qubits, "fidelity": state.fidelity}, arrays, version=2)


def _unpack(record: Record) -> GAMPS:
    stored = [record.arrays[f"A{site}"] for site in range(record.values["n_qubits"])]
    tensors = from_site_arrays(stored, "lpr").tensors
    state = GAMPS(tensors, record.arrays["rotation"])  # this checks them, but rounds them anew
    for site, tensor in enumerate(tensors):
        if not np.allclose(transfer(np.eye(len(tensor)), tensor, tensor), np.eye(tensor.shape[2])):
            raise DamagedError(f"the tensor at site {site} is no isometry")
    state._tensors, state._rotation = tensors, record.arrays["rotation"].real.astype(float)
    state._rotation.flags.writeable = False
    fidelity = 1.0 if record.version == 1 else record.values["fidelity"]
    if not isinstance(fidelity, float) or not 0 <= fidelity <= 1:
        raise DamagedError(f"its fidelity should be a number from 0 to 1, not {fidelity!r}")
    return with_fidelity(state, fidelity)


GAMPS_CODEC = Codec("gamps", GAMPS, _pack, _unpack)
