"""``prefetch(array, index)`` for compiled code: start to load that entry, and do not wait for it.

It is only a hint. It changes no value, and an index out of bounds is harmless.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE = 8
"""The doubles in a cache line, which are loaded together."""

_HINTS = (0, 2, 1)  # LLVM's codes for: to be read, soon, as data


def _type_prefetch(_: Any, array: Any, index: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        operands = [address, *map(cgutils.int32_t, _HINTS)]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), operands
        )

    return types.void(array, types.intp), generate


prefetch: Any = intrinsic(_type_prefetch)
