"""``.npz`` files of site tensors, and ``.npy`` files of state vectors."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from replica_tn.numerics.scaled import Array
from replica_tn.readers.archive_keys import Header, state_keys
from replica_tn.readers.arrays import Chain, from_site_arrays, from_vector
from replica_tn.readers.objects import read_chain
from replica_tn.readers.options import Allowance, DamagedError, choose_state
from replica_tn.support.atomic import atomic_write

FORMAT_KEY = "replica_tn_format"
FORMAT_VERSION = 1
"""Version 1: A0, A1, … of shape (left, physical, right); the state is 10^exponent times theirs."""


def write_npz(chain: Chain, path: Path) -> None:
    """Write the current format."""
    arrays: dict[str, Any] = {f"A{site}": tensor for site, tensor in enumerate(chain.tensors)}
    arrays[FORMAT_KEY] = np.array(FORMAT_VERSION)
    arrays["n_qubits"] = np.array(len(chain.tensors))
    arrays["exponent"] = np.array(chain.exponent)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def read_npy(path: Path, name: str | None, layout: str | None, allowance: Allowance) -> Chain:
    """A dense vector, or site tensors of one shape, stacked."""
    if name is not None:
        raise ValueError(
            f"name={name!r} picks nothing: a .npy file holds one state, without a name"
        )
    with path.open("rb") as file:
        return read_chain(_read_array(file, path.stat().st_size, "its array", allowance), layout)


def read_npz(path: Path, name: str | None, layout: str | None, allowance: Allowance) -> Chain:
    """Numbered keys are the sites of a state. Without such keys, a vector is looked for."""
    with zipfile.ZipFile(path) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        if len(members) < len(archive.infolist()):
            raise DamagedError("it holds two arrays of one name")

        def read(key: str) -> Array:
            with archive.open(members[key]) as file:
                return _read_array(file, members[key].file_size, f"the array {key!r}", allowance)

        if FORMAT_KEY in members:
            _check_own_format(read(FORMAT_KEY), layout)
            choose_state(["A"], name)
            tensors = [read(f"A{site}") for site in range(int(read("n_qubits")))]
            exponent = float(read("exponent"))
            if not np.isfinite(exponent) or len(tensors) != len(members) - 3:
                raise DamagedError("its exponent or its number of sites is wrong")
            return Chain(from_site_arrays(tensors, "lpr").tensors, exponent)

        if any(key.endswith(".pkl") for key in members):
            raise ValueError("it is an archive of pickles, which can run code, and is not read")
        headers = {}
        for key, item in members.items():
            if item.filename.endswith(".npy"):
                with archive.open(item) as file:
                    headers[key] = _read_header(file, f"the array {key!r}")
        arrays = [read(key) for key in state_keys(headers, name)]
    if len(arrays) == 1 and layout is None and not (arrays[0].ndim == 3 and len(arrays[0]) == 1):
        return read_chain(arrays[0]) if arrays[0].ndim == 4 else from_vector(arrays[0])
    return from_site_arrays(arrays, layout)


def _check_own_format(version: Array, layout: str | None) -> None:
    if version.shape != () or version.item() != FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}, and this release reads version {FORMAT_VERSION}: "
            "upgrade replica-tn"
        )
    if layout not in (None, "lpr"):
        raise ValueError(f"layout={layout!r} is wrong: save_mps writes the order 'lpr'")


def _read_header(file: IO[bytes], what: str) -> Header:
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        reader = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = reader(file)
    except ValueError as error:
        raise DamagedError(f"{what} has no valid header") from error
    return Header(shape, dtype)


def _read_array(file: IO[bytes], n_bytes: int, what: str, allowance: Allowance) -> Array:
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
