"""SciPy's dgemm for compiled code.

Numba's own ``np.dot`` cannot write into part of a larger matrix, which the kernel needs.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
from numba import njit, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from replica_tn.numerics.scaled import Array

# Linked by name and not by address, so that the compiled code can be cached on disk.
llvmlite.binding.add_symbol(
    "replica_tn_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_dgemm: Any = types.ExternalFunction("replica_tn_dgemm", types.void(*[types.voidptr] * 13))

_NO_TRANSPOSE = ord("N")
_TINY = 128  # below this many multiplications, a plain loop beats the call
_SMALL = 10**6  # up to this many, OpenBLAS multiplies in place, without first copying its operands
_VECTORS = 32  # it works on up to this many columns at once


def _type_reference(_: Any, value: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


_ref: Any = intrinsic(_type_reference)  # Fortran takes every argument by reference


@njit(nogil=True, cache=True)
def matmul(left: Array, right: Array, out: Array) -> None:
    """out = left @ right, for float64 matrices whose rows are contiguous."""
    rows, inner, columns = left.shape[0], left.shape[1], right.shape[1]
    if rows * inner * columns < _TINY:
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(inner):
                    total += left[i, k] * right[k, j]
                out[i, j] = total
        return
    # BLAS is column-major: it computes out.T = right.T @ left.T.
    _dgemm(
        _ref(types.int8(_NO_TRANSPOSE)),
        _ref(types.int8(_NO_TRANSPOSE)),
        _ref(types.int32(columns)),
        _ref(types.int32(rows)),
        _ref(types.int32(inner)),
        _ref(1.0),
        right.ctypes.data,
        _ref(types.int32(right.strides[0] // 8)),
        left.ctypes.data,
        _ref(types.int32(left.strides[0] // 8)),
        _ref(0.0),
        out.ctypes.data,
        _ref(types.int32(out.strides[0] // 8)),
    )


@njit(nogil=True, cache=True)
def wide_matmul(left: Array, right: Array, out: Array) -> None:
    """`matmul` for a small ``left`` and a wide ``right``, in slices that OpenBLAS finds small."""
    stride = _SMALL // max(1, left.size) // _VECTORS * _VECTORS or right.shape[1]
    for start in range(0, right.shape[1], stride):
        matmul(left, right[:, start : start + stride], out[:, start : start + stride])
