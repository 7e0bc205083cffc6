"""What the states of an ITensor site are. Only its tags tell an electron from a spin 1 or 3/2."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from replica_tn.readers.sites.electrons import (
    QUBIT,
    USUAL_ORDER,
    SiteBasis,
    electron_site,
    stated_basis,
    unused_order,
)

_ELECTRON_TAGS = {"Electron": 4, "Elec": 4, "tJ": 3}  # "Elec" is from the C++ library
_SPIN_OR_BOSON = re.compile(r"S=.+|Spin(Half|One)|Boson")


class SiteIndex(NamedTuple):
    """The site index of one tensor."""

    tags: frozenset[str]
    dim: int
    has_odd_state: bool  # by its quantum numbers


def site_bases(indices: Sequence[SiteIndex], order: Sequence[str] | None) -> list[SiteBasis]:
    """The basis of each site. ``order`` is for those whose tags do not say."""
    bases = [_basis(site, index, order) for site, index in enumerate(indices)]
    if order and all(index.dim != len(order) for index in indices):
        raise ValueError(unused_order(order))
    return bases


def _basis(site: int, index: SiteIndex, order: Sequence[str] | None) -> SiteBasis:
    where = f"site {site} has local dimension {index.dim}"
    for tag in sorted(index.tags & _ELECTRON_TAGS.keys()):
        names = USUAL_ORDER[: _ELECTRON_TAGS[tag]]
        if index.dim != len(names):
            raise ValueError(f"{where}, but its tag {tag!r} stands for {len(names)} states")
        if order and len(order) == len(names) and tuple(order) != names:
            raise ValueError(
                f"site {site} has the tag {tag!r}, whose order is {','.join(names)!r}: "
                "electron_basis contradicts it"
            )
        return electron_site(names)
    others = sorted(filter(_SPIN_OR_BOSON.fullmatch, index.tags))
    if index.dim == 2:
        if "Fermion" in index.tags or index.has_odd_state:
            return QUBIT._replace(fermionic=(True,))
        is_spin = others or index.tags & {"Qubit", "Qudit"}
        return QUBIT._replace(fermionic=(False,)) if is_spin else QUBIT
    if others:
        raise ValueError(
            f"{where} and the tag {others[0]!r}, so it is no qubit and no electron: "
            "sites of dimension 2, and those tagged 'Electron' or 'tJ', can be read"
        )
    return stated_basis(site, index.dim, order)
