"""The states of a site as bit strings, and the exact split of its tensor into qubits.

Site i of a chain of electrons is the modes 2i (up) and 2i + 1 (down):

    state    empty    down    up    full = c†_up c†_down |empty⟩
    qubits   |00⟩     |01⟩    |10⟩  |11⟩

Every reader says what each state of a site is, as a `SiteBasis`, and this module does the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.sites.spin_signs import between_fermions, with_spin_signs
from replica_tn.support.memory import require_memory

ELECTRON_STATES = ("empty", "down", "up", "full")
"""In the order of their bit strings."""

USUAL_ORDER = ("empty", "up", "down", "full")


class SiteBasis(NamedTuple):
    """State k of a site is the bit string ``codes[k]``, with its first qubit most significant.

    ``fermionic`` says of each qubit whether the source runs Jordan-Wigner strings through it. It
    is None if the source does not tell.
    """

    codes: tuple[int, ...]
    fermionic: tuple[bool | None, ...]


QUBIT = SiteBasis((0, 1), (None,))


def electron_site(names: Sequence[str]) -> SiteBasis:
    """The site whose states have these names. Without "full" it is that of the t-J model."""
    return SiteBasis(tuple(map(ELECTRON_STATES.index, names)), (True, True))


def checked_order(order: object) -> tuple[str, ...]:
    """The user's ``electron_basis``: the names of the states, in one string or in a list."""
    names = order.replace(",", " ").split() if isinstance(order, str) else order
    found = tuple(map(str, names)) if isinstance(names, list | tuple) else None
    if found and sorted(found) in (sorted(USUAL_ORDER), sorted(USUAL_ORDER[:3])):
        return found
    raise (TypeError if found is None else ValueError)(
        "electron_basis must name the states of a site in their order, each once, such as "
        f"'empty,up,down,full', or 'empty,up,down' for the t-J model, not {order!r}"
    )


def stated_bases(dimensions: Sequence[int], order: Sequence[str] | None) -> list[SiteBasis]:
    """The sites of a state that does not name their states: qubits, or electrons in ``order``."""
    bases = [stated_basis(site, dimension, order) for site, dimension in enumerate(dimensions)]
    if order and len(order) not in dimensions:
        raise ValueError(unused_order(order))
    return bases


def stated_basis(site: int, dimension: int, order: Sequence[str] | None) -> SiteBasis:
    """One site of `stated_bases`."""
    if dimension == 2:
        return QUBIT
    if order and dimension == len(order):
        return electron_site(order)
    raise ValueError(f"site {site} has local dimension {dimension}, {why_not(dimension, order)}")


def why_not(dimension: int, order: Sequence[str] | None) -> str:
    """The end of the sentence that refuses a site of unnamed states, with the way out."""
    if order:
        return f"but electron_basis names {len(order)} states, and qubits have 2"
    if dimension not in (3, 4):
        return "but qubits have 2"
    usual = ",".join(USUAL_ORDER[:dimension])
    return (
        f"but qubits have 2. A spin {'1' if dimension == 3 else '3/2'} is no electron, and cannot "
        "be read. If the site does hold electrons, nothing says in which order its states are: "
        f"give yours, such as electron_basis={usual!r}, to the function that reads it: rt.as_mps, "
        "rt.load_mps, rt.thermodynamic_limit, rt.MixedState or rt.load_mixed_state "
        f"(command line: --electron-basis {usual})"
    )


def unused_order(order: Sequence[str]) -> str:
    """The message for an ``electron_basis`` that applies to no site."""
    return f"electron_basis names {len(order)} states, but no site has local dimension {len(order)}"


def to_qubits(tensors: Sequence[Array], bases: Sequence[SiteBasis]) -> list[Array]:
    """The qubit tensors of the site tensors [left, physical, right]. No number is rounded."""
    size = sum(
        tensor.itemsize * 2 ** len(basis.fermionic) * 5 * tensor[:, 0].size
        for tensor, basis in zip(tensors, bases, strict=True)
        if len(basis.fermionic) > 1
    )
    require_memory(size, "splitting these sites into qubits", "Compress the state first.")
    qubits = list(itertools.chain.from_iterable(map(split_site, tensors, bases)))
    return with_spin_signs(qubits, [kind for basis in bases for kind in basis.fermionic])


def warn_of_unknown_qubits(bases: Sequence[SiteBasis]) -> None:
    """Warn of a qubit between fermions that may be a spin or a spinless fermion."""
    sites = [site for site, basis in enumerate(bases) for _ in basis.fermionic]
    kinds = [kind for basis in bases for kind in basis.fermionic]
    if unknown := between_fermions(kinds, None):
        warn(
            f"site {sites[unknown[0]]} has dimension 2 and lies between fermions, and nothing says "
            "what it is. It is read as a spinless fermion. If it is a spin, the correlators across "
            "it are wrong: pass a TeNPy state or a tagged ITensor file, which name their sites"
        )


def in_qubit_order(array: Array, basis: SiteBasis, *axes: int) -> Array:
    """``array`` with one entry along ``axes`` for each bit string, and zeros for absent states."""
    size = 2 ** len(basis.fermionic)
    for axis in axes if basis.codes != tuple(range(size)) else ():
        given = np.moveaxis(array, axis, 0)
        array = np.zeros((*array.shape[:axis], size, *array.shape[axis + 1 :]), array.dtype)
        np.moveaxis(array, axis, 0)[list(basis.codes)] = given
    return array


def split_site(tensor: Array, basis: SiteBasis) -> list[Array]:
    """A site tensor as qubit tensors. An identity takes each off the side of the smaller bond.

    Unlike an SVD, this keeps the exact zeros that conserved charges leave in the tensor.
    """
    rest = in_qubit_order(tensor, basis, 1)
    before: list[Array] = []
    after: list[Array] = []
    while rest.shape[1] > 2:
        left, _, right = rest.shape
        if left <= right:
            before.append(np.eye(2 * left).reshape(left, 2, -1))
            rest = rest.reshape(2 * left, -1, right)
        else:
            after.insert(0, np.eye(2 * right).reshape(-1, 2, right))
            rest = rest.reshape(left, -1, 2 * right)
    return [*before, rest, *after]
