"""Keep a result in a file, and get it back.

Version 1 is an ``.npz``: the version under ``replica_tn_result``, JSON text under ``header``, and
the arrays of the result's `Record`. An integer past 64 bits stands in the JSON as {"hex": "0x…"}.
Version 2 adds a twirl's ladder and errors, and a GAMPS's fidelity. Version 3 adds mixed states and
doping, and version 4 the results that are no finite twirl. A later version is written only if it is
needed.
"""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from replica_tn.errors import checked_choice
from replica_tn.gamps.records import GAMPS_CODEC
from replica_tn.gamps.state import GAMPS
from replica_tn.readers.containers.archive import Archive, check_version, is_archive
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance, naming
from replica_tn.readers.numpy.files import RESULT_KEY
from replica_tn.reports.report import Reported
from replica_tn.results.records import CODECS, Record
from replica_tn.support.atomic import atomic_write, checked_path

RESULT_VERSION = 4

Storable = Reported | GAMPS

_CODECS = (*CODECS, GAMPS_CODEC)


def save(result: Storable, path: str | os.PathLike[str]) -> None:
    """Write a result or a `GAMPS` to exactly ``path``, atomically.

    The twirl of an ensemble or of an infinite state computes only what it is asked, and is saved as
    far as it has got.
    """
    save_with(result, path, {})


def save_with(result: Storable, path: str | os.PathLike[str], more: dict[str, Any]) -> None:
    """`save`, with more values in the header."""
    codec = next((codec for codec in _CODECS if isinstance(result, codec.type)), None)
    if codec is None:
        raise TypeError(
            f"rt.save takes a result, such as a twirl, or a GAMPS, and then the path, not a "
            f"{type(result).__name__}. For an MPS there is rt.save_mps."
        )
    values, arrays, version = codec.pack(result)
    header = json.dumps(_with_hex({"kind": codec.kind, **values, **more}), allow_nan=False)
    everything: dict[str, Any] = {RESULT_KEY: version, "header": header.encode(), **arrays}
    with atomic_write(checked_path(path)) as file:
        np.savez(file, **everything)


def load(path: str | os.PathLike[str], *, max_bytes: float | str = MAX_BYTES) -> Storable:
    """What `save` wrote. It answers every question as the original did.

    Args:
        max_bytes: the limit on the sizes that the file declares, checked before allocating.
    """
    return load_with_header(checked_path(path), Allowance(max_bytes))[0]


def load_with_header(file: Path, allowance: Allowance) -> tuple[Storable, dict[str, Any]]:
    """`load`, and the values of the header."""
    if not holds_result(file):
        raise ValueError(
            f"{file} was not written by rt.save, or is damaged. For a state there is "
            "rt.load_mps (command line: replica-tn twirl)."
        )
    with naming(file), zipfile.ZipFile(file) as opened:
        archive = Archive(opened, allowance)
        older = (v for v in range(1, RESULT_VERSION) if np.array_equal(archive[RESULT_KEY], v))
        version = next(older, RESULT_VERSION)
        check_version(archive[RESULT_KEY], version)
        arrays = {key: archive[key] for key in archive.members}
        values = json.loads(arrays["header"].item(), object_hook=_from_hex)
        codecs = {codec.kind: codec for codec in _CODECS}
        codec = codecs[checked_choice("the kind of result", values["kind"], codecs)]
        result: Storable = codec.unpack(Record(values, arrays, version))
    return result, values


def holds_result(file: Path) -> bool:
    """Whether `load` is the way to read this file."""
    if not is_archive(file):
        return False
    with naming(file), zipfile.ZipFile(file) as opened:
        return f"{RESULT_KEY}.npy" in opened.namelist()


def _with_hex(value: object) -> object:
    """Python refuses to write or read an integer of very many decimal digits."""
    if isinstance(value, dict):
        return {key: _with_hex(inner) for key, inner in value.items()}
    return {"hex": hex(value)} if isinstance(value, int) and value.bit_length() > 63 else value


def _from_hex(values: dict[str, Any]) -> object:
    return int(values["hex"], 16) if values.keys() == {"hex"} else values
