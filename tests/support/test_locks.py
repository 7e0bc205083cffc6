"""Threads and forks do not wait for each other for ever."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from flint import ctx
from numba.core.compiler_lock import global_compiler_lock
from tqdm.std import TqdmDefaultWriteLock

import replica_tn as rt
from replica_tn.numerics.balls import precision
from replica_tn.support.blas import blas_libraries
from replica_tn.support.caching import cached_property
from replica_tn.support.locks import lock
from replica_tn.support.threads import own_threads
from tests.helpers import random_arrays

PATIENCE = 120  # seconds; only a failure waits for so long
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


def test_threads_compute_a_cached_property_side_by_side_and_agree():
    both_inside = threading.Barrier(2, timeout=PATIENCE)

    class Holder:
        @cached_property
        def value(self):
            both_inside.wait()
            return object()

    holder = Holder()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: holder.value, range(2))
    assert first is second is holder.value


@pytest.mark.parametrize(
    "later", [lock("blas"), global_compiler_lock, TqdmDefaultWriteLock.th_lock]
)
def test_the_wrong_order_fails_in_a_single_thread(later):
    with precision(64), later, precision(80):
        pass
    with later, pytest.raises(RuntimeError, match="cannot be taken under"), precision(64):
        pass


def exit_code(check):
    child = multiprocessing.get_context("fork").Process(target=check)
    child.start()
    child.join(PATIENCE)
    child.kill()
    return child.exitcode


@forks
def test_a_fork_while_another_thread_calculates():
    def twirls():
        sources = rt.RandomMPS(8, 2), random_arrays(6, 2)
        settings = ctx.prec, [blas.count() for blas in blas_libraries()]
        return settings, [rt.twirl(source).trace_distance() for source in sources]

    def calculate():
        with precision(999), own_threads():
            inside.set()
            done.wait(PATIENCE)

    def check():
        assert twirls() == expected

    inside, done = threading.Event(), threading.Event()
    with threadpoolctl.threadpool_limits(2):
        expected = twirls()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(calculate)
            inside.wait(PATIENCE)
            code = exit_code(check)
            done.set()
    assert code == 0


@forks
@pytest.mark.parametrize("held", [lock("blas"), global_compiler_lock, TqdmDefaultWriteLock.th_lock])
def test_a_fork_waits_for_a_short_lock(held):
    def hold():
        with held:
            inside.set()
            threading.Event().wait(0.1)

    def take():
        with held:
            pass

    inside = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        inside.wait(PATIENCE)
        assert exit_code(take) == 0
