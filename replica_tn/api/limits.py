"""`thermodynamic_limit`: the twirl of infinitely many qubits, for the ensemble or for a state."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from typing import overload

import numpy as np

from replica_tn.ensembles.random_mps import checked_bond_dim
from replica_tn.errors import checked_flag
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance
from replica_tn.readers.files import load_chain
from replica_tn.readers.objects import read_chain
from replica_tn.readers.options import Options
from replica_tn.results.limits import InfiniteTwirl, ThermodynamicLimit
from replica_tn.states.chain import Cell, Chain
from replica_tn.states.infinite.uniform import uniform_state
from replica_tn.support.atomic import checked_path


@overload
def thermodynamic_limit(bond_dim: int, parity: bool = ...) -> ThermodynamicLimit: ...  # type: ignore[overload-overlap]
@overload
def thermodynamic_limit(
    bond_dim: object,
    /,
    *,
    name: str | None = ...,
    layout: str | None = ...,
    electron_basis: str | Sequence[str] | None = ...,
    auto_fermion: bool | None = ...,
    max_bytes: float | str = ...,
) -> InfiniteTwirl: ...
def thermodynamic_limit(
    bond_dim: object,
    parity: bool = False,
    *,
    name: str | None = None,
    layout: str | None = None,
    electron_basis: str | Sequence[str] | None = None,
    auto_fermion: bool | None = None,
    max_bytes: float | str = MAX_BYTES,
) -> ThermodynamicLimit | InfiniteTwirl:
    """The twirl of infinitely many qubits.

    With a bond dimension, that is the limit N → ∞ of ``twirl(RandomMPS(N, bond_dim, parity))``.

    In its place you can pass an infinite state: TeNPy's ``MPS`` or ``UniformMPS``, a list with one
    array for each site of the unit cell, or the path of a file that holds one of these or
    ITensor's ``InfiniteCanonicalMPS``. The keywords are then as in `load_mps`.
    """
    parity, source = checked_flag("parity", parity), bond_dim
    is_path = isinstance(source, str | os.PathLike)
    if (auto_fermion is not None or max_bytes != MAX_BYTES) and not is_path:
        raise ValueError("auto_fermion and max_bytes are for a file, but no file was given")
    if source is None or isinstance(source, numbers.Number | np.bool_):
        if (name, layout, electron_basis) != (None, None, None):
            raise ValueError(
                "name, layout and electron_basis are for a state, not for a bond dimension"
            )
        return ThermodynamicLimit(checked_bond_dim(source, parity), parity)
    if parity:
        raise ValueError("parity is for a bond dimension: a state has its own")
    if name is not None and not is_path:
        raise ValueError("name picks a state in a file, but no file was given")
    options = Options(
        name, layout, auto_fermion, Allowance(max_bytes), electron_basis, infinite="always"
    )
    return infinite_twirl(
        load_chain(checked_path(source), options) if is_path else read_chain(source, options)
    )


def infinite_twirl(chain: Chain) -> InfiniteTwirl:
    """The twirl of an infinite state that has been read."""
    if not isinstance(chain, Cell):
        raise ValueError(
            "this state is finite, so pass it to rt.twirl. An infinite one is a TeNPy MPS with "
            "bc='infinite', a UniformMPS, or a list with one array for each site of the unit cell"
        )
    return InfiniteTwirl(uniform_state(chain.tensors), chain.tensors)
