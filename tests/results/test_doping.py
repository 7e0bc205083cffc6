"""Doped twirls, against dense circuits."""

import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.commutant.doping.walk import Walk
from tests import dense
from tests.helpers import assert_weights, decaying_arrays, random_arrays
from tests.mixed_states import matrix_of, purifying_arrays


def haar(n_qubits, seed=0):
    return scipy.stats.unitary_group.rvs(2**n_qubits, random_state=seed)


def with_parity(n_qubits):
    matrix, is_odd = (
        np.zeros((2**n_qubits,) * 2, complex),
        np.indices((2,) * n_qubits).sum(axis=0).ravel() % 2,
    )
    for parity in (0, 1):
        matrix[np.ix_(is_odd == parity, is_odd == parity)] = haar(n_qubits - 1, parity)
    return matrix


CZ, H, CX = np.diag([1, 1, 1, -1]), (dense.X + dense.Z) / math.sqrt(2), np.eye(4)[[0, 1, 3, 2]]
MATRICES = {
    "CZ": CZ,
    "SWAP": np.eye(4)[[0, 2, 1, 3]],
    "H": H,
    "cnot": CX,
    "CS": np.diag([1, 1, 1, 1j]),
    "sqrtswap": scipy.linalg.expm(-0.25j * math.pi * np.eye(4)[[0, 2, 1, 3]]),
    "CCZ": np.diag([1] * 7 + [-1]),
    "Toffoli": np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]],
    "CSWAP": np.eye(8)[[0, 1, 2, 3, 4, 6, 5, 7]],
}
GATES = {name: (name, matrix) for name, matrix in MATRICES.items()} | {
    name: (matrix, matrix)
    for name, matrix in {
        "any on 1": haar(1),
        "any on 2": haar(2),
        "any on 3": haar(3),
        "even": with_parity(2),
        "odd": with_parity(2) @ np.kron(dense.X, dense.ID),
        "on 4": np.kron(CX, CZ)[np.roll(range(16), 1)],
    }.items()
}


def after_a_gate(moment, gate, n):
    both = np.kron(*[np.kron(np.eye(2**n // len(gate)), gate)] * 2)
    return dense.twirl(both @ moment @ both.conj().T, n)


@pytest.mark.parametrize("name", GATES)
def test_against_the_dense_twirl(name):
    (gate, matrix), n = GATES[name], 4
    psi = dense.vector(random_arrays(n, 2))
    moment, tw = dense.twirl(dense.power(psi), n), rt.twirl(psi)
    for times in (1, 2):
        moment, doped = after_a_gate(moment, matrix, n), tw.doped(gate, times)
        np.testing.assert_allclose(doped.sectors, dense.sectors(moment, n), atol=1e-13)
    assert doped.expect(rt.IPR()) == pytest.approx(np.trace(dense.all_equal(n) @ moment).real)
    assert doped.page_curve()[2] == pytest.approx(
        -np.log2(np.trace(dense.cycle(n, [0, 1]) @ moment).real)
    )


@pytest.mark.parametrize("gate", [CZ, CX, haar(2)], ids=["CZ", "CNOT", "any"])
def test_against_sampled_circuits(gate):
    n, rng = 4, np.random.default_rng(0)
    gammas, full = np.array(dense.majoranas(n)), np.kron(np.eye(4), gate)
    states = np.tile(np.eye(2**n, dtype=complex)[0], (15000, 1))
    for layer in range(3):
        states = states @ full.T if layer else states
        # A Haar-random element of O(2N) is a product of reflections, in ever more dimensions.
        for size in range(1, 2 * n + 1):
            target = rng.normal(size=(len(states), size))
            normal = target / np.linalg.norm(target, axis=1, keepdims=True) + np.eye(size)[-1]
            is_flat = np.linalg.norm(normal, axis=1) == 0
            normal[is_flat] = 1
            normal /= np.linalg.norm(normal, axis=1, keepdims=True)
            moved = np.einsum("ka,aij,kj->ki", normal, gammas[:size], states, optimize=True)
            states = np.where(is_flat[:, None], states, moved @ dense.kron(*[dense.Z] * n))
    halves = states.reshape(-1, 4, 4)
    purities = np.sum(np.abs(halves @ halves.conj().swapaxes(1, 2)) ** 2, axis=(1, 2))
    found = np.sum(np.abs(states) ** 4, axis=1), purities
    tw = rt.twirl(rt.RandomMPS(n, 1, parity=True))
    for operator, values in zip((rt.IPR(), rt.Purity(2)), found, strict=True):
        mean, error = np.mean(values), scipy.stats.sem(values)
        assert abs(mean - tw.doped(gate, 2).expect(operator)) < 4 * error
        assert abs(mean - tw.expect(operator)) > 4 * error  # which tells it from no gate


def test_the_position_matters_only_without_parity():
    moment = dense.twirl(dense.power(psi := dense.vector(random_arrays(3, 2))), 3)
    for gate, is_same in ((with_parity(2), True), (haar(2), False)):
        first = dense.sectors(after_a_gate(moment, np.kron(gate, dense.ID), 3), 3)
        assert np.allclose(rt.twirl(psi).doped(gate).sectors, first, atol=1e-13) == is_same


@pytest.mark.parametrize("name", ["CZ", "H", "cnot", "any on 2", "odd", "CCZ"])
@pytest.mark.parametrize(("n", "parity"), [(3, False), (4, False), (4, True)])
def test_the_sectors_of_an_ensemble_have_their_own_walk(name, n, parity):
    ensemble, (gate, matrix) = rt.RandomMPS(n, 2, parity), GATES[name]
    moment = dense.twirl(dense.by_copy(ensemble.moment_mpo().to_dense(), n), n)
    moment, tw = after_a_gate(moment, matrix, n), rt.twirl(ensemble).doped(gate)
    np.testing.assert_allclose(tw.sectors, expected := dense.sectors(moment, n), atol=1e-14)
    assert (np.isfinite(tw.log2_sectors) == (expected > 1e-14)).all()
    keeps = parity and name in ("CZ", "odd", "CCZ")
    assert tw.reference == ("parity" if keeps else "haar")
    distance = dense.trace_distance(moment, dense.haar_moment(n, parity=keeps))
    assert tw.trace_distance() == pytest.approx(distance, abs=1e-13)


def cz_by_fractions(weights, times):
    """CZ exchanges one Majorana on the gate with three."""
    top = len(weights) - 1
    for _ in range(times):
        new = [Fraction(0)] * (top + 1)
        for m, weight in enumerate(weights):
            for j in range(max(0, m - top + 4), min(m, 4) + 1):
                ways = math.comb(4, j) * math.comb(top - 4, m - j)
                new[m + {1: 2, 3: -2}.get(j, 0)] += weight * Fraction(ways, math.comb(top, m))
        weights = new
    return weights


@pytest.mark.parametrize("times", [3, 80, 250])
def test_an_ensemble_stays_certified_and_a_state_keeps_its_digits(times):
    n, degrees = 12, range(25)
    start = [Fraction(math.comb(n, k // 2) * (1 - k % 2)) for k in degrees]
    weights = cz_by_fractions(start, times)
    even = [Fraction(math.comb(2 * n, k) * (1 - k % 2), 2 ** (n - 1) + 1) for k in degrees[1:-1]]

    def ipr(w):
        return sum(w[k] * Fraction(math.comb(n, k // 2), math.comb(2 * n, k)) for k in degrees[::2])

    def potential(w):
        return sum(Fraction(x * x, math.comb(2 * n, k)) for k, x in enumerate(w))

    tw = rt.twirl(rt.RandomMPS(n, 1, parity=True)).doped("CZ", times)
    assert tw.exact_weights() == weights
    state = rt.twirl(rt.RandomMPS(n, 2, parity=True).sample(seed=0))  # which is Gaussian
    state = state.doped(CZ * np.exp(0.3j), times)
    for operator, value in ((rt.IPR(), ipr), (rt.FramePotential(), potential)):
        exact = float(value(weights) / value([1, *even, 1]) - 1)
        assert tw.deviation(operator) == pytest.approx(exact, rel=3e-16, abs=0)
    exact = float(ipr(weights) / ipr([1, *even, 1]) - 1)
    miss = abs(state.deviation(rt.IPR(), "parity") - exact)
    assert miss <= state.deviation_error(rt.IPR(), "parity") < 1e-11 * abs(exact)
    assert abs(exact) < {3: 1, 80: 1e-10, 250: 1e-32}[times]


@pytest.mark.parametrize("gate", ["CZ", "CNOT", haar(2)], ids=["CZ", "CNOT", "any"])
@pytest.mark.parametrize("bond_dim", [1, 3, 64])
def test_the_round_off_of_floats_is_covered_at_any_depth(gate, bond_dim):
    ensemble = rt.RandomMPS(8, bond_dim)
    exact, floats = rt.twirl(ensemble), rt.twirl(ensemble, method="network")
    for times in (2, 16, 30, 100):
        tw, right = floats.doped(gate, times), exact.doped(gate, times)
        for operator in (rt.IPR(), rt.Purity(3)):
            miss = abs(tw.deviation(operator) - right.deviation(operator))
            assert miss <= tw.deviation_error(operator) + right.deviation_error(operator)
            assert miss < 1e-9 * abs(right.deviation(operator))


def test_the_errors_of_a_ladder_are_carried():
    arrays = decaying_arrays(10, 16, 2.0, real=True)
    exact, rough = rt.twirl(arrays), rt.twirl(arrays, tolerance=1e-2, max_bond=15)
    assert rough.ladder.end == "tolerance"
    for gate, times in (("CZ", 3), ("CNOT", 3), ("CNOT", 60)):
        tw, right = rough.doped(gate, times), exact.doped(gate, times)
        misses = np.abs(tw.page_curve() - right.page_curve())
        assert (misses <= tw.page_curve_error() + 1e-15).all()
        assert 1e-15 < misses.max() < tw.page_curve_error().max() < rough.page_curve_error().max()
    assert tw.page_curve_error().max() < 1e-3 * rough.page_curve_error().max()
    assert "±" in tw.summary()


def test_a_mixed_state_keeps_its_purity_and_tends_to_its_reference():
    rho = matrix_of(purifying_arrays(3, 2))
    tw = rt.twirl(rt.MixedState(rho))
    moment = after_a_gate(dense.twirl(np.kron(rho, rho), 3), CX, 3)
    np.testing.assert_allclose(tw.doped("CNOT").sectors, dense.sectors(moment, 3), atol=1e-14)
    late = tw.doped("CNOT", 17)
    assert late.purity == pytest.approx(np.trace(rho @ rho).real)
    assert late.trace_distance() < 1e-6 < late.gaussian.purity == pytest.approx(tw.gaussian.purity)
    assert late.as_dict()["gaussian"]["trace_distance"] < 1e-6


@pytest.mark.parametrize(
    "gate",
    [
        "T",
        "X",
        "iswap",
        scipy.linalg.expm(0.3j * np.kron(dense.X, dense.Y) + 0.7j * np.kron(dense.Z, dense.ID)),
    ],
    ids=["T", "X", "iswap", "matchgate"],
)
def test_a_gaussian_gate_changes_nothing(gate):
    tw = rt.twirl(rt.RandomMPS(6, 2, parity=True), max_degree=6)
    doped = tw.doped(gate, 10**9)
    assert (doped.exact_weights(), doped.reference) == (tw.exact_weights(), "parity")
    assert "is Gaussian and changes nothing" in doped.summary()


def test_a_weak_gate_is_not_taken_for_gaussian():
    tw, angle = rt.twirl(rt.RandomMPS(6, 1, parity=True)), 1e-9
    share = tw.doped(np.diag([1, 1, 1, np.exp(1j * angle)])).expect(rt.FAF())
    assert share == pytest.approx(tw.doped("CZ").expect(rt.FAF()) * angle**2 / 4, rel=1e-8)


@pytest.mark.parametrize(
    "source", [rt.RandomMPS(6, 3), random_arrays(6, 3)], ids=["ensemble", "state"]
)
def test_a_cut_twirl_gives_what_it_can(source):
    whole, cut = rt.twirl(source), rt.twirl(source, max_degree=7)
    assert_weights(cut.doped("CZ", 2).weights, whole.doped("CZ", 2).weights[:4])
    assert cut.doped("CZ").doped("CS").as_dict()["faf"] == pytest.approx(
        whole.doped("CZ").doped("CS").expect(rt.FAF())
    )
    for gate, times in (("CZ", 3), ("CNOT", 1), ("CZ", 10**9)):
        assert cut.doped(gate, times).as_dict()["faf"] is None
        with pytest.raises(ValueError, match="higher max_degree"):
            cut.doped(gate, times).expect(rt.FAF())


def test_a_long_chain_computes_only_the_degrees_that_matter():
    n, tw = 10**6, rt.twirl(rt.RandomMPS(10**6, 1, parity=True))
    assert tw.doped("CZ", 5).expect(rt.FAF()) == pytest.approx(n * -math.expm1(-20 / n), rel=1e-4)


def test_a_curve_takes_each_round_once(monkeypatch):
    steps, step = [], Walk._step
    monkeypatch.setattr(Walk, "_step", lambda *given: steps.append(1) or step(*given))
    tw = chained = rt.twirl(rt.RandomMPS(60, 4))
    curve = [doped.deviation(rt.IPR()) for doped in tw.doped("CZ", np.arange(101))]
    assert len(steps) == 100
    assert tw.doped("CZ", 100).deviation(rt.IPR()) == curve[-1]
    for _ in range(3):
        chained = chained.doped("cz", 11)
    assert chained.deviation(rt.IPR()) == curve[33]
    assert len(steps) <= 101
    assert chained.as_dict()["doping"][0]["times"] == 33
    assert curve[0] == tw.deviation(rt.IPR())


def test_very_many_rounds():
    tw = rt.twirl(rt.RandomMPS(5, 2)).doped("CNOT", 10**15)
    np.testing.assert_allclose(tw.weights[1:], [math.comb(10, k) / 33 for k in range(1, 11)], 1e-15)
    with pytest.raises(OverflowError, match="closer to zero than float64"):
        tw.deviation(rt.IPR())
    assert tw.as_dict()["ipr_deviation"] is None
    assert "< 2.2" in tw.summary()
    with pytest.raises(MemoryError, match="limited to 10,000 rounds"):
        tw.exact_weights()


@pytest.mark.parametrize(
    ("n", "bond_dim", "parity", "gate"),
    [(3, 2, True, "CZ"), (6, 64, True, "SWAP"), (4, 16, False, "CNOT")],
)
def test_haar_states_stay_as_they_are(n, bond_dim, parity, gate):
    tw = rt.twirl(rt.RandomMPS(n, bond_dim, parity))
    doped = tw.doped(gate, 1000)
    assert doped.deviation(rt.IPR()) == doped.trace_distance() == 0
    assert doped.as_dict()["faf"] == tw.as_dict()["faf"]
    assert (tw.doped("H").trace_distance("parity" if parity else "haar") > 0) == parity


@pytest.mark.parametrize("times", [10**40, 10**60])
def test_the_round_off_of_the_rounds_does_not_add_up(times):
    tw = rt.twirl(random_arrays(3, 2))
    np.testing.assert_allclose(tw.doped("H", times).weights, tw.doped("H", 1000).weights, 1e-14)


def test_it_is_shown_saved_and_pickled(tmp_path):
    mixed = rt.MixedState(matrix_of(purifying_arrays(4, 2)))
    for source in (rt.RandomMPS(6, 4, parity=True), random_arrays(5, 2), mixed):
        tw = rt.twirl(source).doped(with_parity(2), 2).doped("H")
        rt.save(tw, tmp_path / "doped.npz")
        for again in (rt.load(tmp_path / "doped.npz"), pickle.loads(pickle.dumps(tw))):
            assert (again.as_dict(), again.summary()) == (tw.as_dict(), tw.summary())
        assert "1 x H on the last qubit, which breaks the parity" in tw.summary()
        assert ("Gaussian, then doped" in tw.summary()) == (source is mixed)
        assert "parity" not in tw.summary().split("after the twirl")[1].splitlines()[0]
    np.testing.assert_array_equal(tw.plot().axes[0].lines[0].get_ydata(), tw.page_curve())


def test_the_command_line(tmp_path, capsys):
    np.save(gate := tmp_path / "gate.npy", haar(2))
    rt.save_mps(arrays := random_arrays(5, 3), state := tmp_path / "state.npz")
    ensemble = ["ensemble", "--qubits", "6", "--bond-dim", "4", "--parity"]
    for words, tw in (
        (
            [*ensemble, "--gate", "cz", "--times", "3"],
            rt.twirl(rt.RandomMPS(6, 4, True)).doped("CZ", 3),
        ),
        ([*ensemble, "--gate", gate], rt.twirl(rt.RandomMPS(6, 4, True)).doped(haar(2))),
        (["twirl", state, "--gate", "H", "--times", "2"], rt.twirl(arrays).doped("H", 2)),
    ):
        assert main([*map(str, words), "--json"]) == 0
        values = json.loads(capsys.readouterr().out)
        assert values["trace_distance"] == pytest.approx(tw.trace_distance(), rel=1e-12)
        assert (values["reference"], values["doping"]) == (tw.reference, tw.as_dict()["doping"])
    for more, message in (
        (["--times", "2"], "--times needs --gate"),
        (["--gate", "ZZ"], "no gate is called 'ZZ'"),
        (["--gate", "CZ", "--copies", "3"], "--gate cannot be combined with --copies"),
        (["--gate", str(state)], "no .npy file"),
        (["--gate", "lost.npy"], "no such file"),
    ):
        assert main([*ensemble, *more]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("gate", "times", "message"),
    [
        (np.ones((2, 2)), 1, "not unitary"),
        (2 * CZ, 1, "not unitary"),
        (np.full((2, 2), np.nan), 1, "not unitary"),
        (np.eye(3), 1, "one to 4 qubits"),
        (np.eye(32), 1, "one to 4 qubits"),
        (np.eye(16), 1, "too large for a chain of 3"),
        (None, 1, "a name such as 'CZ'"),
        ("CZ", -1, "times must be an integer"),
        pytest.param("CZ", 10**400, "limited to 10", id="too many"),
        ("CZ", [1, 2.5], "each of times"),
    ],
)
def test_bad_gates_and_counts(gate, times, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rt.twirl(rt.RandomMPS(3, 2)).doped(gate, times)


def test_the_advice_works():
    from qiskit.circuit.library import CXGate
    from qiskit.quantum_info import Operator

    tw, rounded = rt.twirl(rt.RandomMPS(4, 2)), H.round(4)
    with pytest.raises(ValueError, match=r"polar\(np.array\(gate, complex\)\)\[0\]"):
        tw.doped(rounded)
    nearest = scipy.linalg.polar(np.array(rounded, complex))[0]
    assert_weights(tw.doped(nearest).weights, tw.doped("H").weights)
    for theirs in (CXGate(), Operator(CXGate())):
        with pytest.raises(TypeError, match="reverse_qargs"):
            tw.doped(theirs)
        assert_weights(
            tw.doped(Operator(theirs).reverse_qargs().data).weights, tw.doped(CX).weights
        )
    with pytest.raises(ValueError, match="copies=2"):
        rt.twirl(rt.RandomMPS(3, 2), copies=3).doped("CZ")


@pytest.mark.parametrize("name", ["CZ", "cnot", "any on 2", "even", "Toffoli"])
@pytest.mark.parametrize(("bond_dim", "parity"), [(1, False), (1, True), (4, False), (4, True)])
def test_the_limit_is_that_of_finite_chains(name, bond_dim, parity):
    gate, sizes = GATES[name][0], (40, 80, 160)
    limit = rt.thermodynamic_limit(bond_dim, parity).doped(gate, 0.25).doped(gate, 0.25)
    twirls = [rt.twirl(rt.RandomMPS(n, bond_dim, parity)).doped(gate, n // 2) for n in sizes]
    found = [[1 - tw.expect(rt.FAF()) / tw.n_qubits, tw.deviation(rt.IPR())] for tw in twirls]
    at_infinity = np.polyfit(1 / np.array(sizes), found, 2)[-1]
    np.testing.assert_allclose(at_infinity, [limit.faf_deficit_density, limit.ipr_deviation], 1e-2)


def test_so_are_its_frame_potential_and_trace_distance():
    limit = rt.thermodynamic_limit(4, parity=True).doped("CZ", 0.5)
    twirls = [rt.twirl(rt.RandomMPS(n, 4, parity=True)).doped("CZ", n // 2) for n in (200, 400)]
    short, long = (np.array([t.deviation(rt.FramePotential()), t.trace_distance()]) for t in twirls)
    expected = [limit.frame_potential_deviation, limit.trace_distance]
    np.testing.assert_allclose(2 * long - short, expected, rtol=2e-3)  # extrapolated in 1 / N


def test_the_limit_refuses_what_has_no_closed_form():
    limit = rt.thermodynamic_limit(4, parity=True)
    assert limit.doped("CZ", 0.5).faf_deficit_density == pytest.approx(5 / 17 * math.exp(-2))
    assert limit.doped("T", 3) == limit.doped("CZ", 0) == limit
    with pytest.raises(ValueError, match="no closed form"):
        limit.doped("CZ", 1).entropy_density()
    with pytest.raises(ValueError, match="none on one qubit"):
        limit.doped("H", 1)
    with pytest.raises(ValueError, match="at least 0"):
        limit.doped("CZ", -1)
