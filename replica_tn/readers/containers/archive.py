"""A guarded view of NumPy's files: no pickle is loaded, and sizes are counted before reading."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.limits import Allowance, DamagedError, first_bytes


class Header(NamedTuple):
    """What an array declares."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Archive:
    """The arrays of an open ``.npz`` file, each read when it is asked for."""

    def __init__(self, file: zipfile.ZipFile, allowance: Allowance) -> None:
        self._file, self._allowance = file, allowance
        self.members = {item.filename.removesuffix(".npy"): item for item in file.infolist()}
        if len(self.members) < len(file.infolist()):
            raise DamagedError("it holds two arrays of one name")

    def __getitem__(self, key: str) -> Array:
        item = self.members[key]
        with self._file.open(item) as file:
            return read_array(file, item.file_size, f"the array {key!r}", self._allowance)

    def headers(self) -> dict[str, Header]:
        """The shape and type of each array."""
        headers = {}
        for key, item in self.members.items():
            if item.filename.endswith(".npy"):
                with self._file.open(item) as file:
                    headers[key] = _read_header(file, f"the array {key!r}")
        return headers


def is_archive(path: Path) -> bool:
    """Whether the file starts like an ``.npz``."""
    return first_bytes(path).startswith(b"PK")


def is_npy(path: Path) -> bool:
    """Whether the file starts like an ``.npy``."""
    return first_bytes(path).startswith(b"\x93NUMPY")


def read_npy(path: Path, name: str | None, allowance: Allowance, content: str) -> Array:
    """The one array of a ``.npy`` file, which no ``name`` can pick."""
    if name is not None:
        raise ValueError(f"name={name!r} picks nothing: a .npy file holds one {content}")
    with path.open("rb") as file:
        return read_array(file, path.stat().st_size, "its array", allowance)


def check_version(version: Array, known: int) -> None:
    """Refuse a file of ours that a later release wrote."""
    if version.shape != () or version.item() != known:
        raise ValueError(
            f"it has format version {version}, and this release reads version {known}: "
            "upgrade replica-tn"
        )


def _read_header(file: IO[bytes], what: str) -> Header:
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        reader = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = reader(file)
    except ValueError as error:
        raise DamagedError(f"{what} has no valid header") from error
    return Header(shape, dtype)


def read_array(file: IO[bytes], n_bytes: int, what: str, allowance: Allowance) -> Array:
    """The one array of a ``.npy`` stream of ``n_bytes``."""
    shape, dtype = _read_header(file, what)
    if dtype.hasobject:
        raise ValueError(
            f"{what} holds Python objects, which load as a pickle and can run code. "
            "Save the tensors one by one: np.savez(path, *arrays)"
        )
    allowance.spend(shape, dtype.itemsize, what)
    if file.tell() + int(np.prod(shape)) * dtype.itemsize != n_bytes:
        raise DamagedError(f"{what} does not have the length that its shape {shape} requires")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
