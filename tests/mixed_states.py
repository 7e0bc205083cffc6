"""Mixed states in each form, with their matrices."""

import numpy as np
import quimb.tensor as qtn
import tenpy
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.networks.purification_mps import PurificationMPS

import replica_tn as rt
from replica_tn.readers.plain.densities import in_pairs
from replica_tn.readers.sites.electrons import QUBIT
from replica_tn.states.chain import PurifiedChain
from tests import dense
from tests.helpers import random_arrays


def purifying_arrays(n, bond, seed=0, real=False, parity=False):
    """Random tensors [left, physical, ancilla, right]."""
    qubits = random_arrays(2 * n, [2 * bond, bond] * (n - 1) + [2], seed, real, parity)
    return [np.tensordot(a, b, 1) for a, b in zip(qubits[::2], qubits[1::2], strict=True)]


def operator_of(arrays):
    """The matrix of tensors [left, row, column, right]."""
    n, d = len(arrays), arrays[0].shape[1]
    entries = dense.vector([a.reshape(len(a), -1, a.shape[3]) for a in arrays]).reshape([d] * 2 * n)
    return entries.transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).reshape(d**n, -1)


def matrix_of(purifying):
    root = operator_of(purifying)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def squared(purifying):
    """The tensors [left, row, column, right] of its density matrix."""
    doubled = (np.einsum("lsar,mtaq->lmstrq", a, a.conj()) for a in purifying)
    return [t.reshape(len(t) ** 2, *t.shape[2:4], -1) for t in doubled]


def as_mpo(arrays):
    if len(arrays) == 1:
        return qtn.MatrixProductOperator([arrays[0][0, :, :, 0]])
    return qtn.MatrixProductOperator(
        [arrays[0][0], *arrays[1:-1], arrays[-1][..., 0]], shape="ludr"
    )


def purified(purifying):
    """A purification without the cost of TeNPy's classes."""
    return rt.MixedState(PurifiedChain(in_pairs(purifying, [QUBIT] * len(purifying), False)))


FORMS = {
    "matrix": lambda arrays: rt.MixedState(3 * matrix_of(arrays)),
    "MPO": lambda arrays: rt.MixedState(as_mpo(squared(arrays))),
    "purification": purified,
}


def cooled(model, beta, step=0.25):
    """TeNPy's purification of a thermal state, with the Trotter error of a coarse step."""
    psi = PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=model.lat.N_sites)
    options = {"trunc_params": {"chi_max": 64, "svd_min": 1e-13}, "dt": step}
    PurificationTEBD(psi, model, options).run_imaginary(beta / 2)
    return psi


def spin_chain(n, anisotropy, **more):
    return tenpy.SpinChain({"L": n, "Jz": anisotropy, "hz": 0.3, "bc_MPS": "finite", **more})


def tenpy_matrix(psi, names):
    """By TeNPy's own contraction, with the states of each site in the order of ``names``."""
    theta = psi.get_theta(0, psi.L)
    labels = ["vL", *(f"{leg}{j}" for leg in "pq" for j in range(psi.L)), "vR"]
    root = theta.transpose(labels).to_ndarray()[0, ..., 0]
    for j, site in enumerate(psi.sites):
        root = root.take([site.state_labels[name] for name in names], axis=j)
    root = root.reshape(len(names) ** psi.L, -1)
    return root @ root.conj().T / np.linalg.norm(root) ** 2
