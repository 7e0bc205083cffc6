"""A *line* is `LANES` doubles in vector registers: one entry of that many matrices at once.

Numba has no vector type, so this module gives it one, which LLVM fits to the processor. In
compiled code lines add, and a float multiplies them:

    rows = lines(array, 0)              # a pointer: rows[i] is array[i * LANES : (i + 1) * LANES]
    rows[0] += 0.5 * rows[1]

No index is checked. The array must come from `aligned_zeros`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from replica_tn.numerics.scaled import Array
from replica_tn.support.compiling import compiled

_CHOSEN = getattr(config, "CPU_FEATURES", None)  # the user's NUMBA_CPU_FEATURES
LANES = 16 if "+avx512f" in (get_host_cpu_features() if _CHOSEN is None else _CHOSEN) else 8
"""The doubles in a line, which fill two vector registers."""

Pointer = Any
"""In compiled code: an address that can be indexed."""

inner_loop = compiled(_nrt=False, error_model="numpy")
"""Compile a function that allocates nothing, and so need not count references to its arrays."""


def aligned_zeros(n_rows: int, n_lines: int) -> Array:
    """Rows of zeros that start on a multiple of a line's size."""
    size = n_rows * n_lines * LANES
    flat = np.zeros(size + LANES)
    start = -flat.ctypes.data // flat.itemsize % LANES
    return flat[start : start + size].reshape(n_rows, n_lines * LANES)


class _Line(types.Type):
    """Numba's type of a line."""


_LINE = _Line("line")
_LINES = types.CPointer(_LINE)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # lets a product and a sum become one instruction

register_model(_Line)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(typer: Callable[..., Any]) -> Any:
    """``typer`` takes types, and returns a signature and a function that writes LLVM code."""
    return intrinsic(typer)


def _offset(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, _), (start, index) = signature.args, arguments
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    return builder.gep(
        builder.bitcast(start, context.get_value_type(signature.return_type)), [index]
    )


@_instruction
def lines(_: Any, memory: Any, index: Any) -> Any:
    """A pointer to line ``index`` of an array, or of another pointer."""
    return _LINES(memory, types.intp), _offset


@_instruction
def numbers(_: Any, memory: Any, index: Any) -> Any:
    """A pointer to the number ``index`` of a contiguous array, or of another pointer."""
    return types.CPointer(memory.dtype)(memory, types.intp), _offset


@_instruction
def registers(_: Any) -> Any:
    """`LANES` lines of zeros, which stay in registers if their indices are known when compiling."""

    def write(_: Any, builder: Any, *__: Any) -> Any:
        first = cgutils.alloca_once(builder, _VECTOR, LANES)
        for index in range(LANES):
            builder.store(_VECTOR(None), builder.gep(first, [cgutils.intp_t(index)]))
        return first

    return _LINES(), write


@_instruction
def store_transposed(_: Any, square: Any, out: Any) -> Any:
    """out[i][j] = square[j][i] for `LANES` lines."""

    def write(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        square, out = (
            [builder.gep(p, [cgutils.intp_t(i)]) for i in range(LANES)] for p in arguments
        )
        rows = [builder.load(pointer) for pointer in square]
        for bit in (2**power for power in range(LANES.bit_length() - 1)):
            # Exchange this bit of the row's index with the same bit of the column's.
            rows = [
                _shuffle(
                    builder,
                    rows[i & ~bit],
                    rows[i | bit],
                    [(j & ~bit | i & bit) + LANES * bool(j & bit) for j in range(LANES)],
                )
                for i in range(LANES)
            ]
        for row, pointer in zip(rows, out, strict=True):
            builder.store(row, pointer)

    return types.void(_LINES, _LINES), write


@_instruction
def prefetch(_: Any, line: Any) -> Any:
    """Start to load a line into the cache. This changes no value, and any address is harmless."""

    def write(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        start = builder.bitcast(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [start.type], kind)
        for byte in range(0, 8 * LANES, 64):
            hints = map(cgutils.int32_t, (0, 2, 1))  # to be read, soon, as data
            builder.call(function, [builder.gep(start, [cgutils.intp_t(byte)]), *hints])

    return types.void(_LINES), write


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(cgutils.int32_t, LANES)(picks))


@_instruction
def _sum(_: Any, first: Any, second: Any) -> Any:
    return _LINE(_LINE, _LINE), lambda _, builder, __, both: builder.fadd(*both, flags=_FUSED)


@_instruction
def _product(_: Any, factor: Any, line: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        one = builder.insert_element(_VECTOR(None), arguments[0], cgutils.int32_t(0))
        return builder.fmul(_shuffle(builder, one, one, [0] * LANES), arguments[1], flags=_FUSED)

    return _LINE(types.float64, _LINE), write


def _add(first: Any, second: Any) -> Any:
    return (lambda first, second: _sum(first, second)) if first == second == _LINE else None


def _multiply(first: Any, second: Any) -> Any:
    return (lambda first, second: _product(first, second)) if second == _LINE else None


for _operator, _meaning in {
    operator.add: _add,
    operator.iadd: _add,
    operator.mul: _multiply,
}.items():
    overload(_operator, strict=False, jit_options={"forceinline": True})(_meaning)
