"""A CI vector in a file. Its orbitals and electrons are not stored, so the user gives them."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from replica_tn.numerics.scaled import Array
from replica_tn.readers.ci.vectors import USE_FROM_CI, checked_space, ci_chain, ci_shape
from replica_tn.readers.containers.archive import Archive, is_archive, is_npy, read_npy
from replica_tn.readers.containers.hdf5 import open_hdf5
from replica_tn.readers.options import Options, Reader, choose_state
from replica_tn.states.chain import Chain

_CI_KEY = re.compile(r"(f|cas)?ci_?(vec|vector|coeffs?|matrix)?_?\d*", re.I)
_ORBITALS_KEY = re.compile(r"n_?orb(s|itals)?|ncas", re.I)
_ELECTRONS_KEY = re.compile(r"n_?elec(s|trons?|as)?", re.I)


def read_ci_file(path: Path, options: Options) -> Chain:
    """The array of a ``.npy`` file, one of an ``.npz``, or the HDF5 dataset that is named."""
    assert options.ci_space
    if is_archive(path):
        ci = _from_archive(path, options, math.prod(ci_shape(*checked_space(*options.ci_space))))
    elif is_npy(path):
        ci = read_npy(path, options.name, options.allowance, "array")
    else:
        ci = _from_hdf5(path, options)
    return ci_chain(ci, *options.ci_space)


def _from_archive(path: Path, options: Options, size: int) -> Array:
    """Without a name, only the arrays of the right size count."""
    with zipfile.ZipFile(path) as file:
        archive = Archive(file, options.allowance)
        headers = archive.headers()
        fitting = [key for key, header in headers.items() if header.size == size]
        if options.name is None and not fitting and len(headers) != 1:
            raise ValueError(
                f"these orbitals and electrons need a CI vector of length {size}, and none of "
                f"{sorted(headers)[:10]} has that size"
            )
        keys = fitting if fitting and options.name is None else list(headers)
        return archive[choose_state(keys, options.name)]


def _from_hdf5(path: Path, options: Options) -> Array:
    with open_hdf5(path, options.allowance) as root:
        paths = [
            f"{name}/{key}".lstrip("/")
            for name, group in root.groups()
            for key in group.keys()  # noqa: SIM118
        ]
        name = (options.name or "").strip("/")
        if name not in paths or root[name].is_group:
            likely = [path for path in paths if _CI_KEY.fullmatch(path.split("/")[-1])]
            raise ValueError(
                "give the path of the dataset that holds the CI vector with --name, such as "
                f"{(likely or ['mcscf/ci'])[0]}"
            )
        return root[name].array()


def refuse_ci_vector(archive: Archive, keys: Sequence[str]) -> None:
    """A CI vector of length 2^N looks like N qubits, but the keys of its file may give it away."""
    size = archive.headers()[keys[0]].size
    if _CI_KEY.fullmatch(keys[0]):
        sign = "it is named like one"
    elif len(keys) == 1 and _has_length_of_ci(archive, size):
        sign = "the orbitals and electrons beside it give that length"
    else:
        return
    raise ValueError(
        f"{keys[0]!r} seems to be a CI vector, since {sign}: use {USE_FROM_CI}. If it holds "
        "qubits, load it with NumPy and pass it to rt.as_mps"
    )


def _has_length_of_ci(archive: Archive, size: int) -> bool:
    orbitals, electrons = (_integers(archive, key) for key in (_ORBITALS_KEY, _ELECTRONS_KEY))
    if len(orbitals) != 1 or not electrons:
        return False
    total = sum(electrons)  # one number is spinless for ffsim, and split evenly for PySCF
    readings = [tuple(electrons), *[((total + 1) // 2, total // 2)] * (len(electrons) == 1)]
    return any(math.prod(ci_shape(orbitals[0], counts)) == size for counts in readings)


def _integers(archive: Archive, pattern: re.Pattern[str]) -> list[int]:
    """The one or two small counts under such a key."""
    for key, header in archive.headers().items():
        if pattern.fullmatch(key) and header.size <= 2 and header.dtype.kind in "iu":
            return [count for count in archive[key].ravel().tolist() if 0 <= count <= 10**4]
    return []


CI_FILE = Reader(lambda path: True, read_ci_file)
