"""`load_mixed_state`: a density matrix from a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from replica_tn.readers.containers.limits import MAX_BYTES, Allowance, naming
from replica_tn.readers.files import load_chain
from replica_tn.readers.options import Options
from replica_tn.sources.mixed import MixedState
from replica_tn.states.chain import Chain
from replica_tn.support.atomic import checked_path


def load_mixed_state(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    max_bytes: float | str = MAX_BYTES,
    auto_fermion: bool | None = None,
    electron_basis: str | Sequence[str] | None = None,
) -> MixedState:
    """Read a density matrix from HDF5, or a square matrix from ``.npy``.

    HDF5 may hold an MPO of ITensor or SeeMPS, a purification of TeNPy, or a plain square dataset.
    The other arguments are those of `load_mps`.
    """
    file = checked_path(path)
    limit = Allowance(max_bytes)
    options = Options(name, None, auto_fermion, limit, electron_basis, mixed="always")
    return mixed_state_in(file, load_chain(file, options))


def mixed_state_in(file: Path, chain: Chain) -> MixedState:
    """Check what has been read, with the file's name in any error."""
    with naming(file):
        return MixedState(chain)
