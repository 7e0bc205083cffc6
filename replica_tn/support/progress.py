"""Progress bars."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm


def shows_progress(progress: bool | None) -> bool:
    """Whether to show a bar. With ``progress=None``, only on a terminal."""
    return sys.stderr is not None and sys.stderr.isatty() if progress is None else bool(progress)


_lazy_progress: ContextVar[bool | None] = ContextVar("lazy_progress", default=None)


@contextmanager
def lazily_showing(progress: bool | None) -> Iterator[None]:
    """Set the ``progress`` of `lazy_bar`, for results that compute only when they are asked."""
    token = _lazy_progress.set(progress)
    try:
        yield
    finally:
        _lazy_progress.reset(token)


def lazy_bar(total: float, label: str) -> Any:
    """A bar for work that runs inside `lazily_showing`."""
    return progress_bar(total, label, _lazy_progress.get())


_shared_bar: ContextVar[Any] = ContextVar("shared_bar", default=None)


@contextmanager
def one_bar(label: str, progress: bool | None) -> Iterator[Any]:
    """A bar that each `progress_bar` within the block lengthens, in place of showing its own."""
    with progress_bar(1, label, progress) as bar:
        token = _shared_bar.set(bar)
        try:
            yield bar
        finally:
            _shared_bar.reset(token)


def progress_bar(total: float, label: str, progress: bool | None) -> Any:
    """A bar on standard error. With ``progress=None`` only long runs on a terminal show it."""
    if (bar := _shared_bar.get()) is not None:
        bar.total = bar.n + total
        return nullcontext(bar)
    return tqdm(
        total=total,
        desc=label,
        disable=not shows_progress(progress),
        delay=1.0 if progress is None else 0.0,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed} spent, {remaining} left",
    )


def counter(label: str, unit: str, progress: bool | None) -> Any:
    """`progress_bar` for an iteration, whose end is not known."""
    shown = f"{{desc}}: {{n}} {unit}, {{elapsed}} spent"
    return tqdm(
        desc=label, disable=not shows_progress(progress), delay=1.0, leave=False, bar_format=shown
    )
