"""SIGTERM, with which a batch scheduler ends a job. By default it runs no ``finally``."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def sigterm_as_ctrl_c(received: list[int]) -> Iterator[None]:
    """Within the block, the first SIGTERM raises KeyboardInterrupt. Each goes into ``received``.

    A program's own handler stays in place, and only the main thread can set one.
    """

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a scheduler and a shell may both pass it on
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    try:
        signal.signal(signal.SIGTERM, interrupt)
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """SIGTERM still ends the process, but the block cleans up first."""
    received: list[int] = []
    try:
        with sigterm_as_ctrl_c(received):
            yield
    finally:
        if received:
            signal.raise_signal(signal.SIGTERM)
