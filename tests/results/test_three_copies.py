import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from replica_tn.commutant.triples import MAJORANA_TRIPLES, multinomial
from replica_tn.ensembles.random_mps import transfer_runs
from replica_tn.ensembles.weingarten import labels
from tests import dense
from tests.helpers import assert_weights, normal, random_arrays

IPR, POTENTIAL = rt.IPR(copies=3), rt.FramePotential(copies=3)


@functools.cache
def dense_basis(n):
    """The normalised Υ_abc, from explicit products of Majoranas."""
    terms = {}
    for choice in itertools.product(range(4), repeat=2 * n):
        a, b, c = (
            dense.string(n, [mu for mu in range(2 * n) if choice[mu] == s]) for s in range(3)
        )
        key = tuple(choice.count(s) for s in range(3))
        terms.setdefault(key, []).append((a @ b, b @ c, c @ a))
    basis = {key: dense.sum_of_krons(*np.swapaxes(terms[key], 0, 1)).real for key in terms}
    return {key: matrix / np.linalg.norm(matrix) for key, matrix in basis.items()}


def two_copy_ipr(n):
    """The IPR on two of the three copies."""
    local = np.kron(np.diag([1.0, 0, 0, 1]), np.eye(2))
    return rt.BoundaryOperator.from_mpo(qtn.MPO_product_operator([local] * n))


def dense_twirl(matrix, n):
    return sum(np.vdot(element, matrix) * element for element in dense_basis(n).values())


@pytest.mark.parametrize("n", [1, 2, 3])
def test_pairing_mpos_against_explicit_matrices(n):
    for (a, b, c), matrix in dense_basis(n).items():
        mpo = rt.pairing_mpo(n, (a, b, c))
        np.testing.assert_allclose(dense.by_copy(mpo.to_dense(), n, 3), matrix, atol=1e-15)
        assert n == 1 or mpo.max_bond() <= (a + 1) * (b + 1) * (c + 1)


def test_pairing_mpos_are_orthonormal():
    mpos = [
        rt.pairing_mpo(9, counts)
        for counts in ((2, 0, 0), (1, 1, 0), (1, 2, 3), (3, 2, 1), (2, 2, 2))
    ]
    np.testing.assert_allclose([[a.H @ b for a in mpos] for b in mpos], np.eye(5), atol=1e-13)
    with pytest.raises(ValueError, match="sum of the degrees"):
        rt.pairing_mpo(2, (2, 2, 1))


def test_twirl_is_the_average_over_the_group():
    psi = normal(np.random.default_rng(0), 4)
    average = np.mean([dense.power(u @ psi, 3) for u in dense.signed_permutations(2)], axis=0)
    alpha = rt.twirl(psi, copies=3).coefficients
    twirled = sum(alpha[key] * rt.pairing_mpo(2, key).to_dense() for key in dense_basis(2))
    np.testing.assert_allclose(dense.by_copy(twirled, 2, 3), average, atol=1e-14)


SOURCES = [random_arrays(2, 2), random_arrays(3, 2), qtn.MPS_rand_state(3, 2, cyclic=True, seed=0)]
SOURCES += [rt.RandomMPS(2, 1), rt.RandomMPS(3, 1), rt.RandomMPS(3, 3), rt.RandomMPS(3, 2, True)]


@pytest.mark.filterwarnings("ignore::replica_tn.errors.AccuracyWarning")  # some deviations are zero
@pytest.mark.parametrize("method", ["auto", "network"])
@pytest.mark.parametrize("source", SOURCES)
def test_every_quantity_against_the_dense_twirl(source, method):
    twirled = rt.twirl(source, copies=3, method=method)
    n = twirled.n_qubits
    if isinstance(source, rt.RandomMPS):
        rho = dense.by_copy(source.moment_mpo(3).to_dense(), n, 3)
    else:
        rho = dense.power(rt.as_mps(source).to_dense(), 3)
    exact, alpha = dense_twirl(rho, n), twirled.coefficients
    for key, element in dense_basis(n).items():
        assert alpha[key] == pytest.approx(np.vdot(element, rho), abs=1e-14)
    own = qtn.MPO_rand_herm(n, 2, phys_dim=8, dtype=complex, seed=0)
    matrices = {IPR: dense.all_equal(n, 3), rt.Purity([1], copies=3): dense.cycle(n, [1], 3)}
    matrices[rt.BoundaryOperator.from_mpo(own)] = dense.by_copy(own.to_dense(), n, 3)
    for reference in ("haar", "parity"):
        haar = dense.haar_moment(n, 3, reference == "parity")
        pairs = {op: (np.sum(b * exact.T), np.sum(b * haar.T)) for op, b in matrices.items()}
        pairs[POTENTIAL] = np.vdot(exact, exact), np.vdot(haar, haar)
        for operator, (value, haar_value) in pairs.items():
            assert twirled.expect(operator) == pytest.approx(value.real, rel=1e-11)
            assert twirled.deviation(operator, reference) == pytest.approx(
                (value / haar_value).real - 1, abs=1e-11
            )
        assert dense.trace_distance(exact, haar) <= twirled.trace_distance_bound(reference) + 1e-13
    page = [-math.log2(np.vdot(dense.cycle(n, range(m), 3), exact).real) / 2 for m in range(n + 1)]
    np.testing.assert_allclose(twirled.page_curve(), page, atol=1e-13)


@pytest.mark.parametrize(
    "source", [random_arrays(7, 2), rt.RandomMPS(30, 5), rt.RandomMPS(20, 6, True)]
)
def test_tracing_out_one_copy_gives_the_two_copy_twirl(source):
    three, two = rt.twirl(source, copies=3), rt.twirl(source)
    n, alpha = two.n_qubits, three.coefficients
    for axis in (alpha[:, 0, 0], alpha[0, :, 0], alpha[0, 0, :]):
        assert_weights(axis * 2 ** (n / 2) * np.sign(two.alpha + 1e-300), np.abs(two.alpha))
    assert three.expect(two_copy_ipr(n)) == pytest.approx(two.expect(rt.IPR()), rel=1e-12)
    assert three.page_curve()[3] == pytest.approx(
        -three.log2_expect(rt.Purity(3, copies=3)) / 2, rel=1e-12
    )


@pytest.mark.parametrize(
    "source", [rt.RandomMPS(24, 2, parity=True), qtn.MPS_computational_state("011" * 8)]
)
def test_gaussian_frame_potential(source):
    n = 24
    factors = (
        Fraction(3 + 2 * n - i - j, 2 * n - i - j)
        for i, j in itertools.combinations(range(1, n + 1), 2)
    )
    expected = 1 / (2 * math.prod(factors))
    assert rt.twirl(source, copies=3).expect(POTENTIAL) == pytest.approx(
        float(expected), rel=1e-12, abs=0
    )


@pytest.mark.parametrize("parity", [False, True])
def test_a_full_bond_dimension_gives_the_haar_values(parity):
    n = 14
    twirled, d = rt.twirl(rt.RandomMPS(n, 2 ** (n - 1), parity), copies=3), 2 ** (n - parity)
    assert twirled.expect(POTENTIAL) == pytest.approx(
        1 / math.comb(d + 2, 3) / 2**parity, rel=1e-13, abs=0
    )
    assert twirled.expect(IPR) == pytest.approx(6 / (d + 1) / (d + 2), rel=1e-13, abs=0)
    assert (
        twirled.deviation(POTENTIAL)
        == twirled.deviation(IPR)
        == twirled.trace_distance_bound()
        == 0
    )


def exact_overlaps(ensemble):
    """Tr[Υ_abc E(ρ^⊗3)] in rationals, with one dictionary entry per count."""
    operators = labels(3, ensemble.parity).operators
    traces = [
        (
            m,
            np.einsum("tij,ji->t", operators, MAJORANA_TRIPLES.operator(m))
            .astype(int)
            .astype(object),
        )
        for m in MAJORANA_TRIPLES.moves
    ]
    state = {(0, 0, 0): np.ones(len(operators), object)}
    for matrix, count in reversed(transfer_runs(ensemble, 3)):
        for _ in range(count):
            new = {}
            for (key, values), (move, trace) in itertools.product(state.items(), traces):
                if tuple(k % 2 for k in key) == move.parities:
                    target = tuple(k + added for k, added in zip(key, move.added, strict=True))
                    new[target] = new.get(target, 0) + trace * values
            state = {key: matrix @ values for key, values in new.items()}
    return {key: values[0] for key, values in state.items()}


@pytest.mark.parametrize(("chi", "parity"), [(1, False), (3, False), (31, False), (6, True)])
def test_the_error_estimate_covers_the_error_against_exact_arithmetic(chi, parity):
    n = 6
    own, haar = (exact_overlaps(rt.RandomMPS(n, dim, parity)) for dim in (chi, 2**n))
    squares = [sum(v * v / multinomial(n, key) for key, v in o.items()) for o in (own, haar)]
    twirled = rt.twirl(rt.RandomMPS(n, chi, parity), copies=3)
    error = abs(twirled.deviation(POTENTIAL) - float(squares[0] / squares[1] - 1))
    assert error <= twirled.deviation_error(POTENTIAL) < 1e-11 * twirled.deviation(POTENTIAL)


def test_a_deviation_far_below_round_off_keeps_its_digits():
    ensemble = rt.RandomMPS(64, 2**58)
    twirled, certified = rt.twirl(ensemble, copies=3), rt.twirl(ensemble).deviation(rt.IPR())
    assert certified < 1e-17
    assert twirled.deviation(two_copy_ipr(64)) == pytest.approx(certified, rel=1e-10, abs=0)
    assert twirled.deviation_error(POTENTIAL) < 1e-10 * twirled.deviation(POTENTIAL) < 1e-40


def test_a_deviation_below_its_own_error_says_so():
    twirled = rt.twirl(rt.RandomMPS(4, 8), copies=3, method="network")
    with pytest.warns(rt.AccuracyWarning, match="round-off error"):
        twirled.deviation(IPR)


def third_order(state):
    vector = state.to_dense()
    return np.sum(np.abs(vector) ** 6), dense.purity(vector, 3, 3), dense.purity(vector, 6, 3)


@pytest.mark.parametrize(("chi", "parity"), [(2, False), (4, True)])
def test_monte_carlo_over_single_gamps(chi, parity):
    ensemble = rt.RandomMPS(8, chi, parity)
    twirled, sampled = (
        rt.twirl(ensemble, copies=3),
        rt.monte_carlo(third_order, ensemble, 400, seed=0),
    )
    expected = [twirled.expect(op) for op in (IPR, rt.Purity(3, copies=3), rt.Purity(6, copies=3))]
    assert np.all(np.abs(sampled.mean - expected) < 4 * sampled.error)


def test_plan_and_refusals():
    arrays = random_arrays(20, 16)
    assert not rt.plan(arrays, copies=3).fits
    with pytest.raises(MemoryError, match="max_bond"):
        rt.twirl(arrays, copies=3)
    with pytest.raises(MemoryError, match="limited to 256"):
        rt.twirl(rt.RandomMPS(1000, 2), copies=3)
    with pytest.raises(MemoryError, match="needs about"):
        rt.twirl(rt.RandomMPS(200, 2), copies=3, memory_limit="1GB")
    for options in ({"max_degree": 2}, {"method": "sweep"}):
        with pytest.raises(ValueError, match="only for two copies"):
            rt.twirl(random_arrays(3, 2), copies=3, **options)
    twirled = rt.twirl(rt.RandomMPS(3, 2), copies=3)
    for operator in (rt.IPR(), rt.FAF(), rt.BoundaryOperator.from_mpo(rt.IPR().mpo(3))):
        for method in (twirled.expect, twirled.log2_expect, twirled.deviation):
            with pytest.raises(ValueError, match="acts on 2 copies"):
                method(operator)


def test_searched_and_sliced_orders_keep_the_three_counters_apart():
    ring = qtn.MPS_rand_state(3, 2, cyclic=True, seed=1, dtype=complex)
    rho = dense.power(ring.to_dense(), 3)
    limit = rt.plan(ring, copies=3, method="network").peak_memory // 3
    assert rt.plan(ring, copies=3, method="network", memory_limit=limit).n_slices > 1
    alpha = rt.twirl(ring, copies=3, method="network", memory_limit=limit).coefficients
    for key, element in dense_basis(3).items():
        assert alpha[key] == pytest.approx(np.vdot(element, rho), abs=1e-14)
