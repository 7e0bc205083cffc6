"""The one way in which this package compiles a function, with a cache that cannot go stale.

numba builds into a function all that it calls and all the globals that it reads, but checks its
cache against that function's own file alone. Here the cached files are named by a `fingerprint`
of all of it. That is taken from the loaded objects, so it does not matter where they are defined.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types
from numba.core import caching
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import builtin_registry

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FunctionCache: Any = caching.FunctionCache  # it has no annotations


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """``numba.njit(**options)``, cached on disk, and free of Python's lock."""

    def decorate(function: _Function) -> _Function:
        dispatcher = njit(nogil=True, **options)(function)
        if isinstance(dispatcher, Dispatcher):  # it is not with NUMBA_DISABLE_JIT
            # numba raises this if no folder can be written. Then each process compiles anew.
            with suppress(RuntimeError):
                cast(Any, dispatcher)._cache = _Cache(dispatcher)
        return cast(_Function, dispatcher)

    return decorate


def fingerprint(function: Any, *context: object) -> str:
    """A hash of a compiled function, of all that it can reach by name, and of ``context``."""
    walk = _Walk(function.py_func.__module__.partition(".")[0])
    # These are reached through numba's tables, and not by name.
    templates = (*builtin_registry.functions, *builtin_registry.attributes)
    overloads = (getattr(template, "_overload_func", None) for template in templates)
    words = walk.words([function, context, [*filter(walk.is_ours, overloads)]])
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:24]


class _Cache(_FunctionCache):  # type: ignore[misc]
    """numba's cache, with files of their own for each fingerprint.

    A new key in one shared index would not do. numba writes the index before the code, so another
    process could load the old code in between, and it cannot read an index that names a lost class.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        self._stamp = self._impl.locator.get_source_stamp()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_files(sig, target_context.codegen())
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_files(sig, data.codegen)
        with suppress(OSError):  # a full disk need not stop a job whose code is ready
            super().save_overload(sig, data)

    def _choose_files(self, signature: Any, codegen: Any) -> None:
        settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT")]
        processor = codegen.magic_tuple()
        key = fingerprint(self._dispatcher, signature, processor, settings, np.__version__)
        name = f"{self._impl.filename_base}.{key}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._stamp)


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
            case Dispatcher():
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
            case types.NamedTuple() | types.NamedUniTuple() | types.Tuple() | types.UniTuple():
                # The type of an argument, whose repr omits the names of its fields.
                return [getattr(value, "instance_class", None), value.types]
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
