import math
from fractions import Fraction

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import normal, random_arrays

OPERATORS = [
    rt.IPR(),
    rt.FAF(),
    rt.Purity(0),
    rt.Purity(2),
    rt.Purity(3),
    rt.Purity([1]),
    rt.Purity({0, 2}),
]


def dense_beta(matrix, n):
    return [np.trace(matrix @ dense.pairing(n, degree)).real for degree in range(2 * n + 1)]


@pytest.mark.parametrize("operator", OPERATORS, ids=repr)
def test_closed_form_beta_equals_the_trace_with_the_mpo(operator):
    matrix = dense.by_copy(operator.mpo(3).to_dense(), 3)
    np.testing.assert_allclose(operator.beta(3), dense_beta(matrix, 3), atol=1e-12)
    contracted = rt.BoundaryOperator.from_mpo(operator.mpo(60))
    np.testing.assert_allclose(contracted.beta(60), operator.beta(60), rtol=1e-12)


def test_mpos_are_the_papers_operators():
    n = 3
    pairs = [dense.string(n, (a, b)) for a in range(2 * n) for b in range(a + 1, 2 * n)]
    expected = {
        rt.FAF(): n * np.eye(4**n) + sum(np.kron(pair, pair) for pair in pairs),
        rt.IPR(): dense.all_equal(n),
        rt.Purity(2): dense.cycle(n, [0, 1]),
        rt.Purity([2, 0]): dense.cycle(n, [0, 2]),
    }
    for operator, matrix in expected.items():
        np.testing.assert_allclose(dense.by_copy(operator.mpo(n).to_dense(), n), matrix, atol=1e-14)
    assert rt.FAF().mpo(1).to_dense().shape == (4, 4)


def test_scattered_qubits_differ_from_a_block():
    twirled = rt.twirl(rt.RandomMPS(20, 2))
    assert twirled.expect(rt.Purity(range(4))) == twirled.expect(rt.Purity(4))
    assert twirled.expect(rt.Purity(range(4, 20))) == pytest.approx(
        twirled.expect(rt.Purity(4)), rel=1e-14
    )
    assert twirled.expect(rt.Purity([0, 5, 10, 15])) < 0.99 * twirled.expect(rt.Purity(4))


def test_a_users_mpo_on_a_long_chain():
    twirled = rt.twirl(rt.RandomMPS(700, 4))
    for operator in (rt.IPR(), rt.Purity(350)):
        own = rt.BoundaryOperator.from_mpo(operator.mpo(700))
        assert twirled.log2_expect(own) == pytest.approx(twirled.log2_expect(operator), rel=1e-13)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_users_random_mpo(cyclic):
    n = 3
    mpo = qtn.MPO_rand_herm(n, 3, phys_dim=4, dtype=complex, cyclic=cyclic, seed=0)
    mpo.exponent = 1.5
    matrix, arrays = dense.by_copy(mpo.to_dense(), n), random_arrays(n, 2)
    operator = rt.BoundaryOperator.from_mpo(mpo)
    np.testing.assert_allclose(operator.beta(n), dense_beta(matrix, n), atol=1e-12)
    rho = dense.power(dense.vector(arrays))
    assert rt.twirl(arrays).expect(operator) == pytest.approx(
        np.trace(matrix @ dense.twirl(rho, n)).real
    )
    assert rt.moment(arrays).expect(operator) == pytest.approx(np.trace(matrix @ rho).real)


def test_a_subclass_needs_only_an_mpo_or_only_a_closed_form():
    class Parity(rt.BoundaryOperator):
        def mpo(self, n_qubits):
            return qtn.MPO_product_operator([np.kron(dense.Z, dense.Z)] * n_qubits)

    class FourthWeight(rt.BoundaryOperator):
        def coefficients(self, n_qubits):
            return [0, 0, 0, 0, Fraction(1, 3)]

    arrays = random_arrays(4, 3)
    weights = dense.weights(dense.vector(arrays))
    assert rt.twirl(arrays).expect(Parity()) == pytest.approx(weights[-1])
    assert rt.twirl(arrays, max_degree=4).expect(FourthWeight()) == pytest.approx(weights[4] / 3)
    assert FourthWeight().beta(4)[4] == pytest.approx(16 * math.sqrt(70) / 3)
    with pytest.raises(TypeError, match="does not define an mpo"):
        rt.moment(arrays).expect(FourthWeight())


def test_bad_operators():
    twirled, rng = rt.twirl(random_arrays(3, 2)), np.random.default_rng(0)
    from_mpo = rt.BoundaryOperator.from_mpo
    cases = {
        "from 0 to 3, not 4": lambda: twirled.expect(rt.Purity(4)),
        "from 0 to 2, not 3": lambda: twirled.expect(rt.Purity([0, 3])),
        "at least 0, not -1": lambda: rt.Purity(-1),
        "not 1.5": lambda: rt.Purity(1.5),
        "not True": lambda: rt.Purity([True, False]),
        "distinct": lambda: rt.Purity([1, 1]),
        "not linear": lambda: rt.FramePotential().mpo(3),
        "for two copies": lambda: rt.IPR(copies=3).coefficients(3),
        "4 sites": lambda: twirled.expect(from_mpo(rt.IPR().mpo(4))),
        "site 0 has 2 by 2": lambda: from_mpo(qtn.MPO_identity(3)),
        "MatrixProductOperator": lambda: from_mpo(np.eye(4)),
        "other open index": lambda: from_mpo(rt.counting_mpo(3)),
        "acts on 3 copies": lambda: twirled.expect(rt.IPR(copies=3)),
        "not Hermitian": lambda: twirled.expect(
            from_mpo(qtn.MPO_product_operator([normal(rng, (4, 4))] * 3))
        ),
        "log2_expect": lambda: rt.Purity(3).beta(1200),
    }
    for message, call in cases.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()
