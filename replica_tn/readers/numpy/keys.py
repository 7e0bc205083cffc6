"""Which arrays of a user's ``.npz`` are the state, judged by their names and headers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from replica_tn.errors import warn
from replica_tn.readers.ci.vectors import USE_FROM_CI
from replica_tn.readers.containers.archive import Header
from replica_tn.readers.options import Options, choose_state

MULTIPLY = "multiply the values into the tensors, and save those alone: np.savez(path, *tensors)"

GAMMA_NAME = re.compile(r"(?i:gamma)|Γ|(?<![A-Za-z])([Gg]ams?|Gs?|g)[AB]?(?![A-Za-z])")
BOND_NAME = re.compile(
    r"lambda|λ|schmidt|singular|(?<![a-z])(ss?|svs?|svals?|ls?|lams?)[ab]?[\W\d_]*$", re.I
)
_SITE_KEY = re.compile(r"(.*?)(\d+)(\D*)")
_LETTERED_KEY = re.compile(r"((?:gamma|g|Γ|lambda|lam|λ|l|s)_?)([ab])()", re.I)
_VUMPS_NAME = re.compile(r"(.*?)(?<![a-z])A_?([LRC])s?", re.I)


def state_keys(headers: dict[str, Header], options: Options) -> list[str]:
    """The keys of the state's sites in order, or the one key of its vector or stack."""
    dimension = len(options.electron_basis) if options.electron_basis else 2
    states = _find_states(headers, dimension)
    if not states:
        raise ValueError(
            f"it holds no state: no numbered tensors such as A0, A1, … and no vector of length "
            f"{dimension}^N among {sorted(headers)[:10]}. For a CI vector, use {USE_FROM_CI}"
        )
    chosen = choose_state([*states] if options.name else _without_parts(states), options.name)
    keys = states[chosen]
    if (left := _left_isometries(chosen, states)) and _stem(chosen)[-1] == "C":
        raise ValueError(f"{chosen!r} holds C, and is another state alone: pass name={left!r}")
    first = min(_number(keys[0]), 1)
    for site, key in enumerate(keys):  # a gap could pass unseen, if the bonds around it match
        if len(keys) > 1 and _number(key) != first + site:
            raise ValueError(f"site {site} is missing or doubled: the key in its place is {key!r}")
    return keys


def is_vumps(headers: dict[str, Header], keys: list[str]) -> bool:
    """Whether the keys are AL or AR, beside the other. Either is the whole of an infinite state."""
    stems = {_stem(_family(key)) for key in headers}
    return bool(own := _stem(_family(keys[0]))) and {own[:-1] + side for side in "LR"} <= stems


def check_left_over(headers: dict[str, Header], keys: list[str], name: str | None) -> None:
    """Speak up if other arrays may be the state, or part of it."""
    rest = {k: h for k, h in headers.items() if k not in keys and h.shape and h.dtype.kind in "fcO"}
    shape, chosen = headers[keys[0]].shape, keys[0] if len(keys) == 1 else _family(keys[0])
    pick = f"If {chosen!r} is the whole state, pick it with name={chosen!r}"
    # One array of the shape (2, 2, 2) is a site if nothing larger lies beside it.
    is_site = len(shape) == 3 and (max(shape) > 2 or all(h.size <= 8 for h in rest.values()))
    if len(keys) == 1 and len(shape) != 4 and not (is_site and shape[0] > 1):
        if name is None and (larger := [k for k, h in rest.items() if h.size > math.prod(shape)]):
            raise ValueError(f"beside {keys[0]!r} it holds the larger array {larger[0]!r}. {pick}")
        return
    bonds = {dim for key in keys for dim in headers[key].shape if dim > 2} or {2}
    named = [key for key in rest if BOND_NAME.search(key)]
    sized = [key for key, h in rest.items() if h.dtype.hasobject or h.shape[-1] in bonds]
    if not named + sized:
        return
    doubt = (
        f"beside the tensors it holds {(named + sized)[0]!r}, which may be bond values that belong "
        f"to the state, though they do not fit it as Schmidt values. If they belong, {MULTIPLY}"
    )
    is_gamma = GAMMA_NAME.search(chosen)
    if is_gamma and named:
        raise ValueError(f"{chosen!r} alone is another state: {doubt}")
    if name is None:
        raise ValueError(f"{doubt}. {pick}")
    if named or (is_gamma and any(len(rest[key].shape) < 3 for key in sized)):
        warn(f"{chosen!r} is read alone, but {doubt}")


def families(keys: Iterable[str]) -> dict[str, list[str]]:
    """The keys that differ only in their number, in its order."""
    found: dict[str, list[str]] = {}
    for key in sorted(filter(_parts, keys), key=_number):
        found.setdefault(_family(key), []).append(key)
    return found


def _find_states(headers: dict[str, Header], dimension: int) -> dict[str, list[str]]:
    """Families of numbered keys. Without any that has bonds, single arrays count too."""
    with_bonds, products = {}, {}
    for name, keys in families(headers).items():
        if len(keys) > 1 and any(len(headers[key].shape) > 1 for key in keys):
            with_bonds[name] = keys
        elif all(headers[key].size in (2, dimension) for key in keys):
            products[name] = keys
    if any(len(headers[key].shape) > 2 for keys in with_bonds.values() for key in keys):
        return with_bonds
    in_families = {key for keys in (with_bonds | products).values() for key in keys}
    return (with_bonds or products) | {
        key: [key]
        for key, header in headers.items()
        if key not in in_families
        and (len(header.shape) > 2 or not with_bonds)
        and (len(headers) == 1 or _may_be_whole_state(header, dimension))
    }


def _without_parts(states: dict[str, list[str]]) -> list[str]:
    """Beside tensors, bond values are no state. Nor do AR, AC and C add one to AL."""
    lefts = {left for name in states if (left := _left_isometries(name, states))}
    whole = [
        name
        for name in states
        if not BOND_NAME.search(name)
        and _left_isometries(name, states) in (None, name)
        and not (lefts and re.search(r"(?<![a-z])cs?\d*$", name, re.I))
    ]
    return whole if lefts or any(map(GAMMA_NAME.search, whole)) else [*states]


def _left_isometries(name: str, states: Iterable[str]) -> str | None:
    """The AL that belongs to an AL, AR or AC."""
    own = _stem(name)
    return next((other for other in states if own and _stem(other) == own[:-1] + "L"), None)


def _stem(name: str) -> str:
    match = _VUMPS_NAME.fullmatch(_family(name))
    return match[1] + match[2].upper() if match else ""


def _may_be_whole_state(header: Header, dimension: int) -> bool:
    """A vector of length dimension^N, or site tensors: one, a stack, or a pickled list."""
    is_power = (
        header.size > 1 and dimension ** round(math.log(header.size, dimension)) == header.size
    )
    is_vector = is_power and header.dtype.kind in "iufc"
    is_site = len(header.shape) == 3 and dimension in header.shape and len({*header.shape}) < 3
    is_list = len(header.shape) == 4 or (header.dtype.hasobject and header.size > 1)
    return is_vector or is_site or is_list


def _parts(key: str) -> re.Match[str] | None:
    """What precedes the number, the number, and what follows. iTEBD's two sites are A and B."""
    return _SITE_KEY.fullmatch(key) or _LETTERED_KEY.fullmatch(key)


def _family(key: str) -> str:
    match = _parts(key)
    return (match[1] + match[3]).rstrip("_-. ") or "sites" if match else key


def _number(key: str) -> int:
    match = _parts(key)
    return (int(match[2]) if match[2].isdigit() else "ab".index(match[2].lower())) if match else 0
