import gc
import multiprocessing
import os
import sys
from unittest import mock

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_collectstart():
    """quimb's kernels run as the plain Python that they are written in, while ours are compiled.

    Compiling them takes over a minute, and the states here are small. `.ci/wheel` compiles them.
    """
    if "quimb" not in sys.modules:
        with mock.patch("numba.config.DISABLE_JIT", True):
            import quimb.tensor  # noqa: F401


def pytest_collection_finish():
    """The imported libraries stay to the end, so no later garbage collection need walk them."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _few_blas_threads():
    """The test workers already fill the cores. Tests of the threads set their own number."""
    import scipy.linalg  # noqa: F401
    import threadpoolctl

    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def _forked_workers():
    """Dask's workers are forks of one clean process, so that each need not import the package."""
    import dask
    from distributed.utils import get_mp_context

    if "forkserver" in multiprocessing.get_all_start_methods():
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        get_mp_context().set_forkserver_preload(["distributed", "replica_tn.api"])


@pytest.fixture
def cluster(_forked_workers):
    """A real Dask cluster of two worker processes, on this machine only."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client
