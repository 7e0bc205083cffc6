"""Purifications whose ancillas have other dimensions than their sites."""

import numpy as np
import pytest
from tenpy.linalg import np_conserved as npc
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import SpinHalfSite
from tenpy.tools import hdf5_io

import replica_tn as rt
from tests.helpers import normal


def purifying(ancillas, dimension=2):
    """Random tensors, and their density matrix."""
    rng, bonds = np.random.default_rng(0), [1, *[3] * (len(ancillas) - 1), 1]
    arrays = [normal(rng, (bonds[j], dimension, k, bonds[j + 1])) for j, k in enumerate(ancillas)]
    root = np.ones((1, 1, 1))
    for array in arrays:
        root = np.einsum("sal,ltbr->stabr", root, array)
        root = root.reshape(len(root) * dimension, -1, array.shape[3])
    return arrays, root[..., 0] @ root[..., 0].conj().T


def assert_same_state(state, matrix):
    np.testing.assert_allclose(rt.twirl(state).weights, rt.twirl(matrix).weights, rtol=1e-10)
    covariances = map(rt.covariance_matrix, (state, matrix))
    np.testing.assert_allclose(*covariances, rtol=0, atol=1e-12)


@pytest.mark.parametrize("ancillas", [(3, 3, 3), (1, 2, 1), (5, 1, 2)])
def test_any_ancillas_in_arrays_in_tenpy_and_in_its_files(ancillas, tmp_path):
    (arrays, rho), labels = purifying(ancillas), ["vL", "p", "q", "vR"]
    tensors = [npc.Array.from_ndarray_trivial(array, labels=labels) for array in arrays]
    psi = PurificationMPS.from_infiniteT([SpinHalfSite(None)] * 3, unit_cell_width=3)
    for j, tensor in enumerate(tensors):
        tensor.legs[3] = tensor.legs[3].conj()
        psi.set_B(j, tensor, form=None)
    psi.canonical_form()
    hdf5_io.save(psi, path := str(tmp_path / "thermal.h5"))
    for state in (rt.MixedState(arrays), rt.MixedState(psi), rt.load_mixed_state(path)):
        assert ("purification" in repr(state)) == (max(ancillas) == 2)
        assert_same_state(state, rt.MixedState(rho))
    purity = np.vdot(rho, rho) / np.trace(rho) ** 2
    assert rt.twirl(state).purity == pytest.approx(purity.real, rel=1e-12)


@pytest.mark.parametrize("ancillas", [(3, 2), (5, 3)])
def test_the_ancillas_of_electrons(ancillas):
    states = (rt.MixedState(x, electron_basis="empty,up,down,full") for x in purifying(ancillas, 4))
    assert_same_state(*states)


def test_arrays_that_may_be_an_operator_need_a_padded_ancilla():
    arrays, rho = purifying((2, 2, 2))
    with pytest.raises(ValueError, match="pad one ancilla with zeros"):
        rt.MixedState(arrays)
    state = rt.MixedState([np.pad(arrays[0], [(0, 0), (0, 0), (0, 1), (0, 0)]), *arrays[1:]])
    assert "purification" in repr(state)
    assert_same_state(state, rt.MixedState(rho))
