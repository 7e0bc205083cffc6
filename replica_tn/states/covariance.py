"""The covariance matrix M_μν = −(i/2) ⟨[γ_μ, γ_ν]⟩ of an MPS, exactly, at N² χ³.

With a = |1⟩⟨0| = (X − iY) / 2, every entry follows from ⟨a_i Z…Z a_j⟩ and ⟨a_i Z…Z a†_j⟩. One
environment per site i gives both, and it is real for a real state. All of them are carried
together, from the two ends of the chain to the middle, which halves the work once more.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from replica_tn.numerics.scaled import Array
from replica_tn.states.canonical import left_canonicalise, left_environments
from replica_tn.support.memory import require_memory
from replica_tn.support.parallel import threads_unless
from replica_tn.support.progress import progress_bar

_BATCH_BYTES = 2**19  # environments that cross a site together, so that they stay in cache


def covariance_bytes(chain: Sequence[Array]) -> int:
    """The memory that `covariance` needs."""
    return 200 * len(chain) ** 2 + 4 * len(chain) * max(tensor.nbytes for tensor in chain)


def covariance(chain: Sequence[Array]) -> NDArray[np.float64]:
    """M, for tensors [left, physical, right] of any gauge and norm."""
    n, cut = len(chain), len(chain) // 2
    require_memory(covariance_bytes(chain), "the covariance matrix", "Compress the state first.")
    tensors, _ = left_canonicalise(chain)
    mirrored = [tensor.transpose(2, 1, 0) for tensor in reversed(tensors)]
    rights = left_environments(mirrored)  # those on the left are identities
    lefts = [np.eye(len(tensor)) for tensor in tensors] + [np.eye(1)]
    sweeps = (
        _half(tensors[:cut], lefts, rights[::-1]),
        _half(mirrored[: n - cut], rights, lefts[::-1]),
    )
    halves = [next(sweep) for sweep in sweeps]
    with threads_unless(None) as pool, progress_bar((n - cut) ** 2, "covariance", None) as bar:
        for site in range(n - cut):  # one site at a time, so that Ctrl-C is heard
            halves = list(pool.map(next, sweeps, halves))
            bar.update(2 * site + 1)
    (left_pairs, left_z, left_open), (right_pairs, right_z, right_open) = halves

    pairs = np.zeros((2, n, n), complex)  # [a_j or a†_j, i, j] for i < j
    pairs[:, :cut, :cut] = left_pairs
    # Seen from the right, the roles of i and j are swapped.
    pairs[:, cut:, cut:] = right_pairs.transpose(0, 2, 1)[:, ::-1, ::-1]
    pairs[1, cut:, cut:] = pairs[1, cut:, cut:].conj()
    pairs[:, :cut, cut:] = _close(left_open, right_open[::-1])

    with_x, with_y = pairs[0] + pairs[1], 1j * (pairs[0] - pairs[1])
    upper = np.zeros((n, 2, n, 2))
    for column, values in enumerate((with_x, with_y)):
        # −i γ_2i γ_ν starts with −Y_i, and −i γ_2i+1 γ_ν with X_i.
        upper[:, 0, :, column], upper[:, 1, :, column] = 2 * values.imag, 2 * values.real
    upper[np.arange(n), 0, np.arange(n), 1] = left_z + right_z[::-1]
    matrix = upper.reshape(2 * n, 2 * n)
    return matrix - matrix.T


def antiflatness(matrix: Array, order: int = 1) -> float:
    """N − Tr[(MᵀM)^k] / 2, for k = ``order``."""
    if order == 1:
        total = np.sum(matrix**2)
    else:
        total = np.sum(np.minimum(np.linalg.svd(matrix, compute_uv=False), 1) ** (2 * order))
    return max(0.0, float(len(matrix) - total) / 2)


def _half(
    tensors: Sequence[Array], behind: Sequence[Array], ahead: Sequence[Array]
) -> Iterator[tuple[Array, list[float], Array]]:
    """After each site: the pairs so far, their ⟨Z⟩, and the strings a_i Z…Z that run on.

    ``behind[j]`` and ``ahead[j]`` are the plain environments on the bond before site j.
    """
    pairs = np.zeros((2, len(tensors), len(tensors)), complex)
    magnetisation: list[float] = []
    dtype = np.result_type(float, *{tensor.dtype for tensor in (*tensors, ahead[0])})
    strings = np.zeros((0, 1, 1), dtype)  # [i, ket bond, bra bond]
    yield pairs, magnetisation, strings
    for j, tensor in enumerate(tensors):
        up, down = (np.ascontiguousarray(tensor[:, s], dtype) for s in (0, 1))
        up_bra, down_bra = up.conj(), down.conj()
        pairs[:, :j, j] = _close(strings, (up @ ahead[j + 1] @ down_bra.T)[None])[:, :, 0]
        before_up, before_down = up.T @ behind[j], down.T @ behind[j]
        z = before_up @ up_bra - before_down @ down_bra
        magnetisation.append(float(np.sum(z * ahead[j + 1]).real))
        moved = np.empty((j + 1, *z.shape), dtype)
        moved[j] = before_up @ down_bra
        step = max(1, _BATCH_BYTES // up.nbytes)
        for start in range(0, j, step):
            batch, out = strings[start : start + step], moved[start : min(start + step, j)]
            np.matmul(up.T, batch @ up_bra, out=out)
            out -= down.T @ (batch @ down_bra)
        strings = moved
        yield pairs, magnetisation, strings


def _close(strings: Array, ends: Array) -> Array:
    """[a or a†, string, end]: each string against each environment of a, and its adjoint."""
    size = ends[0].size
    flat = strings.reshape(len(strings), size)
    return np.array([flat @ e.reshape(-1, size).T for e in (ends, ends.conj().swapaxes(1, 2))])
