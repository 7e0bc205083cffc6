"""The plan is not below what a twirl takes, and the advice of a refusal for memory works."""

import tracemalloc

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.sources.mps import MPSSource
from replica_tn.states import compression
from replica_tn.states.canonical import canonicalise
from replica_tn.states.chain import PurifiedChain
from replica_tn.support import memory
from tests.helpers import decaying_arrays, random_arrays


def peak_of(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def purification(n_qubits, bond):
    return rt.MixedState(PurifiedChain(random_arrays(2 * n_qubits, bond, real=True)))


ROUTES = {
    "compressed": (
        lambda: list(canonicalise(random_arrays(20, 48, real=True)).tensors),
        {"max_bond": 2},
    ),
    "long purification": (lambda: purification(100, 1), {"max_degree": 2}),
    "long network": (lambda: random_arrays(24, 1), {"method": "network"}),
}


@pytest.mark.parametrize(("make", "options"), ROUTES.values(), ids=ROUTES)
def test_the_plan_is_not_low(make, options):
    rt.twirl(random_arrays(4, 2, real=True), method=options.get("method", "auto"))  # imports
    source = make()
    peak = peak_of(lambda: rt.twirl(source, **options))
    assert peak < rt.plan(source, **options).peak_memory < 3 * peak


def test_a_mixed_twirl_is_planned_with_its_covariance_matrix():
    assert not rt.plan(purification(500, 1), max_degree=2, memory_limit=2 * 8 * 1000**2).fits


def test_a_chain_too_long_for_its_covariance_matrix_still_has_its_faf(monkeypatch):
    n, angle = 400, 0.3
    arrays = [np.array([np.cos(angle / 2), np.sin(angle / 2)]).reshape(1, 2, 1)] * n
    monkeypatch.setattr(memory, "_free_memory", lambda: 5 * 10**6)
    with pytest.raises(MemoryError, match=r"number of qubits alone\. rt\.faf\(psi\)"):
        rt.covariance_matrix(arrays)
    z2, x2 = np.cos(angle) ** 2, np.sin(angle) ** 2  # only Z_i and X_i Z…Z X_j have averages
    expected = n - n * z2 - sum((n - gap) * x2**2 * z2 ** (gap - 1) for gap in range(1, n))
    assert rt.faf(arrays) == pytest.approx(expected, abs=1e-10)


def test_a_state_too_wide_for_its_correlators_fits_at_a_lower_bond(monkeypatch):
    monkeypatch.setattr(memory, "_free_memory", lambda: 5 * 10**6)
    with pytest.raises(MemoryError, match="lower bond dimension"):
        rt.faf(random_arrays(24, 128))
    assert 0 < rt.faf(random_arrays(24, 8)) < 24


def test_the_ladder_of_a_pure_state_needs_no_covariance_matrix(monkeypatch):
    monkeypatch.setattr(MPSSource, "covariance", None)
    arrays = decaying_arrays(12, 8, 4, real=True)
    assert len(rt.twirl(arrays, tolerance=0.1, max_bond=7).ladder.rungs) > 1


def test_a_refusal_compresses_nothing(monkeypatch):
    monkeypatch.setattr(compression, "schmidt_form", None)
    with pytest.raises(MemoryError, match=r"tolerance=.*max_bond="):
        rt.twirl(random_arrays(16, 32), memory_limit="20MB")


def test_a_tolerance_is_not_dropped_where_only_a_plain_compression_fits():
    arrays = random_arrays(60, 2, real=True)
    options = {"max_bond": 1, "memory_limit": rt.plan(arrays, max_bond=1).peak_memory}
    with pytest.raises(MemoryError, match="memory_limit="):
        rt.twirl(arrays, tolerance=0.1, **options)
