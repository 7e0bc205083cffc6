"""``.npz`` files of site tensors, and ``.npy`` files of state vectors."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from replica_tn.atomic import atomic_write
from replica_tn.files.limits import Allowance, DamagedError, choose_state
from replica_tn.numerics.scaled import Array
from replica_tn.states.arrays import Chain, from_site_arrays, from_vector
from replica_tn.states.convert import read_chain

FORMAT_KEY = "replica_tn_format"
FORMAT_VERSION = 1
"""Version 1: A0, A1, … of shape (left, physical, right); the state is 10^exponent times theirs."""

_SITE_KEY = re.compile(r"(.*?)(\d+)(\D*)")
_SCHMIDT_NAMES = re.compile(r"(s|sv|svals?|l|lam|lambdas?|schmidt.*|singular.*)[\W_]*", re.I)


def write_npz(chain: Chain, path: Path) -> None:
    """Write the current format."""
    arrays = {f"A{site}": tensor for site, tensor in enumerate(chain.tensors)}
    arrays[FORMAT_KEY] = np.array(FORMAT_VERSION)
    arrays["n_qubits"] = np.array(len(chain.tensors))
    arrays["exponent"] = np.array(chain.exponent)
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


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
        shapes = {}
        for key, item in members.items():
            if item.filename.endswith(".npy"):
                with archive.open(item) as file:
                    shapes[key] = _read_header(file, f"the array {key!r}")[0]
        states = _find_states(shapes)
        if not states:
            raise ValueError(
                f"it holds no state: no numbered tensors such as A0, A1, … and no vector of length "
                f"2^N among {sorted(members)[:10]}"
            )
        keys = states[choose_state(list(states), name)]
        _check_numbering(keys)
        if name is None:
            _check_nothing_is_left_out(shapes, keys)
        arrays = [read(key) for key in keys]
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


def _find_states(shapes: dict[str, tuple[int, ...]]) -> dict[str, list[str]]:
    """The keys of each state, in natural order, under the name that they share."""
    families: dict[tuple[str, str], list[str]] = {}
    for key in shapes:
        if match := _SITE_KEY.fullmatch(key):
            families.setdefault((match[1], match[3]), []).append(key)
    chains = {
        (prefix + suffix).rstrip("_-. ") or "sites": sorted(keys, key=_number)
        for (prefix, suffix), keys in families.items()
        if any(shapes[key] for key in keys)
    }
    with_bonds = {
        name: keys
        for name, keys in chains.items()
        if len(keys) > 1 and any(len(shapes[key]) > 1 for key in keys)
    }
    if with_bonds:
        return with_bonds
    products = {
        name: keys
        for name, keys in chains.items()
        if all(np.prod(shapes[key]) == 2 for key in keys)
    }
    in_products = {key for keys in products.values() for key in keys}
    sizes = {key: int(np.prod(shape)) for key, shape in shapes.items() if key not in in_products}
    return products | {
        key: [key]
        for key, size in sizes.items()
        if len(shapes) == 1 or (size > 1 and size & (size - 1) == 0)
    }


def _number(key: str) -> int:
    match = _SITE_KEY.fullmatch(key)
    return int(match[2]) if match else 0


def _check_numbering(keys: list[str]) -> None:
    """A missing site could pass unseen, where the bonds around it happen to match."""
    first = min(_number(keys[0]), 1)
    for site, key in enumerate(keys):
        if len(keys) > 1 and _number(key) != first + site:
            raise ValueError(f"site {site} is missing or doubled: the key in its place is {key!r}")


def _check_nothing_is_left_out(shapes: dict[str, tuple[int, ...]], keys: list[str]) -> None:
    """Tensors in Γ–λ or mixed form are another state without their bond values."""
    others = [key for key in shapes if key not in keys and shapes[key]]
    numbered = [key for key in others if _SITE_KEY.fullmatch(key)]
    suspects = [key for key in others if _SCHMIDT_NAMES.fullmatch(key)]
    if len(keys) > 1 and len(numbered) >= len(keys) - 1:
        suspects += numbered
    if suspects:
        raise ValueError(
            f"beside {keys[0]!r}, … it holds {suspects[0]!r}, which may be bond values that belong "
            "to the state. If so, multiply them into the tensors. If the tensors are the whole "
            f"state, pick them with name={next(iter(_find_states({k: shapes[k] for k in keys})))!r}"
        )


def _read_header(file: IO[bytes], what: str) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        reader = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = reader(file)
    except ValueError as error:
        raise DamagedError(f"{what} has no valid header") from error
    return shape, dtype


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
