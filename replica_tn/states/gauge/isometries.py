"""Left isometries: the first step from tensors of any gauge and norm."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from replica_tn.errors import checked_gauge
from replica_tn.numerics.graded import Graded
from replica_tn.numerics.paulis import IDENTITY
from replica_tn.numerics.scaled import Array, ldexp
from replica_tn.states.blocks import Block, BlockTensor, mirrored
from replica_tn.states.overlaps import string_environments
from replica_tn.support.threads import own_threads

_PLAIN_RANGE = 300  # powers of two. What underflows in a column so large is far below its round-off
_PLAIN = np.zeros((1, 1), np.int64)  # the exponents of a carry, while plain floats will do
_GOOD_GAUGE = 1e4  # a magnification whose square leaves the overlaps half their digits


class Isometries(NamedTuple):
    """Left isometries of the normalised state, with its phase kept, and log10 of its norm."""

    sites: list[BlockTensor]
    log10_norm: float


_Carries = dict[int, Graded]
"""What each sector of a bond hands on to the next site, as [new state, old state]."""


@own_threads()
def left_isometries(sites: Sequence[BlockTensor]) -> Isometries:
    """The QR sweep. Each bond state can carry its own exponent, so no norm or gauge overflows."""
    return _sweep(sites, None)


@own_threads()
def checked_isometries(sites: Sequence[BlockTensor]) -> tuple[Isometries, float]:
    """`left_isometries` of a user's tensors, and how far their rounding has moved the state.

    An entry A[a, s, b] multiplies the states |L_a⟩ and |R_b⟩ of the other sites. In a bad gauge
    these terms are far larger than their sum, and each has its own rounding error. Plain overlaps
    give the norms of the |R_b⟩. They square a bad gauge, so only then a second QR sweep does.
    """
    lefts, from_right = [{sites[0][0].left: np.zeros(1)}], mirrored(sites[1:])
    isometries = _sweep(sites, lefts)

    def magnification(rights: Iterable[dict[int, Array]]) -> float:
        log2_norm, squares = isometries.log10_norm / math.log10(2), 0.0
        bonds = chain([{sites[-1][0].right: np.zeros(1)}], rights)
        for site, left, right in zip(reversed(sites), lefts[-2::-1], bonds, strict=True):
            for b in (b for b in site if b.left in left and b.right in right):
                sizes = (
                    np.log2(np.abs(b.matrix)) + left[b.left][:, None] + (right[b.right] - log2_norm)
                )
                squares += np.exp2(2 * sizes).sum()
            if math.isnan(squares):
                break
        return math.sqrt(squares)

    with np.errstate(all="ignore"):
        if not (found := magnification(_plain_norms(from_right))) < _GOOD_GAUGE:
            found = magnification(_log2_norms(c, e) for _, c, e in _steps(from_right, True))
    return isometries, checked_gauge(found)


def _plain_norms(sites: Sequence[BlockTensor]) -> Iterator[dict[int, Array]]:
    """`_log2_norms` of each bond, from the chain's own overlap. NaN where that underflows."""
    exponent = 0
    for environment, shift in string_environments(sites, [IDENTITY] * len(sites)) if sites else ():
        exponent += shift
        logs = {p: np.log2(part.diagonal().real) for (p, _), part in environment.items()}
        is_safe = (
            abs(shift) < _PLAIN_RANGE and np.concatenate([*logs.values()]).min() > -_PLAIN_RANGE
        )
        yield {p: (own + (exponent if is_safe else math.nan)) / 2 for p, own in logs.items()}


def _log2_norms(carries: _Carries, exponent: int) -> dict[int, Array]:
    """For each state of a bond, log2 of the norm of its state on the sites that are passed."""
    with np.errstate(divide="ignore"):
        return {
            label: np.log2(np.einsum("ab,ab->b", matrix, matrix.conj()).real) / 2
            + (own[0] + exponent)
            for label, (matrix, own) in carries.items()
        }


def _sweep(sites: Sequence[BlockTensor], norms: list[dict[int, Array]] | None) -> Isometries:
    """The isometries. The `_log2_norms` of every bond are added to ``norms``."""
    result = []
    for site, carries, exponent in _steps(sites):
        result.append(site)
        if norms is not None:
            norms.append(_log2_norms(carries, exponent))
    (carry,) = carries.values()
    last = carry.mantissa.item()
    result[-1] = [b._replace(matrix=b.matrix * (last / abs(last))) for b in result[-1]]
    return Isometries(result, math.log10(abs(last)) + exponent * math.log10(2))


def _steps(
    sites: Sequence[BlockTensor], only_carries: bool = False
) -> Iterator[tuple[BlockTensor, _Carries, int]]:
    """Each site as an isometry, the carries after it, and the power of two that they share."""
    carries, exponent = {site[0].left: Graded(np.ones((1, 1)), _PLAIN) for site in sites[:1]}, 0
    for position, site in enumerate(sites):
        groups: dict[int, BlockTensor] = {}
        for block in site:
            if block.left in carries:
                groups.setdefault(block.right, []).append(block)
        pairs = {p: [(carries[b.left], b.matrix) for b in group] for p, group in groups.items()}
        with np.errstate(all="ignore"):
            products = {right: _product(own) for right, own in pairs.items()}
            if not only_carries and all(map(_cancels, pairs.values(), products.values())):
                raise ValueError(f"the state is zero: its amplitudes vanish at site {position}")
        blocks: BlockTensor = []
        for right, group in groups.items():
            isometry, triangle = _qr(products[right].mantissa, only_carries)
            products[right] = Graded(triangle, products[right].exponents)
            cut = len(carries[group[0].left].mantissa)  # there is one block for each s, at most
            pieces = zip(group, (isometry[:cut], isometry[cut:]), strict=False)
            blocks += [Block(b.left, b.s, right, piece) for b, piece in pieces]
        carries, shift = _levelled(products)
        exponent += shift
        yield blocks, carries, exponent


def _product(pairs: list[tuple[Graded, Array]]) -> Graded:
    """The blocks into one sector, each behind its carry, one above the other."""
    if all(carry.exponents is _PLAIN for carry, _ in pairs):
        product = np.concatenate([carry.mantissa @ matrix for carry, matrix in pairs])
        sizes = np.abs(product).max(axis=0)
        if not sizes.all():  # a dead state, unless small entries have underflowed
            entries = np.abs(np.concatenate([matrix[:, sizes == 0].ravel() for _, matrix in pairs]))
            sizes[sizes == 0] = entries[entries > 0].min(initial=1)
        if sizes.min() > 2.0**-_PLAIN_RANGE and sizes.max() < 2.0**_PLAIN_RANGE:
            return Graded(product, _PLAIN)
    return Graded.stacked([Graded.of(*carry).times(matrix) for carry, matrix in pairs])


def _cancels(pairs: list[tuple[Graded, Array]], product: Graded) -> bool:
    """Whether the terms leave only round-off, which normalising would pass off as a state."""
    if product.exponents is _PLAIN:  # the norms bound the terms, and clear almost any site
        bound = sum(np.vdot(c.mantissa, c.mantissa) * np.vdot(m, m) for c, m in pairs).real
        if (
            np.vdot(product.mantissa, product.mantissa).real
            > 1e-28 * product.mantissa.size * bound
            > 1e-300
        ):
            return False
    terms = _product([(Graded(np.abs(c.mantissa), c.exponents), np.abs(m)) for c, m in pairs])
    sizes = ldexp(np.abs(product.mantissa).max(axis=0), product.exponents - terms.exponents)
    return bool((sizes <= 1e-14 * terms.mantissa.max(axis=0)).all())


def _levelled(carries: _Carries) -> tuple[_Carries, int]:
    """Take out a common power of two, and go back to plain floats where they will do."""
    if all(carry.exponents is _PLAIN for carry in carries.values()):
        return carries, 0
    graded = {label: Graded.of(*carry) for label, carry in carries.items()}
    shift, result = max(int(carry.exponents.max()) for carry in graded.values()), {}
    for label, (matrix, exponents) in graded.items():
        if (own := exponents - shift)[:, matrix.any(axis=0)].min(initial=0) > -_PLAIN_RANGE:
            matrix, own = ldexp(matrix, own), _PLAIN
        result[label] = Graded(matrix, own)
    return result, shift


def _qr(matrix: Array, only_triangle: bool) -> tuple[Array, Array]:
    """The thin decomposition. On a small block, NumPy's wrapper costs more than LAPACK does."""
    if matrix.size > 4096:
        if only_triangle:
            return matrix, np.asarray(np.linalg.qr(matrix, "r"))
        return np.linalg.qr(matrix)
    is_real, rank = matrix.dtype.kind == "f", min(matrix.shape)
    packed, scales, _, _ = (lapack.dgeqrf if is_real else lapack.zgeqrf)(matrix)
    expand = lapack.dorgqr if is_real else lapack.zungqr
    isometry = matrix if only_triangle else expand(packed[:, :rank], scales)[0]
    return isometry, packed[:rank] * _upper(rank, matrix.shape[1])


@functools.lru_cache(maxsize=256)
def _upper(n_rows: int, n_columns: int) -> Array:
    return np.triu(np.ones((n_rows, n_columns), bool))
