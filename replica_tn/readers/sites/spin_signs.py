"""Spins between fermions: each amplitude gets (−1)^(Σ_spins n_spin · fermions before that spin).

In TeNPy and ITensor a spin commutes with the fermions, so their Jordan-Wigner strings skip it.
Here every qubit is a mode, and the strings run through it. With the amplitudes as they are, the
source's c†_i c_j across a spin would become c†_i Z c_j. The sign undoes that: it counts the spins
as modes before the fermions, and moves them to their places as fermions move. So the fermions
keep their correlators, and for a definite fermion parity no twirl depends on where a spin stands
among them. A spin beyond the first or the last fermion is crossed by no string, and needs no sign.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.support.memory import require_memory


def between_fermions(fermionic: Sequence[bool | None], kind: bool | None) -> list[int]:
    """The qubits of this kind that have a fermion on either side."""
    fermions = [qubit for qubit, is_fermion in enumerate(fermionic) if is_fermion]
    inside = range(fermions[0], fermions[-1]) if fermions else ()
    return [qubit for qubit in inside if fermionic[qubit] is kind]


def with_spin_signs(
    tensors: Sequence[Array], kinds: Sequence[bool | None], places: range | None = None
) -> list[Array]:
    """The signed tensors. Up to the last such spin, the bond carries the parity of the fermions.

    A bond state that is reached with both parities is doubled. With conserved charges none is.
    ``kinds`` says which qubits are fermions: of all, or of those at ``places``.
    """
    places = places or range(len(tensors))
    fermionic = dict(zip(places, kinds, strict=True))
    result, spins = list(tensors), [places[spin] for spin in between_fermions(kinds, False)]
    if not spins:
        return result
    size = 4 * sum(tensor.nbytes for tensor in tensors[: spins[-1] + 1])
    require_memory(size, "the signs of the spins in this chain", "Compress the state first.")
    states, parities = np.zeros(1, int), np.zeros(1, int)  # of the left bond
    for qubit in range(spins[-1] + 1):
        tensor = tensors[qubit][states]
        if qubit in spins:
            tensor[parities == 1, 1] *= -1
        if qubit < spins[-1]:
            counts = fermionic.get(qubit, False) is not False
            after = (parities[:, None] + [0, counts]) % 2  # [left, physical]
            even, odd = (tensor[after == parity].any(axis=0) for parity in (0, 1))
            states, parities = np.nonzero(np.stack([even | ~odd, odd], axis=1))
            tensor = np.where(after[:, :, None] == parities, tensor[:, :, states], 0)
        result[qubit] = tensor
    return result
