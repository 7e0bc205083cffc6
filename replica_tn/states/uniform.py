"""An infinite MPS: a unit cell that repeats, brought to its symmetric gauge.

    ⋯──[A₀]──[A₁]──[A₀]──[A₁]──⋯        A = √λ B / √λ, with B right-canonical and λ the Schmidt
        │     │     │     │             values. Both environments of a bond are then diag(λ).

In this gauge the transfer matrix of any Pauli string lengthens no environment, and the Schmidt
states count by their weight, which is what a Krylov method needs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from replica_tn.errors import AccuracyWarning, warn
from replica_tn.numerics.factoring import svd
from replica_tn.numerics.krylov import leading
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.states.blocks import places
from replica_tn.states.cell_charges import cell_labels
from replica_tn.states.charges import Symmetry
from replica_tn.states.isometries import transfer
from replica_tn.support.threads import own_threads

_LEAST_SCHMIDT_VALUE = 1e-7  # they are square roots of what is known to round-off
_LONGEST_CORRELATION = 1e7  # cells


@dataclass(frozen=True, eq=False)
class UniformMPS:
    """A normalised, injective unit cell. Its last bond is its first, with shifted labels."""

    tensors: tuple[Array, ...]  # [left, physical, right], with exact zeros outside the blocks
    schmidt_values: tuple[Array, ...]  # of the L + 1 bonds
    dims: tuple[dict[int, int], ...]  # their sectors, in the order of the dense index
    symmetry: Symmetry

    def __str__(self) -> str:
        kind = "real" if self.is_real else "complex"
        kind += ", definite parity" * self.symmetry.has_parity
        kind += ", with charges" * any(self.symmetry.codes)
        cell = f"{self.n_qubits} qubit{'s' * (self.n_qubits > 1)}"
        return f"an infinite MPS with a unit cell of {cell}, bond dimension {self.bond_dim}, {kind}"

    @property
    def n_qubits(self) -> int:
        return len(self.tensors)

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.tensors[0])

    @property
    def bond_dim(self) -> int:
        return max(map(len, self.tensors))


@own_threads()
def uniform_state(cell: Sequence[Array]) -> UniformMPS:
    """From tensors [left, physical, right] of any gauge and norm."""
    dtype = complex if any(np.iscomplexobj(t) and t.imag.any() for t in cell) else float
    tensors = [strip_exponent(t.astype(complex) if dtype is complex else t.real)[0] for t in cell]
    labels, symmetry = cell_labels(tensors)
    lefts, growths = _environments(tensors)
    rights = _environments([tensor.T for tensor in reversed(tensors)])[0][::-1]
    _check_injective(tensors, growths, lefts[0], rights[0])
    gauges = [*map(_gauge, lefts[:-1], rights[:-1], labels)]
    into, out, values, kept = zip(*gauges, gauges[0], strict=True)
    result = []
    for j, tensor in enumerate(tensors):
        turned = np.tensordot(into[j], tensor, 1) @ out[j + 1]
        result.append(
            turned
            / math.sqrt(
                transfer(np.diag(values[j]), turned, turned).diagonal().real @ values[j + 1]
            )
        )
    dims = [
        {int(bond[state]): size for state, size in some}
        for bond, some in zip(labels, kept, strict=True)
    ]
    return UniformMPS(tuple(result), values, tuple(dims), symmetry)


def _across(tensors: Sequence[Array], growths: Sequence[float], environment: Array) -> Array:
    steps = zip(tensors, growths, strict=True)
    return reduce(lambda e, step: transfer(e, step[0], step[0]) / step[1], steps, environment)


def _along(tensors: Sequence[Array], first: Array) -> tuple[list[Array], list[float]]:
    """The environments of trace one on each bond, and by how much each site makes them grow."""
    environments, growths = [first / np.trace(first)], []
    for tensor in tensors:
        environment = transfer(environments[-1], tensor, tensor)
        growths.append(float(np.trace(environment).real))
        if not growths[-1] > 1e-28 * np.vdot(tensor, tensor).real:
            raise ValueError("the state is zero: its amplitudes vanish when the cell is repeated")
        environments.append(environment / growths[-1])
    return environments, growths


def _environments(tensors: Sequence[Array]) -> tuple[list[Array], list[float]]:
    """`_along` for the fixed point that comes from the left."""
    start = np.eye(len(tensors[0]), dtype=tensors[0].dtype)
    for _ in range(3):
        (*_, start), growths = _along(tensors, start)
    _, fixed = leading(partial(_across, tensors, growths), start, "LR", 1e-15, "the canonical form")
    if (
        abs(trace := np.trace(fixed)) < 0.5
    ):  # a positive matrix of norm one has a trace of 1 or more
        raise ValueError(_NOT_INJECTIVE)
    fixed = fixed / trace
    return _along(tensors, fixed if np.iscomplexobj(start) else fixed.real)


_NOT_INJECTIVE = (
    "this infinite state is not injective: its transfer matrix has two leading eigenvalues, so it "
    "is a sum of several states (a cat state), and what it stands for depends on the ends of the "
    "chain. Pass one of them: break the symmetry in the start state, use a larger unit cell, or "
    "conserve fewer charges"
)


def _check_injective(
    tensors: Sequence[Array], growths: Sequence[float], left: Array, right: Array
) -> None:
    """Beside its fixed point, the transfer matrix must make everything decay."""
    if len(left) == 1:
        return
    if not (overlap := np.sum(left * right).real) > 1e-14:
        raise ValueError(_NOT_INJECTIVE)

    def rest(environment: Array) -> Array:
        fixed: Array = left * np.sum(environment * right) / overlap
        return _across(tensors, growths, environment) - fixed

    start = np.random.default_rng(0).normal(size=left.shape).astype(left.dtype)
    for tolerance in (1e-3, 1e-6, 1e-10):
        if np.linalg.norm(rest(start)) < 1e-12:
            break
        second, _ = leading(rest, start, "LM", tolerance, "the correlation length")
        if 1 - abs(second) > max(10 * tolerance, 1 / _LONGEST_CORRELATION):
            break
    else:
        raise ValueError(_NOT_INJECTIVE)
    if (lost := np.linalg.norm(left) * np.linalg.norm(right) / overlap) > 1e6:
        warn(
            f"the gauge of this unit cell costs {math.log10(lost):.0f} of its 16 digits: pass it "
            "in a canonical form",
            AccuracyWarning,
        )


def _gauge(
    left: Array, right: Array, labels: Array
) -> tuple[Array, Array, Array, list[tuple[int, int]]]:
    """The maps into and out of a bond's Schmidt basis, the values, and each sector's size.

    A sector is named by one of its old states.
    """
    scale = math.sqrt(np.sum(left * right).real)
    into, out, values, sizes = [], [], [], []
    for label in places(dict.fromkeys(labels.tolist(), 0)):
        states = np.flatnonzero(labels == label)
        before, after = (_root(e[np.ix_(states, states)]) for e in (left, right))
        u, some, v = svd(before.T @ after / scale)
        if size := np.count_nonzero(some > _LEAST_SCHMIDT_VALUE):
            roots, among = np.sqrt(scale * some[:size]), np.eye(len(labels))[states]
            into.append((u[:, :size] / roots).conj().T @ before.T @ among)
            out.append(among.T @ after @ (v[:size].conj().T / roots))
            values.append(some[:size])
            sizes.append((int(states[0]), int(size)))
    return np.vstack(into), np.hstack(out), np.concatenate(values), sizes


def _root(matrix: Array) -> Array:
    """X with X X† = matrix."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
