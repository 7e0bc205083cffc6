"""Which arrays of a user's ``.npz`` are the state, judged by their names and headers."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from replica_tn.readers.ci_vectors import USE_FROM_CI
from replica_tn.readers.options import choose_state

_SITE_KEY = re.compile(r"(.*?)(\d+)(\D*)")
_BOND_NAMES = re.compile(r"(ss?|svs?|svals?|ls?|lams?|lambdas?|schmidt.*|singular.*)[\W\d_]*", re.I)


class Header(NamedTuple):
    """What an array declares."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def state_keys(headers: dict[str, Header], name: str | None, dimension: int = 2) -> list[str]:
    """The keys of the state's sites in order, or the one key of its vector.

    ``dimension`` is that of a site.
    """
    states = _find_states(headers, dimension)
    if not states:
        raise ValueError(
            f"it holds no state: no numbered tensors such as A0, A1, … and no vector of length "
            f"{dimension}^N among {sorted(headers)[:10]}. For a CI vector, use {USE_FROM_CI}"
        )
    chosen = choose_state(list(states), name)
    keys = states[chosen]
    first = min(_number(keys[0]), 1)
    for site, key in enumerate(keys):  # a gap could pass unseen, if the bonds around it match
        if len(keys) > 1 and _number(key) != first + site:
            raise ValueError(f"site {site} is missing or doubled: the key in its place is {key!r}")
    if name is None and (doubt := _doubt(headers, keys)):
        raise ValueError(f"{doubt} If {chosen!r} is the whole state, pick it with name={chosen!r}")
    return keys


def _find_states(headers: dict[str, Header], dimension: int) -> dict[str, list[str]]:
    """Families of numbered keys. Without any that has bonds, single arrays count too."""
    families: dict[tuple[str, str], list[str]] = {}
    for key in headers:
        if match := _SITE_KEY.fullmatch(key):
            families.setdefault((match[1], match[3]), []).append(key)
    with_bonds, products = {}, {}
    for (prefix, suffix), keys in families.items():
        name = (prefix + suffix).rstrip("_-. ") or "sites"
        if len(keys) > 1 and any(len(headers[key].shape) > 1 for key in keys):
            with_bonds[name] = sorted(keys, key=_number)
        elif all(headers[key].size in (2, dimension) for key in keys):
            products[name] = sorted(keys, key=_number)
    if with_bonds:
        return with_bonds
    in_products = {key for keys in products.values() for key in keys}
    return products | {
        key: [key]
        for key, header in headers.items()
        if key not in in_products and (len(headers) == 1 or _may_be_whole_state(header, dimension))
    }


def _may_be_whole_state(header: Header, dimension: int) -> bool:
    """A vector of length dimension^N, site tensors in a stack, or a pickled list of them."""
    is_power = (
        header.size > 1 and dimension ** round(math.log(header.size, dimension)) == header.size
    )
    is_vector = is_power and header.dtype.kind in "iufc"
    return is_vector or len(header.shape) == 4 or (header.dtype.hasobject and header.size > 1)


def _number(key: str) -> int:
    match = _SITE_KEY.fullmatch(key)
    return int(match[2]) if match else 0


def _doubt(headers: dict[str, Header], keys: list[str]) -> str:
    """Why the arrays that are left over may be the state, or part of it."""
    dims = {dim for key in keys for dim in headers[key].shape}
    bonds = {dim for dim in dims if dim > 2} or {2}
    for key, header in headers.items():
        if key in keys or not header.shape or header.dtype.kind not in "fcO":
            continue
        if len(keys) == 1 and len(headers[keys[0]].shape) != 4:
            if header.size > headers[keys[0]].size:
                return f"beside {keys[0]!r} it holds the larger array {key!r}."
        elif _BOND_NAMES.fullmatch(key) or header.dtype.hasobject or header.shape[-1] in bonds:
            # Tensors in Γ–λ or mixed form are another state without their bond values.
            return (
                f"beside the tensors it holds {key!r}, which may be bond values that belong to "
                "the state. If so, multiply them into the tensors."
            )
    return ""
