"""Exact averages of quantum states over fermionic Gaussian unitaries, by replica tensor networks.

The method is that of *Random Gaussian Augmented Matrix Product States* by Stavya Puri,
Poetri Sonya Tarabunga and Piotr Sierant. The names in ``__all__`` are the public interface.
They load on first use, so that importing the package is instant.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from replica_tn.version import __version__ as __version__

if TYPE_CHECKING:
    from replica_tn.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module("replica_tn.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'replica_tn' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
