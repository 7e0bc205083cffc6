"""The CI vectors of PySCF and ffsim: |ψ⟩ = Σ ci[a, b] Π_{k ∈ a} c†_k↑ Π_{k ∈ b} c†_k↓ |0⟩.

The rows a and the columns b are bit strings in rising order, with orbital k as bit k.
"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import checked_int, format_integer
from replica_tn.readers.ci_blocks import split_determinants
from replica_tn.states.chain import Chain, build_mps, numeric
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import require_memory

USE_FROM_CI = (
    "rt.from_ci(ci, n_orbitals, (n_up, n_down)) (command line: --orbitals N --electrons UP,DOWN)"
)


def from_ci(
    ci: object, n_orbitals: int, n_electrons: tuple[int, int] | int
) -> qtn.MatrixProductState:
    """The MPS of a CI vector of PySCF or ffsim. Orbital k is the qubits 2k (up) and 2k + 1 (down).

    It is exact, with the same norm, and its bonds are the Schmidt ranks. The vector of all 4^n
    amplitudes is never built.

    Args:
        ci: the matrix of shape (C(n, up), C(n, down)), or that as a flat vector; real or complex.
        n_orbitals: the number n of spatial orbitals; for CASCI or CASSCF, of the active ones.
        n_electrons: the pair (up, down). One even number stands for equally many of each.
    """
    return build_mps(*ci_chain(ci, n_orbitals, n_electrons))


def ci_chain(ci: Any, n_orbitals: object, n_electrons: object) -> Chain:
    """`from_ci`, as plain tensors."""
    n, counts = checked_space(n_orbitals, n_electrons)
    own = getattr(ci, "norb", n), getattr(ci, "nelec", counts)
    if own[0] != n or not np.array_equal(own[1], counts):
        raise ValueError(
            f"this {type(ci).__name__} has norb={own[0]} and nelec={own[1]}, not {n} and {counts}: "
            "pass it to rt.as_mps, which needs neither"
        )
    return determinant_chain(ci, n, counts)


def checked_space(n_orbitals: object, n_electrons: object) -> tuple[int, tuple[int, int]]:
    """The number of orbitals, and those of the up and of the down electrons."""
    n = checked_int("n_orbitals", n_orbitals, 1)
    if isinstance(n_electrons, np.ndarray):
        n_electrons = n_electrons.tolist()
    if isinstance(n_electrons, numbers.Real):
        # ffsim would mean spinless fermions, but its vector has another length: C(n, total).
        total = checked_int("n_electrons", n_electrons, 0, 2 * n)
        if total % 2 or not total:
            raise ValueError(
                f"n_electrons={total} does not say how many are up and how many down: give the "
                f"pair, such as {((total + 1) // 2, total // 2)} for PySCF's default. For ffsim's "
                "spinless fermions, use rt.as_mps(ffsim.StateVector(vec, norb, nelec))"
            )
        return n, (total // 2, total // 2)
    if not isinstance(n_electrons, list | tuple) or len(n_electrons) != 2:
        raise TypeError(f"n_electrons must be the pair (up, down), not {n_electrons!r}")
    up, down = (checked_int("each of n_electrons", count, 0, n) for count in n_electrons)
    return n, (up, down)


def ci_shape(n_orbitals: int, counts: tuple[int, ...]) -> tuple[int, ...]:
    """The number of bit strings of each spin."""
    return tuple(math.comb(n_orbitals, count) for count in counts)


def determinant_chain(ci: object, n_orbitals: int, counts: tuple[int, ...]) -> Chain:
    """The state with ``counts`` fermions of each spin: two numbers, or one if they are spinless."""
    size = 12 * max(ci.itemsize, 8) * ci.size if isinstance(ci, np.ndarray) else 0
    require_memory(size, "splitting this CI vector into an MPS", "Use fewer orbitals, or DMRG.")
    amplitudes, shape = numeric(ci, "the CI vector"), ci_shape(n_orbitals, counts)
    if amplitudes.shape not in (shape, (math.prod(shape),)):
        raise ValueError(_wrong_size(ci, amplitudes.shape, n_orbitals, counts))
    return split_determinants(amplitudes.reshape(shape), n_orbitals, counts)


def _wrong_size(ci: object, found: tuple[int, ...], n: int, counts: tuple[int, ...]) -> str:
    shape = ci_shape(n, counts)
    size, total = math.prod(shape), sum(counts)
    who = f"{counts[0]} up and {counts[1]} down electrons" if counts[1:] else f"{total} fermions"
    message = (
        f"{who} in {n} orbitals need a CI vector of length {format_integer(size)}, or a matrix of "
        f"shape ({', '.join(map(format_integer, shape))}), but this one has shape {found}"
    )
    if comes_from(ci, "pyscf", "SCIvector"):
        return f"{message}. Expand a selected CI vector with pyscf.fci.selected_ci.to_fci"
    if found == shape[::-1]:
        return (
            f"{message}. Rows are for up: it is transposed, or n_electrons is the other way round"
        )
    if found[1:] in (shape, (size,)):
        return f"{message}. If these are several states, pass one"
    if len(counts) == 2 and found == (math.comb(n, total),):
        return (
            f"{message}. That fits n_electrons=({total}, 0), or ffsim's spinless fermions, for "
            "which use rt.as_mps(ffsim.StateVector(vec, norb, nelec))"
        )
    for down in range(total // 2 + 1 if len(counts) == 2 else 0):
        other = ci_shape(n, (total - down, down))
        if found in (other, (math.prod(other),)):
            return f"{message}. That fits n_electrons={(total - down, down)}"
    return message
