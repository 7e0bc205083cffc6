"""What the readers share: a limit on declared sizes, and the choice among a file's states."""

from __future__ import annotations

import math
from collections.abc import Sequence

from replica_tn.errors import TooLargeError
from replica_tn.support.machine import format_bytes

MAX_BYTES = 4 * 10**9
"""The default limit on the arrays of one state, as its file declares them."""


class DamagedError(ValueError):
    """A file of a known format does not hold what the format requires."""


class SizeError(TooLargeError, ValueError):
    """A file declares more data than the limit allows."""


class Allowance:
    """Counts the sizes that a file declares, before they are allocated."""

    def __init__(self, limit: int) -> None:
        self.limit, self.used = limit, 0

    def spend(self, shape: Sequence[int], itemsize: int, what: str) -> None:
        """Count an array as it will be held: with at least eight bytes per entry."""
        if any(size < 0 for size in shape):
            raise DamagedError(f"{what} declares the shape {tuple(shape)}")
        self.used += math.prod(map(int, shape)) * max(itemsize, 8)
        if self.used > self.limit:
            raise SizeError(
                f"{what} declares the shape {tuple(map(int, shape))}, which takes the state to "
                f"{format_bytes(self.used)}, past the size limit of {format_bytes(self.limit)}. "
                "If the file is sound, raise max_bytes (command line: --max-bytes)."
            )


def choose_state(names: Sequence[str], name: str | None) -> str:
    """The state that ``name`` picks: by its full path, or by a last part that is unique."""
    listing = ", ".join(map(repr, names))
    if name is None:
        if len(names) > 1:
            raise ValueError(
                f"it holds {len(names)} states: {listing}. Pick one by name (or --name)"
            )
        return names[0]
    wanted = name.strip("/")
    matches = [n for n in names if n.strip("/") == wanted]
    matches = matches or [n for n in names if n.endswith("/" + wanted)]
    if len(matches) != 1:
        raise ValueError(f"name={name!r} does not pick one of its states: {listing}")
    return matches[0]
