"""The covariance spectrum and the non-Gaussianity. PySCF's are compared in tests/readers."""

import json

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import random_arrays

ARRAYS = random_arrays(5, 3)


def test_against_the_gaussian_state_with_the_same_covariance():
    matrix = dense.covariance(dense.vector(ARRAYS))
    spectrum = rt.covariance_spectrum(ARRAYS)
    np.testing.assert_allclose(spectrum, np.linalg.eigvalsh(1j * matrix)[:4:-1], atol=1e-13)
    assert np.sum(1 - spectrum**2) == pytest.approx(rt.faf(ARRAYS))
    values, vectors = np.linalg.eigh(1j * matrix)
    gammas = np.array(dense.majoranas(5))
    couplings = vectors * np.arctanh(values) @ vectors.conj().T
    rho = scipy.linalg.expm(
        np.einsum("ab,aij,bjk->ik", couplings, gammas, gammas, optimize=True) / 2
    )
    probabilities = np.linalg.eigvalsh(rho / np.trace(rho))
    assert rt.non_gaussianity(ARRAYS) == pytest.approx(-probabilities @ np.log2(probabilities))


def test_the_two_extremes():
    gaussian = rt.GAMPS.random(rt.RandomMPS(6, 1, parity=True), seed=0).to_mps()
    assert np.all(
        (rt.covariance_spectrum(gaussian) > 1 - 1e-13) & (rt.covariance_spectrum(gaussian) <= 1)
    )
    assert 0 <= rt.non_gaussianity(gaussian) < 1e-12
    assert rt.non_gaussianity(qtn.MPS_ghz_state(6)) == pytest.approx(6)


def test_a_gaussian_unitary_changes_neither():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    rotated = rt.covariance_spectrum(rt.GAMPS(ARRAYS, rotation))
    np.testing.assert_allclose(rotated, rt.covariance_spectrum(ARRAYS), atol=1e-13)


def test_both_come_with_faf_only(tmp_path, capsys):
    rt.save_mps(ARRAYS, path := tmp_path / "state.npz")
    assert main(["twirl", str(path), "--faf-only", "--json"]) == 0
    values = json.loads(capsys.readouterr().out)
    assert values["covariance_spectrum"] == pytest.approx(rt.covariance_spectrum(ARRAYS))
    assert values["non_gaussianity"] == pytest.approx(rt.non_gaussianity(ARRAYS))
    assert main(["twirl", str(path), "--faf-only"]) == 0
    table = capsys.readouterr().out
    assert f"{values['non_gaussianity']:.12f}" in table
    assert all(f"{value:.8f}" in table for value in values["covariance_spectrum"])
    assert "5 fermionic modes" in table
