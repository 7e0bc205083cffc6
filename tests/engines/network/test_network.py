"""method="network": other geometries, orders, slices and executors."""

import json
from concurrent.futures import ThreadPoolExecutor

import cotengra as ctg
import numpy as np
import opt_einsum
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.network import trees
from replica_tn.engines.network.one_counter import OneCounterNetwork
from replica_tn.sources.kinds import read_source
from tests import dense
from tests.helpers import assert_weights, normal, random_arrays


def circuit(n=5, depth=2):
    rng, result = np.random.default_rng(0), qtn.Circuit(n)
    for layer in range(depth):
        for qubit in range(n):
            result.u3(*rng.uniform(0, 3, 3), qubit)
        for qubit in range(layer % 2, n - 1, 2):
            result.cx(qubit, qubit + 1)
    result.cz(0, n - 1)
    return result


def badly_gauged_ring():
    ring, rng = (
        qtn.MPS_rand_state(5, 2, cyclic=True, dtype=complex, seed=1),
        np.random.default_rng(0),
    )
    for site in range(5):
        gauge = (
            np.linalg.qr(normal(rng, (2, 2)))[0] * [1, 30] @ np.linalg.qr(normal(rng, (2, 2)))[0]
        )
        ring.insert_gauge(gauge, f"I{site}", f"I{(site + 1) % 5}")
    return ring


def hyperindexed():
    rng = np.random.default_rng(3)
    return qtn.TensorNetwork([qtn.Tensor(normal(rng, (3, 2)), ("h", f"k{j}")) for j in range(4)])


NETWORKS = {
    "ring of 2": lambda: qtn.MatrixProductState(
        list(normal(np.random.default_rng(0), (2, 3, 3, 2)))
    ),
    "ring of 3": lambda: qtn.MPS_rand_state(3, 3, cyclic=True, seed=0, dtype=complex),
    "ring of 6": lambda: qtn.MPS_rand_state(6, 2, cyclic=True, seed=0, dtype=complex),
    "badly gauged ring": badly_gauged_ring,
    "circuit": lambda: circuit().psi,
    "peps": lambda: qtn.PEPS.rand(2, 3, 2, seed=0, dtype=complex),
    "lazy gate": lambda: rt.as_mps(random_arrays(5, 2)).gate(
        normal(np.random.default_rng(0), (4, 4)), (3, 1)
    ),
    "hyperindex": hyperindexed,
    "one tensor": lambda: qtn.Tensor(
        normal(np.random.default_rng(0), (2, 2, 2)), ["k2", "k0", "k1"]
    ).as_network(),
}


def amplitudes(network):
    indices = sorted(network.outer_inds())
    return network.contract(all, output_inds=indices, optimize="greedy").data.ravel()


@pytest.mark.parametrize("method", ["network", "sweep", "auto"])
@pytest.mark.parametrize("name", NETWORKS)
def test_any_quimb_state(name, method):
    state = NETWORKS[name]()
    assert_weights(rt.twirl(state, method=method).weights, dense.weights(amplitudes(state)))


def test_a_long_ring_does_not_overflow():
    ring = qtn.MPS_rand_state(40, 1, cyclic=True, seed=0)
    for tensor in ring:
        tensor.modify(data=tensor.data * 1e40)
    assert_weights(rt.twirl(ring, method="network").weights, rt.twirl(ring, method="sweep").weights)


@pytest.mark.parametrize("method", ["network", "sweep"])
def test_a_network_that_cancels_to_zero_is_refused(method):
    ring = qtn.MPS_rand_state(4, 2, cyclic=True, seed=0)
    with pytest.raises(ValueError, match="zero"):
        rt.twirl(ring - ring, method=method)
    other = ring.copy()
    other.insert_gauge(np.array([[1, 0.3], [0.7, 2]]), "I0", "I1")
    with pytest.raises(ValueError, match="zero"):
        rt.twirl(ring - other, method=method, max_degree=2)


@pytest.mark.parametrize(
    "use",
    [
        rt.replica_network,
        rt.input_layer,
        rt.compare_orders,
        rt.covariance_matrix,
        rt.faf,
        rt.stabilizer_entropy,
        lambda state: rt.sample_twirl(state, 10),
        lambda state: rt.twirl(state, copies=3),
    ],
)
def test_round_off_is_taken_for_a_state_nowhere(use):
    ring = qtn.MPS_rand_state(5, 2, cyclic=True, seed=0)
    other = ring.copy()
    other[0].modify(data=other[0].data * 3)
    other[1].modify(data=other[1].data / 3)
    with pytest.raises(ValueError, match="zero"):
        use(ring - other)


def test_every_kind_of_optimize():
    arrays = random_arrays(5, 3)
    network = rt.replica_network(arrays)
    tree = network.contraction_tree(optimize="greedy")
    search = ctg.HyperOptimizer(methods=["greedy"], max_repeats=2, parallel=False, optlib="random")
    sliced = tree.slice(target_slices=4, seed=0)
    for optimize in (
        "greedy",
        opt_einsum.RandomGreedy(max_repeats=2),
        search,
        tree,
        tree.get_path(),
        sliced,
    ):
        twirled = rt.twirl(arrays, optimize=optimize)
        assert twirled.method == "network"
        assert_weights(twirled.weights, dense.weights(dense.vector(arrays)))
    assert rt.plan(arrays, optimize=sliced).n_slices == sliced.nslices
    with pytest.raises(ValueError, match="another network"):
        rt.twirl(random_arrays(5, 2), optimize=tree)


def test_slices_stay_under_a_memory_limit_on_any_executor(cluster):
    peps = qtn.PEPS.rand(2, 3, 2, seed=0)
    limit = rt.plan(peps, method="network").peak_memory // 3
    options = {"method": "network", "memory_limit": limit}
    plan = rt.plan(peps, **options)
    assert plan.n_slices > 1
    assert plan.peak_memory <= limit
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool, cluster):
            weights = rt.twirl(peps, executor=executor, **options).weights
            assert_weights(weights, dense.weights(amplitudes(peps)))
    by_cluster = rt.sample_twirl(random_arrays(6, 3), 9000, seed=1, executor=cluster)
    np.testing.assert_array_equal(
        by_cluster.sectors, rt.sample_twirl(random_arrays(6, 3), 9000, seed=1).sectors
    )


def shape_of(state):
    source = read_source(state)
    return OneCounterNetwork(MAJORANA_PAIRS, source.layer(2), 0, 2 * source.n_qubits).shape()


@pytest.mark.parametrize(
    "state", [random_arrays(10, 5), qtn.PEPS.rand(3, 3, 2, seed=0), circuit(6, 4)]
)
def test_the_default_order_never_costs_more_than_site_by_site(state):
    shape = shape_of(state)
    assert rt.plan(state, method="network").flops <= shape.flops(trees.site_by_site(shape))


def test_networks_of_one_shape_share_their_tree():
    first, second = (shape_of(qtn.PEPS.rand(2, 3, 2, seed=seed)) for seed in (1, 2))
    assert trees.choose_tree(first, None, 10**10) is trees.choose_tree(second, None, 10**10)


@pytest.mark.parametrize("degree", [None, 3])
@pytest.mark.parametrize("source", [random_arrays(4, 2), rt.RandomMPS(5, 3), circuit(3, 1)])
def test_compared_orders_agree(source, degree):
    comparison = rt.compare_orders(source, degree, optimizers={"mine": "greedy"}, search_time=0.1)
    assert [order.name for order in comparison.orders][:-1] == [
        "site by site",
        "opt_einsum greedy",
        "opt_einsum random-greedy",
        "cotengra hyper",
        "site by site, sliced",
        "cotengra hyper, sliced",
        "mine",
    ]
    assert comparison.orders[-1].name in ("sweep", "transfer")
    assert all(order.time > 0 and order.difference < 1e-12 for order in comparison.orders)
    assert comparison["site by site, sliced"].n_slices > 1
    assert json.loads(json.dumps(comparison.as_dict()))["degree"] == degree
    assert "mine" in str(comparison)


def test_an_order_too_large_is_costed_and_not_run():
    comparison = rt.compare_orders(random_arrays(8, 6), search_time=0.1, max_flops=3e7)
    assert comparison["site by site"].flops > 3e7
    assert (comparison["site by site"].time, comparison["site by site"].note) == (
        None,
        "not run: above max_flops",
    )
    assert comparison["sweep"].time > 0
    assert len(comparison.plot().axes) == 3


def test_a_deep_cancellation_is_not_returned_in_silence():
    """One copy of this difference keeps half its digits, and two copies none."""
    ring = qtn.MPS_rand_state(12, 1, cyclic=True, seed=0)
    nearby = ring.copy()
    for tensor in nearby:
        tensor.modify(data=tensor.data + 1e-4 * np.random.default_rng(0).normal(size=tensor.shape))
    for call in (
        lambda: rt.twirl(ring - nearby, method="network", max_degree=2),
        lambda: rt.moment(ring - nearby).expect(rt.Purity(3)),
    ):
        with pytest.raises((ValueError, rt.AccuracyWarning), match="as_mps"):
            call()
    expected = dense.purity(ring.to_dense() - nearby.to_dense(), 3)
    assert rt.moment(rt.as_mps(ring - nearby)).expect(rt.Purity(3)) == pytest.approx(expected)


def test_a_tree_for_low_degrees():
    arrays = random_arrays(4, 2)
    tree = rt.replica_network(arrays, max_degree=2).contraction_tree("greedy")
    weights = rt.twirl(arrays, max_degree=2, optimize=tree).weights
    assert_weights(weights, dense.weights(dense.vector(arrays))[:3])


def test_an_optimizer_that_remembers_another_network():
    options = {"methods": ["greedy"], "max_repeats": 2, "parallel": False, "optlib": "random"}
    once, reusable = ctg.HyperOptimizer(**options), ctg.ReusableHyperOptimizer(**options)
    for optimizer in (once, reusable):
        rt.plan(random_arrays(2, 2), optimize=optimizer)
    arrays = random_arrays(5, 3)
    with pytest.raises(ValueError, match="earlier network"):
        rt.plan(arrays, optimize=once)
    assert_weights(rt.twirl(arrays, optimize=reusable).weights, dense.weights(dense.vector(arrays)))
