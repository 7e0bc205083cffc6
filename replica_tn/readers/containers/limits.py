"""What guards the reading of any file: a limit on the sizes that it declares, and its errors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from replica_tn.errors import TooLargeError
from replica_tn.support.memory import format_bytes, parse_bytes

MAX_BYTES = 4 * 10**9
"""The default limit on the arrays of one state, as its file declares them."""


class DamagedError(ValueError):
    """A file of a known format does not hold what the format requires."""


class MissingFileError(FileNotFoundError, ValueError):
    """There is no file at the path."""


class SizeError(TooLargeError, ValueError):
    """A file declares more data than the limit allows."""


class Allowance:
    """Counts the sizes that a file declares, before they are allocated."""

    def __init__(self, max_bytes: float | str) -> None:
        self.limit, self.used = parse_bytes("max_bytes", max_bytes), 0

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


def first_bytes(file: Path) -> bytes:
    """The start of a file, to tell its format. It must exist and not be empty."""
    if not file.exists():
        raise MissingFileError(f"{file}: no such file")
    if not file.is_file():
        raise ValueError(f"{file} is not a file{', but a folder' if file.is_dir() else ''}")
    with file.open("rb") as stream:
        if not (start := stream.read(64)):
            raise ValueError(f"{file} is empty")
    return start


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading ``file`` into an error that names it."""
    try:
        yield
    except Warning:  # one that the user's filter has made an error
        raise
    except TooLargeError as error:
        raise type(error)(f"{file}: {error}") from None
    except Exception as error:
        if type(error) is ValueError:
            raise ValueError(f"{file}: {error}") from None
        # Damage can surface as any error of zipfile, zlib, h5py or NumPy.
        raise ValueError(f"{file} is truncated or damaged: {error}") from error
