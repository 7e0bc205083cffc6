"""What the states of a TeNPy site are. Charges reorder them, so only their labels tell."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from replica_tn.numerics.paulis import IDENTITY, LOWER, Z
from replica_tn.numerics.scaled import Array
from replica_tn.readers.sites.electrons import USUAL_ORDER, SiteBasis, electron_site

_ZERO_LABELS = ("up", "empty", "0")
_ANNIHILATORS = {"Cu": np.kron(LOWER.T, IDENTITY), "Cd": np.kron(Z, LOWER.T)}


class TenpySite(NamedTuple):
    """What is needed of a site, whether from an object or a file."""

    labels: Mapping[str, int]
    is_fermionic: bool  # whether its operator JW is not the identity
    operator: Callable[[str], Array | None]
    parts: Sequence[tuple[str, TenpySite]]  # of a GroupedSite, each with its suffix


def site_basis(site: TenpySite, dimension: int, position: int) -> SiteBasis:
    """The bit string of each state. Up, or empty, is |0⟩."""
    basis = _basis(site, f"site {position}", dimension)
    if len(basis.codes) != dimension:
        raise ValueError(
            f"site {position} has local dimension {dimension}, but {len(basis.codes)} named states"
        )
    return basis


def _basis(site: TenpySite, where: str, dimension: int) -> SiteBasis:
    if site.parts:
        return _grouped(site, where)
    if dimension == 2:
        return _qubit(site, where)
    names = USUAL_ORDER[:dimension]
    if dimension in (3, 4) and {site.labels.get(name) for name in names} == {*range(dimension)}:
        return _electron(site, where, sorted(names, key=site.labels.__getitem__))
    what = f"the state labels {sorted(site.labels)[:8]}"
    if {"up", "down", str((dimension - 1) / 2)} <= site.labels.keys():
        what = f"is a spin {f'{dimension - 1}/2' if dimension % 2 == 0 else dimension // 2}"
    raise ValueError(
        f"{where} has local dimension {dimension} and {what}, so it is no qubit and no electron: "
        "spins 1/2, spinless fermions, SpinHalfFermionSite, SpinHalfHoleSite and groups of these "
        "can be read"
    )


def _qubit(site: TenpySite, where: str) -> SiteBasis:
    for name in _ZERO_LABELS:
        if site.labels.get(name) in (0, 1):
            return SiteBasis((1, 0) if site.labels[name] else (0, 1), (site.is_fermionic,))
    raise ValueError(
        f"{where} has the state labels {sorted(site.labels)}: "
        "one must be 'up', 'empty' or '0', to say which state is |0⟩"
    )


def _electron(site: TenpySite, where: str, names: Sequence[str]) -> SiteBasis:
    """The labels leave the signs of the states open, and a site of the user's own may differ."""
    basis = electron_site(names)
    for name, matrix in _ANNIHILATORS.items():
        found, expected = site.operator(name), matrix[np.ix_(basis.codes, basis.codes)]
        if found is None or not site.is_fermionic or not np.array_equal(found, expected):
            raise ValueError(
                f"{where} has the state labels of an electron, but not the operators Cu, Cd and JW "
                "of TeNPy's SpinHalfFermionSite, so the signs of its states are not known"
            )
    return basis


def _grouped(site: TenpySite, where: str) -> SiteBasis:
    """A group labels each state by those of its parts. Its strings run through them in order."""
    choices = []
    fermionic: list[bool | None] = []
    for suffix, part in site.parts:
        names = {int(index): name for name, index in part.labels.items()}
        dimension = max(names, default=1) + 1
        basis = _basis(part, f"part {suffix!r} of {where}", dimension)
        width = len(basis.fermionic)
        choices.append([(f"{n}_{suffix}", f"{basis.codes[i]:0{width}b}") for i, n in names.items()])
        fermionic += basis.fermionic
    codes = {}
    for states in itertools.product(*choices):
        if (label := " ".join(name for name, _ in states)) not in site.labels:
            raise ValueError(f"{where} is a group of sites, but has no state labelled {label!r}")
        codes[int(site.labels[label])] = int("".join(bits for _, bits in states), 2)
    if sorted(codes) != list(range(np.prod([len(choice) for choice in choices]))):
        raise ValueError(
            f"{where} is a group of sites, but its labels do not tell its states apart"
        )
    return SiteBasis(tuple(codes[index] for index in sorted(codes)), tuple(fermionic))
