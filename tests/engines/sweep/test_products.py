"""The kernel's own vector type and matrix product, against NumPy."""

import itertools
import subprocess
import sys

import numba
import numpy as np

from replica_tn.engines.sweep.products import Ahead, turn
from replica_tn.engines.sweep.simd import LANES, aligned_zeros, lines, numbers, store_transposed
from tests.helpers import ROOT


@numba.njit
def _turn(matrix, shape, n_parts, block, out, starts, pace):
    ahead = Ahead(lines(out, 0), numbers(starts, 0), pace, numbers(out, len(out) - 1))
    turn(numbers(matrix, 0), matrix.shape[1], shape, n_parts, lines(block, 1), lines(out, 1), ahead)


@numba.njit
def _transpose(square):
    store_transposed(lines(square[0], 0), lines(square[1], 0))


def framed(values):
    """The values as lines, with a line of NaN before and after."""
    frame = aligned_zeros(1, values.size // LANES + 2)[0]
    frame[:], frame[LANES:-LANES] = np.nan, values.ravel()
    return frame


def check_lines():
    """Whole numbers multiply exactly. Reading outside an operand would bring in a NaN."""
    rng = np.random.default_rng(0)
    starts = rng.integers(2**50, size=41)  # any address may be fetched
    for *shape, n_parts in itertools.product(range(15), [0, 1, 5], [0, 1, 7, 70], [1, 2]):
        n_i, n_x, n_j = shape
        matrix = rng.integers(-99, 99, (n_i, n_parts, n_j, n_parts)).astype(float)
        block = rng.integers(-99, 99, (n_x, n_j, n_parts, LANES)).astype(float)
        expected = framed(np.einsum("iyjz,xjzl->ixyl", matrix, block))
        out = framed(np.full((n_i, n_x, n_parts, LANES), np.nan))
        out[-1] = 0.0  # counts what is fetched
        rows = matrix.reshape(n_i * n_parts, n_j * n_parts)
        rows, n_terms = np.pad(rows, [(0, 1), (0, 3)], constant_values=np.nan), n_x * matrix.size
        _turn(rows, tuple(shape), n_parts, framed(block), out, starts, 40 / max(1, n_terms))
        assert np.array_equal(out[:-1], expected[:-1], equal_nan=True), shape
        assert round(out[-1], 9) == 40 * bool(n_terms)
    square = aligned_zeros(2, LANES)
    square[0] = np.arange(LANES**2)
    _transpose(square)
    assert np.array_equal(square[1].reshape(LANES, -1), square[0].reshape(LANES, -1).T)


def test_a_product_of_any_shape_fills_its_lines_and_fetches_its_share():
    check_lines()


def test_a_processor_with_other_vectors_gives_the_same_products():
    features, lanes = ("", 8) if LANES == 16 else ("+avx512f", 16)
    program = f"""
from unittest.mock import patch
with patch("numba.core.codegen.get_host_cpu_features", lambda: {features!r}):
    from replica_tn.engines.sweep.simd import LANES
from {__name__} import check_lines
check_lines()
print(LANES)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program], cwd=ROOT)) == lanes
