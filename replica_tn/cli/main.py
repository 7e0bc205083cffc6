"""The entry point: parse, run one command, and turn a user's mistake into one message."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from replica_tn.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``replica-tn``. The exit status is 0, 2 for a mistake, or 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal may not have Greek letters
            stream.reconfigure(errors="replace")
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # Imported only now, so that --help loads no heavy library.
            commands = importlib.import_module("replica_tn.cli.commands")
            commands.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, MemoryError, OSError) as error:
        print(f"replica-tn: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("replica-tn: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"replica-tn: warning: {message}", file=sys.stderr)
