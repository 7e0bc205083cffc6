"""The innermost loop of `matmul`: one patch of a product, summed in vector registers.

``multiply_patch(left, right, out, row, column, width, wanted, first, last)`` does

    rows, columns = slice(row, row + ROWS), slice(column, column + width)
    out[rows, columns] = left[rows] @ right[:, columns]

and prefetches the addresses ``wanted[first:last]``. A prefetch is only a hint: it changes no
value, and any address is harmless. The width is a power of two, up to `WIDEST`.

Numba has no vector type, so the loop is spelled out for LLVM, which fits it to the processor.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

ROWS = 4

_CHOSEN = getattr(config, "CPU_FEATURES", None)  # the user's NUMBA_CPU_FEATURES
WIDEST = 32 if "+avx512f" in (get_host_cpu_features() if _CHOSEN is None else _CHOSEN) else 8
"""The widest patch. Its sums fill half of the vector registers."""

_TERMS_PER_FETCH = 2  # any faster, and the prefetches queue up and stall the products
_HINTS = (0, 2, 1)  # LLVM's codes for: to be read, soon, as data
_INDEX = cgutils.intp_t


class _Patch:
    """Writes the instructions for a patch of one width."""

    def __init__(self, builder: Any, matrices: list[Any], row: Any, column: Any, width: int):
        self.builder, self.column = builder, column
        self.left, self.right, self.out = matrices
        self.vector = ir.VectorType(ir.DoubleType(), width)
        # Past the end of the matrix, the last row is computed again.
        last = builder.sub(builder.extract_value(self.out.shape, 0), _INDEX(1))
        self.rows = [_least(builder, builder.add(row, _INDEX(i)), last) for i in range(ROWS)]
        self.sums = [cgutils.alloca_once_value(builder, self.vector(None)) for _ in self.rows]

    def multiply(self, wanted: Any, first: Any, last: Any) -> None:
        builder, pace = self.builder, _INDEX(_TERMS_PER_FETCH)
        n_terms = builder.extract_value(self.left.shape, 1)
        n_fetches = _least(builder, builder.sub(last, first), builder.udiv(n_terms, pace))
        with cgutils.for_range(builder, n_fetches) as loop:
            address = builder.load(builder.gep(wanted.data, [builder.add(first, loop.index)]))
            address = builder.inttoptr(address, cgutils.voidptr_t)
            hints = map(cgutils.int32_t, _HINTS)
            _call(builder, "llvm.prefetch", ir.VoidType(), [address, *hints], [address.type])
            for i in range(_TERMS_PER_FETCH):
                self._add_term(builder.add(builder.mul(loop.index, pace), _INDEX(i)))
        with cgutils.for_range(builder, n_terms, start=builder.mul(n_fetches, pace)) as loop:
            self._add_term(loop.index)
        for row, total in zip(self.rows, self.sums, strict=True):
            builder.store(builder.load(total), self._vector_at(self.out, row), align=8)

    def _add_term(self, k: Any) -> None:
        """sums[i] += left[rows[i], k] * right[k, columns]."""
        builder, width = self.builder, self.vector.count
        right = builder.load(self._vector_at(self.right, k), align=8)
        for row, total in zip(self.rows, self.sums, strict=True):
            entry = builder.load(self._entry_at(self.left, row, k))
            left = builder.insert_element(self.vector(None), entry, cgutils.int32_t(0))
            left = builder.shuffle_vector(left, left, ir.VectorType(cgutils.int32_t, width)(None))
            operands = [left, right, builder.load(total)]
            builder.store(_call(builder, f"llvm.fmuladd.v{width}f64", self.vector, operands), total)

    def _entry_at(self, matrix: Any, row: Any, column: Any) -> Any:
        offset = self.builder.mul(row, self.builder.extract_value(matrix.strides, 0))
        return self.builder.gep(cgutils.pointer_add(self.builder, matrix.data, offset), [column])

    def _vector_at(self, matrix: Any, row: Any) -> Any:
        entry = self._entry_at(matrix, row, self.column)
        return self.builder.bitcast(entry, self.vector.as_pointer())


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _call(builder: Any, name: str, result: Any, operands: list[Any], variant: Any = ()) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.declare_intrinsic(name, variant, kind), operands)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    *matrices, row, column, width, wanted, first, last = (
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    for power in range(WIDEST.bit_length()):
        with builder.if_then(builder.icmp_signed("==", width, _INDEX(2**power))):
            _Patch(builder, matrices, row, column, 2**power).multiply(wanted, first, last)


def _type_patch(
    _: Any,
    left: Any,
    right: Any,
    out: Any,
    row: Any,
    column: Any,
    width: Any,
    wanted: Any,
    first: Any,
    last: Any,
) -> tuple[Any, Any]:
    index = types.intp
    return types.void(left, right, out, index, index, index, wanted, index, index), _generate


multiply_patch: Any = intrinsic(_type_patch)
