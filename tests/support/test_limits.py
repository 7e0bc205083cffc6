"""The memory and the threads that a job may use."""

import ctypes
import os
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import threadpoolctl

import replica_tn as rt
from replica_tn.support import blas, cgroups, threads
from replica_tn.support.memory import memory_budget
from replica_tn.support.parallel import threads_unless
from tests.helpers import random_arrays

MB = 10**6
V2 = "30 23 0:26 {root} {top}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "31 23 0:27 {root} {top}/v1 rw - cgroup cgroup rw,cpu,memory\n"
PIDS = "32 23 0:28 / {top}/pids rw - cgroup cgroup rw,pids\n"


@pytest.fixture
def mock_groups(tmp_path, monkeypatch):
    """Puts the process in a made-up tree of control groups, on a host with 1000 MB free."""
    top = tmp_path / "control groups"
    monkeypatch.setattr(cgroups, "_PROCESS", top)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1000 * MB))

    def build(membership, mounts, files, root="/"):
        mountinfo = mounts.format(root=root, top=str(top).replace(" ", r"\040"))
        for name, content in (files | {"cgroup": membership, "mountinfo": mountinfo}).items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")

    return build


def v2(folder, limit, used, name="max"):
    return {f"v2/{folder}/memory.{name}": limit, f"v2/{folder}/memory.current": used}


def v1(folder, limit, used, name="memory"):
    prefix = f"v1/{folder}/{name}"
    return {f"{prefix}.limit_in_bytes": limit, f"{prefix}.usage_in_bytes": used}


JOB_V2, JOB_V1 = v2("job", 300 * MB, 100 * MB), v1("job", 300 * MB, 100 * MB)
NO_LIMIT_V1 = v1("job/step", 2**63 - 4096, 100 * MB)
FLAT = {"v1/job/memory.use_hierarchy": 0}
CACHE_V2 = (
    f"file {90 * MB}\nshmem {40 * MB}\nactive_file {20 * MB}\ninactive_file {30 * MB}\n"
    f"slab_reclaimable {10 * MB}"
)
CACHE_V1 = f"inactive_file 0\ntotal_inactive_file {30 * MB}\ntotal_active_file {20 * MB}"
HIDDEN = {"v1/job/step/memory.stat": f"hierarchical_memory_limit {300 * MB}"}
LAYOUTS = {
    "own group": ("0::/job", V2, JOB_V2, "/", 200),
    "parent": ("0::/job/step/task", V2, JOB_V2 | v2("job/step", "max", MB), "/", 200),
    "fuller parent": ("0::/job", V2, JOB_V2 | v2(".", 900 * MB, 850 * MB), "/", 50),
    "another's group": ("0::/other", V2, JOB_V2, "/", 1000),
    "above the host": ("0::/job", V2, v2("job", 5000 * MB, MB), "/", 1000),
    "high": ("0::/job", V2, JOB_V2 | v2("job", 250 * MB, 100 * MB, "high"), "/", 150),
    "overdrawn": ("0::/job", V2, v2("job", MB, 2 * MB, "high"), "/", 0),
    "page cache": ("0::/job", V2, JOB_V2 | {"v2/job/memory.stat": CACHE_V2}, "/", 260),
    "namespace": ("0::/", V2, v2(".", 300 * MB, 100 * MB), "/", 200),
    "outside the namespace": ("0::/../job", V2, v2(".", MB, 0), "/", 1000),
    "mounted from outside": ("0::/", V2, v2(".", 300 * MB, 100 * MB), "/../..", 200),
    "subtree": ("0::/docker/a:b/job", V2, JOB_V2, "/docker/a:b", 200),
    "another's subtree": ("0::/docker/ab", V2, v2(".", MB, 0), "/docker/a", 1000),
    "v1": ("4:cpu,memory:/job/step", V1, JOB_V1 | NO_LIMIT_V1, "/", 200),
    "v1 subtree": ("4:memory:/docker/job", V1, JOB_V1, "/docker", 200),
    "v1 page cache": ("4:memory:/job", V1, JOB_V1 | {"v1/job/memory.stat": CACHE_V1}, "/", 250),
    "v1 swap": ("4:memory:/job", V1, v1("job", 300 * MB, 180 * MB, "memory.memsw"), "/", 120),
    "v1 hidden parent": ("4:memory:/job/step", V1, NO_LIMIT_V1 | HIDDEN, "/", 200),
    "v1 flat parent": ("4:memory:/job/step", V1, JOB_V1 | FLAT, "/", 1000),
    "v1 flat own group": ("4:memory:/job", V1, JOB_V1 | FLAT, "/", 200),
    "hybrid": ("4:memory:/job\n3:pids:/other\n0::/other", PIDS + V2 + V1, JOB_V1, "/", 200),
    "unreadable": ("?\n0::/job", "?\n" + V2, v2("job", "?", ""), "/", 1000),
    "none": ("", "", {}, "/", 1000),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_budget_follows_the_tightest_control_group(layout, mock_groups):
    *tree, free = LAYOUTS[layout]
    mock_groups(*tree)
    assert memory_budget() == int(0.8 * free * MB)


def test_a_job_beyond_a_nested_limit_is_refused(mock_groups):
    mock_groups("0::/job/step", V2, JOB_V2)
    with pytest.raises(MemoryError, match="160 MB"):
        rt.twirl(random_arrays(30, 40))


def test_a_hidden_use_is_taken_to_be_our_own(mock_groups):
    mock_groups("0::/job", V2, {"v2/job/memory.max": 300})
    assert list(cgroups.memory_headrooms(70)) == [230]


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "_cpu_quotas", tuple)
    for name in threads._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"v2/job/cpu.max": "250000 100000", "v2/job/step/cpu.max": "max 100000"}, 3),
        ({"v1/job/cpu.cfs_quota_us": 50000, "v1/job/cpu.cfs_period_us": 100000}, 1),
        ({"v1/job/cpu.cfs_quota_us": -1, "v1/job/cpu.cfs_period_us": 100000}, 8),
    ],
)
def test_a_quota_bounds_the_threads(files, expected, mock_groups, eight_cores, monkeypatch):
    mock_groups("1:cpu:/job/step\n0::/job/step", V1 + V2, files)
    monkeypatch.setattr(threads, "_cpu_quotas", cgroups.cpu_quotas)
    monkeypatch.setattr(threads, "blas_libraries", tuple)  # as with Accelerate
    assert threads.thread_count() == expected


def counts():
    return {library.count() for library in threads.blas_libraries()}


@pytest.fixture(params=["installed", "per process", "per thread"])
def three_threads(request, eight_cores, monkeypatch):
    """A BLAS of each kind that the user has set to three threads."""
    if request.param == "installed":
        if not blas.blas_libraries() or any(b.per_thread for b in blas.blas_libraries()):
            pytest.skip("needs a BLAS with one setting for the process")
        with threadpoolctl.threadpool_limits(3):
            yield
        return
    per_thread = request.param == "per thread"
    setting = threading.local() if per_thread else SimpleNamespace()
    library = blas._swapping(
        lambda: getattr(setting, "n", 3), lambda n: setattr(setting, "n", n), per_thread
    )
    monkeypatch.setattr(threads, "blas_libraries", lambda: [library])
    yield


def test_blas_comes_back_when_the_first_thread_in_is_not_the_last_out(three_threads):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        blocks = {first: ExitStack(), second: ExitStack()}
        for thread, block in blocks.items():
            assert thread.submit(block.enter_context, threads.own_threads()).result() == 3
        first.submit(blocks[first].close).result()
        assert second.submit(counts).result() == {1}
        second.submit(blocks[second].close).result()
        assert first.submit(counts).result() == second.submit(counts).result() == counts() == {3}


def test_blas_comes_back_after_many_calls_from_a_pool(three_threads):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(rt.faf, [random_arrays(4, 3, seed) for seed in range(60)]))
        assert pool.submit(counts).result() == counts() == {3}


def test_our_pool_runs_blas_on_one_thread_and_an_error_restores_it(three_threads):
    with pytest.raises(KeyboardInterrupt), threads_unless(None) as pool:
        with threads.own_threads() as n_threads:
            assert n_threads == 3
        assert pool.submit(counts).result() == counts() == {1}
        raise KeyboardInterrupt
    assert counts() == {3}


def test_a_setting_that_the_user_makes_meanwhile_stays(three_threads):
    with threads.own_threads():
        for library in threads.blas_libraries():
            library.swap(2)
    assert counts() == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="copies a shared library")
def test_the_blas_of_another_package_neither_counts_nor_changes(tmp_path, eight_cores):
    ours = threadpoolctl.ThreadpoolController().select(threading_layer="pthreads")
    if not ours.lib_controllers:
        pytest.skip("needs OpenBLAS")
    path = shutil.copy(ours.lib_controllers[0].filepath, tmp_path / "libopenblas-other.so")
    ctypes.CDLL(str(path))
    other = threadpoolctl.ThreadpoolController().select(filepath=str(path.resolve()))
    blas.blas_libraries.cache_clear()
    with ours.limit(limits=3):
        for setting in (1, 2):
            with other.limit(limits=setting), threads.own_threads() as n_threads:
                assert n_threads == 3
                assert [library["num_threads"] for library in other.info()] == [setting]
    other.lib_controllers[0].set_num_threads(1)  # it stays loaded, under the other tests' limit
