"""The small matrix products of the kernel, which fetch the data for the next ones as they run.

BLAS is slower here for two reasons. It cannot load anything ahead, so the processor would wait
for memory and compute in turns. And on most processors it first copies its operands, which for
matrices this small costs a good part of the product.
"""

from __future__ import annotations

import numpy as np

from replica_tn.engines.sweep.patch import ROWS, WIDEST, multiply_patch
from replica_tn.numerics.scaled import Array
from replica_tn.support.compiling import compiled

LINE = 8
"""The doubles in a cache line, which are loaded together."""

inner_loop = compiled(_nrt=False)
"""Compile a function that allocates nothing, and so need not count references to its slices."""


@inner_loop
def matmul(left: Array, right: Array, out: Array, wanted: Array) -> None:
    """out = left @ right, for float64 matrices whose rows are contiguous.

    Meanwhile the addresses in ``wanted`` are brought into cache, at an even pace.
    """
    n_rows, n_columns = out.shape
    n_patches = -(-n_rows // ROWS) * -(-n_columns // WIDEST)
    share = -(-len(wanted) // n_patches) if len(wanted) and n_patches else 0
    done = 0
    for row in range(0, n_rows, ROWS):
        rest, width = n_columns, WIDEST
        while rest > 0:
            while width > n_columns or width >= 2 * rest:
                width //= 2
            # The last patch may overlap the one before, and then writes the same values again.
            column = n_columns - max(rest, width)
            upto = min(done + share, len(wanted))
            multiply_patch(left, right, out, row, column, width, wanted, done, upto)
            rest, done = rest - width, upto


@inner_loop
def want(block: Array, wanted: Array, n_wanted: int) -> int:
    """Append the cache lines of a matrix to ``wanted[:n_wanted]``, and return the new length.

    What does not fit is left out, and is loaded when it is read.
    """
    for row in range(len(block)):
        start = np.int64(block.ctypes.data) + row * block.strides[0]
        lines = wanted[n_wanted : n_wanted - (-block.shape[1] // LINE)]
        for line in range(len(lines)):
            lines[line] = start + line * LINE * block.itemsize
        n_wanted += len(lines)
    return n_wanted


def aligned_zeros(rows: int, columns: int) -> Array:
    """Zeros in rows that start on cache lines, so that no vector load straddles two."""
    columns += -columns % LINE
    flat = np.zeros(rows * columns + LINE)
    start = -flat.ctypes.data // flat.itemsize % LINE
    return flat[start : start + rows * columns].reshape(rows, columns)
