"""The one way to ask for an error, on each kind of coefficients."""

import numpy as np
import pytest

from replica_tn.commutant.sampled import SampledWeights
from replica_tn.commutant.weights import FloatWeights
from replica_tn.numerics.scaled import Scaled


def scaled(*values):
    return Scaled.of(np.array(values, float))


def test_round_off_adds_to_the_alternatives_in_quadrature():
    weights = FloatWeights(1, scaled(1, 0.5, 0.5), scaled(0, 1e-3, 0)).with_alternatives(
        [(3.0, scaled(1, 0.51, 0.5)), (2.0, scaled(1, 0.5, 0.52))]
    )
    assert weights.error(lambda w: sum(w.up_to(2))) == pytest.approx(1e-3 + 0.05)


def test_signed_weights_keep_their_negative_sectors():
    # ⟨ψ|γ_S|ψ⟩⟨φ|γ_S|φ⟩ summed by degree, for a traceless φ − φ' = |1⟩⟨1| − |0⟩⟨0| and ψ = |0⟩.
    weights = FloatWeights(1, scaled(0, 0, -2), scaled(0, 0, 0), is_pure=False, is_signed=True)
    x, y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
    values, vectors = np.linalg.eigh(np.kron(x, x) + np.kron(y, y))
    shares = np.diag(vectors.conj().T @ np.kron(np.diag([1, 0]), np.diag([-1, 1])) @ vectors).real
    expected = [shares[np.isclose(values, 2 * (p - 1))].sum() for p in range(3)]
    assert weights.floats(lambda w: w.up_to(2)).tolist() == [0, 0, -2]
    np.testing.assert_allclose(weights.floats(FloatWeights.sectors), expected, atol=1e-15)
    assert min(expected) < 0


def test_shots_give_the_standard_error():
    counts = {2: 2500, 6: 5000, 10: 2500}
    weights = SampledWeights(6, counts, np.arange(13) % 4 == 2, "w_2")
    each = 6 - 2 * (np.repeat([*counts], [*counts.values()]) - 6) ** 2
    assert float(weights.ball(lambda w: w.up_to(2)[2])) == pytest.approx(each.mean())
    assert weights.error(lambda w: w.up_to(2)[2]) == pytest.approx(each.std() / 100, rel=1e-3)
