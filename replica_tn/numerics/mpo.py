"""Between quimb MPOs and lists of site tensors [left, right, upper, lower].

A k-copy MPO has one site per qubit, of dimension 2^k, with the first copy as the most
significant bit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn

from replica_tn.numerics.scaled import Array
from replica_tn.support.foreign import comes_from


def build_mpo(
    tensors: Sequence[Array], tags: str, left_index: str | None = None
) -> qtn.MatrixProductOperator:
    """An open MPO. The first tensor's left leg has size one, or stays open as ``left_index``."""
    bonds = [left_index or qtn.rand_uuid()] + [qtn.rand_uuid() for _ in tensors]
    network = qtn.TensorNetwork()
    for site, array in enumerate(tensors):
        indices = [bonds[site], bonds[site + 1], f"k{site}", f"b{site}"]
        tensor = qtn.Tensor(array, indices, tags=[f"I{site}", tags])
        if site == 0 and left_index is None:
            tensor.isel_({bonds[0]: 0})
        if site == len(tensors) - 1:
            tensor.isel_({bonds[-1]: 0})
        network |= tensor
    return network.view_as_(
        qtn.MatrixProductOperator,
        L=len(tensors),
        cyclic=False,
        site_tag_id="I{}",
        upper_ind_id="k{}",
        lower_ind_id="b{}",
    )


def mpo_tensors(mpo: object) -> list[Array]:
    """Copies of the site tensors of a user's MPO, among which its exponent is shared out."""
    if not isinstance(mpo, qtn.MatrixProductOperator):
        raise TypeError(f"expected a quimb MatrixProductOperator, not {type(mpo).__name__}")
    if any(comes_from(tensor.data, "symmray") for tensor in mpo):
        raise TypeError(
            "symmray orders the states of a site by charge, and not by copy: make this MPO of "
            "NumPy arrays, with the first copy as the most significant bit"
        )
    tensors, exponent = bare_tensors(mpo, range(mpo.L)), float(np.real(mpo.exponent))
    sizes = [math.log10(np.abs(tensor).max() or 1) + exponent / mpo.L for tensor in tensors]
    if exponent and not all(abs(size) < 300 for size in [exponent / mpo.L, *sizes]):
        raise ValueError(
            f"the MPO's exponent, {exponent:g}, takes its tensors outside float64: set "
            "mpo.exponent = 0, and multiply the averages by that power of ten"
        )
    return [10.0 ** (exponent / mpo.L) * t.astype(np.result_type(t, float)) for t in tensors]


def bare_tensors(mpo: qtn.MatrixProductOperator, labels: Sequence[int]) -> list[Array]:
    """The tensors of these sites, by index name and without the exponent. A ring is cut open."""
    physical = [(mpo.upper_ind(label), mpo.lower_ind(label)) for label in labels]
    if odd := set(mpo.outer_inds()) ^ {index for pair in physical for index in pair}:
        raise ValueError(
            f"the MPO must have one upper and one lower index per site, and no other open "
            f"index: look at {sorted(odd)[0]!r}"
        )
    by_site = [mpo.select_tensors(mpo.site_tag(label)) for label in labels]
    if sum(map(len, by_site)) != mpo.num_tensors:
        raise ValueError(
            "each tensor of the MPO must belong to one site: apply gates with contract='split'"
        )
    sites = [qtn.tensor_contract(*group, preserve_tensor=True) for group in by_site]
    sizes = mpo.ind_sizes()
    result = []
    left: list[str] = []
    for site, tensor, (upper, lower) in zip(labels, sites, physical, strict=True):
        if not np.all(np.isfinite(tensor.data)):
            raise ValueError(f"the MPO has a NaN or an infinite entry at site {site}")
        own = [index for index in tensor.inds if index not in (upper, lower)]
        passing = [index for index in left if index not in own]
        right = [index for index in own if index not in left] + passing
        for index in passing:  # a bond that skips this site runs through it as a plain wire
            tensor = tensor @ qtn.Tensor(np.eye(sizes[index]), [index, index + ">"])
        outgoing = [index + ">" if index in passing else index for index in right]
        array = np.asarray(tensor.transpose(*left, *outgoing, upper, lower).data)
        shape = (math.prod(sizes[index] for index in left), -1, sizes[upper], sizes[lower])
        result.append(array.reshape(shape))
        left = right
    return result


def mpo_copies(tensors: Sequence[Array]) -> int:
    """How many copies an MPO acts on."""
    dimension = tensors[0].shape[2]
    for site, tensor in enumerate(tensors):
        if tensor.shape[2:] != (dimension, dimension) or dimension not in (4, 8, 16):
            raise ValueError(
                f"a k-copy MPO has dimension 2^k on every site (4 for two copies, up to 16), "
                f"but site {site} has {tensor.shape[2]} by {tensor.shape[3]}"
            )
    return int(dimension).bit_length() - 1
