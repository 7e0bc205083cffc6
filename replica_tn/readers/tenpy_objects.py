"""TeNPy's MPS, and how its parts make a state."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.readers.arrays import from_site_arrays
from replica_tn.readers.options import Reader, comes_from
from replica_tn.states.chain import Chain, numeric, with_factor

_ZERO_LABELS = ("up", "empty", "0")


def from_tenpy(psi: Any) -> Chain:
    """A finite ``tenpy.networks.mps.MPS``."""
    check_tenpy_boundary("infinite" if comes_from(psi, "tenpy", "UniformMPS") else psi.bc)
    stored = [psi.get_B(site, form=None) for site in range(psi.L)]
    tensors = [(tensor.to_ndarray(), tensor.get_leg_labels()) for tensor in stored]
    values = [
        bond.transpose(["vL", "vR"]).to_ndarray() if hasattr(bond, "to_ndarray") else bond
        for bond in map(psi.get_SL, range(psi.L))
    ]
    return assemble_tenpy(tensors, values, psi.form, [s.state_labels for s in psi.sites], psi.norm)


def check_tenpy_boundary(boundary: object) -> None:
    """Refuse infinite states, and segments, which TeNPy also calls finite."""
    if boundary != "finite":
        raise ValueError(f"this TeNPy MPS has bc={boundary!r}, but a finite MPS is needed")


def assemble_tenpy(
    tensors: Sequence[tuple[Array, Sequence[object]]],
    singular_values: Sequence[Any],
    forms: Sequence[Sequence[float] | None],
    state_labels: Sequence[Mapping[str, int]],
    norm: complex,
) -> Chain:
    """A TeNPy state from its parts, each given per site, whether from an object or a file.

    A form (νL, νR) says that the tensor holds S^νL on its left and S^νR on its right, so the bond
    before site i still lacks S^(1 − νR[i−1] − νL[i]).
    """
    arrays = []
    for site, ((tensor, legs), labels) in enumerate(zip(tensors, state_labels, strict=True)):
        if sorted(map(str, legs)) != ["p", "vL", "vR"]:
            raise ValueError(
                f"site {site} has the legs {list(legs)}, as in an operator or a purification, "
                "but a pure state has vL, p and vR"
            )
        tensor = tensor.transpose([list(legs).index(leg) for leg in ("vL", "p", "vR")])
        tensor = tensor[:, _basis_order(labels, tensor.shape[1], site)]
        pair = (forms[site - 1], forms[site])
        if site and (pair[0] is None) != (pair[1] is None):
            raise ValueError(
                f"site {site} mixes canonical and unknown forms: call canonical_form()"
            )
        if site and pair[0] and pair[1] and (power := 1 - pair[0][1] - pair[1][0]):
            tensor = _times_schmidt_values(tensor, singular_values[site], power, site)
        arrays.append(tensor)
    if arrays and (len(arrays[0]), arrays[-1].shape[2]) != (1, 1):
        raise ValueError("this TeNPy MPS has outer bonds, as in a segment, but must be finite")
    return _with_norm(from_site_arrays(arrays, "lpr"), norm)


def _with_norm(chain: Chain, norm: Any) -> Chain:
    """``psi.norm`` is kept apart from the tensors, and imaginary time drives it out of float64."""
    if np.ndim(norm) or isinstance(norm, str | None):
        raise TypeError(f"its norm must be a number, not {norm!r}")
    if not 0 < (size := abs(norm)) < math.inf:
        return with_factor(chain, math.nan)
    phase = cmath.exp(1j * cmath.phase(norm)) if norm.imag else (1 if norm.real > 0 else -1)
    return with_factor(chain, math.log10(size), phase)


def _basis_order(labels: Mapping[str, int], dimension: int, site: int) -> list[int]:
    """Charges reorder the local basis. Up, or empty, is |0⟩."""
    if dimension != 2:
        raise ValueError(f"site {site} has local dimension {dimension}, but qubits have 2")
    for name in _ZERO_LABELS:
        if labels.get(name) in (0, 1):
            return [int(labels[name]), 1 - int(labels[name])]
    raise ValueError(
        f"site {site} has the state labels {sorted(labels)}: "
        "one must be 'up', 'empty' or '0', to say which state is |0⟩"
    )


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
