"""Ground states of spinless fermions, H = −Σ t (c†c + h.c.) + Σ V (n − ½)(n − ½), and of hydrogen.

Those from TeNPy's DMRG are kept in ``build/``.
"""

import itertools

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import replica_tn as rt
from benchmarks.ground_states import FOLDER


def chain(name, n_sites=32):
    """An open chain at half filling. An impurity is one bond with t = 0.3 and V = 1."""
    import tenpy

    path = FOLDER / f"{name}_chain_n{n_sites}.npz"
    if not path.exists():
        hopping, repulsion = (
            np.ones(n_sites - 1),
            np.full(n_sites - 1, 1.0 * (name == "interacting")),
        )
        if (bond := {"impurity": 0, "middle_impurity": n_sites // 2 - 1}.get(name)) is not None:
            hopping[bond], repulsion[bond] = 0.3, 1.0
        potential = np.convolve(repulsion, [0.5, 0.5])
        model = tenpy.FermionChain({"L": n_sites, "J": hopping, "V": repulsion, "mu": potential})
        psi = tenpy.MPS.from_lat_product_state(model.lat, [["full"], ["empty"]])
        options = {
            "trunc_params": {"svd_min": 1e-9, "trunc_cut": None},
            "chi_list": {0: 16, 2: 64, 4: 128},
            "min_sweeps": 7,
            "max_sweeps": 7,
            "lanczos_params": {"P_tol": 1e-18},
            "P_tol_to_trunc": None,
        }
        tenpy.TwoSiteDMRGEngine(psi, model, options).run()
        psi.canonical_form()
        FOLDER.mkdir(exist_ok=True)
        rt.save_mps(psi, path)
    return rt.load_mps(path)


def torus(side=4, n_fermions=5):
    """t = V = 1 on every bond, by exact diagonalisation. The sites are numbered row by row."""
    n, grid = side**2, np.arange(side**2).reshape(side, side)
    bonds = [b for axis in (0, 1) for b in zip(grid.flat, np.roll(grid, 1, axis).flat, strict=True)]
    states = np.sort([sum(1 << j for j in c) for c in itertools.combinations(range(n), n_fermions)])
    hamiltonian = scipy.sparse.lil_array((len(states),) * 2)
    diagonal = np.zeros(len(states))
    for low, high in map(sorted, bonds):
        first, second = states >> low & 1, states >> high & 1
        diagonal += (first - 0.5) * (second - 0.5)
        (rows,) = np.nonzero(first != second)
        between = np.bitwise_count(states[rows] & (1 << high) - (2 << low)).astype(int)
        columns = np.searchsorted(states, states[rows] ^ (1 << low | 1 << high))
        hamiltonian[rows, columns] = -((-1.0) ** between)
    hamiltonian.setdiag(diagonal)
    start = np.random.default_rng(0).normal(size=len(states))
    vector = np.zeros(2**n)
    vector[states] = scipy.sparse.linalg.eigsh(hamiltonian, 1, which="SA", v0=start)[1][:, 0]
    return rt.as_mps(vector)


def hydrogen(n_atoms=8, spacing=1.0):
    """Full CI in STO-6G, with the atoms ``spacing`` Å apart: in local and in natural orbitals."""
    from pyscf import fci, gto, lo

    atoms = [("H", (0, 0, spacing * j)) for j in range(n_atoms)]
    molecule, electrons = gto.M(atom=atoms, basis="sto-6g", verbose=0), (n_atoms // 2,) * 2
    orbitals = lo.orth_ao(molecule, "lowdin", pre_orth_ao=None)
    solver = fci.FCI(molecule, orbitals)
    _, local = solver.kernel(tol=1e-13, max_cycle=500)
    _, modes = np.linalg.eigh(-solver.make_rdm1(local, n_atoms, electrons))
    natural = fci.addons.transform_ci(local, electrons, modes)
    return [rt.from_ci(ci, n_atoms, electrons) for ci in (local, natural)]
