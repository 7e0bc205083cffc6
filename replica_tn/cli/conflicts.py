"""Options that do not go together."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

from replica_tn.errors import warn

_DEFAULTS = {"method": "auto", "copies": 2}


def refuse_overwriting(arguments: Namespace) -> None:
    """No file that is written may be the one that is read, or another that is written."""
    seen: dict[Path, str] = {}
    for name in ("file", "gate", "out", "save", "plot"):
        if path := getattr(arguments, name, None):
            other = seen.setdefault(Path(os.path.realpath(path)), name)
            if other != name:
                which = "FILE" if other == "file" else f"--{other}"
                raise ValueError(f"--{name} would overwrite {which}, {path}: choose another name")


def refuse_beside(arguments: Namespace, given: str, *names: str) -> None:
    """An option that would be ignored is a mistake."""
    for flag in _given(arguments, names):
        raise ValueError(f"{given} cannot be combined with {flag}")


def warn_beside(arguments: Namespace, given: str, *names: str) -> None:
    """`refuse_beside`, for what a script may already combine."""
    for flag in _given(arguments, names):
        warn(f"{flag} has no effect with {given}")


def _given(arguments: Namespace, names: Iterable[str]) -> Iterator[str]:
    for name in names:
        value = getattr(arguments, name, None)
        if value is not None and value is not False and value != _DEFAULTS.get(name):
            yield f"--{name.replace('_', '-')}"
