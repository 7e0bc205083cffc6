"""``GAMPS.expect_majoranas``, against explicit Majorana matrices."""

import numpy as np
import pytest

import replica_tn as rt
from tests import dense


@pytest.mark.parametrize("reflected", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_every_degree_in_any_order(n, reflected):
    state, rng = rt.GAMPS.random(rt.RandomMPS(n, 3), seed=n), np.random.default_rng(0)
    state = rt.GAMPS(state.psi, state.rotation * [(-1) ** reflected, *[1] * (2 * n - 1)])
    vector = state.to_dense()
    for degree in range(2 * n + 1):
        for indices in (rng.permutation(2 * n)[:degree], rng.integers(2 * n, size=degree)):
            expected = np.vdot(vector, dense.string(n, indices) @ vector)
            assert state.expect_majoranas(indices) == pytest.approx(expected, abs=1e-13)


def test_wick_holds_on_a_long_gaussian_chain():
    state = rt.GAMPS.random(rt.RandomMPS(100, 2, parity=True), seed=0)
    m, (a, b, c, d) = 1j * state.covariance_matrix(), (3, 50, 121, 199)
    wick = m[a, b] * m[c, d] - m[a, c] * m[b, d] + m[a, d] * m[b, c]
    assert state.expect_majoranas((a, b)) == pytest.approx(m[a, b], abs=1e-13)
    assert state.expect_majoranas((a, b, c, d)) == pytest.approx(wick, abs=1e-13)
    assert abs(state.expect_majoranas(range(200))) == pytest.approx(1)
    with pytest.raises(MemoryError, match=r"degree 40 needs .* flops"):
        state.expect_majoranas(range(40))


@pytest.mark.parametrize(
    ("indices", "error"),
    [((0, 6), ValueError), ((-1,), ValueError), ((0.5,), ValueError), (3, TypeError)]
    + [(unordered, TypeError) for unordered in ("01", {0, 1})],
)
def test_bad_indices(indices, error):
    with pytest.raises(error, match=r"ind(ex|ices) must be"):
        rt.GAMPS.random(rt.RandomMPS(3, 2), seed=0).expect_majoranas(indices)
