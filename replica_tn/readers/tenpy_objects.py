"""TeNPy's MPS, and how its parts make a state."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.arrays import as_cell, from_named_sites
from replica_tn.readers.densities import in_pairs
from replica_tn.readers.options import Reader
from replica_tn.readers.tenpy_sites import Site, site_basis
from replica_tn.states.chain import Chain, PurifiedChain, numeric, with_factor
from replica_tn.support.foreign import comes_from


def from_tenpy(psi: Any) -> Chain:
    """A ``tenpy.networks.mps.MPS``, a ``UniformMPS`` or a ``PurificationMPS``."""
    if comes_from(psi, "tenpy", "UniformMPS"):
        uniform = [(a.to_ndarray(), a.get_leg_labels()) for a in map(psi.get_AR, range(psi.L))]
        return assemble_uniform(uniform, list(map(_site, psi.sites)))
    is_cell = is_infinite(psi.bc)
    stored = [psi.get_B(site, form=None) for site in range(psi.L)]
    tensors = [(tensor.to_ndarray(), tensor.get_leg_labels()) for tensor in stored]
    values = [
        bond.transpose(["vL", "vR"]).to_ndarray() if hasattr(bond, "to_ndarray") else bond
        for bond in map(psi.get_SL, range(psi.L))
    ]
    return assemble_tenpy(tensors, values, psi.form, list(map(_site, psi.sites)), psi.norm, is_cell)


def _site(site: Any) -> Site:
    def operator(name: str) -> Any:
        return site.get_op(name).to_ndarray() if name in site.opnames else None

    is_group = comes_from(site, "tenpy", "GroupedSite")
    parts = list(zip(site.labels, map(_site, site.sites), strict=False)) if is_group else []
    return Site(site.state_labels, bool(np.any(site.JW_exponent)), operator, parts)


def is_infinite(boundary: object) -> bool:
    """A segment, which TeNPy also calls finite, is refused."""
    if boundary not in ("finite", "infinite"):
        raise ValueError(f"this TeNPy MPS has bc={boundary!r}, but must be finite or infinite")
    return boundary == "infinite"


def assemble_uniform(
    tensors: Sequence[tuple[Array, Sequence[object]]], sites: Sequence[Site]
) -> Chain:
    """A ``UniformMPS``, from its right-canonical tensors AR."""
    return assemble_tenpy(tensors, [], [None] * len(sites), sites, 1.0, is_cell=True)


def assemble_tenpy(
    tensors: Sequence[tuple[Array, Sequence[object]]],
    singular_values: Sequence[Any],
    forms: Sequence[Sequence[float] | None],
    sites: Sequence[Site],
    norm: complex,
    is_cell: bool,
) -> Chain:
    """A TeNPy state from its parts, each given per site, whether from an object or a file.

    A form (νL, νR) says that the tensor holds S^νL on its left and S^νR on its right, so the bond
    before site i still lacks S^(1 − νR[i−1] − νL[i]).
    """
    arrays, bases = [], []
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
        if tuple(forms[site] or ()) == (0, 1):
            _check_left_over(tensor, sites[site], site)
        if is_cell and tuple(forms[site] or ()) == (1, 0):
            _check_form_a(tensor, site)
        pair, is_inner = (forms[site - 1], forms[site]), site > 0 or is_cell
        if is_inner and (pair[0] is None) != (pair[1] is None):
            raise ValueError(
                f"site {site} mixes canonical and unknown forms: call canonical_form()"
            )
        if is_inner and pair[0] and pair[1] and (power := 1 - pair[0][1] - pair[1][0]):
            tensor = _times_schmidt_values(tensor, singular_values[site], power, site)
        arrays.append(tensor)
    if is_cell:
        return as_cell(arrays, bases)
    if arrays and (len(arrays[0]), arrays[-1].shape[2]) != (1, 1):
        raise ValueError("this TeNPy MPS has outer bonds, as in a segment, but must be finite")
    if is_purified:
        pairs = zip(arrays, bases, strict=True)
        arrays = [a.reshape(len(a), len(basis.codes), -1, a.shape[2]) for a, basis in pairs]
        return PurifiedChain(in_pairs(arrays, bases, is_operator=False))
    return _with_norm(from_named_sites(arrays, bases), norm)


def _check_left_over(tensor: Array, site: Site, position: int) -> None:
    """TeNPy's ``group_sites`` gives a group of one site its Schmidt values a second time."""
    while len(site.parts) > 1:
        site = site.parts[-1][1]
    if site.parts and np.linalg.norm(tensor, axis=(1, 2)).min() < 0.9:  # all 1 in the form B
        warn(
            f"site {position} ends in a group of one site, and is not in its canonical form. "
            "TeNPy's group_sites changes a state when one site is left over, and the changed "
            "state is read: pass the state as it was before grouping"
        )


def _check_form_a(tensor: Array, position: int) -> None:
    """TeNPy's ``roll_mps_unit_cell`` turns each tensor to the form B, but keeps its old label."""
    if np.abs(np.linalg.norm(tensor, axis=(0, 1)) - 1).max() > 0.01:
        warn(
            f"site {position} is labelled with the canonical form A, but is no isometry, so the "
            "state may not be the one you made. It is read as labelled. If it comes from "
            "roll_mps_unit_cell, call psi.convert_form('B') before that"
        )


def _with_norm(chain: Chain, norm: Any) -> Chain:
    """``psi.norm`` is kept apart from the tensors, and imaginary time drives it out of float64."""
    if np.ndim(norm) or isinstance(norm, str | None):
        raise TypeError(f"its norm must be a number, not {norm!r}")
    if not 0 < (size := abs(norm)) < math.inf:
        return with_factor(chain, math.nan)
    phase = cmath.exp(1j * cmath.phase(norm)) if norm.imag else (1 if norm.real > 0 else -1)
    return with_factor(chain, math.log10(size), phase)


def _times_schmidt_values(tensor: Array, values: Any, power: float, site: int) -> Array:
    if np.ndim(values) == 2 and power == 1:  # DMRG's mixer leaves a full matrix
        return np.tensordot(values, tensor, 1)
    if np.shape(values) != (len(tensor),):
        raise ValueError(
            f"mismatched bonds: the singular values before site {site} do not fit its left bond "
            f"of dimension {len(tensor)}: call canonical_form()"
        )
    values = numeric(values, f"the singular values before site {site}")
    factors = np.power(values, power, out=np.zeros_like(values), where=values > 0)
    return np.asarray(factors[:, None, None] * tensor)


TENPY = Reader(
    lambda obj: comes_from(obj, "tenpy", "MPS") or comes_from(obj, "tenpy", "UniformMPS"),
    lambda psi, _: from_tenpy(psi),
)
