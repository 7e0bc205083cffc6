"""Few-body correlators of a GAMPS, from its MPS alone.

U† γ_μ U = Σ_ν R_μν γ_ν is an MPO of bond dimension 2, whose bond says whether the Majorana has
been placed. A product of k of them has 2^k environments, which cross each site together.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Sequence

import numpy as np

from replica_tn.errors import TooLargeError, checked_int
from replica_tn.numerics.paulis import PAULIS, Z
from replica_tn.numerics.scaled import Array
from replica_tn.support.memory import format_count, require_memory

_MOST_FLOPS = 10**13  # of matrix products: some minutes
_SLOW = 50  # an operation outside a matrix product takes so much longer
_SIGNS = Z.diagonal()[:, None]  # on [physical, right]


def expect_majoranas(tensors: Sequence[Array], rotation: Array, indices: Iterable[int]) -> complex:
    """⟨γ_a γ_b …⟩ for a normalised MPS under ``rotation``."""
    n = len(tensors)
    if isinstance(indices, str | bytes | set | frozenset) or not np.iterable(indices):
        raise TypeError(f"indices must be a sequence of integers, such as (0, 1), not {indices!r}")
    sign, rows = _ordered(checked_int("a Majorana's index", mu, 0, 2 * n - 1) for mu in indices)
    factor, with_parity = complex(sign), len(rows) > n
    if with_parity:  # the product of all Majoranas is i^N Z…Z, and U changes only its sign
        sign, rows = _ordered([*rows, *range(2 * n)])
        factor *= sign * (-1j) ** (n % 4) * np.linalg.slogdet(rotation)[0]
    _check_cost(tensors, len(rows))
    environments = np.zeros((2 ** len(rows), 1, 1), complex)  # [which are placed, bra, ket]
    environments[0] = 1
    for site, tensor in enumerate(tensors):
        ket = tensor * _SIGNS if with_parity else tensor
        kets = environments.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)
        for position, mu in reversed(list(enumerate(rows))):
            view = kets.reshape(2**position, 2, -1, 2, ket.shape[2])
            here = np.tensordot(rotation[mu, 2 * site : 2 * site + 2], PAULIS[1:3], 1)
            view[:, 1, :, 0] += here[0, 1] * view[:, 0, :, 1]
            view[:, 1, :, 1] += here[1, 0] * view[:, 0, :, 0]
            view[:, 0] *= _SIGNS
        bra = tensor.conj().reshape(2 * len(ket), -1)
        environments = bra.T @ kets.reshape(len(environments), len(bra), -1)
    return complex(factor * environments[-1].item())


def _ordered(indices: Iterable[int]) -> tuple[int, list[int]]:
    """A product of Majoranas as a sign, and distinct ones in rising order."""
    sign, rising = 1, list[int]()
    for mu in indices:
        place = bisect.bisect_right(rising, mu)
        sign *= (-1) ** (len(rising) - place)
        if place and rising[place - 1] == mu:
            del rising[place - 1]
        else:
            rising.insert(place, mu)
    return sign, rising


def _check_cost(tensors: Sequence[Array], degree: int) -> None:
    bonds = [(len(tensor), tensor.shape[2]) for tensor in tensors]
    each = sum(16 * a * b * (a + b) + 8 * _SLOW * (degree + 1) * a * b for a, b in bonds)
    job = f"a correlator of degree {degree}"
    advice = "The cost doubles with each Majorana: take fewer."
    if (flops := each * 2**degree) > _MOST_FLOPS:
        raise TooLargeError(
            f"{job} needs about {format_count(flops)} flops, and the limit is "
            f"{format_count(_MOST_FLOPS)}. {advice}"
        )
    require_memory(112 * 2**degree * max(map(len, tensors)) ** 2, job, advice)
