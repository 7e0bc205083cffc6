"""Commutants that the package has never heard of, and any role on any site, on every engine."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest

import replica_tn as rt
from replica_tn.commutant.base import Commutant, Move, Role
from replica_tn.commutant.pairing import normalised_tensors
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.base import Request
from replica_tn.engines.planner import cheapest
from replica_tn.numerics.mpo import build_mpo
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import canonicalise
from tests import dense
from tests.helpers import KINDS, random_arrays
from tests.mixed_states import FORMS, matrix_of, purifying_arrays

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])])
methods = pytest.mark.parametrize("method", ["sweep", "network"])


class PauliWeights(Commutant):
    """One-qubit unitaries and permutations of the qubits keep only the length of a string."""

    moves = tuple(Move((k,), (min(p, 1),), (p, p)) for k in (0, 1) for p in range(4))

    def squared_norm(self, n_modes, label):
        return 4**n_modes * 3 ** label[0] * math.comb(n_modes, *label)


class PauliWeightsFromBothEnds(PauliWeights):
    is_reversible = True


class Correlators(PauliWeights):
    """Σ |⟨c†_I c_J⟩|² by |I| + |J|. Its letters depend on the count, and one is no Pauli matrix."""

    alphabet = np.array([*PAULIS, np.diag([0, 1])])
    moves = tuple(
        Move((k,), (added,), (letter, letter), factor)
        for k in (0, 1)
        for added, letter, factor in ((0, 3 * k, 1), (1, 1, 0.5), (1, 2, 0.5), (2, 4, 1))
    )


class Signed(PauliWeights):
    moves = tuple(
        move._replace(factor=(1, 2, 2, -3)[move.letters[0]]) for move in PauliWeights.moves
    )


class OnlyX(PauliWeights):
    """It treats X and Y differently, which only the network can."""

    moves = tuple(move for move in PauliWeights.moves if move.letters[0] != 2)


def coefficients(commutant, source, method):
    top = commutant.reach * source.n_qubits
    job = cheapest(Request(commutant, source, method, None, top, 2**30))
    assert job.plan.method == {"auto": "network"}.get(method, method)
    values = job.run(False, None).values
    return values.over(values).floats()


def by_length(rho, factors=(1, 1, 1, 1)):
    n = len(rho).bit_length() - 1
    sums = np.zeros(n + 1)
    for word in itertools.product(range(4), repeat=n):
        average = np.sum(rho.T * dense.kron(*PAULIS[list(word)])).real / np.trace(rho).real
        sums[np.count_nonzero(word)] += np.prod(np.take(factors, word)) * average**2
    return sums


def density(arrays):
    return np.outer(psi := dense.unit(dense.vector(arrays)), psi.conj())


def with_charge(n):
    """A complex state of two particles, whose tensors fall into blocks."""
    rng = np.random.default_rng(0)
    return (np.bitwise_count(np.arange(2**n)) == 2) * (rng.normal(size=(2**n, 2)) @ [1, 1j])


@methods
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("commutant", [PauliWeights(), PauliWeightsFromBothEnds()])
def test_another_group(commutant, kind, method):
    arrays = random_arrays(5, 4, 0, *kind)
    found = coefficients(commutant, read_source(arrays), method)
    np.testing.assert_allclose(found, by_length(density(arrays)), atol=1e-12)


@methods
def test_coefficients_keep_their_signs(method):
    psi = dense.unit(with_charge(5))
    expected = by_length(np.outer(psi, psi.conj()), (1, 2, 2, -3))
    assert expected.min() < -1
    np.testing.assert_allclose(
        coefficients(Signed(), read_source(psi), method), expected, atol=1e-11
    )


@methods
@pytest.mark.parametrize("psi", [with_charge(4), dense.vector(random_arrays(4, 3))])
def test_letters_that_depend_on_the_count(psi, method):
    psi, gammas, expected = dense.unit(psi), np.array(dense.majoranas(4)), np.zeros(9)
    lower = (gammas[::2] + 1j * gammas[1::2]) / 2
    for chosen in np.ndindex((2,) * 8):
        sides = [psi, psi]
        for side, mode in np.argwhere(np.reshape(chosen, (2, 4))):
            sides[side] = lower[mode] @ sides[side]
        expected[sum(chosen)] += abs(np.vdot(*sides)) ** 2
    found = coefficients(Correlators(), read_source(psi), method)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@methods
@pytest.mark.parametrize("form", FORMS)
def test_another_group_on_a_mixed_state(form, method):
    arrays = purifying_arrays(3, 2)
    found = coefficients(PauliWeights(), read_source(FORMS[form](arrays)), method)
    np.testing.assert_allclose(found, by_length(matrix_of(arrays)), atol=1e-12)


def test_what_no_tuned_engine_takes_goes_to_the_network():
    arrays = random_arrays(4, 3)
    found = coefficients(OnlyX(), read_source(arrays), "auto")
    np.testing.assert_allclose(found, by_length(density(arrays), (1, 1, 0, 1)), atol=1e-12)
    with pytest.raises(ValueError, match="'sweep' does not take"):
        coefficients(OnlyX(), read_source(arrays), "sweep")


@pytest.mark.parametrize("parity", [False, True])
@pytest.mark.parametrize("commutant", [Signed(), Correlators()])
def test_another_group_on_the_transfer_matrix(commutant, parity):
    source, top = read_source(rt.RandomMPS(5, 2, parity)), 5 * commutant.reach
    job = cheapest(Request(commutant, source, "auto", None, top, 2**30))
    assert job.plan.method == "transfer"
    found = np.array(job.run(False, None).exact(top), float)
    np.testing.assert_allclose(found, coefficients(commutant, source, "network"), atol=1e-11)


def test_its_operators_are_normalised():
    matrix = build_mpo(normalised_tensors(PauliWeights(), 3, (2,)), tags="PAIRING").to_dense()
    assert np.linalg.norm(matrix) == pytest.approx(1)


@dataclass(frozen=True, eq=False)
class WithRoles(MPSSource):
    roles: tuple = ()


@methods
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pattern", ["SCSCCS", "CCSSCC", "CAACAC", "CASCSA", "CCCCCS"])
def test_each_site_has_its_own_role(pattern, kind, method):
    """The weights are those of the counted modes' own Majoranas, which pass over no ancilla."""
    arrays, roles = random_arrays(6, 4, 1, *kind), {role.name[0]: role for role in Role}
    modes = [j for j, letter in enumerate(pattern) if letter != "A"]
    psi = np.moveaxis(dense.unit(dense.vector(arrays)).reshape((2,) * 6), modes, range(len(modes)))
    psi = psi.reshape(2 ** len(modes), -1)
    own = [2 * k + z for k, j in enumerate(modes) for z in (0, 1) if pattern[j] == "C"]
    expected = [
        sum(
            abs(np.vdot(psi, dense.string(len(modes), chosen) @ psi)) ** 2
            for chosen in itertools.combinations(own, degree)
        )
        for degree in range(len(own) + 1)
    ]
    source = WithRoles(canonicalise(arrays), tuple(roles[letter] for letter in pattern))
    np.testing.assert_allclose(coefficients(MAJORANA_PAIRS, source, method), expected, atol=1e-12)
