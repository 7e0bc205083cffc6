"""What goes to an executor, and that a seed gives the same result on each."""

import multiprocessing
import pickle
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import cotengra as ctg
import numpy as np
import pytest

import replica_tn as rt
from replica_tn.engines.network import contract as network
from replica_tn.engines.sampling import dense as sampler
from replica_tn.support.parallel import run_in_order
from tests.helpers import random_arrays


class Meter:
    """Runs each task at once, from its pickle, and records the size of that."""

    def __init__(self, n_workers=None):
        self._max_workers, self.sizes = n_workers, []

    def submit(self, *call):
        self.sizes.append(len(message := pickle.dumps(call)))
        function, *arguments = pickle.loads(message)
        future = Future()
        future.set_result(function(*arguments))
        return future


def shots(count, executor):
    return rt.sample_twirl(random_arrays(6, 3), 3 * count, seed=0, executor=executor).sectors


def populations(count, executor):
    arrays = random_arrays(4, 2)
    return rt.sample_stabilizer_entropy(arrays, shots=8 * count, seed=0, executor=executor)


def projection(vector, state):
    return abs(vector @ state.to_dense())


def samples(count, executor):
    function, ensemble = partial(projection, np.arange(4.0)), rt.RandomMPS(2, 2)
    return rt.monte_carlo(function, ensemble, count, 0, gaussian=False, executor=executor).values


def slices(count, executor):
    tree = ctg.ContractionTree.from_path(
        ["ab", "bc"], "ac", {"a": 2, "b": count, "c": 2}, path=[(0, 1)]
    ).remove_ind("b")
    assert tree.nslices == count
    arrays = [np.broadcast_to(np.int8(1), (2, count)), np.ones((count, 2), np.int8)]
    return network.contract(tree, arrays, False, executor)[0]


@pytest.mark.parametrize("job", [shots, populations, samples, slices])
def test_what_is_sent_does_not_grow_with_the_job(job, monkeypatch):
    monkeypatch.setattr(sampler, "_MAX_TASK_SHOTS", 3)
    small, large = Meter(2), Meter(2)
    np.testing.assert_array_equal(job(16, small), job(16, None))
    job(80, large)
    assert len(small.sizes) == len(large.sizes) == 8
    # Only the inputs of the larger network are larger, by four bytes a slice.
    assert max(large.sizes) <= max(small.sizes) + (4 * 64 if job is slices else 0) + 16


@pytest.mark.parametrize(
    ("n_workers", "n_tasks", "n_bundles"), [(None, 999, 64), (200, 999, 800), (2, 3, 3)]
)
def test_bundles_fill_any_number_of_workers(n_workers, n_tasks, n_bundles):
    meter = Meter(n_workers)
    assert run_in_order(abs, n_tasks, meter, "", False) == list(range(n_tasks))
    assert len(meter.sizes) == n_bundles


def test_threads_take_one_task_at_a_time_so_that_an_error_ends_the_run():
    class Stalled(ThreadPoolExecutor):
        def submit(self, *_):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(KeyboardInterrupt())
            return futures[-1]

    futures = []
    with pytest.raises(KeyboardInterrupt):
        run_in_order(abs, 100, Stalled(1), "", False)
    assert [future.cancelled() for future in futures] == [False] + [True] * 99


def test_seeded_results_are_those_of_the_first_release(monkeypatch, cluster):
    arrays = random_arrays(6, 3)
    drawn = [0, 0, 77, 273, 0, 0, 4757, 4696, 0, 0, 163, 34, 0]
    assert rt.sample_twirl(arrays, 10_000, seed=4).sectors.tolist() == [n / 10_000 for n in drawn]
    monkeypatch.setattr(sampler, "_MAX_TASK_SHOTS", 3)  # more tasks than bundles, and a short one
    drawn = [0, 0, 17, 34, 0, 0, 465, 459, 0, 0, 19, 6, 0]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for executor in (None, pool, cluster):
            options = {"seed": 4, "executor": executor}
            sectors = rt.sample_twirl(arrays, 1000, **options).sectors
            assert sectors.tolist() == [n / 1000 for n in drawn]
            # The last digits depend on the processor's BLAS kernels.
            entropy = rt.sample_stabilizer_entropy(arrays, shots=640, **options)
            assert entropy == pytest.approx((3.3859446584429502, 0.01436852693902849), rel=1e-11)
    values = rt.monte_carlo(rt.faf, rt.RandomMPS(3, 2), 101, seed=4).values[[0, 1, 100]]
    assert values == pytest.approx([0.8074719745429748, 0.9094597095968684, 2.037812734159429])

    # A cluster gets the state once, however many tasks there are.
    submitted = []
    submit = cluster.submit

    def record(function, *arguments, **options):
        submitted.append(any(isinstance(part, partial) for part in (function, *arguments)))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(cluster, "submit", record)
    assert run_in_order(partial(pow, 2), 20, cluster, "", False) == [2**n for n in range(20)]
    assert submitted == [True] + [False] * 20
