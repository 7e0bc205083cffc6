import itertools
import math

import numpy as np
import pytest

import replica_tn as rt
from tests import dense
from tests.helpers import random_arrays

II, XX, YY, ZZ = (np.kron(pauli, pauli) for pauli in (dense.ID, dense.X, dense.Y, dense.Z))
OO, XY = 0 * II, XX + YY
PAPER_W = {
    2: [[II, -XY, -ZZ], [OO, ZZ, XY], [OO, OO, II]],
    3: [[ZZ, XY, -II, OO], [OO, II, -XY, -ZZ], [OO, OO, ZZ, XY], [OO, OO, OO, II]],
}


@pytest.mark.parametrize("n", [1, 2, 3])
def test_mpo_is_the_sum_over_majorana_strings(n):
    for degree in range(2 * n + 1):
        mpo = rt.pairing_mpo(n, degree)
        np.testing.assert_allclose(
            dense.by_copy(mpo.to_dense(), n), dense.pairing(n, degree), atol=1e-14
        )
        assert n == 1 or mpo.max_bond() <= degree + 1


@pytest.mark.parametrize("degree", [2, 3])
def test_mpo_equals_the_papers_w_matrices(degree):
    n, w = 4, PAPER_W[degree]
    row = w[0]
    for _ in range(n - 1):
        row = [sum(np.kron(row[a], w[a][b]) for a in range(degree + 1)) for b in range(degree + 1)]
    expected = row[degree] / (2**n * math.sqrt(math.comb(2 * n, degree)))
    np.testing.assert_allclose(rt.pairing_mpo(n, degree).to_dense(), expected, atol=1e-14)


def test_mpos_are_orthonormal():
    mpos = [rt.pairing_mpo(7, degree) for degree in range(15)]
    gram = [[first.H @ second for first in mpos] for second in mpos]
    np.testing.assert_allclose(gram, np.eye(15), atol=1e-13)


def test_mpo_of_a_long_chain_keeps_its_norm():
    assert rt.pairing_mpo(1200, 3).norm() == pytest.approx(1, rel=1e-10)


def test_counting_mpo_holds_every_degree():
    n = 3
    for degree in range(2 * n + 1):
        matrix = dense.by_copy(rt.counting_mpo(n).isel({"degree": degree}).to_dense(), n)
        scale = (-1) ** (degree // 2) * 2**n * math.sqrt(math.comb(2 * n, degree))
        np.testing.assert_allclose(matrix, scale * dense.pairing(n, degree), atol=1e-12)
    assert rt.counting_mpo(n, max_degree=2).ind_size("degree") == 3


def test_the_three_layers_contract_in_plain_quimb():
    arrays = random_arrays(3, 2)
    rho = dense.power(dense.vector(arrays))
    network = rt.replica_network(arrays)
    assert {"INPUT", "PAIRING", "KET", "BRA", "COPY0", "COPY1", "I2"} <= set(network.tags)
    assert network.select("INPUT").num_tensors == 12
    np.testing.assert_allclose(
        network.contract(all).data, dense.weights(dense.vector(arrays)), atol=1e-13
    )
    alpha = rt.replica_network(arrays, rt.pairing_mpo(3, 3)).contract(all)
    assert alpha == pytest.approx(np.trace(dense.pairing(3, 3) @ rho))
    purity = rt.replica_network(arrays, rt.Purity(1).mpo(3)).contract(all)
    assert purity == pytest.approx(dense.purity(dense.vector(arrays), 1))
    layer = rt.input_layer(arrays).to_dense(["k0", "k1", "k2"], ["b0", "b1", "b2"])
    np.testing.assert_allclose(dense.by_copy(layer, 3), rho, atol=1e-14)


def test_the_network_of_a_ring_is_normalised():
    import quimb.tensor as qtn

    ring = 7 * qtn.MPS_rand_state(4, 2, cyclic=True, seed=0)
    values = rt.replica_network(ring).contract(all, optimize="greedy").data
    np.testing.assert_allclose(values, dense.weights(ring.to_dense()), rtol=1e-10)


def test_the_network_draws():
    figure = rt.replica_network(random_arrays(3, 2)).draw(
        color=["KET", "BRA", "PAIRING"], return_fig=True
    )
    assert figure.axes


def test_shared_tensors_cannot_be_changed_by_accident():
    mpo = rt.pairing_mpo(6, 4)
    with pytest.raises(ValueError, match="read-only"):
        mpo[3].data[...] = 0
    assert (2 * mpo).norm() == pytest.approx(2)


@pytest.mark.parametrize(("n", "degree"), [(0, 0), (3, 7), (3, -1), (3, 1.5)])
def test_bad_degrees(n, degree):
    with pytest.raises(ValueError, match=r"(n_qubits|degree) must be an integer"):
        rt.pairing_mpo(n, degree)


def test_pairing_tensors_commute_with_gaussian_unitaries():
    for unitary, degree in itertools.product(dense.signed_permutations(2)[::37], range(5)):
        matrix, doubled = (
            dense.by_copy(rt.pairing_mpo(2, degree).to_dense(), 2),
            np.kron(unitary, unitary),
        )
        np.testing.assert_allclose(doubled @ matrix, matrix @ doubled, atol=1e-14)
