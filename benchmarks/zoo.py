"""States of many kinds for the calibration, as tensors [left, physical, right]."""

import logging
import warnings

import numpy as np
import scipy.linalg

import replica_tn as rt
from benchmarks.common import random_state
from replica_tn.readers.objects import canonical_state
from replica_tn.states.canonical import canonicalise
from replica_tn.states.compression import truncate


def _tenpy():
    import tenpy

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="tenpy")
    return tenpy


def _product(model, pattern):
    sites = model.lat.mps_sites()
    start = [pattern[j % len(pattern)] for j in range(len(sites))]
    return _tenpy().MPS.from_product_state(sites, start, unit_cell_width=model.lat.Ls[0])


def _ground_state(model, pattern, chi):
    psi = _product(model, pattern)
    options = {"trunc_params": {"chi_max": chi, "svd_min": 1e-9}, "max_trunc_err": 1.0}
    options |= {"chi_list": {0: 12, 2: chi}, "min_sweeps": 4, "max_sweeps": 4, "combine": True}
    options |= {"lanczos_params": {"N_max": 6}, "max_N_for_ED": 0}
    _tenpy().TwoSiteDMRGEngine(psi, model, options).run()
    return list(canonical_state(psi).tensors)


def _spins(n, legs=1, **couplings):
    lattice = {"lattice": "Square", "Lx": n // legs, "Ly": legs, "bc_y": "ladder"}
    return _tenpy().SpinModel(({"L": n} if legs == 1 else lattice) | couplings)


def spins(n, chi, legs=1, disorder=0.0, **couplings):
    """The ground state of an XYZ chain or ladder in a field, which may be random."""
    if disorder:
        couplings["hz"] = np.random.default_rng(n).uniform(-disorder, disorder, n)
    pattern = ["up", "down", "down", "up"] if legs == 2 else ["up", "down"]
    return _ground_state(_spins(n, legs, **couplings), pattern, chi)


def frustrated(n, chi, second):
    """The Heisenberg chain with a coupling between second neighbours."""
    couplings = {"L": n} | dict.fromkeys(("Jxp", "Jyp", "Jzp"), second)
    return _ground_state(_tenpy().SpinChainNNN2(couplings), ["up", "down"], chi)


def hubbard(sites, chi, u, pattern=("up", "down"), v=0.0):
    """The Hubbard chain. Its filling is that of ``pattern``, repeated."""
    model = _tenpy().FermiHubbardChain({"L": sites, "U": u, "V": v})
    return _ground_state(model, pattern, chi)


def quench(n, chi, time, pattern=("up", "down"), **couplings):
    """A product state after some time under an XYZ chain."""
    model = _tenpy().SpinChain({"L": n} | couplings)
    psi = _product(model, pattern)
    options = {"dt": 0.25, "N_steps": round(4 * time), "order": 2, "max_trunc_err": 1.0}
    options["trunc_params"] = {"chi_max": chi, "svd_min": 1e-9}
    _tenpy().TEBDEngine(psi, model, options).run()
    return list(canonical_state(psi).tensors)


def molecule(atoms, chi, basis="sto-3g"):
    """The full CI ground state in the Hartree-Fock orbitals."""
    from pyscf import fci, gto

    field = gto.M(atom=atoms, basis=basis, verbose=0).RHF().run()
    psi = rt.from_ci(fci.FCI(field).kernel()[1], field.mol.nao, field.mol.nelec)
    return list(truncate(canonical_state(psi), chi)[0].tensors)


def hydrogens(count, spacing):
    """A chain of atoms, ``spacing`` ångström apart."""
    return [("H", (0, 0, spacing * j)) for j in range(count)]


def random(n, chi, decay=0.0, real=True, parity=True):
    """A random MPS. Its Schmidt spectrum is flat, or falls faster with ``decay``."""
    arrays = random_state(n, chi, real, parity)
    return [a * (1.0 + np.arange(a.shape[2]) // 2) ** -decay for a in arrays]


def product(n, pattern=(0,)):
    """A basis state, which is Gaussian."""
    return [np.eye(2)[pattern[j % len(pattern)]].reshape(1, 2, 1) for j in range(n)]


def superposed(heavy, light, weight):
    """Two normalised states added, with the amplitudes √(1 − weight) and √weight."""
    pairs = zip(canonicalise(heavy).tensors, canonicalise(light).tensors, strict=True)
    arrays = [
        np.stack([scipy.linalg.block_diag(a[:, s], b[:, s]) for s in (0, 1)], axis=1)
        for a, b in pairs
    ]
    arrays[0] = np.tensordot(np.sqrt([[1 - weight, weight]]), arrays[0], 1)
    arrays[-1] = arrays[-1].sum(axis=2, keepdims=True)
    return arrays


def cat(arrays, weight=0.5):
    """A state plus its image with every spin flipped."""
    return superposed(arrays, [a[:, ::-1] for a in arrays], weight)


def with_gaussian_branch(arrays, weight):
    """A state plus a little of a basis state of the same parity."""
    branch = product(len(arrays))
    if canonicalise(arrays).parity() < 0:
        branch[0] = branch[0][:, ::-1]
    return superposed(arrays, branch, weight)


def magic_blocks(n, chi, decay, noise):
    """Copies of (|0000⟩ + |1111⟩)/√2, which are far from Gaussian, with a random admixture."""
    arrays = random(n, chi, decay)
    for j, array in enumerate(arrays):
        array *= noise / np.abs(array).max()
        for s in (0, 1):  # the bond state carries s, and has the parity of the qubits so far
            left, right = (s * (0, 1, 2, 1)[k % 4] for k in (j, j + 1))
            array[left, s, right] = 1.0
    return arrays


def unsymmetric(n, chi, sweeps, jz=1.0, field=0.0):
    """An XXZ chain by quimb's DMRG from a random start, which conserves Sz only nearly."""
    import quimb.tensor as qtn

    start, hamiltonian = qtn.MPS_rand_state(n, 4, seed=0), qtn.MPO_ham_heis(n, (1, 1, jz), field)
    dmrg = qtn.DMRG2(hamiltonian, bond_dims=[chi], cutoffs=1e-13, p0=start)
    dmrg.solve(tol=0, max_sweeps=sweeps)
    return dmrg.state


def thermal(n, chi, beta, model="SpinChain", step=0.05, **couplings):
    """A purification of exp(−βH), cooled from infinite temperature."""
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.networks.purification_mps import PurificationMPS

    chain = getattr(_tenpy(), model)({"L": n} | couplings)
    psi = PurificationMPS.from_infiniteT(chain.lat.mps_sites(), unit_cell_width=n)
    options = {"trunc_params": {"chi_max": chi, "svd_min": 1e-9}, "max_trunc_err": 1.0}
    options["dt"] = beta / 2 / max(1, min(8, round(beta / 2 / step)))
    PurificationTEBD(psi, chain, options).run_imaginary(beta / 2)
    psi.canonical_form()
    return rt.MixedState(psi)


def summed(vectors, amplitudes):
    """Σ_k amplitudes[k] ⊗_j vectors[j, :, k]."""
    arrays = [np.einsum("ab,sa->asb", np.eye(len(amplitudes)), site) for site in vectors]
    arrays[0] = np.tensordot(np.asarray(amplitudes)[None], arrays[0], 1)
    arrays[-1] = arrays[-1].sum(axis=2, keepdims=True)
    return arrays


def sum_of_products(n, count, ratio, seed, spread=3.0, jitter=0.0, phases=0.0):
    """Spins at ``count`` random angles, with amplitudes that fall by ``ratio``."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, spread, count) + jitter * rng.normal(size=(n, count))
    turns = np.exp(1j * phases * rng.uniform(-1, 1, count)) if phases else 1
    vectors = np.stack([np.cos(angles), turns * np.sin(angles)], axis=1)
    return summed(vectors, ratio ** np.arange(count))


def uniform(n, chi, ratio, seed, parity=False):
    """One random tensor on every site, with Schmidt values that fall by about ``ratio``."""
    tensor, sizes = np.random.default_rng(seed).normal(size=(chi, 2, chi)), ratio ** np.arange(chi)
    tensor *= np.sqrt(np.outer(sizes, sizes))[:, None]
    tensor *= np.indices(tensor.shape).sum(axis=0) % 2 == 0 if parity else 1
    return [tensor[:1], *[tensor] * (n - 2), tensor[:, :, :1]]


def sum_of_circuits(n, count, ratio, seed):
    """Free-fermion states added. Each is one random matchgate on every other pair of sites."""
    rng, total = np.random.default_rng(seed), None
    for k in range(count):
        angle = rng.uniform(0, 3)
        first = np.eye(2)[None] * [np.cos(angle), np.sin(angle)]
        term = product(k % 2) + [first, np.eye(2)[..., None]] * ((n - k % 2) // 2)
        term += product(n - len(term))
        total = term if total is None else superposed(total, term, ratio ** (2 * k))
    return total


def squeezed(n, twist, seed):
    """A coherent state of the total spin after one-axis twisting, as a sum of rotated copies."""
    angle, turns = np.random.default_rng(seed).uniform(0.3, 1.2), np.arange(n + 1)
    vectors = [np.full(n + 1, np.cos(angle)), np.sin(angle) * np.exp(2j * np.pi * turns / (n + 1))]
    amplitudes = np.fft.fft(np.exp(-1j * twist * (turns - n * np.sin(angle) ** 2) ** 2))
    return list(truncate(canonicalise(summed(np.array([vectors] * n), amplitudes)), 14)[0].tensors)


def noisy(n, noise, seed):
    """A random state whose tensors change a little with the state of an ancilla on each site."""
    rng, arrays = np.random.default_rng(seed), random(n, 14, 2.5, parity=False)
    sizes = [np.linalg.norm(a, axis=(0, 1)) / np.sqrt(2 * len(a)) for a in arrays]
    others = [
        noise * size * rng.normal(size=a.shape) for a, size in zip(arrays, sizes, strict=True)
    ]
    pairs = zip(arrays, others, strict=True)  # a third, empty state tells the ancilla from a bra
    return rt.MixedState([np.stack([a, b, 0 * a], axis=2) for a, b in pairs])
