"""Ground and thermal states from TeNPy. They take minutes, so each is kept in ``build/``."""

from pathlib import Path

import replica_tn as rt

FOLDER = Path(__file__).parent.parent / "build"


def heisenberg_file(n_sites, bond_dim):
    """The open chain with conserved Sz. No Schmidt value above round-off is dropped by its size."""
    import tenpy

    path = FOLDER / f"heisenberg_n{n_sites}_chi{bond_dim}.npz"
    if not path.exists():
        model = tenpy.SpinChain({"L": n_sites, "conserve": "Sz"})
        psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
        bonds = [min(bond, bond_dim) for bond in (16, 16, 64, 64, 256)] + [bond_dim]
        options = {
            "trunc_params": {"svd_min": 1e-14, "trunc_cut": None},
            "chi_list": dict(enumerate(bonds)),
            "min_sweeps": len(bonds) - 1,
            "max_sweeps": len(bonds) - 1,
        }
        tenpy.TwoSiteDMRGEngine(psi, model, options).run()
        psi.canonical_form()
        FOLDER.mkdir(exist_ok=True)
        rt.save_mps(psi, path)
    return path


def hubbard_file():
    """24 sites at half filling and U = 4, with χ = 256, as TeNPy saves it."""
    import tenpy

    path = FOLDER / "hubbard_l24_chi256.h5"
    if not path.exists():
        model = tenpy.FermiHubbardChain({"L": 24, "t": 1.0, "U": 4.0, "mu": 0.0})
        psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
        options = {"trunc_params": {"chi_max": 256, "svd_min": 1e-12}, "mixer": True}
        tenpy.TwoSiteDMRGEngine(psi, model, options).run()
        _save_tenpy(psi, path)
    return path


def as_qubits(tenpy_file, bond_dim, path):
    """Cut the bonds between the sites of a TeNPy state, and save it split into qubits."""
    from tenpy.tools import hdf5_io

    psi = hdf5_io.load(str(tenpy_file))["psi"]
    if bond_dim < max(psi.chi):
        psi.compress_svd({"chi_max": bond_dim})
        psi.canonical_form()
    rt.save_mps(psi, path)
    return path


def infinite_heisenberg_file(bond_dim):
    """The infinite chain by iDMRG, with a unit cell of two sites and conserved Sz."""
    import tenpy

    path = FOLDER / f"heisenberg_infinite_chi{bond_dim}.h5"
    if not path.exists():
        model = tenpy.SpinChain({"L": 2, "conserve": "Sz", "bc_MPS": "infinite"})
        psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
        bonds = {0: 32, 20: 64, 60: bond_dim}
        options = {"trunc_params": {"svd_min": 1e-12}, "chi_list": bonds, "mixer": False}
        tenpy.TwoSiteDMRGEngine(psi, model, options | {"min_sweeps": 100, "max_sweeps": 120}).run()
        _save_tenpy(psi, path)
    return path


def thermal_file(n_sites, beta, bond_dim):
    """The purification of the Heisenberg chain, cooled in imaginary time with conserved Sz."""
    import tenpy
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.networks.purification_mps import PurificationMPS

    path = FOLDER / f"thermal_n{n_sites}_beta{beta}_chi{bond_dim}.h5"
    if not path.exists():
        model = tenpy.SpinChain({"L": n_sites, "conserve": "Sz"})
        psi = PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=n_sites)
        options = {"trunc_params": {"chi_max": bond_dim, "svd_min": 1e-12}, "dt": 0.125}
        PurificationTEBD(psi, model, options).run_imaginary(beta / 2)
        _save_tenpy(psi, path)
    return path


def _save_tenpy(psi, path):
    from tenpy.tools import hdf5_io

    psi.canonical_form()
    FOLDER.mkdir(exist_ok=True)
    hdf5_io.save({"psi": psi}, str(unfinished := path.with_suffix(".new.h5")))
    unfinished.replace(path)
