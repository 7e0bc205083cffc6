import math

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import random_arrays, sampled_vector


@pytest.mark.parametrize("copies", [2, 3, 4])
@pytest.mark.parametrize("cyclic", [False, True])
def test_copies_of_a_state(copies, cyclic):
    psi = 3 * qtn.MPS_rand_state(4, 2, dtype=complex, cyclic=cyclic, seed=0)
    vector, moment = dense.unit(psi.to_dense()), rt.moment(psi, copies)
    assert moment.expect(rt.IPR(copies=copies)) == pytest.approx(
        np.sum(np.abs(vector) ** (2 * copies))
    )
    scattered = vector.reshape([2] * 4).transpose(0, 2, 1, 3)
    assert moment.expect(rt.Purity([0, 2], copies=copies)) == pytest.approx(
        dense.purity(scattered, 2, copies)
    )
    assert moment.expect(rt.Purity(2, copies=copies)) == pytest.approx(
        dense.purity(vector, 2, copies)
    )
    page = [math.log2(dense.purity(vector, m, copies)) / (1 - copies) for m in range(5)]
    np.testing.assert_allclose(moment.page_curve(), page, atol=1e-12)
    assert moment.expect(rt.FramePotential(copies=copies)) == 1
    if copies == 2:
        assert moment.expect(rt.FAF()) == pytest.approx(4 - dense.weights(vector)[2])
        assert moment.deviation(rt.IPR()) == pytest.approx(np.sum(np.abs(vector) ** 4) * 17 / 2 - 1)
    if copies == 4:
        assert moment.expect(rt.StabilizerPurity()) == pytest.approx(
            np.sum(dense.pauli_spectrum(vector) ** 4) / 16
        )


@pytest.mark.parametrize(
    ("n", "chi", "parity", "copies"),
    [
        (4, 3, False, 2),
        (4, 4, True, 2),
        (3, 2, False, 3),
        (3, 2, True, 3),
        (2, 1, False, 4),
        (2, 1, True, 4),
    ],
)
def test_ensemble_against_its_dense_moment(n, chi, parity, copies):
    ensemble = rt.RandomMPS(n, chi, parity)
    exact = dense.by_copy(ensemble.moment_mpo(copies).to_dense(), n, copies)
    haar, moment = dense.haar_moment(n, copies, parity), rt.moment(ensemble, copies)
    matrices = {
        rt.IPR(copies=copies): dense.all_equal(n, copies),
        rt.Purity([1], copies=copies): dense.cycle(n, [1], copies),
    }
    pairs = {operator: (np.vdot(b, exact), np.vdot(b, haar)) for operator, b in matrices.items()}
    pairs[rt.FramePotential(copies=copies)] = np.vdot(exact, exact), np.vdot(haar, haar)
    for operator, (value, reference) in pairs.items():
        assert moment.expect(operator) == pytest.approx(value.real, rel=1e-13)
        assert moment.deviation(operator) == pytest.approx((value / reference).real - 1, rel=1e-11)


@pytest.mark.parametrize("copies", [2, 3, 4])
@pytest.mark.parametrize("parity", [False, True])
def test_a_full_bond_dimension_gives_the_haar_moment(copies, parity):
    ensemble = rt.RandomMPS(2, 2, parity)
    matrix = dense.by_copy(ensemble.moment_mpo(copies).to_dense(), 2, copies)
    np.testing.assert_allclose(matrix, dense.haar_moment(2, copies, parity), atol=1e-15)
    assert rt.moment(ensemble, copies).deviation(rt.IPR(copies=copies)) == 0


@pytest.mark.parametrize(("chi", "parity"), [(2, False), (3, False), (4, True)])
def test_annealed_stabilizer_entropy_is_the_mean_over_samples(chi, parity):
    ensemble = rt.RandomMPS(4, chi, parity)
    paulis = np.array([dense.string(4, np.flatnonzero(bits)) for bits in np.ndindex(*[2] * 8)])
    states = np.array([sampled_vector(ensemble, seed) for seed in range(1500)])
    values = (
        np.sum(np.abs(np.einsum("si,pis->sp", states.conj(), paulis @ states.T)) ** 4, axis=1) / 16
    )
    exact = rt.moment(ensemble, 4).expect(rt.StabilizerPurity())
    assert abs(values.mean() - exact) < 4 * values.std() / math.sqrt(len(values))


def test_closed_forms_at_large_n():
    n = 2000
    product, haar = (rt.moment(rt.RandomMPS(n, chi), 4) for chi in (1, 2**n))
    assert product.log2_expect(rt.StabilizerPurity()) == pytest.approx(
        n * math.log2(4 / 5), rel=1e-14
    )
    assert haar.log2_expect(rt.StabilizerPurity()) == pytest.approx(2 - n, rel=1e-14)
    with pytest.raises(OverflowError, match="log2_expect"):
        haar.expect(rt.StabilizerPurity())
    moment = rt.moment(rt.RandomMPS(n, 8))
    assert moment.expect(rt.FAF()) == rt.twirl(rt.RandomMPS(n, 8)).expect(rt.FAF())
    assert 1.5 < -moment.log2_expect(rt.Purity(n // 2)) < 3  # an area law, below log2 χ
    assert moment.deviation(rt.Purity(n)) == 0


def test_a_tiny_deviation_keeps_its_digits():
    """To first order each of the N − r − 1 truncated bonds adds 1 / 2χ to the IPR's deviation."""
    first, second = (rt.moment(rt.RandomMPS(n, 2**60)).deviation(rt.IPR()) for n in (200, 300))
    assert second - first == pytest.approx(100 / 2**61, rel=1e-12, abs=0)


def test_the_wrong_number_of_copies():
    with pytest.raises(ValueError, match="copies must be an integer from 2 to 4"):
        rt.moment(random_arrays(3, 2), copies=5)
    with pytest.raises(ValueError, match="copies=3"):
        rt.moment(rt.RandomMPS(4, 2), 3).expect(rt.IPR())


def test_a_haar_reference_of_more_digits_than_python_prints():
    moment = rt.moment(rt.RandomMPS(20_000, 1))
    with pytest.raises(OverflowError, match=r"about 2\^8300"):
        moment.deviation(rt.IPR())  # (2/3)^N against 2 / 2^N
    assert "2**20000" in repr(rt.RandomMPS(20_000, 2**20_000))


@pytest.mark.parametrize("mean", [0, 1e-9, 1e-7, 1e-3])
def test_a_value_that_is_mostly_round_off_has_no_silent_logarithm(mean):
    angle = math.acos(mean) / 2
    moment = rt.moment(qtn.MPS_product_state([np.array([math.cos(angle), math.sin(angle)])] * 10))
    sites = [np.diag([1.0, -1, -1, 1])] + [np.eye(4)] * 9
    squared_z = rt.BoundaryOperator.from_mpo(qtn.MPO_product_operator(sites))
    assert moment.expect(squared_z) == pytest.approx(mean**2, abs=1e-15)
    if mean > 1e-6:
        assert moment.log2_expect(squared_z) == pytest.approx(2 * math.log2(mean), abs=1e-9)
    else:
        with pytest.raises((ValueError, rt.AccuracyWarning), match="round-off"):
            moment.log2_expect(squared_z)
