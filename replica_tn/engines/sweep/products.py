"""The matrix products of the kernel: small real matrices, applied to blocks of `simd` lines.

BLAS is slower here. The blocks of a state with charges may have only a few rows, and on most
processors it first copies its operands, which for matrices this small costs a good part of the
product. Nor can it load anything ahead, so the processor would wait and compute in turns.
"""

from __future__ import annotations

from typing import NamedTuple

from replica_tn.engines.sweep.simd import (
    LANES,
    Pointer,
    inner_loop,
    lines,
    numbers,
    prefetch,
    registers,
)
from replica_tn.support.compiling import compiled

_IN_CACHE = 2048 // LANES  # lines that stay in the first cache while all rows pass over them

_unrolled = compiled(_nrt=False, forceinline=True)  # loops over a constant argument disappear


class Ahead(NamedTuple):
    """Runs of `LANES` lines to bring into cache, at an even pace, while the products run."""

    memory: Pointer
    starts: Pointer
    pace: float  # runs per term of a product
    done: Pointer  # [0]: how many so far


@inner_loop
def turn(
    matrix: Pointer,
    stride: int,
    shape: tuple[int, int, int],
    n_parts: int,
    block: Pointer,
    out: Pointer,
    ahead: Ahead,
) -> None:
    """out[i, x, z'] = Σ matrix[(i, z'), (j, z)] block[x, j, z], for (i, x, j) below ``shape``.

    It acts on the last leg and moves that to the front, so two turns act on both legs.
    """
    n_rows, n_x, n_terms = shape[0] * n_parts, shape[1], shape[2] * n_parts
    chunk = max(1, _IN_CACHE // max(1, n_terms))
    for x in range(0, n_x, chunk):
        sizes, row = (stride, min(chunk, n_x - x), n_terms, n_x, n_parts), 0
        while row < n_rows:
            rows, to = numbers(matrix, row * stride), lines(out, row * n_x + x * n_parts)
            operands, rest = (rows, lines(block, x * n_terms), to), n_rows - row
            if rest == 1:
                row += _rows(1, operands, sizes, ahead)
            elif rest == 2:
                row += _rows(2, operands, sizes, ahead)
            elif rest == 3:
                row += _rows(3, operands, sizes, ahead)
            elif rest == 5:
                row += _rows(5, operands, sizes, ahead)
            elif rest in (4, 7, 8):
                row += _rows(4, operands, sizes, ahead)
            else:
                row += _rows(6, operands, sizes, ahead)


@_unrolled
def _rows(n_rows: int, operands: tuple[Pointer, ...], sizes: tuple[int, ...], ahead: Ahead) -> int:
    """Up to six rows of `turn`, whose sums just fit in the registers."""
    (matrix, block, out), (stride, n_columns, n_terms, n_x, n_parts) = operands, sizes
    to_odd_row, done = n_x if n_parts == 1 else 1, ahead.done[0]
    for x in range(n_columns):
        first, done = int(done), done + ahead.pace * (n_rows * n_terms)
        for run in range(first, int(done)):
            for line in range(LANES):
                prefetch(lines(ahead.memory, ahead.starts[run] + line))
        sums = registers()
        for j in range(n_terms):
            entries = block[x * n_terms + j]
            for i in range(n_rows):
                sums[i] += matrix[i * stride + j] * entries
        for i in range(n_rows):
            out[(i - i % 2) * n_x + i % 2 * to_odd_row + x * n_parts] = sums[i]
    ahead.done[0] = done
    return n_rows
