"""The twirl of a state, by both methods, against the dense reference."""

import contextlib
import math
import pickle
import warnings

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import replica_tn as rt
from replica_tn.readers.objects import canonical_state, read_chain
from tests import dense
from tests.helpers import KINDS, assert_weights, normal, random_arrays, regauged

METHODS = pytest.mark.parametrize("method", ["sweep", "network"])


@METHODS
@settings(max_examples=40)
@given(
    bonds=st.lists(st.integers(1, 5), max_size=5),
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(KINDS),
    hidden=st.booleans(),
)
def test_weights_of_random_states(method, bonds, seed, kind, hidden):
    arrays = random_arrays(len(bonds) + 1, bonds, seed, *kind)
    expected = dense.weights(dense.vector(arrays))
    assert_weights(
        rt.twirl(regauged(arrays) if hidden else arrays, method=method).weights, expected
    )


def test_twirled_operator_is_the_average_over_the_group():
    arrays = random_arrays(2, 2)
    group = dense.signed_permutations(2)
    assert len(group) == 384
    average = np.mean([dense.power(unitary @ dense.vector(arrays)) for unitary in group], axis=0)
    terms = (a * rt.pairing_mpo(2, n).to_dense() for n, a in enumerate(rt.twirl(arrays).alpha))
    np.testing.assert_allclose(dense.by_copy(sum(terms), 2), average, atol=1e-14)


def test_twirl_is_the_average_over_the_continuous_group():
    n, rng = 3, np.random.default_rng(0)
    psi, gammas = dense.unit(normal(rng, 2**n)), np.array(dense.majoranas(n))
    values = []
    for _ in range(3000):
        moved = psi
        for _ in range(12 + rng.integers(2)):  # a long product of reflections is Haar in O(2N)
            moved = np.tensordot(dense.unit(rng.normal(size=2 * n)), gammas, 1) @ moved
        values.append([dense.purity(moved, 1), np.sum(np.abs(moved) ** 4)])
    twirled = rt.twirl(psi)
    miss = np.mean(values, axis=0) - [twirled.expect(rt.Purity(1)), twirled.expect(rt.IPR())]
    assert np.all(np.abs(miss) < 4 * np.std(values, axis=0) / math.sqrt(len(values)))


@METHODS
@pytest.mark.parametrize("reference", ["haar", "parity"])
def test_every_quantity_against_the_dense_twirl(method, reference):
    n = 4
    arrays = random_arrays(n, 3, seed=5)
    rho = dense.power(dense.vector(arrays))
    exact, haar = dense.twirl(rho, n), dense.haar_moment(n, parity=reference == "parity")
    twirled = rt.twirl(arrays, method=method)
    faf = n * np.eye(4**n) + 2**n * math.sqrt(math.comb(2 * n, 2)) * dense.pairing(n, 2)
    operators = {rt.IPR(): dense.all_equal(n), rt.FAF(): faf}
    for sites in ([0], [0, 1], [0, 1, 2], [1], [3], [0, 2], [1, 2], [1, 3], [0, 1, 3]):
        operators[rt.Purity(sites)] = dense.cycle(n, sites)
    pairs = {op: (np.vdot(b, exact).real, np.vdot(b, haar).real) for op, b in operators.items()}
    pairs[rt.FramePotential()] = np.vdot(exact, exact).real, np.vdot(haar, haar).real
    for operator, (value, haar_value) in pairs.items():
        assert twirled.expect(operator) == pytest.approx(value, rel=1e-12)
        assert twirled.log2_expect(operator) == pytest.approx(math.log2(value), rel=1e-12)
        assert twirled.deviation(operator, reference) == pytest.approx(
            value / haar_value - 1, rel=1e-10
        )
    alpha = [np.trace(dense.pairing(n, degree) @ rho).real for degree in range(2 * n + 1)]
    np.testing.assert_allclose(twirled.alpha, alpha, rtol=1e-10)
    np.testing.assert_allclose(twirled.sectors, dense.sectors(rho, n), atol=1e-14)
    assert twirled.trace_distance(reference) == pytest.approx(dense.trace_distance(exact, haar))
    page = [-math.log2(np.vdot(dense.cycle(n, range(m)), exact).real) for m in range(n + 1)]
    np.testing.assert_allclose(twirled.page_curve(), page, atol=1e-13)


@METHODS
def test_invariance_under_matchgates_gauge_and_norm(method):
    n, rng = 9, np.random.default_rng(1)
    psi = rt.as_mps(random_arrays(n, 2))
    moved, gammas = psi.copy(), np.array(dense.majoranas(2))
    for site in (0, 3, 7):
        h = rng.normal(size=(4, 4))
        gate = scipy.linalg.expm(np.einsum("ab,aij,bjk->ik", h - h.T, gammas, gammas) / 4)
        moved.gate_split_(gate, (site, site + 1), cutoff=0)
    moved.gate_(dense.X, n - 1, contract=True)
    expected = rt.twirl(psi).weights
    assert_weights(rt.twirl(1e-30 * moved, method=method).weights, expected)
    assert_weights(rt.twirl(regauged(random_arrays(n, 2)), method=method).weights, expected)


@METHODS
def test_gaussian_closed_forms(method):
    n = 12
    psi = qtn.MPS_computational_state("011010001110")
    gate = scipy.linalg.expm(0.4j * np.kron(dense.X, dense.Y))
    for site in range(n - 1):
        psi.gate_split_(gate, (site, site + 1))
    twirled = rt.twirl(psi, method=method)
    expected = np.array([0 if k % 2 else math.comb(n, k // 2) for k in range(2 * n + 1)], float)
    assert_weights(twirled.weights, expected)
    np.testing.assert_allclose(twirled.sectors, np.eye(2 * n + 1)[n], atol=1e-13)
    assert twirled.expect(rt.FAF()) == pytest.approx(0, abs=1e-12)


def exact_product_weights(n, x2, z2):
    """log2 w_n of a uniform product state with ⟨X⟩² + ⟨Y⟩² = x2 and ⟨Z⟩² = z2, in logarithms."""
    logs = np.array([0.0])
    for _ in range(n):
        odd = np.arange(len(logs)) % 2 == 1
        new = np.full((3, len(logs) + 2), -np.inf)
        new[0, :-2] = logs + np.where(odd, math.log2(z2), 0)
        new[1, 1:-1] = logs + math.log2(x2)
        new[2, 2:] = logs + np.where(odd, 0, math.log2(z2))
        logs = np.logaddexp2.reduce(new)
    return logs


@pytest.mark.parametrize(("method", "n"), [("sweep", 2000), ("network", 300)])
def test_long_chains_keep_their_smallest_weights(method, n):
    angle = 0.76
    twirled = rt.twirl([np.array([math.cos(angle), math.sin(angle)])] * n, method=method)
    expected = exact_product_weights(n, math.sin(2 * angle) ** 2, math.cos(2 * angle) ** 2)
    assert expected.min() < -2000
    np.testing.assert_allclose(twirled.log2_weights, expected, rtol=1e-13, atol=1e-10)
    with pytest.raises(OverflowError, match="log2_weights"):
        twirled.weights  # noqa: B018


def test_network_recovers_a_tail_that_underflows():
    """Half the sites are nearly Gaussian with a tiny ⟨Z⟩ beside them: the top degrees fade out."""
    arrays = [np.array([1, 1 - 1e-4]), np.array([1.0, 0.0])] * 50
    sweep, network = (rt.twirl(arrays, method=m).log2_weights for m in ("sweep", "network"))
    assert np.sum(sweep < sweep.max() - 1100) > 0
    np.testing.assert_allclose(network, sweep, rtol=0, atol=1e-4)


def test_two_thousand_entangled_qubits():
    """Independent blocks of definite parity multiply their weight polynomials."""
    block = random_arrays(4, 2, parity=True, seed=3)
    logs = np.log2(dense.weights(dense.vector(block))[::2])
    expected = np.array([0.0])
    for _ in range(500):
        shifted = [
            np.pad(expected + w, (k, 4 - k), constant_values=-np.inf) for k, w in enumerate(logs)
        ]
        expected = np.logaddexp2.reduce(shifted)
    twirled = rt.twirl(block * 500)
    np.testing.assert_allclose(twirled.log2_weights[::2], expected, rtol=0, atol=1e-10)
    assert twirled.sectors.sum() == pytest.approx(1, abs=1e-10)
    for call, name in (
        (lambda: twirled.expect(rt.IPR()), "log2_expect"),
        (lambda: twirled.alpha, "log2_"),
    ):
        with pytest.raises(OverflowError, match=name):
            call()
    assert -2000 < twirled.log2_expect(rt.IPR()) < -1990


@pytest.mark.parametrize("violation", [1e-3, 1e-5])
def test_nearly_definite_parity_keeps_its_small_odd_weights(violation):
    """Equal Schmidt values leave the gauge free to mix the parities."""
    singlets = dense.kron(*[np.array([0, 1, -1, 0])] * 3).ravel().reshape([2] * 6)
    psi = singlets.transpose(0, 2, 4, 1, 3, 5).ravel() + violation * normal(
        np.random.default_rng(0), 64
    )
    with warnings.catch_warnings(
        action="ignore"
    ):  # w_2 of these singlets is small for another reason
        assert_weights(rt.twirl(psi).weights[1::2], dense.weights(psi)[1::2])


def state_with_mean_parity(parity):
    """Rounding its amplitudes moves ⟨Z…Z⟩ by some 1e-16, so below 1e-4 ten digits are luck."""
    psi = normal(np.random.default_rng(2), 16)
    even = np.diag(dense.kron(*[dense.Z] * 4)).real > 0
    psi[even] *= (1 + parity) * np.linalg.norm(psi[~even]) / np.linalg.norm(psi[even])
    return psi


@METHODS
def test_a_parity_that_is_small_by_accident_keeps_its_digits(method):
    psi = state_with_mean_parity(1e-4)
    expected = dense.weights(psi)
    assert expected[-1] < 2e-8
    assert_weights(rt.twirl(psi, method=method).weights, expected)


@METHODS
@pytest.mark.parametrize("parity", [1e-5, 1e-8, 1e-11])
def test_a_still_smaller_parity_is_right_to_round_off_and_lost_digits_are_reported(method, parity):
    psi = state_with_mean_parity(parity)
    lost = pytest.warns(rt.AccuracyWarning, match="w_8 is small by cancellation")
    with lost if parity < 1e-7 else contextlib.nullcontext():
        weight = rt.twirl(psi, method=method).weights[-1]
    assert math.sqrt(weight) == pytest.approx(math.sqrt(dense.weights(psi)[-1]), abs=2e-15)


def cat_state():
    """A Gaussian half beside a far-from-Gaussian one, superposed with its mirror image."""
    empty = [np.array([1.0, 0.0]).reshape(1, 2, 1)] * 400
    ghz = canonical_state(np.eye(16)[0] + np.eye(16)[15]).tensors * 100
    return read_chain(rt.as_mps([*empty, *ghz]) + rt.as_mps([*ghz, *empty])).tensors


def test_a_cat_state_in_a_gauge_that_mixes_its_branches():
    mixed, separate = (
        rt.twirl(cat).log2_weights[::2] for cat in (regauged(cat_state()), cat_state())
    )
    np.testing.assert_allclose(mixed, separate, rtol=0, atol=1e-10)


def test_a_cancellation_that_costs_digits_is_reported():
    state = canonical_state(cat_state())
    hadamard = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    tensors = list(state.tensors)
    for bond in (j for j in range(1, 800) if state.sectors[j][0] == 2):
        tensors[bond - 1] = tensors[bond - 1].copy()
        tensors[bond - 1][:, :, :2] = tensors[bond - 1][:, :, :2] @ hadamard
        tensors[bond] = np.concatenate(
            [np.tensordot(hadamard, tensors[bond][:2], 1), tensors[bond][2:]]
        )
    vars(state)["tensors"] = tuple(tensors)  # the cached dense form, which the sweep reads
    with pytest.warns(rt.AccuracyWarning, match="cancellation"):
        rt.twirl(state)


def test_a_weight_that_is_small_by_cancellation_is_reported():
    psi = np.eye(64)[0] + np.eye(64)[63]
    gaussian = dense.string(6, [0]) + dense.string(6, [7]) + 0.3 * dense.string(6, [4])
    psi = gaussian @ (psi + 1e-5 * normal(np.random.default_rng(0), 64))
    with pytest.warns(rt.AccuracyWarning, match="w_2 is small by cancellation"):
        weights = rt.twirl(psi).weights
    np.testing.assert_allclose(weights, dense.weights(psi), rtol=1e-10, atol=1e-13)


@METHODS
@pytest.mark.parametrize("kind", KINDS)
def test_max_degree(method, kind):
    arrays = random_arrays(6, 3, 1, *kind)
    expected = dense.weights(dense.vector(arrays))
    for degree in range(14):
        assert_weights(
            rt.twirl(arrays, method=method, max_degree=degree).weights, expected[: degree + 1]
        )
    twirled = rt.twirl(arrays, method=method, max_degree=2)
    assert twirled.expect(rt.FAF()) == pytest.approx(6 - expected[2])
    needs_more = [twirled.page_curve, twirled.trace_distance, lambda: twirled.sectors]
    needs_more += [lambda: twirled.expect(rt.Purity(2)), lambda: twirled.deviation(rt.IPR())]
    for call in needs_more:
        with pytest.raises(ValueError, match="max_degree=2"):
            call()


@METHODS
def test_the_input_is_not_modified(method):
    psi = rt.as_mps(random_arrays(5, 3))
    before = [(tensor.inds, tensor.data.copy()) for tensor in psi]
    rt.twirl(psi, method=method, max_bond=2)
    for tensor, (indices, data) in zip(psi, before, strict=True):
        assert tensor.inds == indices
        np.testing.assert_array_equal(tensor.data, data)


@pytest.mark.parametrize("source", [random_arrays(4, 2), rt.RandomMPS(4, 2)])
def test_results_are_immutable_values(source):
    twirled = rt.twirl(source)
    twirled.weights[0] = 7
    assert twirled.weights[0] == 1
    with pytest.raises(AttributeError):
        twirled.n_qubits = 5
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(twirled)).weights, twirled.weights)
    assert repr(twirled).startswith("Twirl(n_qubits=4")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must be one of"),
        ({"max_degree": -1}, "max_degree must be an integer of at least 0"),
        ({"max_bond": 0}, "max_bond must be an integer of at least 1"),
        ({"copies": 4}, "copies must be an integer from 2"),
        ({"memory_limit": "lots"}, "memory_limit must be"),
        ({"method": "sweep", "optimize": "greedy"}, "optimize"),
        ({"optimize": "no-such-preset"}, "no known preset"),
        ({"optimize": [(0, 1)]}, "does not join"),
        ({"optimize": 3}, "optimize must be"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.twirl(random_arrays(3, 2), **options)


def test_bad_questions():
    twirled = rt.twirl(qtn.MPS_computational_state("0000"))
    with pytest.raises(TypeError, match="boundary operator"):
        twirled.expect(rt.IPR)
    with pytest.raises(ValueError, match="reference must be"):
        twirled.trace_distance("gaussian")
    with pytest.raises(ValueError, match="no logarithm"):
        twirled.log2_expect(rt.FAF())
    with pytest.raises(ValueError, match="absolute accuracy"):
        twirled.log2_sectors  # noqa: B018
    with pytest.raises(ValueError, match="only for an ensemble"):
        twirled.exact_weights()


@METHODS
@pytest.mark.parametrize("sites", [[[1, 1]], [[1, 1], [1, 0]], [[1, 1j], [3, -3], [0, 1]]])
def test_zeros_that_are_powers_of_round_off_do_not_leave_float64(method, sites):
    turn = scipy.linalg.expm(0.3j * dense.Y)
    arrays = [turn.T @ (turn @ site) for site in sites] * 30
    twirled = rt.twirl(arrays, method=method)
    assert twirled.weights.sum() == pytest.approx(2.0 ** len(arrays), rel=1e-12)
    assert twirled.weights[-1] < 1e-100
    assert twirled.alpha[0] == 2.0 ** -len(arrays)
