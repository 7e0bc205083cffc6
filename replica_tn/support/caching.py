"""A cached property that takes no lock.

Python 3.11's own holds one lock for all instances of a class while it computes. Threads then wait
for each other's unrelated work, can deadlock against any other lock, and leave it locked in a fork.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property  # noqa: TID251
else:

    class cached_property:
        """Threads that ask at once may each compute the value, and all get the first one stored."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self.compute, self.__doc__ = compute, compute.__doc__

        def __set_name__(self, owner: type, name: str) -> None:
            self.name = name

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.name, self.compute(instance))


__all__ = ["cached_property"]
