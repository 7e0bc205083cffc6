"""Progress bars."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm


def shows_progress(progress: bool | None) -> bool:
    """Whether to show a bar. With ``progress=None``, only on a terminal."""
    return sys.stderr is not None and sys.stderr.isatty() if progress is None else bool(progress)


def progress_bar(total: float, label: str, progress: bool | None) -> Any:
    """A bar on standard error. With ``progress=None`` only long runs on a terminal show it."""
    return tqdm(
        total=total,
        desc=label,
        disable=not shows_progress(progress),
        delay=1.0 if progress is None else 0.0,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed} spent, {remaining} left",
    )
