"""The one way in which this package compiles a function, with a cache that cannot go stale.

numba builds into a function all that it calls and all the globals that it reads, but checks its
cache against that function's own file alone. Here the cached files are named by a `fingerprint`
of all of it. That is taken from the loaded objects, so it does not matter where they are defined.

numba has no public way to do that. Wherever its private parts are not as expected, nothing is
loaded, and the function is compiled.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import config, njit, types
from numba.extending import is_jitted, overload

from replica_tn.support.foreign import comes_from

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """``numba.njit(**options)``, cached on disk, and free of Python's lock."""

    def decorate(function: _Function) -> _Function:
        dispatcher: Any = njit(nogil=True, **options)(function)
        with suppress(AttributeError):  # it has no cache with NUMBA_DISABLE_JIT, either
            dispatcher._cache = _Cache(dispatcher, dispatcher._cache)
        return cast(_Function, dispatcher)

    return decorate


def fingerprint(function: Any, *context: object) -> str:
    """A hash of a compiled function, of all that it can reach by name, and of ``context``."""
    walk = _Walk(function.py_func.__module__.partition(".")[0])
    words = walk.words([function, context, [*filter(walk.is_ours, _overloads())]])
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:24]


def _overloads() -> list[object]:
    """These are reached through numba's tables, and not by name."""
    registry = importlib.import_module("numba.core.typing.templates").builtin_registry
    templates = (*registry.functions, *registry.attributes)
    found = [getattr(template, "_overload_func", None) for template in templates]
    if _known_overload not in found:
        raise LookupError("numba keeps its overloads elsewhere")
    return found


@overload(lambda: None)
def _known_overload() -> None:
    """If `_overloads` misses this one, it may miss any."""


class _Cache:
    """A cache of numba's for each fingerprint. Any failure, such as a full disk, is only a miss.

    A new key in one shared index would not do. numba writes the index before the code, so another
    process could load the old code in between, and it cannot read an index that names a lost class.
    """

    def __init__(self, dispatcher: Any, no_cache: Any) -> None:
        self._dispatcher, self._no_cache = dispatcher, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):
            cache, key = self._files_for(arguments[0])
            if any(Path(cache.cache_path).glob(f"*{key}*")):  # so numba does name them by it
                return cache.load_overload(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            self._files_for(arguments[0])[0].save_overload(*arguments, **keywords)

    def _files_for(self, signature: Any) -> tuple[Any, str]:
        """The cache of a twin of the function, which has the fingerprint in its name."""
        settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT")]
        processor, own = (
            self._dispatcher.targetctx.codegen().magic_tuple(),
            self._dispatcher.py_func,
        )
        versions = np.__version__, numba.__version__
        key = fingerprint(self._dispatcher, signature, processor, settings, versions)
        twin = FunctionType(own.__code__, own.__globals__, closure=own.__closure__)
        twin.__qualname__ = f"{own.__qualname__}.{key}"
        return importlib.import_module("numba.core.caching").FunctionCache(twin), key


class _Walk:
    """Spells out a value, the same in every process. Other packages' code is only named."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.seen: dict[object, int] = {}

    def is_ours(self, value: object) -> bool:
        name = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", None)
        return str(name).partition(".")[0] == self.package

    def words(self, value: Any) -> Iterator[str]:
        yield type(value).__name__
        if isinstance(value, FunctionType | type):
            if value in self.seen:
                yield str(self.seen[value])
                return
            self.seen[value] = len(self.seen)
        parts = self._parts(value)
        if parts is None:
            yield re.sub(r" at 0x\w+", "", repr(value))
            return
        yield str(len(parts))
        for part in parts:
            yield from self.words(part)

    def _parts(self, value: Any) -> list[Any] | None:
        """What a value is made of, or None if its repr says all."""
        match value:
            case _ if is_jitted(value):
                return [value.py_func, value.targetoptions, value.locals]
            case FunctionType() if self.is_ours(value):
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                defaults = [value.__defaults__, value.__kwdefaults__]
                return [value.__code__, defaults, cells, self._globals(value)]
            case CodeType():
                code = [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names]
                return [*code, value.co_varnames, value.co_argcount]
            case type() if self.is_ours(value):
                # Python adds special attributes as it goes, such as on pickling an instance.
                members = [m for m in vars(value).items() if m[0][:2] != "__" or callable(m[1])]
                return [repr(value), value.__bases__, members]
            case ModuleType():
                return [value.__name__]
            case types.Tuple() | types.UniTuple():
                return [value.types]
            case types.NamedTuple() | types.NamedUniTuple():
                # The type of an argument, whose repr omits the names of its fields.
                return [value.instance_class, value.types]
            case types.Type():  # its other attributes differ from process to process
                return [str(value)]
            case np.ndarray():
                content = value.tolist() if value.dtype.hasobject else value.tobytes()
                return [value.dtype, value.shape, value.strides, content]
            case tuple() | list():
                return [type(value), *value]
            case set() | frozenset():
                return sorted(value, key=repr)
            case dict():
                return list(value.items())
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case property():
                return [value.fget]
        if hasattr(value, "__wrapped__"):  # such as an intrinsic
            return [value.__wrapped__]
        if self.is_ours(type(value)):
            return [type(value), value.__getstate__()]
        if callable(value) and not isinstance(value, type) and comes_from(value, "numba"):
            raise LookupError(f"{value!r} may hide code of ours")
        return None

    def _globals(self, function: FunctionType) -> list[tuple[str, Any]]:
        """The values that its names may stand for, as globals or as attributes of our modules."""
        names = sorted(_names(function.__code__))
        imported = [name for name in names if name.partition(".")[0] == self.package]
        spaces = [function.__globals__, *(vars(importlib.import_module(n)) for n in imported)]
        found = []
        for space in spaces:  # which grows as modules turn up
            for name in filter(space.__contains__, names):
                found.append((name, value := space[name]))
                is_module = isinstance(value, ModuleType) and self.is_ours(value)
                if is_module and all(vars(value) is not other for other in spaces):
                    spaces.append(vars(value))
        return found


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
