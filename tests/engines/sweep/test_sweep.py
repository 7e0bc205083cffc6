"""The tuned kernel: its twin, its symmetries, its threads and its plan."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import replica_tn as rt
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.sweep import halves as sweep
from replica_tn.engines.sweep import kernel, threads
from replica_tn.engines.sweep.plain import plain_sweep
from replica_tn.readers.objects import canonical_state
from replica_tn.states.canonical import canonicalise
from replica_tn.support.threads import thread_count
from tests import dense
from tests.helpers import KINDS, assert_weights, random_arrays, regauged


def use_threads(monkeypatch, n_threads):
    monkeypatch.setattr(sweep, "thread_count", lambda: n_threads)
    monkeypatch.setattr(sweep, "_WORTH_THREADS", 0)
    monkeypatch.setattr(threads, "_WORTH_A_TASK", 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_kernel_equals_its_plain_twin(kind, n_threads, monkeypatch):
    use_threads(monkeypatch, n_threads)
    arrays = random_arrays(13, [2, 4, 7, 9, 11, 10, 9, 11, 6, 5, 3, 2], 4, *kind)
    expected = plain_sweep(MAJORANA_PAIRS, canonicalise(arrays).tensors)
    assert_weights(rt.twirl(arrays).weights, expected)
    assert_weights(rt.twirl(arrays, max_degree=7).weights, expected[:8])


@pytest.mark.parametrize("kind", KINDS)
def test_kernel_against_dense_on_bonds_that_are_tiled_and_prefetched(kind):
    arrays = random_arrays(11, [2, 4, 8, 16, 31, 29, 16, 8, 4, 2], 5, *kind)
    weights = rt.twirl(arrays).weights
    assert_weights(weights, dense.weights_from_paulis(dense.vector(arrays)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("max_degree", [None, 9])
def test_the_number_of_threads_changes_no_bit(kind, max_degree, monkeypatch):
    arrays, results = random_arrays(24, 6, 1, *kind), []
    for n_threads in (1, 2, 3, 16):
        use_threads(monkeypatch, n_threads)
        results.append(rt.twirl(arrays, max_degree=max_degree).weights.tolist())
    assert results == results[:1] * 4


def test_many_cores_do_not_make_a_job_too_large(monkeypatch):
    arrays = random_arrays(14, 12)
    use_threads(monkeypatch, 1)
    alone, expected = rt.plan(arrays).peak_memory, rt.twirl(arrays).weights
    use_threads(monkeypatch, 16)
    assert rt.plan(arrays).peak_memory > 4 * alone
    for limit in (alone, 2 * alone):
        assert 0.7 * limit < rt.plan(arrays, memory_limit=limit).peak_memory <= limit
        tracemalloc.start()
        weights = rt.twirl(arrays, memory_limit=limit).weights
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.3 * limit
        assert weights.tolist() == expected.tolist()
    assert not rt.plan(arrays, memory_limit=alone - 1).fits


@pytest.mark.parametrize("n_threads", [1, 2, 3])
def test_no_more_kernels_run_at_once_than_threads_are_allowed(n_threads, monkeypatch):
    use_threads(monkeypatch, n_threads)
    running, seen, advance = [], [], kernel.advance

    def watched(*arguments):
        running.append(None)
        seen.append(len(running))
        time.sleep(0.002)
        advance(*arguments)
        running.pop()

    monkeypatch.setattr(kernel, "advance", watched)
    rt.twirl(random_arrays(16, 3))
    assert 1 <= max(seen) <= n_threads


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_an_error_in_one_thread_ends_the_sweep(n_threads, monkeypatch):
    use_threads(monkeypatch, n_threads)
    calls, advance, before = itertools.count(), kernel.advance, threading.active_count()

    def failing(*arguments):
        if next(calls) == 6:
            raise MemoryError("the seventh task")
        advance(*arguments)

    monkeypatch.setattr(kernel, "advance", failing)
    with pytest.raises(MemoryError, match="the seventh task"):
        rt.twirl(random_arrays(40, 3))
    assert threading.active_count() <= before + 1  # tqdm may have started its monitor


def test_plain_twin_against_dense():
    arrays = random_arrays(5, 3)
    expected = dense.weights(dense.vector(arrays))
    assert_weights(plain_sweep(MAJORANA_PAIRS, canonicalise(arrays).tensors), expected)
    assert_weights(dense.weights_from_paulis(dense.vector(arrays)), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_symmetries_are_found_behind_a_gauge_and_a_phase(kind):
    arrays = regauged(random_arrays(30, 8, 2, *kind))
    arrays[3] = arrays[3] * np.exp(0.7j)
    state = canonicalise(arrays)
    assert (state.is_real, state.has_parity, state.bond_dim) == (*kind, 8)


@pytest.mark.parametrize("violation", [1e-6, 1e-10])
def test_a_broken_symmetry_is_not_used(violation):
    arrays = random_arrays(6, 4, real=True, parity=True)
    arrays[2] = arrays[2] + violation * random_arrays(6, 4, seed=9)[2]
    state = canonicalise(arrays)
    assert not state.is_real
    assert not state.has_parity
    expected = dense.weights(dense.vector(arrays))
    np.testing.assert_allclose(rt.twirl(arrays).weights, expected, rtol=1e-14 / violation)


def test_odd_parity_and_unequal_sectors():
    w_state = sum(np.eye(64)[2**j] * (j + 1) for j in range(6))
    three = np.array([(i.bit_count() == 3) * np.sin(i) for i in range(64)])
    for psi in (w_state, three, w_state + 1j * three):
        assert canonical_state(psi).parity() == -1
        assert_weights(rt.twirl(psi).weights, dense.weights(psi))


def test_symmetries_and_max_degree_cut_the_flops():
    flops = {kind: rt.plan(random_arrays(40, 16, 0, *kind)).flops for kind in KINDS}
    assert flops[False, False] == pytest.approx(4 * flops[True, False], rel=0.01)
    assert flops[False, False] > 50 * flops[True, True]
    low = [rt.plan(random_arrays(200, 4), max_degree=degree).flops for degree in (9, 19)]
    assert low[1] == pytest.approx(2 * low[0], rel=0.1)


@pytest.mark.parametrize("method", ["sweep", "network"])
def test_plan_predicts_the_peak_memory(method):
    arrays = random_arrays(14, 12 if method == "sweep" else 7)
    rt.twirl(random_arrays(3, 2), method=method)
    planned = rt.plan(arrays, method=method)
    tracemalloc.start()
    rt.twirl(arrays, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 * planned.peak_memory < peak < 1.3 * planned.peak_memory
    assert all(word in str(planned) for word in (method, "flops", "peak memory"))


@pytest.mark.parametrize("method", ["auto", "sweep", "network"])
def test_a_job_that_cannot_fit_is_refused_before_it_allocates(method):
    arrays = random_arrays(30, 200, real=True)
    assert not rt.plan(arrays, method=method).fits
    tracemalloc.start()
    with pytest.raises(MemoryError, match=r"needs about \d.*max_bond=.*rt.faf.*rt.sample_twirl"):
        rt.twirl(arrays, method=method, memory_limit="16GB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e8


def blas_threads():
    return [
        pool["num_threads"]
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    ]


def test_thread_settings_are_respected_and_restored(monkeypatch):
    arrays = random_arrays(10, 6)
    assert thread_count() == 1  # the limit that these tests run under
    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda _: rt.twirl(arrays).weights, range(8)))
        assert blas_threads() == before
        monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
        assert thread_count() == 1
    assert all(np.allclose(result, results[0], rtol=1e-13) for result in results)


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    rt.twirl(random_arrays(6, 2))
    assert capsys.readouterr() == ("", "")
    rt.twirl(random_arrays(6, 2), progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "sweep" in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_on_a_terminal_and_stops_on_ctrl_c(tmp_path):
    import fcntl
    import pty
    import select
    import struct
    import termios

    rt.save_mps(random_arrays(300, 16), tmp_path / "long.npz")
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    command = [sys.executable, "-m", "replica_tn", "twirl", str(tmp_path / "long.npz")]
    with subprocess.Popen(
        command,
        stderr=theirs,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        shown, deadline = b"", time.monotonic() + 120
        while b"sweep" not in shown and time.monotonic() < deadline:
            shown += os.read(ours, 4096) if select.select([ours], [], [], 1)[0] else b""
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert b"sweep" in shown
    assert (process.returncode, out) == (130, b"")
    os.close(ours)
    os.close(theirs)
