"""Timing, memory and tables, which the benchmarks share."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.jobs import peak_memory
from benchmarks.jobs import random_state as random_state
from replica_tn.support.tables import format_table


def timed(function, repeats=1):
    """The least time of several calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_fresh_process(function, *arguments):
    """The result of a call, and the peak resident memory of a process that made only that call."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()


def _with_peak_memory(function, *arguments):
    return function(*arguments), peak_memory()


def dgemm_rate():
    """Flops per second of a large matrix product, on all threads."""
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    return 2 * 3000**3 / timed(lambda: matrix @ matrix, 5)[0]


def slope(sizes, times):
    """The exponent of the best power law."""
    return np.polyfit(np.log(sizes), np.log(times), 1)[0]


_tables = []
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[+-]\d+)?)")


def show(header, rows):
    """Hand in one table of the present run."""
    _tables.append([header, *([str(cell) for cell in row] for row in rows)])


def repeat(benchmark, n_runs):
    """Print the benchmark's tables, with each figure as its median and range over the runs."""
    runs = []
    for _ in range(n_runs):
        benchmark()
        runs.append(_tables[:])
        _tables.clear()
    for tables in zip(*runs, strict=True):
        header, *rows = (
            [_merged(cells) for cells in zip(*row, strict=True)]
            for row in zip(*tables, strict=True)
        )
        print(format_table(header, rows), end="\n\n", flush=True)


def _merged(cells):
    pieces = [_NUMBER.split(cell) for cell in cells]
    if any(piece[::2] != pieces[0][::2] for piece in pieces):
        return " / ".join(cells)
    text = ""
    for values in zip(*pieces, strict=True):
        if len(set(values)) == 1:
            text += values[0]
        else:
            ordered = sorted(values, key=float)
            text += f"{ordered[len(ordered) // 2]} ({ordered[0]} to {ordered[-1]})"
    return text
