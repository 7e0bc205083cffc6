"""TeNPy's electrons, groups and mixed chains, against TeNPy's own amplitudes and correlators."""

import itertools

import numpy as np
import pytest
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS
from tenpy.networks.site import FermionSite, GroupedSite, SpinHalfSite, set_common_charges
from tenpy.networks.site import SpinHalfFermionSite as Electron
from tenpy.networks.site import SpinHalfHoleSite as Hole

import replica_tn as rt
from tests import dense
from tests.helpers import assert_amplitudes, assert_same_ray, assert_weights, normal
from tests.readers import fermions
from tests.readers.tenpy.test_objects import saved

pytestmark = pytest.mark.filterwarnings("error")


def state_of(sites, tensor):
    labels = [f"p{j}" for j in range(len(sites))]
    full = npc.Array.from_ndarray(tensor, [site.leg for site in sites], labels=labels)
    return MPS.from_full(sites, full, unit_cell_width=len(sites))


def random_state(sites):
    """A state of odd fermion parity in the largest sector of the charges, and its amplitudes."""
    sectors = {}
    for states in np.ndindex(*(site.dim for site in sites)):
        pairs = list(zip(sites, states, strict=True))
        charge = sites[0].leg.chinfo.make_valid(sum(site.leg.to_qflat()[k] for site, k in pairs))
        if sum(site.JW_exponent[k] for site, k in pairs) % 2:
            sectors.setdefault(tuple(charge), []).append(states)
    allowed = max(sectors.values(), key=len)
    tensor = np.zeros([site.dim for site in sites], complex)
    tensor[tuple(np.transpose(allowed))] = normal(np.random.default_rng(0), len(allowed))
    return state_of(sites, tensor), tensor


def by_labels(sites, tensor):
    """The amplitudes on qubits, with no sign."""
    embeddings = []
    for site in sites:
        bits = {"up": 0, "down": 1, "empty": 0, "full": 1} if site.dim == 2 else fermions.BITS
        embeddings.append(np.zeros((2 if site.dim == 2 else 4, site.dim)))
        for name in bits.keys() & site.state_labels.keys():
            embeddings[-1][bits[name], site.state_labels[name]] = 1
    return dense.kron(*embeddings) @ tensor.ravel()


def modes(site):
    """For each qubit the names of c† and c, or None for a spin."""
    if isinstance(site, GroupedSite):
        parts = zip(site.sites, site.labels, strict=True)
        return [m and (m[0] + end, m[1] + end) for part, end in parts for m in modes(part)]
    if site.dim > 2:
        return [("Cdu", "Cu"), ("Cdd", "Cd")]
    return [("Cd", "C") if isinstance(site, FermionSite) else None]


def assert_tenpys_correlators(psi):
    hopping, pairing = fermions.correlators(rt.covariance_matrix(psi))
    places = [(j, mode) for j, site in enumerate(psi.sites) for mode in modes(site)]
    own = [(qubit, j, mode) for qubit, (j, mode) in enumerate(places) if mode]
    for (a, i, first), (b, j, second) in itertools.combinations_with_replacement(own, 2):
        for ours, name in ((hopping, first[0]), (pairing, first[1])):
            expected = psi.expectation_value_term([(name, i), (second[1], j)])
            assert ours[a, b] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", [Electron, Hole])
@pytest.mark.parametrize("spin", ["Sz", "parity", None])
@pytest.mark.parametrize("number", ["N", "parity", None])
def test_each_choice_of_charges(kind, number, spin, tmp_path):
    sites = [kind(number, spin)] * 3
    psi, tensor = random_state(sites)
    psi.convert_form(["A", "G", "B"])
    assert_same_ray(psi, by_labels(sites, tensor))
    assert_tenpys_correlators(psi)
    if (number, spin) == ("N", "Sz"):
        path = saved(psi, tmp_path / "psi.h5", "compact" if kind is Hole else "blocks")
        assert_amplitudes(rt.load_mps(path), rt.as_mps(psi).to_dense())


@pytest.mark.parametrize("kind", [Electron, Hole])
def test_the_charges_and_the_sites_can_be_found_again(kind):
    psi, _ = random_state([kind("N", "Sz")] * 5)
    tensors = fermions.tensors_of(rt.as_mps(psi))
    fermions.assert_charges_can_be_found(tensors)
    bonds = [1, *psi.chi, 1]
    assert [len(tensor) for tensor in tensors[::2]] == bonds[:-1]
    assert [len(t) for t in tensors[1::2]] == [2 * min(b) for b in itertools.pairwise(bonds)]


def test_everything_takes_electrons():
    sites = [Electron("N", "Sz")] * 3
    psi, tensor = random_state(sites)
    vector = by_labels(sites, tensor)
    assert_weights(rt.twirl(psi).weights, dense.weights(vector))
    assert rt.moment(psi).expect(rt.Purity(3)) == pytest.approx(dense.purity(vector, 3))
    assert rt.sample_twirl(psi, 10, seed=0).n_qubits == 6
    assert_same_ray(rt.GAMPS(psi, np.eye(12)).to_dense(), vector)


def chain(letters, charges=True):
    """e: electron, t: t-J, f: spinless fermion, s: spin."""
    n, sz = ("N", "Sz") if charges else (None, None)
    kinds = {"e": Electron(n, sz), "t": Hole(n, sz), "f": FermionSite(n), "s": SpinHalfSite(sz)}
    if charges:
        set_common_charges(list(kinds.values()), "same")
    return [kinds[letter] for letter in letters]


@pytest.mark.parametrize("charges", [True, False])
@pytest.mark.parametrize("letters", ["ese", "sfsstf", "esfse"])
def test_fermions_keep_their_correlators_across_spins(letters, charges, tmp_path):
    sites = chain(letters, charges)
    psi, tensor = random_state(sites)
    assert_tenpys_correlators(psi)
    read, plain = rt.as_mps(psi), dense.unit(by_labels(sites, tensor))
    np.testing.assert_allclose(np.abs(read.to_dense().ravel()), np.abs(plain), atol=1e-13)
    assert np.abs(rt.covariance_matrix(psi) - dense.covariance(plain)).max() > 0.01
    if letters == "ese" and not charges:
        assert_amplitudes(rt.load_mps(saved(psi, tmp_path / "psi.h5")), read.to_dense())
    if charges:
        assert read.max_bond() <= 2 * max(psi.chi)


@pytest.mark.parametrize("letters", ["see", "ees", "sefts", "eft"])
def test_spins_at_the_ends_get_no_sign(letters):
    psi, tensor = random_state(sites := chain(letters))
    assert_same_ray(psi, by_labels(sites, tensor))


def test_no_twirl_depends_on_where_a_spin_stands():
    sites = chain("sefs")
    _, tensor = random_state(sites)
    expected = dense.weights(by_labels(sites, tensor))
    for order in ([1, 0, 2, 3], [1, 0, 3, 2], [0, 1, 3, 2], [1, 2, 0, 3]):
        moved = state_of([sites[j] for j in order], tensor.transpose(order))
        assert_weights(rt.twirl(moved).weights, expected)


@pytest.mark.parametrize(
    ("letters", "charges", "sizes"),
    [
        ("ffffff", True, [2]),
        ("fffff", False, [3]),
        ("fsfssfsf", True, [2, 2]),
        ("eses", True, [2]),
        ("etf", True, [3]),
    ],
)
def test_grouping_changes_nothing(letters, charges, sizes):
    psi, _ = random_state(chain(letters, charges))
    expected = rt.as_mps(psi).to_dense()
    for size in sizes:
        psi.group_sites(size)
    assert_amplitudes(psi, expected)
    assert_tenpys_correlators(psi)


def test_nested_groups_in_a_file(tmp_path):
    fermion, spin = chain("fs")
    psi, _ = random_state([GroupedSite([GroupedSite([fermion, spin]), fermion]), fermion])
    assert_tenpys_correlators(psi)
    assert_amplitudes(rt.load_mps(saved(psi, tmp_path / "psi.h5")), rt.as_mps(psi).to_dense())


@pytest.mark.parametrize("conserve", ["Sz", "parity", None])
def test_grouped_spins(conserve):
    sites = [SpinHalfSite(conserve)] * 5
    tensor = normal(np.random.default_rng(0), [2] * 5) * (np.indices([2] * 5).sum(axis=0) == 2)
    psi = state_of(sites, tensor)
    psi.group_sites(3)
    assert_same_ray(psi, by_labels(sites, tensor))


def test_a_site_that_is_left_over_in_grouping():
    psi, _ = random_state(chain("fff", charges=False))
    psi.group_sites(2)
    if psi.norm_test().max() > 1e-10:  # TeNPy 1.1 has changed the state
        with pytest.warns(UserWarning, match="one site is left over"):
            rt.faf(psi)
    psi.canonical_form()
    assert_tenpys_correlators(psi)


@pytest.mark.parametrize("charges", ["independent", "drop"])
def test_groups_with_charges_and_labels_of_their_own(charges):
    first = Electron("N", "Sz") if charges == "independent" else FermionSite("N")
    group = GroupedSite([first, SpinHalfSite("Sz")], ["c", "imp"], charges)
    psi, _ = random_state([group] * 2)
    assert_tenpys_correlators(psi)
    spins = np.diag(fermions.correlators(rt.covariance_matrix(psi))[0]).reshape(2, -1)[:, -1]
    np.testing.assert_allclose(0.5 - spins, psi.expectation_value("Szimp"), atol=1e-12)


def test_a_site_with_other_signs_is_refused(tmp_path):
    site = Electron(None, None)
    flip = np.diag([1, 1, 1, -1])  # |full⟩ = c†_down c†_up |empty⟩
    for name in ("Cu", "Cd"):
        matrix = flip @ site.get_op(name).to_ndarray() @ flip
        site.remove_op(name)
        site.add_op(name, matrix, need_JW=True, hc=False)
    psi, _ = random_state([site] * 2)
    for read in (lambda: rt.faf(psi), lambda: rt.load_mps(saved(psi, tmp_path / "psi.h5"))):
        with pytest.raises(ValueError, match="signs of its states are not known"):
            read()


def test_tenpy_needs_no_electron_basis():
    with pytest.raises(ValueError, match="says itself"):
        rt.as_mps(random_state(chain("ee"))[0], electron_basis="empty,up,down,full")
