"""Load and save states. A file's format is told from its content, never from its name."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path

import h5py
import quimb.tensor as qtn

from replica_tn.errors import TooLargeError, checked_choice, checked_flag
from replica_tn.readers.arrays import LAYOUTS, Chain, build_mps
from replica_tn.readers.hdf5 import open_hdf5
from replica_tn.readers.itensor_files import is_itensor_state, read_itensor
from replica_tn.readers.numpy_files import read_npy, read_npz, write_npz
from replica_tn.readers.objects import read_chain, with_norm
from replica_tn.readers.options import MAX_BYTES, Allowance, choose_state
from replica_tn.readers.seemps import is_seemps_state, read_seemps
from replica_tn.readers.tenpy_files import is_tenpy_state, read_tenpy
from replica_tn.states.canonical import left_canonicalise
from replica_tn.support.atomic import checked_path
from replica_tn.support.machine import parse_bytes

_Reader = Callable[[Path, str | None, str | None, Allowance], Chain]

# Pickle protocols 2 to 5 and the older ones; then the compressors that joblib and TeNPy use.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|c(copy|numpy|quimb|tenpy)|\([ld]p0|[\]}]q\x00")
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|\]\x00\x00|\x04\x22M\x18|x[\x01\x5e\x9c\xda]")
_ONLY_ITENSOR = "auto_fermion is only for ITensor's files"


class MissingFileError(FileNotFoundError, ValueError):
    """There is no file at the path."""


def load_mps(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    layout: str | None = None,
    max_bytes: float | str = MAX_BYTES,
    auto_fermion: bool | None = None,
) -> qtn.MatrixProductState:
    """Read a state from ``.npz``, ``.npy``, or the HDF5 files of TeNPy, ITensor and SeeMPS.

    Args:
        name: picks one of several states in the file.
        layout: the axis order of bare arrays, as in `as_mps`.
        max_bytes: the limit on the sizes that the file declares, checked before allocating.
        auto_fermion: whether an ITensor file was written under ``enable_auto_fermion()``.
    """
    return build_mps(*with_norm(load_chain(path, name, layout, max_bytes, auto_fermion)))


def load_chain(
    path: str | os.PathLike[str],
    name: str | None,
    layout: str | None,
    max_bytes: float | str,
    auto_fermion: bool | None,
) -> Chain:
    """`load_mps`, for a caller who does not need the norm."""
    file = checked_path(path)
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a string, not {name!r}")
    if layout is not None:
        checked_choice("layout", layout, LAYOUTS)
    if auto_fermion is not None:
        auto_fermion = checked_flag("auto_fermion", auto_fermion)
    allowance = Allowance(parse_bytes("max_bytes", max_bytes))
    reader = _reader(file)
    try:
        if reader is _read_hdf5:
            chain = _read_hdf5(file, name, layout, allowance, auto_fermion)
        elif auto_fermion:
            raise ValueError(_ONLY_ITENSOR)
        else:
            chain = reader(file, name, layout, allowance)
        left_canonicalise(chain.tensors)  # so that a zero state is refused with its file's name
        return chain
    except Warning:  # one that the user's filter has made an error
        raise
    except TooLargeError as error:
        raise type(error)(f"{file}: {error}") from None
    except Exception as error:
        if type(error) is ValueError:
            raise ValueError(f"{file}: {error}") from None
        # Damage can surface as any error of zipfile, zlib, h5py or NumPy.
        raise ValueError(f"{file} is truncated or damaged: {error}") from error


def save_mps(psi: object, path: str | os.PathLike[str]) -> None:
    """Write a state to exactly ``path``, atomically, in the ``.npz`` format.

    The keys A0, A1, … hold the tensors as (left, physical, right). An open MPS comes back from
    `load_mps` bit for bit, norm included.
    """
    file = checked_path(path)
    write_npz(with_norm(read_chain(psi)), file)


def _reader(file: Path) -> _Reader:
    if not file.exists():
        raise MissingFileError(f"{file}: no such file")
    if not file.is_file():
        raise ValueError(f"{file} is not a file{', but a folder' if file.is_dir() else ''}")
    with file.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise ValueError(f"{file} is empty")
    if start.startswith(b"PK"):
        return read_npz
    if start.startswith(b"\x93NUMPY"):
        return read_npy
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(file):
        return _read_hdf5
    if _PICKLE.match(start) or _COMPRESSED.match(start):
        kind = "a pickle" if _PICKLE.match(start) else "compressed, like a pickle"
        raise ValueError(
            f"{file} is {kind}, which can run any code as it loads. If you trust it, convert it:\n"
            f"    psi = quimb.load_from_disk({str(file)!r})\n"
            "    rt.save_mps(psi, 'state.npz')"
        )
    if start.startswith(b"version https://git-lfs"):
        raise ValueError(f"{file} is a Git LFS pointer, not the data: run git lfs pull")
    raise ValueError(
        f"{file} is of no known format (.npz, .npy or HDF5), or is truncated or damaged"
    )


def _read_hdf5(
    path: Path,
    name: str | None,
    layout: str | None,
    allowance: Allowance,
    auto_fermion: bool | None = None,
) -> Chain:
    if layout is not None:
        raise ValueError("layout is only for bare arrays: an HDF5 state names its own axes")
    with open_hdf5(path, allowance) as root:
        groups = dict(root.groups())
        states = {
            key: reader
            for key, group in groups.items()
            for is_state, reader in (
                (is_tenpy_state, read_tenpy),
                (is_itensor_state, read_itensor),
                (is_seemps_state, read_seemps),
            )
            if is_state(group)
        }
        operators = [
            key for key, g in groups.items() if "MPO" in (g.attribute("type"), g.attribute("class"))
        ]
        if operators and (not states or (name or "").strip("/") in operators):
            which = name or operators[0]
            raise ValueError(f"{which!r} is an operator (an MPO), but a state is needed")
        if not states:
            links = [key for group in groups.values() for key in group.outward_links()]
            hint = f"; {links[0]!r} is an external link, which is not followed" if links else ""
            raise ValueError(f"it holds no MPS of TeNPy, ITensor or SeeMPS{hint}")
        chosen = choose_state(list(states), name)
        if states[chosen] is read_itensor:
            return read_itensor(groups[chosen], auto_fermion)
        if auto_fermion:
            raise ValueError(_ONLY_ITENSOR)
        return states[chosen](groups[chosen])
