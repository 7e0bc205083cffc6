"""All locks that this package's threads take, in the one order in which they may be nested.

    precision   flint's. Any code may run under it, for as long as a calculation takes
    compiler    numba's
    bars        tqdm's
    blas        the count of the blocks that hold BLAS at one thread

Taking ours out of order raises at once, in a single thread too, where a deadlock would need luck.

A fork copies the locks but not the threads that would release them. So it waits for all but the
first, which the child gets afresh.
"""

from __future__ import annotations

import importlib
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, Literal


def _theirs(module: str, *attributes: str) -> Any:
    """Another library's re-entrant lock, or an idle one if it is no longer there."""
    with suppress(ImportError, AttributeError):
        found = importlib.import_module(module)
        for name in attributes:
            found = getattr(found, name)
        if isinstance(found, type(threading.RLock())):
            return found
    return threading.RLock()


_locks: dict[str, Any] = {
    "precision": threading.RLock(),
    "compiler": _theirs("numba.core.compiler_lock", "global_compiler_lock", "_lock"),
    "bars": _theirs("tqdm.std", "TqdmDefaultWriteLock", "th_lock"),
    "blas": threading.RLock(),
}
_ORDER = tuple(_locks)


def lock(name: Literal["precision", "blas"]) -> AbstractContextManager[object]:
    """The lock for a ``with`` block. It is re-entrant."""
    if not is_held(name):
        for later in filter(is_held, _ORDER[_ORDER.index(name) + 1 :]):
            raise RuntimeError(f"the {name} lock cannot be taken under the {later} lock")
    own: AbstractContextManager[object] = _locks[name]
    return own


def is_held(name: str) -> bool:
    """Whether this thread holds the lock of this name."""
    return bool(_locks[name]._is_owned())


def in_forked_child(repair: Callable[[], None]) -> None:
    """Have a child undo what the threads that it lacks have left under way."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=repair)


def _before_fork() -> None:
    for name in _ORDER[1:]:
        _locks[name].acquire()


def _after_fork() -> None:
    for name in filter(is_held, _ORDER[1:]):  # Ctrl-C may have ended the wait
        _locks[name].release()


def _in_child() -> None:
    _after_fork()
    if not is_held("precision"):
        _locks["precision"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    # Later hooks run first. The compiler logs, so it must finish before logging's hook locks that.
    importlib.import_module("logging")
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
