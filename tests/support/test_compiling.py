"""Cached machine code is used while, and only while, all that went into it is unchanged."""

import ast
import importlib
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import FunctionType

import numba
import pytest

import replica_tn
from replica_tn.support import compiling
from replica_tn.support.compiling import compiled, fingerprint

PACKAGE = Path(replica_tn.__file__).parent
TOY = {
    "__init__": "",
    "command": "NAME = 'old'",
    "far": "SHIFT = 0",
    "tables": """
from typing import NamedTuple
import numpy as np
from numba import types
from numba.extending import intrinsic, overload
from replica_tn.support.compiling import compiled

TABLE = np.zeros(2000, int)
TABLE[1000] = 1
SCALE = 10

class Pair(NamedTuple):
    first: int
    second: int

class Writer:
    def value(self):
        from toy.far import SHIFT
        return 100 + SHIFT

@intrinsic
def written(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, Writer().value())

def stub(): ...

@overload(stub)
def _stub():
    return lambda: 1000

@compiled()
def helper(x=10000):
    return x + written()
""",
    "kernel": """
from replica_tn.support.compiling import compiled
from toy import tables
from toy.tables import TABLE, helper, stub

@compiled()
def total(pair):
    return TABLE[1000] + tables.SCALE + helper() + stub() + pair.first
""",
}


def replace_in(folder, old, new):
    (path,) = (path for path in folder.rglob("*.py") if old in path.read_text("utf-8"))
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


@pytest.fixture
def run_toy(tmp_path, monkeypatch):
    """Imports a small package afresh, and gives its kernel's value and whether it was cached."""
    (tmp_path / "toy").mkdir()
    for name, source in TOY.items():
        (tmp_path / "toy" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    registry, find = numba.core.typing.templates.builtin_registry, compiling._overloads

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def run():
        forget()
        with monkeypatch.context() as patch:  # hide the overloads of earlier imports
            known = len(registry.functions)
            kernel = importlib.import_module("toy.kernel")
            new = [getattr(entry, "_overload_func", None) for entry in registry.functions[known:]]
            patch.setattr(compiling, "_overloads", lambda: [f for f in find() if f in new])
            value = kernel.total(kernel.tables.Pair(0, 7))
        return value, bool(kernel.total.stats.cache_hits)

    yield run
    forget()


def test_each_change_that_reaches_a_kernel_compiles_it_again(run_toy, tmp_path):
    expected = 11111
    assert run_toy() == (expected, False)
    replace_in(tmp_path, "'old'", "'new'")
    replace_in(tmp_path, "SCALE = 10", "UNUSED = 3  # a comment\nSCALE = 10")
    assert run_toy() == (expected, True)
    for old, new, change in [
        ("TABLE[1000] = 1", "TABLE[1000] = 2", 1),
        ("SCALE = 10", "SCALE = 20", 10),
        ("100 + SHIFT", "200 + SHIFT", 100),
        ("SHIFT = 0", "SHIFT = 5", 5),
        ("lambda: 1000", "lambda: 2000", 1000),
        ("x=10000", "x=20000", 10000),
        ("first: int\n    second: int", "second: int\n    first: int", 7),
    ]:
        replace_in(tmp_path, old, new)
        expected += change
        assert run_toy() == (expected, False), new
    assert run_toy() == (expected, True)


def test_an_install_that_cannot_be_written_caches_elsewhere_or_not_at_all(
    run_toy, tmp_path, monkeypatch
):
    (tmp_path / "toy" / "__pycache__").touch()  # unlike permissions, this also stops root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert [run_toy(), run_toy()] == [(11111, False), (11111, True)]

    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert run_toy() == (11111, False)


def named_by_code(self, function, original=numba.core.caching.CacheImpl.__init__):
    original(self, function)
    self._filename_base = function.__code__.co_name


@pytest.mark.parametrize(
    ("private", "changed"),
    [
        ("numba.core.caching.FunctionCache", None),
        ("numba.core.caching.Cache.load_overload", lambda self: None),
        ("numba.core.caching.Cache.save_overload", lambda self: None),
        ("numba.core.caching.CacheImpl.__init__", named_by_code),
        ("numba.core.typing.templates.builtin_registry", numba.core.typing.templates.Registry()),
    ],
)
def test_a_numba_with_other_private_parts_compiles_afresh(private, changed, tmp_path, monkeypatch):
    (source := tmp_path / "kernel.py").write_text("def value(): return CONSTANT")

    def run(constant):
        function = runpy.run_path(str(source), {"CONSTANT": constant}, __name__)["value"]
        kernel = compiled()(FunctionType(function.__code__, globals() | {"CONSTANT": constant}))
        return kernel(), bool(kernel.stats.cache_hits)

    assert [run(1), run(1)] == [(1, False), (1, True)]
    monkeypatch.setattr(private, changed)
    assert [run(2), run(3), run(3)] == [(2, False), (3, False), (3, False)]


def test_a_broken_product_shows_in_a_copy_of_the_package_with_a_warm_cache(tmp_path):
    from replica_tn.engines.sweep import simd as lines
    from replica_tn.engines.sweep.kernel import advance

    shutil.copytree(PACKAGE, tmp_path / "replica_tn", ignore=shutil.ignore_patterns("__pycache__"))
    program = f"""
from {fingerprint.__module__} import compiled, fingerprint
from {advance.__module__} import advance
from {lines.__name__} import aligned_zeros, lines

@compiled()
def scale(row):
    line = lines(row, 0)
    line[0] = 3.0 * line[0]

row = aligned_zeros(1, 1)[0]
row[:] = 2.0
scale(row)
print(row[0], fingerprint(advance))
"""
    (tmp_path / "replica_tn" / "scaling.py").write_text(program)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run():
        command = [sys.executable, "-c", "import replica_tn.scaling"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert run() == ["6.0", fingerprint(advance)]
    replace_in(tmp_path, "builder.fmul(", "builder.fadd(")
    product, key = run()
    assert product == "5.0"
    assert key != fingerprint(advance)


def test_the_sweep_depends_on_its_tables_and_on_the_processor(monkeypatch):
    from replica_tn.engines.sweep import kernel, products
    from replica_tn.engines.sweep import simd as lines

    before = fingerprint(kernel.advance)
    for module, name in [
        (kernel, "ZERO_EXPONENT"),
        (products, "_IN_CACHE"),
        (lines, "LANES"),
    ]:
        with monkeypatch.context() as changed:
            changed.setattr(module, name, getattr(module, name) + 1)
            assert fingerprint(kernel.advance) != before, name
    assert fingerprint(kernel.advance) == before


def test_no_other_module_compiles_or_caches_by_itself():
    own = Path(sys.modules[compiled.__module__].__file__)
    forbidden = {"jit", "njit", "vectorize", "guvectorize", "cfunc", "enable_caching"}
    for path in set(PACKAGE.rglob("*.py")) - {own}:
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            assert not (isinstance(node, ast.keyword) and node.arg == "cache"), path
            if "numba" in source and isinstance(node, ast.alias | ast.Attribute):
                assert (node.name if isinstance(node, ast.alias) else node.attr) not in forbidden
