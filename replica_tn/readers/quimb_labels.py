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
    return tuple(sorted(indices + _shared_qubits(source, patterns[0]), key=_natural)), ()


def name_pattern(index: str) -> str:
    """The name without its numbers: "k{}" for "k12"."""
    return re.sub(r"\d+", "{}", index)


def _shared_qubits(network: Any, pattern: str) -> list[str]:
    """The physical indices that several tensors hold, as quimb's simplifier leaves them.

    Only its name tells such an index from a bond. So the name must be quimb's own for a qubit,
    and unless its site has a tag too, the network must not name all its bonds that way.
    """
    inner = [index for index in network.inner_inds() if network.ind_size(index) > 1]
    shared = sorted((index for index in inner if name_pattern(index) == pattern), key=_natural)
    if not shared or any(network.ind_size(index) != 2 for index in shared):
        return []
    may_be_bonds = len(shared) == len(inner) and all(len(network.ind_map[i]) == 2 for i in shared)
    are_tagged = all(f"I{index[1:]}" in network.tag_map for index in shared)
    if pattern == _QUIMB_PATTERN and (are_tagged or not may_be_bonds):
        return shared
    message = (
        f"the index {shared[0]!r} is named like a qubit, but several tensors hold it, like a bond. "
        "If it is a bond, rename it. If it is a qubit, list the qubits: network.view_as("
        f"qtn.TensorNetworkGenVector, sites=range(N), site_ind_id={pattern!r}, site_tag_id='I{{}}')"
    )
    if pattern == _QUIMB_PATTERN or not may_be_bonds:
        raise ValueError(message)
    warn(f"{message}. It is read as a bond.")
    return []


def _natural(label: Any) -> Any:
    """A sort key by which "q10" follows "q9"."""
    if not isinstance(label, str):
        return label
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]
