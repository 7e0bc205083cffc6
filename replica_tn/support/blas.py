"""The thread settings of the BLAS libraries that NumPy and SciPy call, and of no others.

threadpoolctl finds the libraries, but OpenBLAS and MKL are set directly. Whether its setters act
on the process or on one thread depends on its version, and 3.8 silently ignores a thread that
restores an OpenBLAS limit which another has set.
"""

from __future__ import annotations

import ctypes
import functools
import itertools
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import threadpoolctl


@dataclass(frozen=True)
class Blas:
    """One library. ``swap`` sets its threads, and returns the value that sets them back."""

    count: Callable[[], int]
    swap: Callable[[int], int]
    per_thread: bool  # whether each calling thread has a setting of its own


@functools.cache
def blas_libraries() -> tuple[Blas, ...]:
    """The BLAS libraries that have threads to set. Apple's Accelerate has none."""
    # Imported first, since threadpoolctl sees only libraries that are loaded.
    from numpy.linalg import _umath_linalg
    from scipy.linalg import cython_blas

    callers = [str(module.__file__) for module in (_umath_linalg, cython_blas)]
    return tuple(
        _controls(library)
        for library in threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        if getattr(library, "threading_layer", None) not in ("disabled", "sequential")
        and _is_called_by(library, callers)
    )


def _is_called_by(library: Any, callers: list[str]) -> bool:
    if sys.platform == "win32":  # a wheel keeps its libraries in a folder named after it
        folders = Path(library.filepath.lower()).parts
        below = [b for a, b in itertools.pairwise(folders) if a == "site-packages"]
        return not below or below[-1].startswith(("numpy", "scipy"))
    # Looking a symbol up in an extension module also searches the libraries that it links to.
    name = next(name for name in library.check_symbols if hasattr(library.dynlib, name))
    own, *linked = (
        ctypes.cast(getattr(handle, name, 0), ctypes.c_void_p).value
        for handle in (library.dynlib, *map(ctypes.CDLL, callers))
    )
    return own in linked


def _controls(library: Any) -> Blas:
    handle = library.dynlib
    if library.internal_api == "mkl":  # it returns 0 for a thread that followed the global setting
        return Blas(handle.MKL_Get_Max_Threads, handle.MKL_Set_Num_Threads_Local, True)
    if library.internal_api != "openblas":
        return _swapping(library.get_num_threads, _from_a_new_thread(library.set_num_threads))
    if library.threading_layer == "openmp" and hasattr(handle, "omp_set_num_threads"):
        return _swapping(handle.omp_get_max_threads, handle.omp_set_num_threads, per_thread=True)
    getter = next(name for name in library.check_symbols if hasattr(handle, name))
    return _swapping(getattr(handle, getter), getattr(handle, getter.replace("_get_", "_set_")))


def _swapping(
    count: Callable[[], int], assign: Callable[[int], object], per_thread: bool = False
) -> Blas:
    def swap(n_threads: int) -> int:
        before = count()
        assign(n_threads)
        return before

    return Blas(count, swap, per_thread)


def _from_a_new_thread(assign: Callable[[int], object]) -> Callable[[int], None]:
    """BLIS and FlexiBLAS may keep a setting per thread. If so, no user's thread is left changed."""

    def run(n_threads: int) -> None:
        thread = threading.Thread(target=assign, args=(n_threads,))
        thread.start()
        thread.join()

    return run
