"""The averaged random MPS against an operator, for any number of copies, in ball arithmetic."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Sequence

import numpy as np
from flint import acb, acb_mat, arb, arb_mat

from replica_tn.ensembles.random_mps import RandomMPS, transfer_runs
from replica_tn.ensembles.weingarten import labels
from replica_tn.numerics.chains import apply_power
from replica_tn.numerics.scaled import Array


def ensemble_trace(ensemble: RandomMPS, copies: int, tensors: Sequence[Array]) -> acb:
    """Tr[B E(ρ^⊗k)] for the MPO B, carried from the right on (label, bond of B)."""
    operators = labels(copies, ensemble.parity).operators
    vector = acb_mat(len(operators), 1, [1] * len(operators))
    for transfer, tensor, count in _equal_sites(ensemble, copies, tensors):
        traces = np.einsum("tij,lrji->ltr", operators, tensor)
        exact = np.frompyfunc(acb, 1, 1)(traces.astype(complex))
        site = (
            transfer[:, None, :, None] * exact
        )  # [left label, left bond, right label, right bond]
        matrix = acb_mat(site.reshape(len(operators) * len(tensor), -1).tolist())
        vector = apply_power(matrix, count, vector, operator.mul, matrix.nrows())
    return vector[0, 0]


def ensemble_frame_potential(ensemble: RandomMPS, copies: int) -> arb:
    """Tr[E(ρ^⊗k)²], carried from the left on pairs of labels.

    The environment X[ρ, σ] depends on ρ†σ alone, like the transfer matrix, so a site is
    x ← g · (T Tᵀ x) on its first row x, with g the traces of the labels on a qubit.
    """
    group = labels(copies, ensemble.parity)
    size = len(group.operators)
    traces = arb_mat(np.diag(group.traces(2)).tolist())
    vector = arb_mat(size, 1, [1] + [0] * (size - 1))
    for transfer, count in transfer_runs(ensemble, copies):
        matrix = arb_mat(transfer.tolist())
        site = traces * matrix * matrix.transpose()
        vector = apply_power(site, count, vector, operator.mul, size)
    return sum(vector.entries(), arb(0))


def _equal_sites(
    ensemble: RandomMPS, copies: int, tensors: Sequence[Array]
) -> Iterator[tuple[Array, Array, int]]:
    """(transfer matrix, site tensor of B, number of sites) from right to left."""
    from_right = reversed(tensors)
    for transfer, n_sites in reversed(transfer_runs(ensemble, copies)):
        sites = itertools.islice(from_right, n_sites)
        for _, equal in itertools.groupby(sites, lambda t: (t.shape, t.dtype, t.tobytes())):
            run = list(equal)
            yield transfer, run[0], len(run)
