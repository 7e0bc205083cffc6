"""The entry point: parse, run one command, and turn a user's mistake into one message."""

from __future__ import annotations

import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from replica_tn.cli.parser import build_parser
from replica_tn.support.signals import sigterm_as_ctrl_c


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``replica-tn``. The status is 0, 2 for a mistake, 130 after Ctrl-C, 143 after SIGTERM."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal may not have Greek letters
            stream.reconfigure(errors="replace")
    terminated: list[int] = []
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings(), sigterm_as_ctrl_c(terminated):
            warnings.showwarning = partial(_show_warning, set())
            # Imported only now, so that --help loads no heavy library.
            commands = importlib.import_module("replica_tn.cli.commands")
            commands.run(arguments)
        sys.stdout.flush()
        if terminated:  # Python drops an exception that is raised within a finaliser
            raise KeyboardInterrupt
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, MemoryError, OSError) as error:
        print(f"replica-tn: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"replica-tn: {'terminated' if terminated else 'interrupted'}", file=sys.stderr)
        return 128 + (signal.SIGTERM if terminated else signal.SIGINT)
    return 0


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if (text := str(message)) not in shown:
        shown.add(text)
        print(f"replica-tn: warning: {text}", file=sys.stderr)
