"""Which indices of a quimb network are its qubits, and in which order."""

from __future__ import annotations

import re
from typing import Any

from replica_tn.errors import warn

_QUIMB_PATTERN = "k{}"


def qubit_labels(source: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The physical indices and site tags, in the order of their labels. A lattice goes by rows."""
    if hasattr(source, "site_ind_id"):
        sites = list(source.sites)
        try:
            sites.sort(key=_natural)
        except TypeError as error:
            raise ValueError("the sites cannot be sorted, so they have no qubit order") from error
        return tuple(map(source.site_ind, sites)), tuple(map(source.site_tag, sites))
    indices = [index for index in source.outer_inds() if source.ind_size(index) > 1]
    patterns = sorted(set(map(name_pattern, indices))) or [_QUIMB_PATTERN]
    if len(patterns) > 1:
        raise ValueError(
            f"the open indices follow several patterns ({', '.join(patterns[:3])}), as in an "
            "operator. For a state, name them k0, k1, … to give the order of the qubits."
        )
    _check_shared_indices(source, patterns[0], set(indices))
    return tuple(sorted(indices, key=_natural)), ()


def name_pattern(index: str) -> str:
    """The name without its numbers: "k{}" for "k12"."""
    return re.sub(r"\d+", "{}", index)


def _check_shared_indices(network: Any, pattern: str, open_indices: set[str]) -> None:
    """An index that is named like a qubit, but held by several tensors, can be read in two ways.

    quimb's simplifier leaves a qubit so, and a measurement leaves a contraction so. The second is
    taken, with a warning, only for a state under a bra or for bonds that are named alike.
    """
    named = [index for index in network.inner_inds() if name_pattern(index) == pattern]
    shared = sorted((index for index in named if network.ind_size(index) == 2), key=_natural)
    if not shared or (pattern != _QUIMB_PATTERN and len(shared) < len(named)):
        return
    message = (
        f"the index {shared[0]!r} is named like a qubit, but several tensors hold it, like a bond. "
        "If it is to be summed over, rename it. If it is a qubit, list all N qubits: "
        "network.view_as(qtn.TensorNetworkGenVector, sites=range(N), "
        f"site_ind_id={pattern!r}, site_tag_id='I{{}}')"
    )
    are_pairs = all(len(network.ind_map[index]) == 2 for index in shared)
    if not are_pairs or (
        pattern == _QUIMB_PATTERN and not _is_measured(network, open_indices, shared)
    ):
        raise ValueError(message)
    warn(f"{message}. It is read as a bond.")


def _is_measured(network: Any, open_indices: set[str], shared: list[str]) -> bool:
    """Whether one piece, joined by ordinary bonds, holds every qubit once, as in ``psi & bra``."""
    import networkx  # it loads slowly

    pieces = networkx.Graph()
    for index in set(network.inner_inds()) - set(shared):
        networkx.add_path(pieces, network.ind_map[index])
    return bool(open_indices) and any(
        all(len(piece & set(network.ind_map[index])) == 1 for index in (*open_indices, *shared))
        for piece in networkx.connected_components(pieces)
    )


def _natural(label: Any) -> Any:
    """A sort key by which "q10" follows "q9"."""
    if not isinstance(label, str):
        return label
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]
