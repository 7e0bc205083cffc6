"""The states of the calibration. The estimator's constants were chosen on no held-out one."""

from functools import partial

import numpy as np

from benchmarks.zoo import (
    cat,
    frustrated,
    hubbard,
    hydrogens,
    magic_blocks,
    molecule,
    noisy,
    quench,
    random,
    spins,
    squeezed,
    sum_of_circuits,
    sum_of_products,
    thermal,
    uniform,
    unsymmetric,
    with_gaussian_branch,
)

ISING = {"Jx": 0.0, "Jy": 0.0, "Jz": 4.0, "conserve": None}
DOPED = ("up", "down", "up", "down", "empty")

TUNING = {
    "branch 1e-4": lambda: with_gaussian_branch(magic_blocks(96, 16, 2.0, 0.2), 1e-4),
    "branch 1e-4, long": lambda: with_gaussian_branch(magic_blocks(200, 12, 2.0, 0.05), 1e-4),
    "branch 1e-6": lambda: with_gaussian_branch(magic_blocks(128, 16, 2.0, 0.05), 1e-6),
    "branch 1e-7, long": lambda: with_gaussian_branch(magic_blocks(400, 8, 2.0, 0.02), 1e-7),
    "branch Heisenberg": lambda: with_gaussian_branch(spins(32, 40), 1e-5),
    "cat light": lambda: cat(spins(32, 24, Jz=2.0), 1e-3),
    "cat random": lambda: cat(random(32, 16, 2.5), 0.01),
    "cat XXZ": lambda: cat(spins(32, 20, Jz=4.0)),
    "disordered": lambda: spins(40, 40, disorder=1.0),
    "H6": lambda: molecule(hydrogens(6, 1.0), 64),
    "H8": lambda: molecule(hydrogens(8, 1.5), 128),
    "Heisenberg 32": lambda: spins(32, 56),
    "Heisenberg 64": lambda: spins(64, 56),
    "Hubbard 1": lambda: hubbard(8, 96, 1.0),
    "Hubbard 4": lambda: hubbard(12, 96, 4.0),
    "Hubbard 8": lambda: hubbard(16, 80, 8.0),
    "Hubbard attractive": lambda: hubbard(12, 80, -4.0, ("full", "empty", "empty")),
    "Hubbard doped": lambda: hubbard(10, 112, 4.0, DOPED),
    "Hubbard extended": lambda: hubbard(12, 64, 4.0, v=3.0),
    "Ising tilted": lambda: spins(32, 20, hx=1.5, hz=1.5, **ISING),
    "J1J2 0.24": lambda: frustrated(32, 56, 0.24),
    "J1J2 0.7": lambda: frustrated(28, 56, 0.7),
    "ladder": lambda: spins(24, 64, legs=2),
    "LiH": lambda: molecule("Li 0 0 0; H 0 0 1.6", 64),
    "quench Ising": lambda: quench(20, 24, 1.5, ["up"], hx=2.0, hz=1.0, **ISING),
    "quench wall": lambda: quench(24, 40, 4.0, ["up"] * 12 + ["down"] * 12),
    "quench XXZ": lambda: quench(24, 40, 2.0, Jz=0.5),
    "quench XYZ": lambda: quench(24, 32, 1.5, Jy=0.3, Jz=0.7),
    "random decaying complex": lambda: random(24, 20, 3.0, False, False),
    "random decaying": lambda: random(32, 32, 2.0),
    "random flat complex": lambda: random(20, 16, 0, False, False),
    "random flat": lambda: random(24, 32),
    "random long": lambda: random(80, 24, 3.0),
    "water": lambda: molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", 64),
    "XX": lambda: spins(28, 48, Jz=0.0),
    "XXZ -0.7": lambda: spins(32, 56, Jz=-0.7),
    "XXZ 0.5": lambda: spins(32, 56, Jz=0.5),
    "XXZ 3": lambda: spins(40, 40, Jz=3.0),
    "XYZ critical field": lambda: spins(40, 32, Jy=0.1, Jz=0.3, hz=0.8, conserve="parity"),
    "XYZ": lambda: spins(32, 40, Jy=0.6, Jz=0.3),
}

HELD_OUT = {
    "ammonia": lambda: molecule(
        "N 0 0 0; H 0.94 0 0.38; H -0.47 0.81 0.38; H -0.47 -0.81 0.38", 96
    ),
    "BeH2": lambda: molecule("Be 0 0 0; H 0 0 1.9; H 0 0 -1.9", 96),
    "branch 1e-3": lambda: with_gaussian_branch(magic_blocks(160, 14, 1.5, 0.1), 1e-3),
    "branch 1e-5": lambda: with_gaussian_branch(magic_blocks(280, 10, 2.0, 0.03), 1e-5),
    "branch in Hubbard": lambda: with_gaussian_branch(hubbard(14, 64, 6.0), 1e-4),
    "branch in random": lambda: with_gaussian_branch(random(120, 18, 2.0), 1e-6),
    "cat of Neel states": lambda: cat(spins(36, 20, Jz=2.5), 0.3),
    "cat, light": lambda: cat(random(36, 18, 2.0), 1e-4),
    "cat of quenches": lambda: cat(quench(20, 20, 1.5, Jz=1.5), 0.1),
    "disordered, weakly": lambda: spins(44, 56, disorder=0.4),
    "disordered, strongly": lambda: spins(60, 40, disorder=2.0),
    "field-polarised XXZ": lambda: spins(36, 32, Jy=0.5, Jz=1.0, hz=1.0, conserve="parity"),
    "H10": lambda: molecule(hydrogens(10, 0.9), 128),
    "Heisenberg 41": lambda: spins(41, 60),
    "Heisenberg 48": lambda: spins(48, 60),
    "Hubbard 2": lambda: hubbard(12, 128, 2.0),
    "Hubbard 6": lambda: hubbard(16, 112, 6.0),
    "Hubbard 12": lambda: hubbard(20, 80, 12.0),
    "Hubbard -2": lambda: hubbard(10, 128, -2.0),
    "Hubbard doped 8": lambda: hubbard(15, 112, 8.0, DOPED),
    "Hubbard quarter filled": lambda: hubbard(12, 112, 4.0, ("up", "empty", "down", "empty")),
    "Ising, nearly critical": lambda: spins(36, 20, hx=2.0, hz=0.1, **ISING),
    "Ising, strong fields": lambda: spins(28, 20, hx=2.5, hz=2.5, **ISING),
    "J1J2 0.4": lambda: frustrated(40, 56, 0.4),
    "J1J2 1": lambda: frustrated(28, 72, 1.0),
    "J1J2 -0.5": lambda: frustrated(30, 64, -0.5),
    "ladder, 3 legs": lambda: spins(18, 80, legs=3),
    "ladder, anisotropic": lambda: spins(28, 80, legs=2, Jz=0.5),
    "ladder, Ising-like": lambda: spins(32, 64, legs=2, Jz=2.0),
    "quench, Heisenberg": lambda: quench(30, 64, 3.0),
    "quench, mixed field": lambda: quench(22, 24, 2.0, ["up"], hx=1.4, hz=1.8, **ISING),
    "quench, period four": lambda: quench(28, 56, 3.0, ["up", "up", "down", "down"], Jz=2.0),
    "quench, XY": lambda: quench(26, 40, 2.0, Jy=0.5, Jz=0.2),
    "random, complex": lambda: random(28, 32, 2.5, real=False),
    "random, flat": lambda: random(28, 40),
    "random, flat, no parity": lambda: random(24, 20, parity=False),
    "random, no parity": lambda: random(36, 24, 2.5, parity=False),
    "random, slowly decaying": lambda: random(30, 44, 1.5),
    "XXZ -0.3": lambda: spins(36, 60, Jz=-0.3),
    "XXZ -0.9": lambda: spins(30, 64, Jz=-0.9),
    "XXZ 0.8": lambda: spins(40, 60, Jz=0.8),
    "XXZ 1.5": lambda: spins(44, 56, Jz=1.5),
    "XXZ 5": lambda: spins(60, 32, Jz=5.0),
    "XYZ, gapped": lambda: spins(36, 40, Jy=0.8, Jz=1.3),
}

NEARLY_CONSERVED = {
    "quimb, Heisenberg": lambda: unsymmetric(24, 32, 4),
    "quimb, few sweeps": lambda: unsymmetric(28, 28, 3),
    "quimb, converged": lambda: unsymmetric(24, 32, 8),
    "quimb, XXZ 0.5": lambda: unsymmetric(24, 32, 5, jz=0.5),
    "quimb, XXZ 1.5": lambda: unsymmetric(32, 28, 6, jz=1.5),
    "quimb, in a field": lambda: unsymmetric(26, 28, 8, field=0.6),
}


def _drawn(make, seed, n_states, **choices):
    """States whose arguments are drawn from lists."""
    rng = np.random.default_rng(seed)
    return {
        f"{make.__name__} {seed}.{k}": partial(
            make, seed=1000 * seed + k, **{key: rng.choice(v).item() for key, v in choices.items()}
        )
        for k in range(n_states)
    }


def _cooled(betas, **chains):
    return {
        f"thermal {name}, beta {beta}": partial(chain, beta=beta)
        for name, chain in chains.items()
        for beta in betas
    }


_SIZES = {"n": range(24, 40), "ratio": (0.3, 0.45, 0.6, 0.8)}

TUNING_SUMS = _drawn(sum_of_products, 1, 16, count=range(14, 22), jitter=(0, 0.1), **_SIZES)
TUNING_SUMS |= _drawn(uniform, 1, 4, chi=range(14, 18), **_SIZES)

HELD_OUT_SUMS = _drawn(sum_of_products, 2, 30, count=range(14, 20), jitter=(0, 0, 0.02), **_SIZES)
HELD_OUT_SUMS |= _drawn(sum_of_products, 3, 16, count=range(11, 15), phases=(0.5, 3), **_SIZES)
HELD_OUT_SUMS |= _drawn(sum_of_circuits, 4, 12, count=range(8, 11), **_SIZES)
HELD_OUT_SUMS |= _drawn(squeezed, 5, 8, n=range(22, 30), twist=(0.01, 0.03, 0.1))

TUNING_PURIFICATIONS = _cooled(
    (0.2, 0.5, 1.0, 2.0),
    Heisenberg=partial(thermal, 32, 30, conserve="Sz"),
    XYZ=partial(thermal, 24, 20, Jy=0.5, Jz=0.2, conserve="parity"),
)

HELD_OUT_PURIFICATIONS = _cooled(
    (0.3, 0.6, 1.2, 2.5),
    fermions=partial(thermal, 28, 32, model="FermionChain", J=0.5, V=0.8, mu=0.3),
    Hubbard=partial(thermal, 10, 64, model="FermiHubbardChain", t=0.5, U=2.0, mu=1.0),
    disordered=partial(thermal, 28, 30, hz=np.random.default_rng(0).uniform(-1, 1, 28)),
    ferromagnet=partial(thermal, 36, 28, Jx=-1.0, Jy=-1.0, Jz=-1.1),
    Ising=partial(thermal, 36, 18, Jx=2.0, Jy=0.0, Jz=0.3, hz=1.0, conserve="parity"),
    chiral=partial(thermal, 20, 26, Jz=0.7, muz=0.6, conserve="Sz"),
)
HELD_OUT_PURIFICATIONS |= _drawn(noisy, 6, 8, n=range(18, 26), noise=(0.03, 0.1, 0.3))

SETS = {
    "tuning": TUNING,
    "nearly-conserved": NEARLY_CONSERVED,
    "tuning-sums": TUNING_SUMS,
    "tuning-purifications": TUNING_PURIFICATIONS,
    "held-out": HELD_OUT,
    "held-out-sums": HELD_OUT_SUMS,
    "held-out-purifications": HELD_OUT_PURIFICATIONS,
}
