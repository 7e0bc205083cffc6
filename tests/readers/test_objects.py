"""Objects and arrays, checked on their amplitudes, since a twirl can hide a misread."""

import itertools
import warnings

import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, normal, random_arrays


def amplitudes(psi, n, index="k{}"):
    return psi.contract(all, output_inds=[index.format(j) for j in range(n)]).data.ravel()


def test_dmrg_result_at_bond_dimension_two():
    hamiltonian = qtn.MPO_ham_mbl(6, dh=2.0, seed=1, dh_dim=3)
    dmrg = qtn.DMRG2(hamiltonian, bond_dims=[2], p0=qtn.MPS_rand_state(6, 2, seed=0, dtype=complex))
    dmrg.solve(max_sweeps=3)
    assert_amplitudes(dmrg.state, amplitudes(dmrg.state, 6))


def test_shuffled_tensors_and_axes_with_a_custom_index_name():
    arrays, rng = random_arrays(12, 2), np.random.default_rng(0)
    psi = rt.as_mps(arrays)
    psi.site_ind_id = "spin_{}"
    tensors = [
        psi[int(j)].transpose(*rng.permutation(psi[int(j)].inds).tolist())
        for j in rng.permutation(12)
    ]
    plain = qtn.TensorNetwork(tensors)
    for state in (plain.view_like(psi), plain, tensors):
        assert_amplitudes(state, dense.vector(arrays))


def run_gates(circuit):
    rng = np.random.default_rng(0)
    for qubit in range(circuit.N):
        circuit.u3(*rng.uniform(0, 3, 3), qubit)
    for pair in ((0, 3), (4, 1), (0, 4), (2, 5)):
        circuit.cx(*pair)
        circuit.rx(0.7, pair[0])
    return circuit


@pytest.mark.parametrize(
    "kind", [qtn.Circuit, qtn.CircuitDense, qtn.CircuitMPS, qtn.CircuitPermMPS]
)
def test_circuits(kind):
    circuit = run_gates(kind(6))
    if kind is qtn.CircuitPermMPS:
        order = np.array(circuit.qubits)
        assert np.any(order[order] != np.arange(6))  # a cycle of three or more
    expected = amplitudes(run_gates(qtn.Circuit(6)).psi, 6)
    assert_amplitudes(circuit, expected)
    assert_amplitudes(circuit.psi, expected)
    assert_weights(rt.twirl(circuit).weights, dense.weights(expected))


def test_a_three_cycle_and_a_long_permuted_chain():
    circuit = qtn.CircuitPermMPS(4)
    circuit.ry(0.4, 0), circuit.x(1), circuit.cx(0, 3)
    assert list(circuit.qubits) == [0, 3, 1, 2]
    expected = np.cos(0.2) * np.eye(16)[0b0100] + np.sin(0.2) * np.eye(16)[0b1101]
    assert_amplitudes(circuit, expected)
    ghz = qtn.MPS_ghz_state(60).gate(dense.X, 0, contract=True)
    order = np.random.default_rng(0).permutation(60)
    psi = rt.as_mps(ghz.reindex({f"k{j}": f"k{site}" for j, site in enumerate(order)}))
    assert psi.max_bond() == 2
    assert psi.amplitude(
        "".join("01"[int(site == order[0])] for site in range(60))
    ) == pytest.approx(0.5**0.5)


def test_a_long_shallow_circuit():
    circuit, reference = qtn.Circuit(40), qtn.CircuitMPS(40)
    for target in (circuit, reference):
        for qubit in range(40):
            target.ry(0.1 * qubit, qubit)
        for qubit in [*range(0, 39, 2), *range(1, 39, 2)]:
            target.cz(qubit, qubit + 1)
    assert rt.as_mps(circuit).H @ reference.psi == pytest.approx(1)


def test_aer_and_statevector():
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Statevector
    from qiskit_aer import AerSimulator

    for n, build in (
        (4, lambda c: (c.ry(0.4, 0), c.x(1), c.cx(0, 3))),
        (1, lambda c: c.u(1, 2, 3, 0)),
        (2, lambda c: (c.h(1), c.cry(1, 1, 0))),
    ):
        circuit = QuantumCircuit(n)
        build(circuit)
        vector = Statevector(circuit)
        if n == 4:
            expected = np.cos(0.2) * np.eye(16)[0b0100] + np.sin(0.2) * np.eye(16)[0b1101]
        else:
            expected = vector.reverse_qargs().data
        assert_amplitudes(vector, expected)
        from qiskit import transpile

        circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        circuit.save_matrix_product_state(label="mps")
        result = AerSimulator(method="matrix_product_state").run(circuit).result()
        assert_same_ray(result.data(0)["mps"], expected)


@pytest.mark.parametrize("factor", [2, 0.1])
@pytest.mark.parametrize("as_quimb", [False, True])
def test_a_thousand_sites_with_every_tensor_scaled(factor, as_quimb):
    arrays = random_arrays(1000, 2, real=True)
    scaled = [factor * array for array in arrays]
    expected = rt.twirl(arrays, max_degree=4).weights
    assert_weights(
        rt.twirl(rt.as_mps(scaled) if as_quimb else scaled, max_degree=4).weights, expected
    )
    np.testing.assert_array_equal(rt.as_mps(scaled)[500].data, scaled[500])


def test_extreme_scales_within_a_bond():
    arrays = random_arrays(4, 2)
    scale = np.array([1e-200, 1e200])
    extreme = [arrays[0], arrays[1] * scale, arrays[2] / scale[:, None, None], arrays[3] * 1e300]
    assert_weights(rt.twirl(extreme).weights, dense.weights(dense.vector(arrays)))


def test_a_quimb_exponent():
    arrays = random_arrays(4, 2)
    psi = rt.as_mps(arrays)
    psi.exponent = 2.5
    assert_amplitudes(psi, 10**2.5 * dense.vector(arrays))
    psi.exponent = 5000.0
    assert_weights(rt.twirl(psi).weights, dense.weights(dense.vector(arrays)))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.int8, np.uint64, bool, ">f8"])
def test_other_dtypes_are_read_in_double_precision(dtype):
    arrays = [np.abs(20 * array).astype(dtype) for array in random_arrays(5, 3, real=True)]
    expected = dense.vector([array.astype(complex) for array in arrays])
    assert_amplitudes(arrays, expected)
    np.testing.assert_allclose(
        rt.twirl(arrays).weights, dense.weights(expected), rtol=1e-10, atol=1e-14
    )


@pytest.mark.parametrize("shape", [(2,), (1, 2), (2, 1), (1, 2, 1), (1, 1, 2)])
def test_one_site(shape):
    state = [np.array([1, 2j]).reshape(shape)]
    assert_amplitudes(rt.as_mps(state), [1, 2j])
    np.testing.assert_allclose(rt.twirl(state).weights, [1, 16 / 25, 9 / 25])


def test_product_states():
    rng = np.random.default_rng(0)
    sites = [normal(rng, 2) for _ in range(4)]
    squeezed = qtn.MPS_product_state(sites).squeeze()
    assert not squeezed.inner_inds()
    for state in (
        squeezed,
        sites,
        [qu.qu(site) for site in sites],
        [site.tolist() for site in sites],
        qtn.MPS_product_state(sites).arrays,
    ):
        assert_amplitudes(state, dense.kron(*sites))


@pytest.mark.parametrize("n", [2, 3, 6])
def test_cyclic_chains(n):
    arrays = normal(np.random.default_rng(n), (n, 3, 2, 3))
    expected = [
        np.trace(np.linalg.multi_dot([np.eye(3), *arrays[range(n), :, bits]]))
        for bits in np.ndindex(*[2] * n)
    ]
    assert_amplitudes(qtn.MatrixProductState(list(arrays), shape="lpr"), expected)
    with pytest.warns(UserWarning, match="read as a ring"):
        assert_amplitudes(rt.as_mps(list(arrays), layout="lpr"), expected)


@pytest.mark.parametrize("n", [5, 40])
def test_a_lazily_applied_gate(n):
    psi, gate = rt.as_mps(random_arrays(n, 2)), normal(np.random.default_rng(0), (4, 4))
    lazy = psi.gate(gate, (3, 1))
    assert lazy.num_tensors == n + 1
    converted = rt.as_mps(lazy)
    for bra in (psi, rt.as_mps(random_arrays(n, 1))):
        assert bra.H @ converted == pytest.approx(bra.H @ lazy, rel=1e-10)


def test_zero_padded_bonds():
    arrays = random_arrays(5, 2)
    padded = rt.as_mps(arrays).expand_bond_dimension(50, rand_strength=0, inplace=False)
    assert_amplitudes(padded, dense.vector(arrays))
    assert rt.plan(padded).flops == rt.plan(arrays).flops
    assert_weights(rt.twirl(padded).weights, dense.weights(dense.vector(arrays)))


def test_dense_vectors():
    vector = 1e-200 * normal(np.random.default_rng(0), 32)
    for state in (vector, vector.tolist(), qu.qu(vector), vector.reshape([2] * 5)):
        assert_amplitudes(state, vector)
    assert rt.as_mps(np.ones(2**12)).max_bond() == 1


@pytest.mark.parametrize("layout", ["".join(p) for p in itertools.permutations("lpr")])
@pytest.mark.parametrize("bonds", [[2, 4, 3, 2], [2, 2, 2, 2], [3]])
def test_layouts(layout, bonds):
    arrays = random_arrays(len(bonds) + 1, bonds)
    stored = [array.transpose(["lpr".index(axis) for axis in layout]) for array in arrays]
    assert_amplitudes(stored, dense.vector(arrays))  # the outer bonds of size 1 give it away
    squeezed = [
        stored[0].squeeze(layout.index("l")),
        *stored[1:-1],
        stored[-1].squeeze(layout.index("r")),
    ]
    assert_amplitudes(rt.as_mps(squeezed, layout=layout), dense.vector(arrays))


def test_ambiguous_shapes_ask_for_a_layout():
    psi = qtn.MPS_rand_state(5, 3, seed=0)
    with pytest.raises(ValueError, match=r"'lrp' and 'rlp'.*layout"):
        rt.as_mps(psi.arrays)
    assert_amplitudes(rt.as_mps(psi.arrays, layout="lrp"), psi.to_dense())
    with pytest.raises(ValueError, match="layout must be one of"):
        rt.as_mps(psi.arrays, layout="abc")
    with pytest.raises(ValueError, match="layout is only for"):
        rt.as_mps(psi, layout="lrp")


def with_site(site, change):
    arrays = random_arrays(4, 3)
    arrays[site] = change(arrays[site])
    return arrays


def quimb_with_site(site, change):
    psi = rt.as_mps(random_arrays(4, 3))
    psi[site].modify(data=change(psi[site].data))
    return psi


def cancelling():
    psi = rt.as_mps(random_arrays(4, 2))
    return psi - psi


BAD = {
    "site 2 holds NaN": lambda: with_site(2, lambda a: a * np.nan),
    "site 1 holds inf": lambda: quimb_with_site(1, lambda a: a + np.inf),
    "zero: the tensor at site 3": lambda: with_site(3, np.zeros_like),
    "zero: its amplitudes vanish at site 3": cancelling,
    "zero: its amplitudes vanish at site 1": lambda: [
        np.array([[1, 0], [0, 0]]),
        np.array([[0, 0], [1, 1]]),
    ],
    "mismatched bonds: site 1.*site 2": lambda: with_site(2, lambda a: a[:2]),
    "mismatched bonds: index.*site 2": lambda: quimb_with_site(2, lambda a: a[:2]),
    "site 1 .*local dimension is 3": lambda: with_site(1, lambda a: np.ones((3, 3, 3))),
    "site 0 has local dimension 3": lambda: qtn.MPS_rand_state(3, 2, phys_dim=3, seed=0),
    "segment": lambda: random_arrays(5, [3, 4, 3, 3])[1:],
    "is an operator": lambda: qtn.MPO_ham_heis(4),
    "like an operator": lambda: qtn.MPO_ham_heis(4).arrays,
    "looks like an operator": lambda: np.eye(8),
    "several patterns": lambda: qtn.TensorNetwork(qtn.MPO_ham_heis(4).tensors),
    "site 0 is missing": lambda: (
        rt.as_mps(random_arrays(4, 3)).select(["I1", "I2", "I3"], "any").reindex({"k1": "k9"})
    ),
    "empty": list,
    r"length 2\^N, not 6": lambda: np.ones(6),
    "array of numbers": lambda: ["a", "b"],
    "not a rectangular": lambda: [[[1, 2], [3]], np.ones(2)],
    "load_mps": lambda: "state.npz",
    "NoneType is not a state": lambda: None,
}


@pytest.mark.parametrize("message", BAD)
@pytest.mark.parametrize("function", [rt.as_mps, rt.twirl, rt.faf])
def test_bad_states(message, function):
    with pytest.raises((ValueError, TypeError), match=message.replace("site 0 is", r"site \d is")):
        function(BAD[message]())


def test_the_ising_chain_is_gaussian_only_after_a_hadamard():
    ground = np.linalg.eigh(qtn.MPO_ham_ising(6, j=4, bx=3).to_dense())[1][:, 0]
    psi = rt.as_mps(ground)
    assert rt.faf(psi) > 1
    for site in range(psi.L):
        psi.gate_(qu.hadamard(), site, contract=True)
    assert rt.faf(psi) == pytest.approx(0, abs=1e-12)


def test_named_sites_go_in_natural_order():
    arrays = random_arrays(12, 2)
    psi = rt.as_mps(arrays).reindex({f"k{j}": f"kq{j}" for j in range(12)})
    options = {"sites": [f"q{j}" for j in range(12)], "site_ind_id": "k{}", "site_tag_id": "I{}"}
    named = qtn.TensorNetwork(psi.tensors).view_as(qtn.TensorNetworkGenVector, **options)
    assert_amplitudes(named, dense.vector(arrays))


def test_arrays_that_fit_two_orders_warn(tmp_path):
    psi = qtn.MPS_rand_state(6, 2, seed=0)
    np.savez(tmp_path / "bare.npz", *psi.arrays)
    with pytest.warns(UserWarning, match="several axis orders.*layout=") as caught:
        assert rt.faf(psi.arrays) == pytest.approx(1.44741, abs=1e-5)
        assert rt.faf(rt.load_mps(tmp_path / "bare.npz")) == pytest.approx(1.44741, abs=1e-5)
    assert [warning.filename for warning in caught] == [__file__] * 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="layout="):
            rt.load_mps(tmp_path / "bare.npz")
        rt.save_mps(psi, tmp_path / "own.npz")
        assert_amplitudes(rt.load_mps(tmp_path / "own.npz"), psi.to_dense())
        assert_amplitudes(rt.load_mps(tmp_path / "bare.npz", layout="lrp"), psi.to_dense())
        assert rt.faf(rt.as_mps(psi.arrays, layout="lrp")) == pytest.approx(1.14831, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_orders_that_give_one_state_do_not_warn():
    assert_same_ray(qtn.MPS_ghz_state(5).arrays, np.eye(32)[0] + np.eye(32)[31])
    turn = np.array([[0.0, 1.0], [-1.0, 0.0]])  # its transpose is its negative
    assert_same_ray([turn, np.eye(2)], [0, 1, -1, 0])


def test_aer_gammas_in_stacks():
    arrays, rng = random_arrays(4, [2, 3, 2]), np.random.default_rng(0)
    lambdas = [rng.uniform(0.5, 1, array.shape[2]) for array in arrays[:-1]]
    gammas = [(a / s).swapaxes(0, 1) for a, s in zip(arrays, [*lambdas, 1], strict=True)]
    assert_amplitudes((gammas, lambdas), dense.vector(arrays))
    sites = normal(rng, (3, 2))
    assert_amplitudes((sites.reshape(3, 2, 1, 1), np.ones((2, 1))), dense.kron(*sites))


def test_any_object_with_an_array():
    class Holder:
        def __array__(self, dtype=None, copy=None):
            return np.arange(8.0)

    assert_amplitudes(Holder(), np.arange(8))
    Holder.nelec = (1, 1)  # like ffsim's StateVector
    with pytest.raises(TypeError, match="CI vector"):
        rt.as_mps(Holder())


def test_qiskit_operators_are_not_read_as_arrays():
    from qiskit.quantum_info import DensityMatrix, Pauli

    for operator in (DensityMatrix.from_label("01"), Pauli("X" * 40)):
        with pytest.raises(TypeError, match="is not a state"):
            rt.as_mps(operator)


def test_qubits_that_could_be_a_chain_with_one_electron_site_are_read_with_a_warning():
    first, middle, last = arrays = random_arrays(3, [2, 4])
    stored = [first[0], middle.transpose(1, 0, 2), last[..., 0].T]
    with pytest.warns(UserWarning, match="electron_basis.*read as qubits, in the order 'plr'"):
        assert_amplitudes(stored, dense.vector(arrays))
