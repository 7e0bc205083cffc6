"""A mixed state as an MPO. In the basis of Pauli matrices it is an MPS of their averages:

    Tr ρ P = T_0[P_0] T_1[P_1] …,        T_j[P] = Σ_st W_j[s, t] P[t, s].

It is never brought to canonical form. In the norm of that form, the identity in
½ |ψ⟩⟨ψ| + ½ 1/2^N is 2^(−N/2) of the whole and would be lost, though it holds half the trace.
So the user's gauge is kept, and each state of a bond carries its own exponent.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.graded import Graded
from replica_tn.numerics.paulis import IDENTITY, PAULIS, REAL_PAULIS, Z
from replica_tn.numerics.scaled import Array, Scaled, jittered, ldexp, strip_exponent
from replica_tn.states.mixed.checks import (
    MOST_NEGATIVE,
    ZERO_TRACE,
    check_hermitian,
    negative_weight,
    not_positive,
)
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory

_DENSE_QUBITS = 8  # up to here the eigenvalues cost nothing
_HERMITIAN_PART = "which in quimb is rho + rho.conj().partial_transpose(range(rho.L))"
_EDGE = Graded.of(np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class DensityMPO:
    """A mixed state as tensors [left, right, row, column], with Tr ρ = 1."""

    tensors: list[Array]
    log2_trace: float  # of the user's MPO
    log2_purity: float

    @property
    def n_qubits(self) -> int:
        return len(self.tensors)

    @property
    def bond_dim(self) -> int:
        return max(map(len, self.tensors))

    @cached_property
    def scaled_parity(self) -> Scaled:
        """⟨Z…Z⟩, or zero if it is only round-off."""
        value = _clear_average(self.tensors, Z)
        return Scaled.of(value.mantissa.real, value.exponent)

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix, at N² D²: all strings Z…Z X_j and Z…Z Y_j are carried as rows."""
        n, lefts = self.n_qubits, _strings(self.tensors, IDENTITY)
        size = 64 * n**2 + 4000 * n + 256 * n * self.bond_dim  # with the copy for its spectrum
        require_memory(size, "the covariance matrix", "That grows as the square of the qubits.")
        matrix, imaginary, largest = np.zeros((2 * n, 2 * n)), 0.0, 1.0
        rows = _EDGE  # the last row is the identity's
        for i in reversed(range(n)):
            same, x, y, z = (m.T for m in pauli_tensor(self.tensors[i], PAULIS))
            plain, opened = (rows._replace(mantissa=m) for m in np.split(rows.mantissa, [-1])[::-1])
            upper = np.zeros((2, 2 * (n - i)), complex)  # this site's rows, from the diagonal on
            upper[0, 1] = _closed(lefts[i], plain.times(z)).item()
            parts = [plain.times(x), plain.times(y), plain.times(same)]
            if i < n - 1:  # −i γ_2i γ_ν starts with −Y_i, and −i γ_2i+1 γ_ν with X_i
                upper[0, 2:] = -_closed(lefts[i], opened.times(y))
                upper[1, 2:] = _closed(lefts[i], opened.times(x))
                parts.insert(2, opened.times(z))
            rows = Graded.stacked(parts)
            matrix[2 * i : 2 * i + 2, 2 * i :] = upper.real
            matrix[2 * i :, 2 * i : 2 * i + 2] -= upper.real.T
            imaginary = np.abs(upper.imag).max(initial=imaginary)
            largest = np.abs(upper.real).max(initial=largest)
        effect = f"Weights can be off by its square: pass the Hermitian part, {_HERMITIAN_PART}"
        check_hermitian(imaginary / largest, "its trace, in a correlator", _HERMITIAN_PART, effect)
        # A mode is empty or full with the chances (1 ± ν) / 2.
        if n > _DENSE_QUBITS and (excess := np.linalg.norm(matrix, 2) - 1) > 2 * MOST_NEGATIVE:
            sign = f"its covariance spectrum, which is given up to 1, passes that by {excess:.1e}"
            warn(not_positive(sign))
        return matrix


def density_mpo(given: Iterable[Array], log2_factor: float = 0.0) -> DensityMPO:
    """Check and normalise the tensors [left, right, row, column] of an MPO, at N D³."""
    tensors, exponents = map(list, zip(*map(strip_exponent, given), strict=True))
    dtype = complex if any(tensor.imag.any() for tensor in tensors) else float
    tensors = [t.real if dtype is float else t.astype(complex, copy=False) for t in tensors]
    if (log2_norm := _log2_norm(tensors)) == -math.inf:
        raise ValueError(ZERO_TRACE)
    trace = _clear_average(tensors, IDENTITY)
    last = trace.mantissa[0]
    shares = {
        "its norm": 2 ** (_log2_norm(_with_adjoint(tensors, -1)) - log2_norm),
        "its trace": abs(last.imag / last) if last else 0,
    }
    where = max(shares, key=shares.__getitem__)
    is_hermitian = check_hermitian(shares[where], where, _HERMITIAN_PART)
    if not last:
        raise ValueError(ZERO_TRACE)
    if not is_hermitian:
        job = "the Hermitian part of this MPO, which has twice its bond dimension,"
        require_memory(8 * sum(t.nbytes for t in tensors), job, "Make it with a lower one.")
        tensors = list(_with_adjoint(tensors, 1))
        log2_norm += math.log2(1 - shares["its norm"] ** 2) / 2  # the two parts are orthogonal
    sizes = [0, *(vector.exponents.max() for vector in _strings(tensors, IDENTITY)[1:])]
    normal = [ldexp(t, a - b) for t, (a, b) in zip(tensors, pairwise(sizes), strict=True)]
    normal[-1] = normal[-1] / ldexp(last.real, trace.exponent[0] - sizes[-1])
    log2_trace = math.log2(abs(last.real)) + float(trace.exponent[0])
    log2_purity = 2 * (log2_norm - log2_trace) - len(normal)
    state = DensityMPO(normal, log2_trace + sum(exponents) + log2_factor, log2_purity)
    if sign := _sign_of_negativity(state):
        warn(not_positive(f"{sign}. It is twirled as it is"))
    return state


def _sign_of_negativity(state: DensityMPO) -> str:
    if state.log2_purity > MOST_NEGATIVE:
        return f"its purity is above 1, by {state.log2_purity:.1e} bits"
    if state.n_qubits > _DENSE_QUBITS:
        return ""
    matrix = np.ones((1, 1, 1))
    for tensor in state.tensors:
        matrix = np.einsum("lab,lrst->rasbt", matrix, tensor, optimize=True)
        matrix = matrix.reshape(len(matrix), 2 * matrix.shape[1], -1)
    weight = negative_weight((matrix[0] + matrix[0].conj().T) / 2)
    return f"its negative eigenvalues add up to {-weight:.1e} of its trace" if weight else ""


def joined_pairs(tensors: Sequence[Array]) -> Iterator[Array]:
    """The MPO's tensors, from those of a chain with a row bit and a column bit for each site."""
    pairs = zip(tensors[::2], tensors[1::2], strict=True)
    return (np.tensordot(row, column, 1).transpose(0, 3, 1, 2) for row, column in pairs)


def pauli_tensor(tensor: Array, paulis: Array = REAL_PAULIS) -> Array:
    """T[P, left, right]. With iY for Y it is real for a real MPO, and no modulus changes."""
    return np.asarray(np.einsum("lrst,...ts->...lr", tensor, paulis))


def _strings(tensors: Sequence[Array], pauli: Array) -> list[Graded]:
    """The vector on each bond, for one Pauli matrix on all sites to its left."""
    return list(accumulate((pauli_tensor(t, pauli) for t in tensors), Graded.times, initial=_EDGE))


def _clear_average(tensors: Sequence[Array], pauli: Array) -> Scaled:
    """Tr[ρ · pauli^⊗N], or zero if round-off changes its first three digits."""
    value, moved = (_strings(some, pauli)[-1].numbers() for some in (tensors, jittered(tensors)))
    is_clear = value.mantissa[0] and abs(moved.over(value).floats()[0] - 1) < 1e-3
    return value if is_clear else Scaled.of(np.zeros(1))


def _closed(left: Graded, rows: Graded) -> Array:
    return np.asarray(rows.mantissa @ ldexp(left.mantissa, left.exponents + rows.exponents)[0])


def _log2_norm(tensors: Iterable[Array]) -> float:
    """log2 √(Σ_P |Tr ρ P|²)."""

    def across(rows: Graded, tensor: Array) -> Graded:
        return Graded.stacked([*map(rows.times, pauli_tensor(tensor))]).shortened()

    return float(functools.reduce(across, tensors, _EDGE).numbers().log2()[0])


def _with_adjoint(tensors: Sequence[Array], sign: int) -> Iterator[Array]:
    """The MPO of (ρ + sign ρ†) / 2, one site at a time."""
    for site, tensor in enumerate(tensors):
        left, right = tensor.shape[:2]
        both = np.zeros((2 * left, 2 * right, 2, 2), tensor.dtype)
        both[:left, :right], both[left:, right:] = tensor, tensor.conj().swapaxes(2, 3)
        if site == 0:
            both = (both[:1] + sign * both[1:]) / 2
        yield both.sum(axis=1, keepdims=True) if site == len(tensors) - 1 else both
