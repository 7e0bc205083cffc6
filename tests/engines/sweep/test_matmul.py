"""The kernel's own matrix product, against NumPy's."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from replica_tn.engines.sweep.matmul import aligned_zeros, matmul, want
from tests.helpers import ROOT


def framed(matrix, fill):
    """A copy of the matrix as the inside of a larger one, and that larger one."""
    frame = np.pad(matrix, 2, constant_values=fill)
    return frame[2:-2, 2:-2], frame


def check_products(n_wanted):
    """Whole numbers multiply exactly. Reading outside an operand would bring in a NaN."""
    rng = np.random.default_rng(0)
    wanted = rng.integers(2**62, size=n_wanted)
    for rows, inner, columns in itertools.product([0, 1, 3, 4, 5, 10], [0, 1, 2, 7, 64], range(72)):
        left, _ = framed(rng.integers(-99, 99, (rows, inner)).astype(float), np.nan)
        right, _ = framed(rng.integers(-99, 99, (inner, columns)).astype(float), np.nan)
        out, frame = framed(np.full((rows, columns), np.nan), 0.5)
        matmul(left, right, out, wanted)
        assert np.array_equal(frame, framed(left @ right, 0.5)[1]), (rows, inner, columns)


@pytest.mark.parametrize("n_wanted", [0, 5, 1000])
def test_a_product_of_any_shape_fills_its_part_of_a_matrix_whatever_it_fetches(n_wanted):
    check_products(n_wanted)


def test_a_processor_without_wide_vectors_gives_the_same_products(tmp_path):
    program = (
        "from replica_tn.engines.sweep.patch import WIDEST\n"
        "from tests.engines.sweep.test_matmul import check_products\n"
        "check_products(50)\n"
        "print(WIDEST)"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment.pop("NUMBA_CPU_FEATURES", None)
    root = ROOT
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=root, env=environment)
    assert int(printed) == 8


@pytest.mark.parametrize("room", [0, 1, 4, 7, 20])
def test_the_wanted_lines_are_those_of_the_block_as_far_as_there_is_room(room):
    block, memory = aligned_zeros(5, 40)[1:4, 8:17], np.full(22, -1)
    lines = [block[row, column:].ctypes.data for row in range(3) for column in (0, 8)]
    assert all(line % 64 == 0 for line in lines)
    n_wanted = want(block, memory[: 1 + room], 1)
    assert n_wanted == 1 + min(room, 6)
    assert memory.tolist() == [-1, *lines[:room]] + [-1] * (22 - n_wanted)
