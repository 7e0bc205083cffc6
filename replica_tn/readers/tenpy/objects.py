"""TeNPy's MPS, and how its parts make a state."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.options import Reader
from replica_tn.readers.plain.arrays import as_cell, from_named_sites
from replica_tn.readers.plain.forms import NEARLY_CANONICAL, Reading
from replica_tn.readers.plain.purifications import from_purification
from replica_tn.readers.tenpy.sites import TenpySite, site_basis
from replica_tn.states.chain import Chain, with_factor
from replica_tn.support.foreign import comes_from


def from_tenpy(psi: Any) -> Chain:
    """A ``tenpy.networks.mps.MPS``, a ``UniformMPS`` or a ``PurificationMPS``."""
    is_uniform, sites = comes_from(psi, "tenpy", "UniformMPS"), list(map(_site, psi.sites))
    is_cell = is_uniform or is_infinite(psi.bc)
    stored = [psi.get_AR(j) if is_uniform else psi.get_B(j, form=None) for j in range(psi.L)]
    tensors = [(tensor.to_ndarray(), tensor.get_leg_labels()) for tensor in stored]
    if is_uniform:
        return assemble_tenpy(tensors, sites, is_cell)
    values = [
        bond.transpose(["vL", "vR"]).to_ndarray() if hasattr(bond, "to_ndarray") else bond
        for bond in map(psi.get_SL, range(psi.L))
    ]
    return assemble_tenpy(tensors, sites, is_cell, values, psi.form, psi.norm)


def _site(site: Any) -> TenpySite:
    def operator(name: str) -> Any:
        return site.get_op(name).to_ndarray() if name in site.opnames else None

    is_group = comes_from(site, "tenpy", "GroupedSite")
    parts = list(zip(site.labels, map(_site, site.sites), strict=False)) if is_group else []
    return TenpySite(site.state_labels, bool(np.any(site.JW_exponent)), operator, parts)


def is_infinite(boundary: object) -> bool:
    """A segment, which TeNPy also calls finite, is refused."""
    if boundary not in ("finite", "infinite"):
        raise ValueError(f"this TeNPy MPS has bc={boundary!r}, but must be finite or infinite")
    return boundary == "infinite"


def assemble_tenpy(
    tensors: Sequence[tuple[Array, Sequence[object]]],
    sites: Sequence[TenpySite],
    is_cell: bool,
    singular_values: Sequence[Any] = (),
    forms: Sequence[Sequence[float] | None] = (),
    norm: complex = 1.0,
) -> Chain:
    """A TeNPy state from the parts of an object or a file. A ``UniformMPS`` gives only its AR."""
    arrays: list[Array] = []
    bases, has_warned = [], False
    is_purified = any("q" in legs for _, legs in tensors)
    order = ["vL", "p", *["q"] * is_purified, "vR"]
    if is_purified and is_cell:
        raise ValueError("this purification is infinite, and only a finite mixed state can be read")
    for site, (tensor, legs) in enumerate(tensors):
        if sorted(map(str, legs)) != sorted(order):
            raise ValueError(
                f"site {site} has the legs {list(legs)}, as in an operator, but a pure state has "
                "vL, p and vR, and a purification also q"
            )
        tensor = tensor.transpose([list(legs).index(leg) for leg in order])
        bases.append(site_basis(sites[site], tensor.shape[1], site))
        tensor = tensor.reshape(len(tensor), -1, tensor.shape[-1])
        if forms and tuple(forms[site] or ()) == (0, 1):
            has_warned |= _warn_of_left_over(tensor, sites[site], site)
        arrays.append(tensor)
    if known := [form for form in forms if form]:
        if len(known) < len(forms):
            raise ValueError(
                f"site {list(forms).index(None)} has no canonical form, but others do, so the "
                "Schmidt values may or may not belong to the state: call psi.canonical_form(), "
                "which takes the tensors alone"
            )
        values = [np.asarray(() if s is None else s) for s in singular_values[: len(arrays)]]
        labelled = Reading(arrays, values, known)
        arrays = labelled.joined(is_cell) if has_warned else _joined(labelled, is_cell)
    if is_cell:
        return as_cell(arrays, bases)
    if arrays and (len(arrays[0]), arrays[-1].shape[2]) != (1, 1):
        raise ValueError("this TeNPy MPS has outer bonds, as in a segment, but must be finite")
    if is_purified:
        pairs = zip(arrays, bases, strict=True)
        arrays = [a.reshape(len(a), len(basis.codes), -1, a.shape[2]) for a, basis in pairs]
        return from_purification(arrays, bases)
    return _with_norm(from_named_sites(arrays, bases), norm)


def _warn_of_left_over(tensor: Array, site: TenpySite, position: int) -> bool:
    """TeNPy's ``group_sites`` gives a group of one site its Schmidt values a second time."""
    while len(site.parts) > 1:
        site = site.parts[-1][1]
    if site.parts and np.linalg.norm(tensor, axis=(1, 2)).min() < 0.9:  # all 1 in the form B
        warn(
            f"site {position} ends in a group of one site, and is not in its canonical form. "
            "TeNPy's group_sites changes a state when one site is left over, and the changed "
            "state is read: pass the state as it was before grouping"
        )
        return True
    return False


def _joined(labelled: Reading, is_cell: bool) -> list[Array]:
    """The tensors with their Schmidt values, once the labels have been held to the numbers.

    TeNPy's ``roll_mps_unit_cell`` leaves tensors in other forms than their labels say, and its
    ``spatial_inversion`` moves the values of an infinite state by one bond.
    """
    if (misfit := labelled.misfit()) < 1e-8:
        return labelled.joined(is_cell)
    shifted = labelled._replace(values=[labelled.values[-1], *labelled.values[:-1]])
    best = min(map(Reading.refitted, [labelled] + [shifted] * is_cell), key=Reading.misfit)
    arrays = labelled.joined(is_cell)
    problem = "the tensors of this TeNPy MPS are not in the forms that it claims"
    cause = (
        "roll_mps_unit_cell and spatial_inversion do that to a state of mixed forms: call "
        "psi.convert_form('B') before them"
    )
    if best.misfit() < min(misfit / 30, NEARLY_CANONICAL):
        if best.agrees_with(labelled, is_cell):
            return arrays
        if is_cell:
            warn(f"{problem}, and are read in those that they have, unlike in TeNPy. {cause}")
            return best.joined(is_cell)
        warn(
            f"{problem}, and are read as labelled, as in TeNPy. If the labels are wrong, set "
            f"psi.form = {[tuple(map(float, form)) for form in best.forms]}"
        )
    elif is_cell and misfit > NEARLY_CANONICAL:
        warn(
            f"{problem}, so it may not be the state that you made. It is read as labelled. "
            f"{cause}. An unfinished run does it too: let it converge, and call "
            "psi.canonical_form()"
        )
    return arrays


def _with_norm(chain: Chain, norm: Any) -> Chain:
    """``psi.norm`` is kept apart from the tensors, and imaginary time drives it out of float64."""
    if np.ndim(norm) or isinstance(norm, str | None):
        raise TypeError(f"its norm must be a number, not {norm!r}")
    if not 0 < (size := abs(norm)) < math.inf:
        return with_factor(chain, math.nan)
    phase = cmath.exp(1j * cmath.phase(norm)) if norm.imag else (1 if norm.real > 0 else -1)
    return with_factor(chain, math.log10(size), phase)


TENPY = Reader(
    lambda obj: comes_from(obj, "tenpy", "MPS") or comes_from(obj, "tenpy", "UniformMPS"),
    lambda psi, _: from_tenpy(psi),
)
