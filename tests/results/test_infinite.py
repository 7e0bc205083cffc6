"""Infinite chains, against the difference between two long finite ones."""

import json
import warnings

import numpy as np
import pytest
import tenpy
from tenpy.networks.uniform_mps import UniformMPS

import replica_tn as rt
from replica_tn.cli.main import main
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.sweep.plain import advance
from replica_tn.numerics import krylov
from replica_tn.readers.objects import read_chain
from replica_tn.states.infinite import faf as infinite_faf
from tests import dense
from tests.helpers import normal

BASIS = "empty,up,down,full"


def cell(charges, table, per_cell, length, real=False, modulus=99, seed=0):
    """Random tensors whose bond states have these ``charges``. Only the first site shifts them."""
    rng, charges, table = np.random.default_rng(seed), np.array(charges), np.array(table)
    change = charges[:, None, None] + table[:, None] - charges
    masks = [
        ((change - np.multiply(per_cell, not j)) % modulus == 0).all(-1) for j in range(length)
    ]
    return [mask * normal(rng, mask.shape, real) for mask in masks]


PARITIES, QUBIT = [[0], [1], [0], [1]], [[0], [1]]
CELLS = {
    "no symmetry": cell([[0]] * 3, [[0], [0]], 0, 1),
    "real": cell([[0]] * 3, [[0], [0]], 0, 2, real=True),
    "even": cell(PARITIES, QUBIT, 0, 2, real=True, modulus=2),
    "odd": cell(PARITIES, QUBIT, 1, 1, modulus=2),
    "half filled": cell([[0], [0], [1], [1], [2]], QUBIT, 1, 2, real=True),
    "electrons": cell(
        [[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 0], [1, 0], [0, 1], [1, 1]], [1, 1], 2
    ),
}


def between_chains(arrays, n_qubits, **options):
    """w_2 and the entropies of a half and of a quarter, per qubit added to a chain."""

    def values(n):
        chain = list(arrays) * (n // (len(arrays) * len(arrays[0][0]) // 2))
        chain[0], chain[-1] = chain[0][:1], chain[-1][:, :, :1]
        tw = rt.twirl(rt.as_mps(chain, "lpr", **options))
        return np.array([2 ** tw.log2_weights[2], *tw.page_curve()[[n // 2, n // 4]]])

    return (values(2 * n_qubits) - values(n_qubits)) / n_qubits


def densities(limit):
    return [limit.faf_deficit_density, limit.entropy_density(), limit.entropy_density(0.25)]


@pytest.mark.parametrize("name", CELLS)
def test_the_densities_are_those_of_long_chains(name):
    options = {"electron_basis": BASIS} if name == "electrons" else {}
    limit = rt.thermodynamic_limit(CELLS[name], layout="lpr", **options)
    assert ("charges" in repr(limit)) == (name in ("half filled", "electrons"))
    expected = between_chains(CELLS[name], 240, **options)
    np.testing.assert_allclose(densities(limit), expected, rtol=0, atol=1e-5)
    assert limit.faf_deficit_density == pytest.approx(expected[0], abs=1e-9)
    assert limit.entropy_density(0.5 - 1e-9) == pytest.approx(limit.entropy_density(), abs=1e-7)
    assert (limit.entropy_density(0.75), limit.entropy_density(1)) == (densities(limit)[2], 0)


def test_independent_blocks_have_the_growth_of_their_dense_weights():
    vector = dense.unit(
        normal(np.random.default_rng(1), 16) * [i.bit_count() % 2 for i in range(16)]
    )
    weights, t = dense.weights(vector), np.sqrt(2) - 1
    ours = rt.thermodynamic_limit(list(read_chain(vector).tensors), layout="lpr")
    assert ours.faf_deficit_density == pytest.approx(weights[2] / 4, abs=1e-13)
    expected = 2 * np.log2(4 - 2 * np.sqrt(2)) - np.log2(np.polyval(weights[::-1], t)) / 4
    assert ours.entropy_density() == pytest.approx(expected, abs=1e-9)
    vacuum = rt.thermodynamic_limit([np.array([1.0, 0.0])])
    assert densities(vacuum) == pytest.approx(densities(rt.thermodynamic_limit(1)), abs=1e-8)


def normalised(tensor):
    one_copy = np.einsum("asb,csd->acbd", tensor, tensor.conj()).reshape(len(tensor) ** 2, -1)
    return tensor / np.sqrt(np.abs(np.linalg.eigvals(one_copy)).max())


def plain_entropy(tensor):
    """That of the half chain, from all eigenvalues of the plain step."""
    tensor, bond, t, columns = normalised(tensor), len(tensor), np.sqrt(2) - 1, []
    for pair in np.eye(2 * bond**4).reshape(-1, 2, bond**2, bond**2):
        counts = advance(MAJORANA_PAIRS, pair, tensor)
        columns.append((counts[:2] + t**2 * counts[2:]).ravel())
    return np.log2((4 - 2 * np.sqrt(2)) ** 2 / np.abs(np.linalg.eigvals(columns)).max())


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bond", [1, 2, 3])
def test_the_growth_is_the_largest_eigenvalue_of_the_plain_step(bond, real):
    tensor = normal(np.random.default_rng(bond), (bond, 2, bond), real)
    entropy = rt.thermodynamic_limit([tensor], layout="lpr").entropy_density()
    assert entropy == pytest.approx(plain_entropy(tensor), abs=1e-9)


def with_a_branch(lifetime, way_in, way_out):
    """A random state, beside a Gaussian one that lasts for ``lifetime`` sites."""
    tensor = np.zeros((4, 2, 4), complex)
    tensor[:3, :, :3] = normalised(CELLS["no symmetry"][0])
    tensor[3, 0, 3], tensor[:3, 1, 3], tensor[3, 1, :3] = np.sqrt(1 - 1 / lifetime), way_in, way_out
    return tensor


@pytest.mark.parametrize("ways", [(3e-5, 3e-5), (1e-6, 1e-6), (1e-10, 1e-10), (0.3, 1e-11)])
def test_a_rare_branch_that_sets_the_entropy_is_found_and_named(ways):
    tensor = with_a_branch(1e4, *ways)  # its Schmidt value is from 1e-5 down to 1e-16
    with pytest.warns(rt.AccuracyWarning, match="nearly a cat state"):
        entropy = rt.thermodynamic_limit([tensor]).entropy_density()
    assert entropy == pytest.approx(plain_entropy(tensor), abs=1e-9)


@pytest.mark.parametrize(("lifetime", "is_kept"), [(1.5, False), (30, True)])
def test_a_light_branch_is_only_kept_if_it_lasts(lifetime, is_kept):
    limit = rt.thermodynamic_limit([tensor := with_a_branch(lifetime, 0.3, 1e-10)])
    assert (limit.bond_dim, limit._state.whole is not None) == (3, is_kept)
    assert limit.entropy_density() == pytest.approx(plain_entropy(tensor), abs=1e-9)


def test_a_long_cell_has_the_values_of_its_period_at_a_linear_cost(monkeypatch):
    short, calls = rt.thermodynamic_limit(CELLS["half filled"], layout="lpr"), []
    expected = short.faf_deficit_density, short.entropy_density()
    long = rt.thermodynamic_limit(CELLS["half filled"] * 129, layout="lpr")
    assert "definite parity, with charges" in repr(long)
    plain = infinite_faf.transfer
    monkeypatch.setattr(infinite_faf, "transfer", lambda *a: calls.append(0) or plain(*a))
    assert (long.faf_deficit_density, long.entropy_density()) == pytest.approx(expected, abs=1e-9)
    assert len(calls) < 60 * 258  # one string for each pair of sites would take 390 per site


@pytest.mark.parametrize("fraction", [1e-300, 1e-12, 1e-8, 1e-7])
def test_a_tiny_block_is_maximally_mixed(fraction):
    ratio = rt.thermodynamic_limit(CELLS["no symmetry"]).entropy_density(fraction) / fraction
    assert 1 - 1e-5 < ratio <= 1


def in_a_gauge(tensor, condition, is_diagonal=False):
    rng, gauge = np.random.default_rng(4), np.diag(np.geomspace(1, condition, len(tensor)))
    if not is_diagonal:
        first, second = (np.linalg.qr(normal(rng, gauge.shape))[0] for _ in range(2))
        gauge = first @ gauge @ second
    return np.tensordot(np.linalg.inv(gauge), tensor, 1) @ gauge


def test_a_bad_gauge_costs_only_the_digits_that_its_entries_have_lost():
    def values(tensor):
        limit = rt.thermodynamic_limit([tensor])
        return limit.faf_deficit_density, limit.entropy_density()

    (tensor,) = CELLS["no symmetry"]
    expected = pytest.approx(values(tensor), abs=1e-8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert values(in_a_gauge(tensor, 1e3)) == expected
        assert values(in_a_gauge(tensor, 1e30, is_diagonal=True)) == expected
        for ways in ((0, 0.3), (0.3, 0)):
            assert values(in_a_gauge(with_a_branch(1e6, *ways), 10)) == expected
    with pytest.warns(rt.AccuracyWarning, match="costs . of its 16 digits"):
        assert values(in_a_gauge(tensor, 2e4)) == expected
    with pytest.raises(ValueError, match="little but round-off"):
        values(in_a_gauge(tensor, 3e7))


def test_a_sum_that_overflows_is_not_clipped_to_a_gaussian_value(monkeypatch):
    monkeypatch.setattr(infinite_faf, "sum_of_squares", lambda *_: np.nan)
    with pytest.raises(ValueError, match="did not converge"):
        rt.thermodynamic_limit(CELLS["real"]).summary()


def test_the_gauge_the_norm_the_cell_and_a_decaying_block_change_nothing():
    (tensor,), rng = CELLS["odd"], np.random.default_rng(2)
    expected = densities(rt.thermodynamic_limit(tensor))
    padded = np.zeros((5, 2, 5), complex)
    padded[:4, :, :4], padded[4, 0, 4], padded[4, 1, :4] = (
        tensor,
        2.0,
        1,
    )  # it dies out, but is Gaussian
    gauge = normal(rng, (5, 5))
    hidden = np.tensordot(np.linalg.inv(gauge), padded, 1) @ gauge
    for arrays in ([tensor * 1e200] * 3, [padded], np.array([hidden, hidden])):
        assert densities(rt.thermodynamic_limit(arrays)) == pytest.approx(expected, abs=1e-7)


@pytest.fixture(scope="module")
def ground_state():
    model = tenpy.FermiHubbardChain({"L": 2, "U": 8.0, "V": 6.0, "bc_MPS": "infinite"})
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["full"], ["empty"]])
    options = {"trunc_params": {"chi_max": 6}, "max_sweeps": 10, "max_trunc_err": 1}
    tenpy.TwoSiteDMRGEngine(psi, model, options).run()
    psi.canonical_form()
    return psi


@pytest.mark.filterwarnings("ignore:UniformMPS is a new")
def test_tenpys_states_in_any_form_and_from_files(ground_state, tmp_path, capsys):
    psi, squares = ground_state.copy(), 0.0
    for pair in (("Cdu", "Cu"), ("Cdd", "Cd")):
        rows = psi.correlation_function(*pair, [30, 31], range(62))
        squares += np.sum(np.abs(2 * rows - np.eye(62)[30:32]) ** 2) / 4
    limit = rt.thermodynamic_limit(psi)
    assert limit.faf_deficit_density == pytest.approx(squares, abs=1e-10)
    uniform = UniformMPS.from_MPS(psi)
    psi.convert_form(["A", "G"])
    tenpy.tools.hdf5_io.save({"mps": psi, "uniform": uniform}, path := str(tmp_path / "both.h5"))
    others = [rt.thermodynamic_limit(path, name=name) for name in ("mps", "uniform")]
    for other in (*others, rt.thermodynamic_limit(psi), rt.thermodynamic_limit(uniform)):
        assert other.as_dict() == pytest.approx(limit.as_dict(), abs=1e-8)
    assert main(["twirl", path, "--name", "uniform", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == pytest.approx(limit.as_dict(), abs=1e-8)
    for refused in (
        lambda: rt.twirl(uniform),
        lambda: rt.faf(psi),
        lambda: rt.load_mps(path, "mps"),
    ):
        with pytest.raises(ValueError, match=r"infinite.*rt\.thermodynamic_limit"):
            refused()


def test_the_command_line_on_bare_arrays(tmp_path, capsys):
    np.savez(path := str(tmp_path / "cell.npz"), *CELLS["no symmetry"])
    limit = rt.thermodynamic_limit(path)
    assert main(["twirl", path, "--infinite", "--plot", str(tmp_path / "curve.png")]) == 0
    assert limit.summary() in capsys.readouterr().out
    assert main(["twirl", path, "--infinite", "--faf-only"]) == 0
    assert "entropy" not in capsys.readouterr().out
    assert main(["twirl", path, "--infinite", "--max-bond", "2"]) == 2
    assert "infinite state cannot be combined with --max-bond" in capsys.readouterr().err
    fractions, curve = limit.plot().axes[0].lines[0].get_data()
    assert curve[2] == curve[8] == limit.entropy_density(fractions[2])


def two_copies_of(first, second):
    both = np.zeros((len(first) + len(second), 2, len(first) + len(second)), complex)
    both[: len(first), :, : len(first)], both[len(first) :, :, len(first) :] = first, second
    return [both]


def slow_cat(seed):
    """Its transfer matrix has many complex eigenvalues near the unit circle."""
    tensor = normal(np.random.default_rng(seed), (6, 2, 6), real=True) * 0.08
    tensor[:, 0], tensor[:, 1] = np.eye(6) + tensor[:, 0] - tensor[:, 0].T, 2 * tensor[:, 1]
    return two_copies_of(tensor, tensor * [[1], [-1]])


LARGE = normal(np.random.default_rng(3), (7, 2, 7))
BAD = {
    "injective: GHZ": [np.einsum("lp,pr->lpr", np.eye(2), np.eye(2))],
    "injective: Néel": [np.einsum("lp,pr->lpr", np.eye(2), np.eye(2)[::-1])],
    "injective: W": [np.stack([np.eye(2), np.eye(2, k=1)], axis=1)],
    "injective: a cat of two large states": two_copies_of(LARGE, LARGE[:, ::-1]),
    "injective: a cat of two slow states": slow_cat(46),
    "injective: another": slow_cat(47),
    "is zero": [np.stack([np.eye(3, k=1)] * 2, axis=1)],
    "needs a left": [np.ones((2, 3)), np.ones((3, 2))],
    "outer bonds": [np.ones((3, 2, 5))],
    "is finite": rt.as_mps(np.ones(8)),
}


@pytest.mark.parametrize("case", BAD)
def test_states_that_are_refused(case):
    with pytest.raises(ValueError, match=case.partition(":")[0]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the shapes fit")
        rt.thermodynamic_limit(BAD[case])


def test_doubts_and_failures_get_a_message(monkeypatch):
    with pytest.warns(UserWarning, match="axis orders"):
        rt.thermodynamic_limit([LARGE[:2, :, :2]])
    with pytest.raises(ValueError, match="parity is for a bond dimension"):
        rt.thermodynamic_limit([LARGE], parity=True)
    with pytest.raises(ValueError, match="fermions beside other qubits"):
        rt.thermodynamic_limit([np.ones(4), np.ones(2)], electron_basis=BASIS)
    limit = rt.thermodynamic_limit([LARGE])
    monkeypatch.setattr(krylov, "_MOST_VECTORS", 1)
    monkeypatch.setattr(krylov, "_MOST_RESTARTS", 1)
    monkeypatch.setattr(krylov, "N_VECTORS", 3)
    for value in (lambda: limit.faf_deficit_density, limit.entropy_density):
        with pytest.raises(ValueError, match="did not converge"):
            value()
