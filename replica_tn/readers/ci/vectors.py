"""The CI vectors of PySCF and ffsim: |ψ⟩ = Σ ci[a, b] Π_{k ∈ a} c†_k↑ Π_{k ∈ b} c†_k↓ |0⟩.

The rows a and the columns b are bit strings in rising order, with orbital k as bit k.
"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import checked_flag, checked_int, format_integer, warn
from replica_tn.readers.ci.blocks import split_determinants
from replica_tn.states.chain import Chain, build_mps, numeric
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import require_memory

USE_FROM_CI = (
    "rt.from_ci(ci, n_orbitals, (n_up, n_down)) (command line: --orbitals N --electrons UP,DOWN)"
)
_SPINLESS = "spinless=True (command line: --spinless)"


def from_ci(
    ci: object, n_orbitals: int, n_electrons: tuple[int, int] | int, *, spinless: bool | None = None
) -> qtn.MatrixProductState:
    """The MPS of a CI vector of PySCF or ffsim. Orbital k is the qubits 2k (up) and 2k + 1 (down).

    It is exact, with the same norm, and its bonds are the Schmidt ranks. The vector of all 4^n
    amplitudes is never built.

    Args:
        ci: the matrix of shape (C(n, up), C(n, down)), or that as a flat vector; real or complex.
        n_orbitals: the number n of orbitals; for CASCI or CASSCF, of the active ones.
        n_electrons: the pair (up, down). One even number stands for equally many of each.
        spinless: true for spin orbitals, as after GHF, and for spinless fermions. Then orbital k
            is qubit k, and only the total of ``n_electrons`` counts. A vector with no down
            electron can be read both ways, and gives a warning unless this is given.
    """
    return build_mps(*ci_chain(ci, n_orbitals, n_electrons, spinless))


def ci_chain(ci: Any, n_orbitals: object, n_electrons: object, spinless: bool | None) -> Chain:
    """`from_ci`, as plain tensors."""
    n, counts = checked_space(n_orbitals, n_electrons, spinless)
    own = getattr(ci, "norb", n), getattr(ci, "nelec", counts)
    if own[0] != n or not np.array_equal(np.ravel(own[1]), counts):
        raise ValueError(
            f"this {type(ci).__name__} has norb={own[0]} and nelec={own[1]}, not {n} and {counts}: "
            "pass it to rt.as_mps, which needs neither"
        )
    size = 12 * max(ci.itemsize, 8) * ci.size if isinstance(ci, np.ndarray) else 0
    require_memory(size, "splitting this CI vector into an MPS", "Use fewer orbitals, or DMRG.")
    amplitudes, shape = numeric(ci, "the CI vector"), ci_shape(n, counts)
    if amplitudes.shape not in (shape, (math.prod(shape),), (*shape, 1)):
        raise ValueError(_wrong_size(ci, amplitudes.shape, n, counts))
    if spinless is None and counts[0] and not counts[1] and not hasattr(ci, "nelec"):
        warn(
            f"this CI vector has no down electron. It is read as {n} spatial orbitals, which are "
            f"{2 * n} qubits: confirm that with spinless=False (command line: --no-spinless). If "
            f"its orbitals are spin orbitals, as after GHF, they are {n} qubits: pass {_SPINLESS}"
        )
    return split_determinants(amplitudes.reshape(shape), n, counts)


def checked_space(
    n_orbitals: object, n_electrons: object, spinless: bool | None
) -> tuple[int, tuple[int, ...]]:
    """The number of orbitals, and those of the fermions: up and down, or one if spinless."""
    n = checked_int("n_orbitals", n_orbitals, 1)
    spinless = spinless is not None and checked_flag("spinless", spinless)
    if isinstance(n_electrons, np.ndarray):
        n_electrons = n_electrons.tolist()
    if isinstance(n_electrons, numbers.Real):
        total = checked_int("n_electrons", n_electrons, 0, n if spinless else 2 * n)
        if not spinless and (total % 2 or not total):
            raise ValueError(
                f"n_electrons={total} does not say how many are up and how many down: give the "
                f"pair, such as {((total + 1) // 2, total // 2)} for PySCF's default. For spin "
                f"orbitals or spinless fermions, pass {_SPINLESS}"
            )
        return n, (total,) if spinless else (total // 2, total // 2)
    if not isinstance(n_electrons, list | tuple) or len(n_electrons) != 2:
        raise TypeError(f"n_electrons must be the pair (up, down), not {n_electrons!r}")
    up, down = (checked_int("each of n_electrons", count, 0, n) for count in n_electrons)
    return checked_space(n, up + down, True) if spinless else (n, (up, down))


def ci_shape(n_orbitals: int, counts: tuple[int, ...]) -> tuple[int, ...]:
    """The number of bit strings of each spin."""
    return tuple(math.comb(n_orbitals, count) for count in counts)


def _wrong_size(ci: object, found: tuple[int, ...], n: int, counts: tuple[int, ...]) -> str:
    shape = ci_shape(n, counts)
    size, total = math.prod(shape), sum(counts)
    who = f"{counts[0]} up and {counts[1]} down electrons" if counts[1:] else f"{total} fermions"
    message = (
        f"{who} in {n} orbitals need a CI vector of length {format_integer(size)}, or a matrix of "
        f"shape ({', '.join(map(format_integer, shape))}), but this one has shape {found}"
    )
    if comes_from(ci, "pyscf", "SCIvector"):
        return f"{message}. For selected CI, pass pyscf.fci.selected_ci.to_fci(ci, {n}, {counts})"
    if found == shape[::-1]:
        return (
            f"{message}. Rows are for up: it is transposed, or n_electrons is the other way round"
        )
    for modes in (n, 2 * n):
        if found in ((length := math.comb(modes, total),), (length, 1)):
            all_up = f". If all electrons are up, pass n_electrons={total, 0} and spinless=False"
            return (
                f"{message}. That fits {modes} spin orbitals, as after GHF, or spinless fermions: "
                f"pass n_orbitals={modes} and {_SPINLESS}{all_up * (modes == n)}"
            )
    for down in range(total + 1):
        other = ci_shape(n, (total - down, down))
        if found in (other, (math.prod(other),)):
            with_spin = " and spinless=False" * (len(counts) == 1)
            return f"{message}. That fits n_electrons={(total - down, down)}{with_spin}"
    if found[1:] in (shape, (size,)):
        return f"{message}. If these are several states, pass one"
    return f"{message}. For PySCF's CISD, pass solver.to_fcivec(ci, n_orbitals, n_electrons)"
