"""The twirl of a mixed state, against dense matrices."""

import itertools
import json
import math

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
import scipy.stats

import replica_tn as rt
from benchmarks import zoo
from tests import dense
from tests.helpers import KINDS, assert_weights, normal, random_arrays, regauged
from tests.mixed_states import FORMS, as_mpo, matrix_of, purified, purifying_arrays, squared

forms = pytest.mark.parametrize("form", FORMS)


@forms
@pytest.mark.parametrize(("real", "parity"), KINDS)
def test_weights_and_covariance(form, real, parity):
    for n, bond in ((1, 1), (2, 2), (5, 3)):
        arrays = purifying_arrays(n, bond, n, real, parity)
        state, rho = FORMS[form](arrays), matrix_of(arrays)
        expected = dense.mixed_weights(rho)
        assert_weights(rt.twirl(state).weights, expected)
        assert_weights(rt.twirl(state, max_degree=3).weights, expected[:4])
        np.testing.assert_allclose(
            rt.covariance_matrix(state), dense.mixed_covariance(rho), atol=1e-13
        )
        assert rt.faf(state) == pytest.approx(n - expected[2], abs=1e-12)


@forms
def test_the_network(form):
    arrays = purifying_arrays(3, 2)
    state, expected = FORMS[form](arrays), dense.mixed_weights(matrix_of(arrays))
    twirled = rt.twirl(state, method="network")
    assert twirled.method == "network"
    assert_weights(twirled.weights, expected)
    assert_weights(rt.replica_network(state).contract(all, optimize="greedy").data.real, expected)


def test_the_matchgate_group_gives_the_dense_twirl():
    """The reference of the next test is no projection by assumption: it is this finite average."""
    rho = matrix_of(purifying_arrays(2, 2))
    moved = [u @ rho @ u.conj().T for u in dense.signed_permutations(2)]
    average = dense.sum_of_krons(moved, moved) / len(moved)
    np.testing.assert_allclose(dense.twirl(np.kron(rho, rho), 2), average, atol=1e-14)


@forms
@pytest.mark.parametrize("parity", [False, True])
def test_every_quantity(form, parity):
    n, arrays = 4, purifying_arrays(4, 2, seed=1, parity=parity)
    rho, tw = matrix_of(arrays), rt.twirl(FORMS[form](arrays))
    twirled = dense.twirl(np.kron(rho, rho), n)

    def average(operator):
        return np.trace(operator @ twirled).real

    purities = [average(dense.cycle(n, range(m))) for m in range(n + 1)]
    np.testing.assert_allclose(tw.page_curve(), -np.log2(purities), atol=1e-12)
    assert tw.purity == pytest.approx(np.trace(rho @ rho).real, rel=1e-12)
    assert tw.expect(rt.Purity([0, 2])) == pytest.approx(average(dense.cycle(n, [0, 2])), rel=1e-12)
    assert tw.expect(rt.IPR()) == pytest.approx(average(dense.all_equal(n)), rel=1e-12)
    assert tw.expect(rt.FramePotential()) == pytest.approx(average(twirled), rel=1e-12)
    np.testing.assert_allclose(tw.sectors, dense.sectors(twirled, n), atol=1e-13)
    assert tw.sectors[n + 2] > 1e-3  # antisymmetric, and so empty for a pure state
    alpha = [np.vdot(dense.pairing(n, k), twirled).real for k in range(2 * n + 1)]
    np.testing.assert_allclose(tw.alpha, alpha, atol=1e-14)
    mpo = qtn.MPO_rand_herm(n, 2, phys_dim=4, seed=0)
    own = average(dense.by_copy(mpo.to_dense(), n))
    assert tw.expect(rt.BoundaryOperator.from_mpo(mpo)) == pytest.approx(own, rel=1e-10)

    swap, both = dense.cycle(n, range(n)), np.kron(rho, rho)
    parities = [dense.kron(*[dense.Z.real] * 2 * n)]
    for reference, signs in (("haar", []), ("parity", parities)):
        # The average over a group is the projection on the operators that commute with it.
        basis = np.array([a @ b for a in (swap, swap @ swap) for b in (swap @ swap, *signs)])
        flat = basis.reshape(len(basis), -1).T
        haar = (flat @ np.linalg.lstsq(flat, both.ravel(), rcond=None)[0]).reshape(both.shape)
        distance = dense.trace_distance(twirled, haar)
        assert tw.trace_distance(reference) == pytest.approx(distance, abs=1e-12)
        deviation = average(dense.all_equal(n)) / np.trace(dense.all_equal(n) @ haar).real - 1
        assert tw.deviation(rt.IPR(), reference) == pytest.approx(deviation, abs=1e-12)
        potential = tw.as_dict(reference)["haar"]["log2_frame_potential"]
        assert potential == pytest.approx(math.log2(np.vdot(haar, haar).real), abs=1e-12)


@pytest.mark.filterwarnings("ignore:the .* is .* with an estimated round-off")
def test_the_parity_reference_is_the_average_over_unitaries_that_keep_parity():
    rho, rng, total = matrix_of(purifying_arrays(2, 2)), np.random.default_rng(0), []
    for blocks in scipy.stats.unitary_group.rvs(2, 3000, rng).reshape(-1, 2, 2, 2):
        unitary = np.zeros((4, 4), complex)
        unitary[np.ix_([0, 3], [0, 3])], unitary[1:3, 1:3] = blocks
        total.append(np.sum(np.diag(unitary @ rho @ unitary.conj().T).real ** 2))
    haar = rt.twirl(rt.MixedState(rho)).as_dict("parity")["haar"]
    assert abs(2 ** haar["log2_ipr"] - np.mean(total)) < 4 * scipy.stats.sem(total)


def test_a_pure_state_gives_the_same_as_a_density_matrix():
    psi = dense.vector(random_arrays(5, 3, parity=True))
    pure, mixed = rt.twirl(psi), rt.twirl(rt.MixedState(np.outer(psi, psi.conj())))
    for reference in ("haar", "parity"):
        first, second = pure.as_dict(reference), mixed.as_dict(reference)
        for key in ("faf", "half_chain_entropy", "ipr_deviation", "trace_distance"):
            assert second[key] == pytest.approx(first[key], abs=1e-12)
            assert second["haar"][key] == pytest.approx(first["haar"][key], abs=1e-12)


@pytest.mark.parametrize("anisotropy", [0, 1])
def test_only_a_free_chain_is_its_gaussian_reference(anisotropy):
    rho = dense.thermal(dense.xxz(5, anisotropy, field=0.2), beta=2)
    tw = rt.twirl(rt.MixedState(rho))
    # The Gaussian state itself, from the quadratic Hamiltonian that has this covariance.
    values, vectors = np.linalg.eigh(1j * dense.mixed_covariance(rho))
    couplings, gammas = (vectors * np.arctanh(values)) @ vectors.conj().T, dense.majoranas(5)
    gaussian = dense.thermal(np.einsum("ab,aij,bjk->ik", couplings, gammas, gammas) / 2, beta=1)
    np.testing.assert_allclose(
        dense.mixed_covariance(gaussian), dense.mixed_covariance(rho), atol=1e-12
    )
    assert_weights(tw.gaussian.weights, dense.mixed_weights(gaussian))
    assert tw.gaussian.purity == pytest.approx(np.trace(gaussian @ gaussian).real, rel=1e-12)
    difference = abs(tw.weights[4] / tw.gaussian.weights[4] - 1)
    assert difference > 0.1 if anisotropy else difference < 1e-12
    assert tw.expect(rt.FAF()) > 1


def test_the_table_and_the_picture():
    tw = rt.twirl(rt.MixedState(rho := matrix_of(purifying_arrays(3, 2))))
    text, values = tw.summary(), json.loads(json.dumps(tw.as_dict(), allow_nan=False))
    assert "FAF" not in text
    assert "non-gaussianity" not in text.lower()
    assert f"{np.trace(rho @ rho).real:.12f}" in text
    assert f"{tw.gaussian.weights[4]:.12g}" in text
    np.testing.assert_allclose(
        values["log2_weights"], np.log2(dense.mixed_weights(rho)), atol=1e-12
    )
    assert values["gaussian"]["log2_weights"][1] is None
    page, _, weights = tw.plot().axes
    np.testing.assert_array_equal(page.lines[2].get_ydata(), tw.gaussian.page_curve())
    np.testing.assert_array_equal(weights.lines[0].get_ydata(), tw.log2_weights)
    cut = rt.twirl(rt.MixedState(rho), max_degree=4)
    assert cut.as_dict()["purity"] is None
    assert "N - w_2" in cut.summary()
    with pytest.raises(ValueError, match="max_degree=4"):
        cut.deviation(rt.FAF())


@pytest.mark.filterwarnings("ignore:the .* is .* with an estimated round-off")
@forms
def test_infinite_temperature(form):
    tw = rt.twirl(FORMS[form]([np.eye(2)[None, :, :, None]] * 4))
    np.testing.assert_allclose(tw.weights, np.eye(9)[0], atol=1e-28)
    np.testing.assert_allclose(tw.page_curve(), range(5), atol=1e-14)
    np.testing.assert_allclose(tw.sectors, [math.comb(8, p) / 256 for p in range(9)], atol=1e-15)
    assert tw.as_dict()["purity"] == pytest.approx(1 / 16)


def test_global_noise_is_not_lost_beside_a_pure_state():
    """In norm the identity is 2^(−N/2) of the rest. In this gauge it also outgrows float64."""
    n, site = 120, np.zeros((2, 2, 2, 2))
    site[0, :, :, 0], site[1, :, :, 1] = np.diag([1.0, 0]), 2**11 * np.eye(2)
    arrays = [np.tensordot([[0.25, 0.75]], site, 1), *[site * [1, 2.0 ** (-4 * n)]] * 3]
    arrays += [*[site] * (n - 5), site.sum(axis=3, keepdims=True)]
    tw = rt.twirl(rt.MixedState(as_mpo(arrays)))
    expected = [0, *(math.log2(math.comb(n, k) / 16) for k in range(1, tw.max_degree // 2 + 1))]
    np.testing.assert_allclose(tw.log2_weights[::2], expected, atol=1e-11)
    assert tw.gaussian.weights[2] == pytest.approx(n / 16)


@pytest.mark.filterwarnings("ignore:w_.* is small by cancellation")
@pytest.mark.parametrize("form", ["MPO", "purification"])
def test_weights_far_below_float64(form):
    n, nu = 100, 2.0**-10
    tw = rt.twirl(FORMS[form]([np.diag([1 + nu, 1 - nu])[None, :, :, None] ** 0.5] * n))
    expected = [math.log2(math.comb(n, k)) - 20 * k for k in range(n + 1)]
    np.testing.assert_allclose(tw.log2_weights[::2], expected, atol=1e-9)
    with pytest.raises(OverflowError, match="log2_weights"):
        _ = tw.weights


class Weight(rt.BoundaryOperator):
    def __init__(self, degree):
        self.degree = degree

    def coefficients(self, n_qubits):
        return [0] * self.degree + [1]


@pytest.mark.filterwarnings("ignore::replica_tn.AccuracyWarning")
@pytest.mark.parametrize("method", ["sweep", "network"])
@forms
def test_round_off_of_a_hot_state_is_covered(form, method):
    """Turned by a Gaussian gate on each bond, so that no tensor keeps its exact zeros."""
    n, nu, rng = 4, 1e-4, np.random.default_rng(0)
    root = dense.kron(*[np.diag([1 + nu, 1 - nu]) ** 0.5] * n)
    for a, b in itertools.pairwise(dense.majoranas(n)):
        angle = rng.uniform(0, 3)
        root = (math.cos(angle) * np.eye(2**n) + math.sin(angle) * a @ b) @ root
    mpo = qtn.MatrixProductOperator.from_dense(root, cutoff=1e-28)
    mpo.permute_arrays("ludr")
    arrays = [mpo[0].data[None], *mpo.arrays[1:-1], mpo[n - 1].data[..., None]]
    tw = rt.twirl(FORMS[form](arrays), method=method)
    for k in range(1, n + 1):
        assert_covered(tw, 2 * k, math.comb(n, k) * nu ** (2 * k))
    assert tw.log2_expect_error(Weight(2)) < 1e-5


@pytest.mark.filterwarnings("ignore::replica_tn.AccuracyWarning")
@pytest.mark.parametrize("method", ["sweep", "network"])
@pytest.mark.parametrize("beta", [1e-3, 1e-4, 1e-5, 1e-6])
def test_round_off_of_a_hot_purification_with_schmidt_values_down_to_round_off(beta, method):
    """Its least Schmidt states reach over the whole chain, and so do their errors."""
    n, arrays = 5, []
    root = scipy.linalg.expm(-beta / 2 * dense.xxz(n, 1.0).real).reshape((2,) * 2 * n)
    rest = root.transpose(np.arange(2 * n).reshape(2, n).T.ravel()).reshape(1, -1)
    for _ in range(n):
        left, values, right = np.linalg.svd(rest.reshape(4 * len(rest), -1), full_matrices=False)
        arrays.append(left.reshape(len(rest), 2, 2, -1))
        rest = values[:, None] * right
    tw = rt.twirl(purified(arrays), method=method)
    exact = dense.weights_in_integers(arrays)
    for degree in range(2, 2 * n + 1, 2):
        assert_covered(tw, degree, exact[degree])
    assert tw.log2_expect_error(Weight(4)) < 1e-13 / beta**2


def assert_covered(tw, degree, exact):
    """Within its error, or else given as zero, in which case it is below what floats can hold."""
    if tw.as_dict()["log2_weights"][degree] is None:
        assert exact < 1e-20
    else:
        miss = math.log2(tw.expect(Weight(degree)) / exact)
        assert abs(miss) <= tw.log2_expect_error(Weight(degree)) + 1e-10


@pytest.mark.filterwarnings("ignore:w_. is small by cancellation")
def test_a_bad_gauge_costs_its_digits_once_and_says_so():
    arrays = squared(purifying := purifying_arrays(4, 2))
    flat = regauged([a.reshape(len(a), 4, -1) for a in arrays])
    rotation = np.linalg.qr(normal(np.random.default_rng(0), (4, 4)))[0]
    gauge = rotation * [1e-4, 1, 1, 1] @ rotation.conj().T
    flat[1], flat[2] = flat[1] @ gauge, np.tensordot(np.linalg.inv(gauge), flat[2], 1)
    tw = rt.twirl(rt.MixedState(as_mpo([a.reshape(len(a), 2, 2, -1) for a in flat])))
    misses = np.abs(tw.log2_weights - np.log2(dense.mixed_weights(matrix_of(purifying))))
    errors = [tw.log2_expect_error(Weight(k)) for k in range(1, 9)]
    assert 1e-14 < misses.max() < 1e-10
    assert (misses[1:] < errors).all()


@pytest.mark.filterwarnings("error")
def test_a_hot_mpo_is_not_taken_for_a_superposition():
    tw = rt.twirl(rt.MixedState(qtn.MPO_product_operator([np.diag([1 + 2**-30, 1 - 2**-30])] * 4)))
    assert tw.expect(Weight(2)) == pytest.approx(4 * 2.0**-60, rel=1e-12, abs=0)


def test_max_bond_keeps_the_ancillas_and_bounds_the_sectors():
    arrays = [a * 0.3 ** np.arange(a.shape[3]) for a in purifying_arrays(4, 4)]
    state, rho = purified(arrays), matrix_of(arrays)
    assert rt.twirl(state, max_bond=4).fidelity == 1
    for max_bond in (1, 3):
        tw = rt.twirl(state, max_bond=max_bond)
        miss = np.abs(tw.sectors - dense.sectors(np.kron(rho, rho), 4)).sum() / 2
        assert 1e-6 < miss <= tw.error_bound < 1
        assert tw.purity < 0.9


@pytest.mark.parametrize("parity", [False, True])
def test_tolerance_covers_the_error(parity):
    arrays = purifying_arrays(6, 10, real=True, parity=parity)
    arrays = [a * (1.0 + np.arange(a.shape[3])) ** -2.5 for a in arrays]
    exact = rt.twirl(rt.MixedState(matrix_of(arrays)))
    tw = rt.twirl(purified(arrays), tolerance=3e-3, max_bond=9)  # or it would be exact
    assert tw.ladder.end == "tolerance"
    misses = np.abs(tw.page_curve() - exact.page_curve())
    assert misses.max() > 1e-9
    assert (misses <= tw.page_curve_error() + 1e-14).all()
    for operator in (rt.IPR(), rt.FramePotential()):
        miss = abs(tw.deviation(operator) - exact.deviation(operator))
        assert miss <= tw.deviation_error(operator)
    np.testing.assert_allclose(tw.gaussian.weights, exact.gaussian.weights, atol=1e-12)
    rows = {words[0]: words[1:] for words in map(str.split, tw.summary().splitlines()) if words}
    for name, right in (("purity", exact.purity), ("w_4", exact.weights[4])):
        value, sign, error = rows[name][:3]
        assert sign == "±"
        assert abs(float(value) - right) <= float(error) < 0.01 * right


def test_an_mpo_is_twirled_exactly_or_offered_a_lower_degree():
    state = FORMS["MPO"](arrays := purifying_arrays(4, 2))
    assert_weights(rt.twirl(state, tolerance=1e-3).weights, dense.mixed_weights(matrix_of(arrays)))
    with pytest.raises(ValueError, match="max_bond compresses a pure state or a purification"):
        rt.twirl(state, max_bond=2)
    limit = rt.plan(state).peak_memory - 1
    with pytest.raises(MemoryError, match="memory_limit="):
        rt.twirl(state, memory_limit=limit)


@forms
def test_the_moment(form):
    arrays = purifying_arrays(3, 2)
    rho, moment = matrix_of(arrays), rt.moment(FORMS[form](arrays))
    purities = [np.trace(dense.cycle(3, range(m)) @ np.kron(rho, rho)).real for m in range(4)]
    np.testing.assert_allclose(moment.page_curve(), -np.log2(purities), atol=1e-12)
    assert moment.expect(rt.FramePotential()) == pytest.approx(purities[-1] ** 2)
    with pytest.raises(ValueError, match="only for pure states"):
        moment.deviation(rt.IPR())


@pytest.mark.parametrize(("beta", "jz"), [(0.8, 1.0), (0.2, 0.0)])
def test_schmidt_values_far_above_round_off_cost_the_last_weights_no_digits(beta, jz):
    tw = rt.twirl(zoo.thermal(24, 20, beta, Jz=jz, conserve="Sz"))
    assert tw.log2_expect_error(Weight(40)) < 1e-9
