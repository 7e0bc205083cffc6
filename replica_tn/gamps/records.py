"""A GAMPS as arrays, from which it comes back bit for bit."""

from __future__ import annotations

import numpy as np

from replica_tn.gamps.state import GAMPS
from replica_tn.readers.arrays import from_site_arrays
from replica_tn.readers.limits import DamagedError
from replica_tn.results.records import Codec, Record
from replica_tn.states.isometries import transfer


def _pack(state: GAMPS) -> Record:
    arrays = {f"A{site}": tensor for site, tensor in enumerate(state._tensors)}
    return Record({"n_qubits": state.n_qubits}, arrays | {"rotation": state.rotation})


def _unpack(record: Record) -> GAMPS:
    stored = [record.arrays[f"A{site}"] for site in range(record.values["n_qubits"])]
    tensors = from_site_arrays(stored, "lpr").tensors
    state = GAMPS(tensors, record.arrays["rotation"])  # this checks them, but rounds them anew
    for site, tensor in enumerate(tensors):
        if not np.allclose(transfer(np.eye(len(tensor)), tensor, tensor), np.eye(tensor.shape[2])):
            raise DamagedError(f"the tensor at site {site} is no isometry")
    state._tensors, state._rotation = tensors, record.arrays["rotation"].real.astype(float)
    state._rotation.flags.writeable = False
    return state


GAMPS_CODEC = Codec("gamps", GAMPS, _pack, _unpack)
