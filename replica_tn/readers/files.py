"""Load and save states. A file's format is told from its content, never from its name."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import quimb.tensor as qtn

from replica_tn.readers.ci.files import CI_FILE
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance, first_bytes, naming
from replica_tn.readers.hdf5_files import HDF5
from replica_tn.readers.numpy.files import NPY, NPZ, write_npz
from replica_tn.readers.objects import read_chain, with_finite_exponent, with_norm
from replica_tn.readers.options import Options
from replica_tn.states.chain import Cell, Chain, Mixed, build_mps
from replica_tn.states.normalising import check_not_zero
from replica_tn.support.atomic import checked_path

_READERS = (NPZ, NPY, HDF5)

# Pickle protocols 2 to 5 and the older ones; then the compressors that joblib and TeNPy use.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|c(copy|numpy|quimb|tenpy)|\([ld]p0|[\]}]q\x00")
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|\]\x00\x00|\x04\x22M\x18|x[\x01\x5e\x9c\xda]")


def load_mps(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    layout: str | None = None,
    max_bytes: float | str = MAX_BYTES,
    auto_fermion: bool | None = None,
    electron_basis: str | Sequence[str] | None = None,
) -> qtn.MatrixProductState:
    """Read a state from ``.npz``, ``.npy``, or the HDF5 files of TeNPy, ITensor and SeeMPS.

    Args:
        name: picks one of several states in the file.
        layout: the axis order of bare arrays, as in `as_mps`.
        max_bytes: the limit on the sizes that the file declares, checked before allocating.
        auto_fermion: whether an ITensor file was written under ``enable_auto_fermion()``.
        electron_basis: the order of an electron site's unnamed states, as in `as_mps`.
    """
    options = Options(name, layout, auto_fermion, Allowance(max_bytes), electron_basis)
    return build_mps(*with_finite_exponent(load_chain(checked_path(path), options)))


def load_chain(file: Path, options: Options) -> Chain:
    """`load_mps`, for a caller who does not need the norm."""
    reader = next((reader for reader in _READERS if reader.recognises(file)), None)
    if reader is None:
        raise ValueError(_why_unknown(file))
    with naming(file):
        chain = (CI_FILE if options.ci_space else reader)(file, options)
        if not isinstance(chain, Cell | Mixed):
            check_not_zero(chain.tensors)  # so that a zero state is refused with its file's name
    return chain


def save_mps(psi: object, path: str | os.PathLike[str]) -> None:
    """Write a state to exactly ``path``, atomically, in the ``.npz`` format.

    The keys A0, A1, … hold the tensors as (left, physical, right). An open MPS comes back from
    `load_mps` bit for bit, norm included.
    """
    file = checked_path(path)
    write_npz(with_norm(read_chain(psi)), file)


def _why_unknown(file: Path) -> str:
    start = first_bytes(file)
    if _PICKLE.match(start) or _COMPRESSED.match(start):
        kind = "a pickle" if _PICKLE.match(start) else "compressed, like a pickle"
        return (
            f"{file} is {kind}, which can run any code as it loads. If you trust it, convert it:\n"
            f"    psi = quimb.load_from_disk({str(file)!r})  # needs joblib; or use pickle.load\n"
            "    rt.save_mps(psi, 'state.npz')\n"
            "If it holds a density matrix, pass what you have loaded to rt.MixedState"
        )
    if start.startswith(b"version https://git-lfs"):
        return f"{file} is a Git LFS pointer, not the data: run git lfs pull"
    return f"{file} is of no known format (.npz, .npy or HDF5), or is truncated or damaged"
