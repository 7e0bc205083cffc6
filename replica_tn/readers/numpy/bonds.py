"""An archive's tensors, joined with the Schmidt values that lie beside them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.archive import Archive
from replica_tn.readers.numpy.keys import BOND_NAME, GAMMA_NAME, MULTIPLY, families
from replica_tn.readers.options import Options
from replica_tn.readers.plain.arrays import fitting_layouts
from replica_tn.readers.plain.forms import NEARLY_CANONICAL, Reading


def with_bond_values(
    archive: Archive, keys: Sequence[str], arrays: Sequence[Array], options: Options
) -> list[Array] | None:
    """The ``arrays`` of these keys, with what they lack. None if no other arrays are that.

    The canonical conditions tell which power of the values each tensor holds, and whether value j
    is left or right of site j. Where they fail, only the names Gamma and Lambda are trusted.
    """
    if max(array.ndim for array in arrays) not in ((2, 3) if len(arrays) > 1 else (3,)):
        return None
    if not (found := dict(_value_lists(archive, keys, len(arrays)))):
        return None
    (layout, tensors), *_ = fitting_layouts(arrays, options.layout, options.electron_basis).items()
    is_gamma, is_cell = bool(GAMMA_NAME.search(keys[0])), options.infinite == "always"
    forms = [(0.0, 0.0) if is_gamma else (0.0, 1.0)] * len(tensors)
    placed = [
        (name, Reading(tensors, values, forms))
        for name, listed in found.items()
        for values in _placements(listed, [len(tensor) for tensor in tensors])
    ]
    if not placed:
        return None
    best, *rivals = sorted((reading.refitted() for _, reading in placed), key=Reading.misfit)
    named = [reading for name, reading in placed if is_gamma and BOND_NAME.search(name)]
    if best.misfit() > NEARLY_CANONICAL:
        if not named:
            return None
        best, *rivals = sorted(named, key=_least_defect)
        doubt = f"{keys[0]!r} and its Schmidt values are in no canonical form"
        if not rivals:
            warn(f"{doubt}. They are read as Γ Λ Γ Λ …, with the axes in the order {layout!r}")
    else:
        close = [rival for rival in rivals if rival.misfit() < 3 * best.misfit() + 1e-8]
        best, *rivals = sorted([best, *close], key=_least_defect)
        doubt = "the canonical conditions hold about as well either way"
    if (defect := _least_defect(best)) < 1e-10:
        rivals = [rival for rival in rivals if _least_defect(rival) < 100 * defect + 1e-13]
    is_ring = is_cell or len(tensors[0]) > 1
    if not all(best.agrees_with(rival, is_ring) for rival in rivals):
        raise ValueError(
            f"nothing tells whether Lambda j is left or right of Gamma j: {doubt}, with the axes "
            f"in the order {layout!r}. If that is wrong, give layout=. If not, {MULTIPLY}"
        )
    axes = ["lpr".index(axis) for axis in layout]
    joined = zip(best.joined(is_ring), arrays, strict=True)
    return [tensor.transpose(axes).reshape(array.shape) for tensor, array in joined]


def _least_defect(reading: Reading) -> float:
    """How far the best Λ Γ or Γ Λ is from an isometry. The last step of iTEBD leaves one exact."""
    defects = [1.0]
    for left, tensor, right in reading.sites():
        for own, values, other in ((tensor, right, left), (tensor.T, left, right)):
            lengths = np.linalg.norm(own * values, axis=(1, 2))[other > 1e-6 * other.max()]
            if np.count_nonzero(lengths) > 1:
                defects.append(float(np.ptp(lengths) / lengths.max()))
    return min(defects)


def _value_lists(
    archive: Archive, keys: Sequence[str], n_sites: int
) -> Iterator[tuple[str, list[Array]]]:
    """Vectors or diagonal matrices, about one for each site: numbered, stacked or alone."""
    headers = {k: h for k, h in archive.headers().items() if k not in keys and h.dtype.kind in "fc"}
    for name, own in [*families(headers).items(), *((key, [key]) for key in headers)]:
        shape = headers[own[0]].shape
        is_stack = len(own) == 1 and len(shape) in (2, 3) and shape[0] - n_sites in (0, 1)
        is_listed = abs(len(own) - n_sites) <= 1 and len(shape) in (1, 2)
        arrays = [archive[key] for key in own] if is_stack or is_listed else []
        # The rows of a diagonal matrix are no stack.
        values = _diagonals(arrays) or (_diagonals([*arrays[0]]) if is_stack else [])
        if values and abs(len(values) - n_sites) <= 1:
            yield name, values


def _diagonals(arrays: Sequence[Array]) -> list[Array]:
    values = [array.diagonal() if array.ndim == 2 else array for array in arrays]
    for array, own in zip(arrays, values, strict=True):
        is_positive = own.ndim == 1 and own.any() and np.array_equal(own, np.abs(own))
        if not is_positive or np.count_nonzero(array) > np.count_nonzero(own):
            return []
    return [own.real.astype(float) for own in values]


def _placements(values: list[Array], dims: list[int]) -> list[list[Array]]:
    """The values to the left of each site, in each way that their number and lengths allow."""
    ways = {
        -1: [[np.ones(1), *values]],
        0: [[values[-1], *values[:-1]], values],
        1: [values[:-1]],
    }
    return [way for way in ways[len(values) - len(dims)] if [*map(len, way)] == dims]
