"""``.npz`` files of site tensors, and ``.npy`` files of state vectors."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from replica_tn.readers.ci.files import refuse_ci_vector
from replica_tn.readers.containers.archive import (
    Archive,
    check_version,
    is_archive,
    is_npy,
    read_npy,
)
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.numpy.bonds import with_bond_values
from replica_tn.readers.numpy.keys import check_left_over, is_vumps, state_keys
from replica_tn.readers.options import ANY_OPTION, Options, Reader, choose_state
from replica_tn.readers.plain.arrays import ARRAYS, from_site_arrays
from replica_tn.states.chain import Chain
from replica_tn.support.atomic import atomic_write

FORMAT_KEY = "replica_tn_format"
FORMAT_VERSION = 1
"""Version 1: A0, A1, … of shape (left, physical, right); the state is 10^exponent times theirs."""

RESULT_KEY = "replica_tn_result"
"""What marks a file of `save`."""


def write_npz(chain: Chain, path: Path) -> None:
    """Write the current format."""
    arrays: dict[str, Any] = {f"A{site}": tensor for site, tensor in enumerate(chain.tensors)}
    arrays[FORMAT_KEY] = np.array(FORMAT_VERSION)
    arrays["n_qubits"] = np.array(len(chain.tensors))
    arrays["exponent"] = np.array(chain.exponent)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def _read_npy(path: Path, options: Options) -> Chain:
    """A dense vector, or site tensors of one shape, stacked."""
    return ARRAYS(read_npy(path, options.name, options.allowance, "state, without a name"), options)


def read_npz(path: Path, options: Options) -> Chain:
    """Numbered keys are the sites of a state. Without such keys, a vector is looked for."""
    with zipfile.ZipFile(path) as file:
        archive = Archive(file, options.allowance)
        if FORMAT_KEY in archive.members:
            return _read_own_format(archive, options)
        if RESULT_KEY in archive.members:
            raise ValueError("it holds a result: read it with rt.load (or replica-tn show)")
        if any(key.endswith(".pkl") for key in archive.members):
            raise ValueError("it is an archive of pickles, which can run code, and is not read")
        keys = state_keys(headers := archive.headers(), options)
        refuse_ci_vector(archive, keys)
        first, *rest = arrays = [archive[key] for key in keys]
        is_stack = not rest and first.ndim == 4
        sites = [*first] if is_stack else arrays
        if is_vumps(headers, keys) and {a.ndim for a in sites} == {3} and 1 not in sites[0].shape:
            return ARRAYS(sites, replace(options, infinite="always"))
        if joined := with_bond_values(archive, keys, sites, options):
            return ARRAYS(joined, options)
        if not (is_vumps(headers, keys) and options.infinite == "always"):
            check_left_over(headers, keys, options.name)
    is_one_site = (
        options.layout is not None
        or options.infinite == "always"
        or (first.ndim == 3 and len(first) == 1)
    )
    return ARRAYS(arrays if rest or (is_one_site and not is_stack) else first, options)


def _read_own_format(archive: Archive, options: Options) -> Chain:
    check_version(archive[FORMAT_KEY], FORMAT_VERSION)
    if options.layout not in (None, "lpr"):
        raise ValueError(f"layout={options.layout!r} is wrong: save_mps writes the order 'lpr'")
    choose_state(["A"], options.name)
    tensors = [archive[f"A{site}"] for site in range(int(archive["n_qubits"]))]
    exponent = float(archive["exponent"])
    if not np.isfinite(exponent) or len(tensors) != len(archive.members) - 3:
        raise DamagedError("its exponent or its number of sites is wrong")
    return Chain(from_site_arrays(tensors, "lpr", options.electron_basis).tensors, exponent)


NPY = Reader(is_npy, _read_npy, ANY_OPTION)
NPZ = Reader(is_archive, read_npz, ("layout", "electron_basis"))
