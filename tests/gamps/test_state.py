import math
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import ortho_group

import replica_tn as rt
from replica_tn.gamps import state as state_module
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, random_arrays


def rotation(n, determinant, seed=0):
    matrix = ortho_group.rvs(2 * n, random_state=seed)
    matrix[:, 0] *= determinant * np.sign(np.linalg.det(matrix))
    return matrix


def unitary_of(matrix):
    """The circuit's unitary, column by column. Its phase does not depend on the state."""
    return np.array(
        [rt.GAMPS(basis, matrix).to_dense() for basis in np.eye(2 ** (len(matrix) // 2))]
    ).T


SPECIAL = [
    np.eye(6),
    -np.eye(6),
    np.eye(6)[::-1],
    np.diag([-1, 1, 1, 1, 1, 1]),
    np.roll(np.eye(6), 1, 0),
]


@pytest.mark.parametrize("matrix", [rotation(n, d) for n in (1, 2, 4) for d in (1, -1)] + SPECIAL)
def test_the_unitary_rotates_the_majoranas(matrix):
    unitary = unitary_of(matrix)
    np.testing.assert_allclose(unitary.conj().T @ unitary, np.eye(len(unitary)), atol=1e-13)
    np.testing.assert_allclose(dense.rotation_of(unitary), matrix, atol=1e-13)


def test_from_a_quadratic_hamiltonian():
    arrays, gammas = random_arrays(4, 3), np.array(dense.majoranas(4))
    h = np.random.default_rng(0).normal(size=(8, 8))
    h -= h.T
    unitary = scipy.linalg.expm(np.einsum("ab,aij,bjk->ik", h, gammas, gammas) / 4)
    state = rt.GAMPS.from_hamiltonian(arrays, h)
    assert_same_ray(state.to_dense(), unitary @ dense.vector(arrays))
    np.testing.assert_allclose(state.rotation, scipy.linalg.expm(h), atol=1e-13)
    assert rt.faf(rt.GAMPS.from_hamiltonian(arrays, 1e9 * h)) == pytest.approx(rt.faf(arrays))


@pytest.mark.parametrize("determinant", [1, -1])
def test_every_view_is_the_same_state(determinant):
    arrays = random_arrays(5, 3)
    state = rt.GAMPS(arrays, rotation(5, determinant))
    vector = state.to_dense()
    np.testing.assert_allclose(state.covariance_matrix(), dense.covariance(vector), atol=1e-13)
    circuit = state.circuit()
    assert circuit.num_gates <= 5 * 4 // 2 + 1
    assert all(
        gate.qubits in ((4,), (gate.qubits[0], gate.qubits[0] + 1)) for gate in circuit.gates
    )
    for view in (circuit, state.to_mps(), state):
        assert_same_ray(view, vector)
    assert_weights(rt.twirl(state).weights, dense.weights(vector))
    assert rt.moment(state).expect(rt.Purity(2)) == pytest.approx(dense.purity(vector, 2))


def test_correlators_at_hundreds_of_qubits():
    state = rt.GAMPS.random(rt.RandomMPS(300, 4, parity=True), seed=0)
    assert 300 - np.sum(state.covariance_matrix() ** 2) / 2 == pytest.approx(rt.faf(state.psi))
    for call in (state.to_dense, state.to_mps):
        with pytest.raises(MemoryError, match="needs about"):
            call()


def test_to_dense_works_in_place():
    state = rt.GAMPS.random(rt.RandomMPS(18, 4), seed=0)
    rt.GAMPS.random(rt.RandomMPS(2, 2), seed=0).to_dense()
    tracemalloc.start()
    vector = state.to_dense()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * vector.nbytes
    z = np.sum(np.abs(vector.reshape(2**7, 2, -1)) ** 2 * [[1], [-1]])
    assert z == pytest.approx(state.covariance_matrix()[14, 15], abs=1e-12)


@pytest.mark.parametrize("by_gates", [False, True])
def test_to_mps_reports_its_truncation(by_gates, monkeypatch, recwarn):
    monkeypatch.setattr(state_module, "_DENSE_QUBITS", 0 if by_gates else 16)
    h = 0.3 * np.diag(np.random.default_rng(0).normal(size=19), 1)
    state = rt.GAMPS.from_hamiltonian(random_arrays(10, 2), h - h.T)
    assert_same_ray(state.to_mps(), state.to_dense())
    state.to_mps(max_bond=32)
    assert not recwarn.list
    for max_bond in (1, 4):
        with pytest.warns(rt.TruncationWarning, match="fidelity") as caught:
            psi = state.to_mps(max_bond)
        fidelity = abs(np.vdot(psi.to_dense(), state.to_dense())) ** 2
        assert psi.max_bond() == max_bond
        assert caught[0].message.fidelity <= fidelity + 1e-14 < 1
        assert by_gates or caught[0].message.fidelity == pytest.approx(fidelity)
    assert caught[0].message.fidelity > 0.9


def test_a_local_rotation_of_a_long_chain_stays_an_mps():
    matrix = scipy.linalg.block_diag(np.eye(40), rotation(3, 1), np.eye(34))
    state = rt.GAMPS(random_arrays(40, 2), matrix)
    assert state.circuit().num_gates <= 4
    np.testing.assert_allclose(
        rt.covariance_matrix(state.to_mps()), state.covariance_matrix(), atol=1e-12
    )


@pytest.mark.parametrize("parity", [False, True])
def test_a_random_state_is_built_on_the_ensembles_sample(parity):
    ensemble = rt.RandomMPS(5, 4, parity)
    assert_amplitudes(rt.GAMPS.random(ensemble, 3).psi, ensemble.sample(3).to_dense())


def test_random_rotations_are_haar_in_o2n():
    matrices = np.array([rt.GAMPS.random(rt.RandomMPS(2, 1), seed).rotation for seed in range(800)])
    traces, margin = np.trace(matrices, axis1=1, axis2=2), 4 / math.sqrt(800)
    assert abs(np.mean(np.linalg.det(matrices))) < margin
    assert abs(traces.mean()) < margin
    assert abs(np.mean(traces**2) - 1) < margin * math.sqrt(2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(4), "6 × 6"),
        (1.001 * np.eye(6), "orthogonal"),
        (1j * np.eye(6), "real"),
        (np.full((6, 6), np.nan), "finite"),
    ],
)
def test_bad_rotations(matrix, message):
    with pytest.raises(ValueError, match=message):
        rt.GAMPS(random_arrays(3, 2), matrix)


def test_a_hamiltonian_must_be_antisymmetric():
    with pytest.raises(ValueError, match="antisymmetric"):
        rt.GAMPS.from_hamiltonian(random_arrays(3, 2), np.eye(6))
