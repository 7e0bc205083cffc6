"""quimb networks that are no plain MPS: shared indices, lost scales, lazy gates, block arrays."""

import pickle

import numpy as np
import pytest
import quimb.tensor as qtn
import symmray as sr

import replica_tn as rt
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, normal, random_arrays


def as_advised(network, n):
    with pytest.raises(ValueError, match=r"'k\d' is named like a qubit") as refusal:
        rt.twirl(network)
    advice = "network." + str(refusal.value).split("network.")[1]
    return eval(advice, {"network": network, "qtn": qtn, "N": n})


def graph_state(edges, n):
    circuit = qtn.Circuit(n)
    for qubit in range(n):
        circuit.h(qubit)
    for edge in edges:
        circuit.cz(*edge)
    circuit.t(n - 1)
    return circuit


@pytest.mark.parametrize("method", ["sweep", "network"])
@pytest.mark.parametrize(
    "edges", [[(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2)], [(0, 3), (1, 3), (2, 3), (0, 4)]]
)
def test_a_simplified_circuit_as_a_plain_network(edges, method):
    n = 1 + np.max(edges)
    circuit = graph_state(edges, n)
    vector, names = np.ravel(circuit.to_dense()), [f"k{j}" for j in range(n)]
    plain = qtn.TensorNetwork(circuit.psi.full_simplify(output_inds=names).tensors)
    assert len(plain.outer_inds()) < n
    plain = as_advised(plain, n)
    assert_same_ray(plain, vector)
    assert_weights(rt.twirl(plain, method=method).weights, dense.weights(vector))
    if edges == [(0, 1), (1, 2)]:
        assert rt.faf(plain) == pytest.approx(3)


def test_an_index_that_may_be_a_qubit_or_a_bond():
    matrix, vector = normal(np.random.default_rng(0), (2, 2)), np.array([1.0, 3.0])

    def network(name):
        return qtn.Tensor(matrix, (f"{name}0", f"{name}1")) | qtn.Tensor(vector, (f"{name}1",))

    assert_amplitudes(as_advised(network("k"), 2), matrix * vector)
    assert_amplitudes(network("k").reindex({"k1": "bond"}), matrix @ vector)
    with pytest.warns(UserWarning, match="'i1' is named like a qubit"):
        assert_amplitudes(network("i"), matrix @ vector)
    with pytest.raises(ValueError, match="'q1' is named like a qubit"):
        rt.twirl(network("q") | qtn.Tensor(vector, ("q1",)))


@pytest.mark.filterwarnings("error")
def test_bonds_of_another_size_may_be_named_like_the_qubits():
    arrays = random_arrays(3, [2, 3])
    psi = rt.as_mps(arrays)
    names = {psi.bond(0, 1): "i3", psi.bond(1, 2): "i4"} | {f"k{j}": f"i{j}" for j in range(3)}
    assert_amplitudes(qtn.TensorNetwork(psi.reindex(names).tensors), dense.vector(arrays))


def test_a_measured_qubit_is_summed_over():
    psi, bra = rt.as_mps(random_arrays(4, 2)), rt.as_mps(random_arrays(2, 2, seed=1))
    amplitudes = psi.to_dense().reshape(2, 2, 4)
    with pytest.warns(UserWarning, match="'k1' is named like a qubit.*read as a bond"):
        measured = qtn.TensorNetwork([psi, qtn.Tensor(np.array([0.6, 0.8]), ["k1"])])
        assert_amplitudes(measured, np.einsum("abc,b->ac", amplitudes, [0.6, 0.8]))
    with pytest.warns(UserWarning, match="'k0' is named like a qubit"):
        assert_amplitudes(psi & bra, np.ravel(bra.to_dense()) @ amplitudes.reshape(4, 4))
    with pytest.raises(ValueError, match="named like a qubit"):
        rt.faf(psi.H & psi)
    chain = [("k0", "k1"), ("k1", "k2"), ("k2", "k7"), ("k7", "k3")]
    tensors = [qtn.Tensor(np.ones([3 if i == "k7" else 2 for i in inds]), inds) for inds in chain]
    with pytest.raises(ValueError, match="'k1' is named like a qubit"):
        rt.faf(tensors)


@pytest.mark.parametrize("method", ["sweep", "network"])
@pytest.mark.parametrize("exponent", [np.inf, -np.inf, np.nan])
def test_an_exponent_that_is_not_finite_is_dropped(exponent, method):
    for psi in (qtn.MPS_rand_state(4, 2, seed=0), qtn.PEPS.rand(2, 2, 2, seed=0)):
        vector, psi.exponent = np.ravel(psi.to_dense()), exponent
        assert_weights(rt.twirl(psi, method=method).weights, dense.weights(vector))
        with pytest.warns(UserWarning, match="norm is wrong"):
            assert_amplitudes(psi, vector)


@pytest.mark.parametrize(
    "kind", [qtn.Circuit, qtn.CircuitDense, qtn.CircuitMPS, qtn.CircuitPermMPS, qtn.CircuitMPSLazy]
)
def test_a_circuit_is_not_modified(kind):
    circuit, plain = kind(5), qtn.Circuit(5)
    for target in (circuit, plain):
        target.ry(0.3, 0), target.h(2), target.cx(0, 3), target.cx(2, 4)
    before = pickle.dumps(circuit._psi)
    assert_same_ray(circuit, plain.to_dense())
    assert pickle.dumps(circuit._psi) == before


@pytest.mark.parametrize(
    "make",
    [
        lambda: sr.MPS_abelian_rand("Z2", 6, 4, seed=0, dtype="complex128"),
        lambda: sr.MPS_abelian_rand("Z2", 5, 4, seed=1, flat=True),
        lambda: sr.MPS_abelian_rand("U1", 6, 6, seed=2),
        lambda: sr.PEPS_abelian_rand("Z2", 2, 3, 2, seed=3),
    ],
)
def test_bosonic_symmray_arrays(make):
    psi = make()
    names = [psi.site_ind(site) for site in psi.sites]
    vector = psi.contract(all, output_inds=names).data.to_dense()
    assert vector.shape == (2,) * len(names)
    assert_amplitudes(psi, vector)
    assert_amplitudes(qtn.TensorNetwork(psi.tensors), vector)


def test_charges_that_symmray_has_dropped():
    """(2|10⟩ + 3|01⟩)|1⟩, where the last qubit knows one charge and the bond's sides differ."""

    def tensor(names, duals, blocks):
        blocks = {key: np.full((1,) * len(key), value) for key, value in blocks.items()}
        return qtn.Tensor(sr.U1Array.from_blocks(blocks, duals=duals), names)

    network = qtn.TensorNetwork(
        [
            tensor(("k0", "a"), (False, True), {(1, 1): 2.0, (0, 0): 3.0}),
            tensor(("a", "k1", "b"), (0, 0, 1), {(1, 0, 1): 1.0, (0, 1, 1): 1.0, (0, 0, 0): 7.0}),
            tensor(("b", "k2"), (False, False), {(1, 1): 1.0}),
        ]
    )
    assert_amplitudes(network, 2 * np.eye(8)[0b101] + 3 * np.eye(8)[0b011])


def test_fermionic_symmray_arrays_are_refused_by_name():
    with pytest.raises(TypeError, match=r"fermionic symmray arrays \(Z2FermionicArray"):
        rt.twirl(sr.MPS_fermionic_rand("Z2", 4, 2, phys_dim=2, seed=0))
