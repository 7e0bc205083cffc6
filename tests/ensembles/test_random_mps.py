"""The random MPS: samples, its quimb network and the certified route, held together."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import numpy as np
import pytest

import replica_tn as rt
from tests import dense
from tests.helpers import sampled_vector

SMALL = [(1, 1, False), (1, 2, True), (3, 1, False), (4, 2, False), (4, 3, False), (4, 5, False)]
SMALL += [(4, 8, False), (3, 4, True), (4, 1, True), (4, 2, True), (4, 4, True), (4, 6, True)]


def dense_moment(ensemble, copies=2):
    return dense.by_copy(ensemble.moment_mpo(copies).to_dense(), ensemble.n_qubits, copies)


@pytest.mark.parametrize(
    ("n", "chi", "parity", "copies"),
    [
        (3, 1, False, 2),
        (3, 3, False, 2),
        (3, 2, True, 2),
        (4, 4, True, 2),
        (3, 2, False, 3),
        (2, 1, False, 4),
        (3, 2, True, 3),
    ],
)
def test_moment_mpo_is_the_mean_over_samples(n, chi, parity, copies):
    ensemble, rng, count = rt.RandomMPS(n, chi, parity), np.random.default_rng(0), 2500
    states = np.array([sampled_vector(ensemble, rng) for _ in range(count)])
    np.testing.assert_allclose(np.linalg.norm(states, axis=1), 1, rtol=1e-13)
    copied = states
    for _ in range(copies - 1):
        copied = (copied[:, :, None] * states[:, None]).reshape(count, -1)
    exact = dense_moment(ensemble, copies)
    distance = np.linalg.norm(copied.T @ copied.conj() / count - exact) ** 2
    assert distance == pytest.approx((1 - np.vdot(exact, exact).real) / count, rel=0.5)


@pytest.mark.parametrize(("chi", "parity"), [(3, False), (4, True), (6, True)])
def test_weights_are_the_mean_over_samples(chi, parity):
    ensemble = rt.RandomMPS(5, chi, parity)
    samples = np.array([dense.weights(sampled_vector(ensemble, seed)) for seed in range(1000)])
    miss = np.abs(samples.mean(axis=0) - rt.twirl(ensemble).weights)
    assert np.all(miss <= 4 * samples.std(axis=0) / math.sqrt(len(samples)) + 1e-12)


@pytest.mark.parametrize(("n", "chi", "parity"), [*SMALL, (2, 1, False), (5, 6, True)])
def test_the_mps_holds_the_state_whose_statistics_are_tested(n, chi, parity):
    ensemble, first, second = rt.RandomMPS(n, chi, parity), *map(np.random.default_rng, (0, 0))
    for seeds in [(1, 1), (2, 2), (first, second), (first, second)]:
        vector = np.ravel(ensemble.sample(seeds[0]).to_dense())
        np.testing.assert_allclose(vector, sampled_vector(ensemble, seeds[1]), rtol=0, atol=1e-15)


def test_samples():
    ensemble = rt.RandomMPS(6, 6, parity=True)
    assert ensemble.sample(0).bond_sizes() == [6, 6, 6, 4, 2]
    np.testing.assert_array_equal(ensemble.sample(3).to_dense(), ensemble.sample(3).to_dense())
    parity = np.diag(dense.kron(*[dense.Z.real] * 6))
    signs = [parity @ np.abs(np.ravel(ensemble.sample(seed).to_dense())) ** 2 for seed in range(20)]
    assert set(np.round(signs, 12)) == {1, -1}
    assert (rt.RandomMPS(9, 3).moment_mpo().max_bond(), ensemble.moment_mpo().max_bond()) == (2, 4)
    with pytest.raises(MemoryError, match="a sample of"):
        rt.RandomMPS(100, 2**30).sample(0)


@pytest.mark.parametrize(("n", "chi", "parity"), SMALL)
def test_every_quantity_against_the_dense_twirl(n, chi, parity):
    ensemble = rt.RandomMPS(n, chi, parity)
    exact, haar = dense.twirl(dense_moment(ensemble), n), dense.haar_moment(n, parity=parity)
    twirled = rt.twirl(ensemble)
    alpha = [np.vdot(dense.pairing(n, degree), exact).real for degree in range(2 * n + 1)]
    np.testing.assert_allclose(twirled.alpha, alpha, atol=1e-15)
    np.testing.assert_allclose(twirled.sectors, dense.sectors(exact, n), atol=1e-14)
    np.testing.assert_allclose(
        [float(w) for w in twirled.exact_weights()], twirled.weights, rtol=1e-15
    )
    assert twirled.trace_distance() == pytest.approx(dense.trace_distance(exact, haar), abs=1e-14)
    ipr = np.vdot(dense.all_equal(n), exact).real / np.vdot(dense.all_equal(n), haar).real
    assert twirled.deviation(rt.IPR()) == pytest.approx(ipr - 1, abs=1e-14)
    potential = np.vdot(exact, exact).real / np.vdot(haar, haar).real
    assert twirled.deviation(rt.FramePotential()) == pytest.approx(potential - 1, abs=1e-14)


@pytest.mark.parametrize(
    ("chi", "parity"), [(1, False), (5, False), (2, True), (6, True), (2**45, True)]
)
def test_network_agrees_with_the_transfer_matrix(chi, parity):
    ensemble = rt.RandomMPS(40, chi, parity)
    by_network, certified = (rt.twirl(ensemble, method=m).weights for m in ("network", "auto"))
    step = 2 if parity else 1
    np.testing.assert_allclose(by_network[::step], certified[::step], rtol=1e-11)


def rational_weights(n, chi):
    """The recurrence of the supplement in fractions, with its explicit 2 × 2 matrices."""
    dims = [1] + [min(chi, 2 ** (n - j)) for j in range(1, n + 1)]
    by_label = [{0: Fraction(1)}, {0: Fraction(1)}]
    for left, right in reversed(list(itertools.pairwise(dims))):
        d = 2 * right
        traced = [{}, {}]
        for k, value in by_label[0].items():
            traced[0][k + 2 * (k % 2)] = 4 * value
        for (k, value), (added, factor) in itertools.product(
            by_label[1].items(), enumerate((2, 4, 2))
        ):
            traced[1][k + added] = traced[1].get(k + added, 0) + factor * value
        same = Fraction(left * left * d - left, d * (d * d - 1))
        other = Fraction(left * d - left * left, d * (d * d - 1))
        keys = traced[0].keys() | traced[1].keys()
        by_label = [
            {k: same * traced[i].get(k, 0) + other * traced[1 - i].get(k, 0) for k in keys}
            for i in (0, 1)
        ]
    return [by_label[0][k] for k in range(2 * n + 1)]


@pytest.mark.parametrize("chi", [1, 3, 16, 1000, 2**30, 2**60])
def test_every_digit_against_exact_fractions(chi):
    n = 64
    w, twirled = rational_weights(n, chi), rt.twirl(rt.RandomMPS(n, chi))
    assert twirled.exact_weights() == w
    haar = [Fraction(1)] + [Fraction(math.comb(2 * n, k), 2**n + 1) for k in range(1, 2 * n + 1)]

    def sectors(w):
        polynomials = (
            flint.fmpz_poly([-1, 1]) ** k * flint.fmpz_poly([1, 1]) ** (2 * n - k)
            for k in range(2 * n + 1)
        )
        table = np.array([[int(c) for c in p.coeffs()] for p in polynomials], object)
        return np.array([(-1) ** (k // 2) * v / 4**n for k, v in enumerate(w)], object) @ table

    formulas = {
        rt.IPR(): lambda w: (
            sum(w[2 * k] * math.comb(n, k) / math.comb(2 * n, 2 * k) for k in range(n + 1)) / 2**n
        ),
        rt.FramePotential(): lambda w: (
            sum(v * v / math.comb(2 * n, k) for k, v in enumerate(w)) / 4**n
        ),
        rt.Purity(5): lambda w: (
            sum(v * math.comb(10, k) / math.comb(2 * n, k) for k, v in enumerate(w)) / 32
        ),
        rt.FAF(): lambda w: n - w[2],
    }
    for operator, formula in formulas.items():
        assert twirled.expect(operator) == pytest.approx(float(formula(w)), rel=1e-15, abs=0)
        deviation = float(formula(w) / formula(haar) - 1)
        assert twirled.deviation(operator) == pytest.approx(deviation, rel=1e-15, abs=0)
    np.testing.assert_allclose(twirled.sectors, sectors(w).astype(float), rtol=1e-15, atol=0)
    distance = float(np.abs(sectors(w) - sectors(haar)).sum() / 2)
    assert twirled.trace_distance() == pytest.approx(distance, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("n", "chi", "parity", "expected"),
    [  # FAF, half-chain entropy, the two deviations and the trace distance, from 400-bit arithmetic
        (
            80,
            16,
            True,
            (
                77.77401626065497,
                33.2342772089282,
                0.016586666615430203,
                0.000400095175465478,
                0.007794497615355657,
            ),
        ),
        (
            320,
            2**30,
            False,
            (
                319.9999999953434,
                158.99933869533635,
                7.496188066224398e-12,
                5.5300383690733395e-21,
                2.990585845661663e-11,
            ),
        ),
    ],
)
def test_reference_values(n, chi, parity, expected):
    twirled = rt.twirl(rt.RandomMPS(n, chi, parity))
    deviations = map(twirled.deviation, (rt.IPR(), rt.FramePotential()))
    values = (
        twirled.expect(rt.FAF()),
        twirled.page_curve()[n // 2],
        *deviations,
        twirled.trace_distance(),
    )
    np.testing.assert_allclose(values, expected, rtol=1e-13)


@pytest.mark.parametrize("parity", [False, True])
def test_haar_closed_forms_and_true_zeros(parity):
    n = 12
    twirled, d = rt.twirl(rt.RandomMPS(n, 2 ** (n - 1), parity)), 2 ** (n - parity)
    by_network = rt.twirl(rt.RandomMPS(n, 2 ** (n - 1), parity), method="network")
    np.testing.assert_allclose(twirled.weights, by_network.weights, rtol=1e-12, atol=1e-13)
    assert twirled.expect(rt.IPR()) == pytest.approx(2 / (d + 1), rel=1e-15)
    assert twirled.expect(rt.FramePotential()) == pytest.approx(
        (2 - parity) / (d * (d + 1)), rel=1e-15
    )
    assert twirled.expect(rt.Purity(4)) == pytest.approx(
        (2**4 + 2**8) / (d + 1) / 2**parity, rel=1e-15
    )
    with pytest.warns(rt.AccuracyWarning, match="round-off"):
        by_network.deviation(rt.IPR())
    huge = rt.twirl(rt.RandomMPS(5000, 2**5000, parity))
    assert [
        huge.deviation(rt.IPR()),
        huge.deviation(rt.FramePotential()),
        huge.trace_distance(),
    ] == [0, 0, 0]


def test_more_true_zeros():
    assert rt.twirl(rt.RandomMPS(10**6, 2, parity=True)).expect(rt.FAF()) == 0
    twirled = rt.twirl(rt.RandomMPS(50, 4, parity=True))
    assert twirled.deviation(rt.Purity(0)) == twirled.deviation(rt.Purity(50)) == 0
    assert twirled.deviation(rt.Purity(range(50))) == 0
    assert twirled.page_curve()[[0, -1]].tolist() == [0, 0]
    assert not twirled.weights[1::2].any()
    assert twirled.log2_weights[[0, 1, -1]].tolist() == [0, -np.inf, 0]
    assert np.flatnonzero(rt.twirl(rt.RandomMPS(50, 1)).sectors).tolist() == [50, 51]
    with pytest.raises(ValueError, match="Haar value of FAF"):
        rt.twirl(rt.RandomMPS(3, 4, parity=True)).deviation(rt.FAF())


def test_the_reference_defaults_to_the_ensembles_own():
    twirled = rt.twirl(rt.RandomMPS(30, 4, parity=True))
    assert (
        twirled.trace_distance()
        == twirled.trace_distance("parity")
        < twirled.trace_distance("haar")
    )


def test_only_what_is_asked_for_is_computed():
    twirled = rt.twirl(rt.RandomMPS(10**6, 16))
    assert 1 - twirled.expect(rt.FAF()) / 10**6 == pytest.approx(
        (5 * 256 - 2) / (256 * 513), rel=1e-4
    )
    assert twirled.expect(rt.Purity(3)) == pytest.approx(1 / 8, rel=1e-4)
    assert not rt.plan(rt.RandomMPS(10**6, 16)).fits
    for call in (
        twirled.trace_distance,
        twirled.page_curve,
        lambda: twirled.log2_expect(rt.IPR()),
        twirled.exact_weights,
    ):
        with pytest.raises(MemoryError, match="limit"):
            call()


def test_values_outside_float64_name_their_logarithm():
    twirled = rt.twirl(rt.RandomMPS(1100, 4))
    for name in ("weights", "sectors"):
        with pytest.raises(OverflowError, match=f"log2_{name}"):
            getattr(twirled, name)
    with pytest.raises(OverflowError, match="log2_expect"):
        twirled.expect(rt.FramePotential())
    assert np.logaddexp2.reduce(twirled.log2_weights) == pytest.approx(1100, rel=1e-14)
    assert np.logaddexp2.reduce(twirled.log2_sectors) == pytest.approx(0, abs=1e-13)


def test_flints_precision_is_restored_across_threads():
    before = flint.ctx.prec

    def job(power):
        return rt.twirl(rt.RandomMPS(70, 2**power)).deviation(rt.FramePotential())

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(0, 60, 6))) == list(map(job, range(0, 60, 6)))
    assert flint.ctx.prec == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 2), "n_qubits must be an integer from 1"),
        ((-3, 2), "n_qubits"),
        ((2.5, 2), "n_qubits"),
        (("8", 2), "n_qubits"),
        ((4, 0), "bond_dim must be an integer of at least 1"),
        ((4, float("nan")), "bond_dim"),
        ((4, 3, True), "bond_dim must be 1 or even"),
        ((4, 2, "no"), "parity must be True or False"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.RandomMPS(*arguments)


def test_numpy_integers_do_not_overflow():
    assert rt.twirl(rt.RandomMPS(np.int32(70), np.int64(2**60))).trace_distance() == (
        rt.twirl(rt.RandomMPS(70, 2**60)).trace_distance()
    )


def test_memory_limit_and_progress_reach_the_lazy_result(capsys):
    twirled = rt.twirl(rt.RandomMPS(5000, 4), memory_limit="1MB", progress=True)
    assert twirled.expect(rt.FAF()) > 0
    assert "transfer matrix" in capsys.readouterr().err
    with pytest.raises(MemoryError, match="limit is 1 MB"):
        twirled.trace_distance()
