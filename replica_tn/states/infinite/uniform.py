"""An infinite MPS: a unit cell that repeats, brought to its symmetric gauge.

    ⋯──[A₀]──[A₁]──[A₀]──[A₁]──⋯        A = √λ B / √λ, with B right-canonical and λ the Schmidt
        │     │     │     │             values. Both environments of a bond are then diag(λ).

In this gauge the transfer matrix of any Pauli string lengthens no environment, and the Schmidt
states count by their weight, which is what a Krylov method needs.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from replica_tn.errors import AccuracyWarning, warn
from replica_tn.numerics.krylov import leading
from replica_tn.numerics.scaled import Array
from replica_tn.states.blocks import PRIME, Symmetry
from replica_tn.states.infinite.cell_gauge import (
    MOST_PASSES,
    Gauged,
    between,
    levelled,
    mild_gauge,
    schmidt_gauge,
)
from replica_tn.states.overlaps import transfer
from replica_tn.states.symmetry.zero_pattern import find_labels
from replica_tn.support.threads import own_threads

_LONGEST_CORRELATION = 1e7  # cells
_LEAST_SURVIVAL = 0.8  # per site. Two copies lose its square, and gain at most 1 + t² ≤ 1.25


@dataclass(frozen=True, eq=False)
class UniformMPS:
    """A normalised, injective unit cell. Its last bond is its first, with shifted labels."""

    tensors: tuple[Array, ...]  # [left, physical, right], with exact zeros outside the blocks
    schmidt_values: tuple[Array, ...]  # of the L + 1 bonds
    dims: tuple[dict[int, int], ...]  # their sectors, in the order of the dense index
    symmetry: Symmetry
    whole: UniformMPS | None = None  # with its lightest states, if those can set the entropy

    def __str__(self) -> str:
        kind = "real" if self.is_real else "complex"
        kind += ", definite parity" * self.symmetry.has_parity
        kind += ", with charges" * any(charge % PRIME for charge in self.symmetry.charges)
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
    """The infinite state of a cell of tensors [left, physical, right], of any gauge and norm."""
    dtype = complex if any(np.iscomplexobj(t) and t.imag.any() for t in cell) else float
    given = levelled([t.astype(complex) if dtype is complex else t.real for t in cell])
    labels, symmetry = find_labels(given)
    units = [np.eye(len(tensor)) for tensor in given]
    gauged = Gauged(given, labels, units, units)
    # Round-off grows with the fourth power of a gauge's condition number, so a bad one is mended
    # first. The few steps from the identity can be trusted where the fixed points cannot.
    for environments in (_first_steps, _fixed_points):
        for _ in range(MOST_PASSES):
            lefts, rights = _from_both_sides(environments, gauged.tensors)
            if all(map(_is_even, lefts, rights)):
                break
            gauged = gauged.turned([*map(mild_gauge, lefts, rights, gauged.labels[:-1])])
    length = _correlation_length(gauged.tensors, lefts[0], rights[0])
    uncut = gauged.turned([*map(mild_gauge, lefts, rights, gauged.labels[:-1])])
    growths = _along(gauged.tensors, lefts[0])[1]
    # Only the symmetric gauge resolves a small Schmidt value, so there is always a second pass.
    for n_passes in itertools.count(1):
        before, gauges = gauged.tensors, [*map(schmidt_gauge, lefts, rights, gauged.labels[:-1])]
        gauged, values = gauged.turned(gauges), [gauge.values for gauge in (*gauges, gauges[0])]
        if n_passes > 1 and [*map(len, before)] == [*map(len, gauged.tensors)]:
            break
        warm = partial(_fixed_points, guess=np.diag(values[0]))
        lefts, rights = _from_both_sides(warm, gauged.tensors)
    magnification = gauged.magnification(given, values)
    _check_round_off(magnification, length)
    tensors = tuple(
        t / math.sqrt(transfer(np.diag(values[j]), t, t).diagonal().real @ values[j + 1])
        for j, t in enumerate(gauged.tensors)
    )
    _check_contraction(tensors, values[0])
    state = UniformMPS(tensors, tuple(values), _dims(gauged), symmetry)
    if sum(map(len, tensors)) == sum(map(len, given)):
        return state
    scaled = [t / math.sqrt(growth) for t, growth in zip(uncut.tensors, growths, strict=True)]
    return _with_light_branch(state, gauged, uncut._replace(tensors=scaled), magnification, length)


def _dims(gauged: Gauged) -> tuple[dict[int, int], ...]:
    return tuple(dict(Counter(bond.tolist())) for bond in gauged.labels)


def _with_light_branch(
    state: UniformMPS, cut: Gauged, uncut: Gauged, magnification: float, length: float
) -> UniformMPS:
    """Keep the uncut cell as ``whole``, if what was cut is a branch that can set the entropy.

    Such a branch lasts, and has a way in and a way out that are more than round-off. Its Schmidt
    values are not resolved, so the gauge and the values of the whole are rough.
    """
    into, out = [*map(np.matmul, cut.into, uncut.out)], [*map(np.matmul, uncut.into, cut.out)]
    kept = [*map(np.matmul, out, into)]
    light = [np.eye(len(projector)) - projector for projector in kept]
    ways = (between(a, uncut.tensors, b) for a, b in ((kept, light), (light, kept)))
    # Where the branch is not orthogonal to the rest, a slow decay magnifies the error of the split.
    noise = 1e-12 * magnification * (1 + length * max(np.abs(p - p.conj().T).max() for p in kept))
    is_linked = min(max(np.abs(t).max() for t in way) for way in ways) > noise
    if not (is_linked and _outlasts(between(light, uncut.tensors, light))):
        return state
    values = [np.abs(into[j].T * out[j]) @ state.schmidt_values[j] for j in (*range(len(out)), 0)]
    whole = UniformMPS(tuple(uncut.tensors), tuple(values), _dims(uncut), state.symmetry)
    return replace(state, whole=whole)


def _outlasts(tensors: Sequence[Array]) -> bool:
    """Whether some stretch of these tensors loses less weight than a Gaussian state can gain."""
    environment = np.zeros((len(tensors[0]),) * 2)
    for step, tensor in enumerate(itertools.islice(itertools.cycle(tensors), len(tensors) + 500)):
        if step < len(tensors):
            environment = environment + np.eye(len(tensor))
        environment = transfer(environment, tensor, tensor) / _LEAST_SURVIVAL
        if (size := np.abs(environment).max()) > 1e6 or (size < 1e-6 and step >= len(tensors)):
            break
    return bool(size >= 1e-6)


def _from_both_sides(
    environments: Callable[[Sequence[Array]], list[Array]], tensors: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    return environments(tensors), environments([t.T for t in reversed(tensors)])[::-1]


def _first_steps(tensors: Sequence[Array]) -> list[Array]:
    """The environments after a few cells, carried as their square roots to keep the digits."""
    roots = [np.eye(len(tensors[0]))]
    for tensor in [*tensors] * 3:
        stacked = np.tensordot(roots[-1], tensor, 1).reshape(-1, tensor.shape[2])
        root = np.asarray(np.linalg.qr(stacked, "r"))
        if not (norm := np.linalg.norm(root)) > 1e-14 * np.linalg.norm(tensor):
            raise ValueError(_ZERO)
        roots.append(root / norm)
    return [root.T @ root.conj() for root in roots[-len(tensors) - 1 :]]


def _is_even(left: Array, right: Array) -> bool:
    """Whether the two environments are large in the same directions, as in a canonical form."""
    return bool(np.linalg.norm(left) * np.linalg.norm(right) < 300 * np.sum(left * right).real)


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
            raise ValueError(_ZERO)
        environments.append(environment / growths[-1])
    return environments, growths


def _fixed_points(tensors: Sequence[Array], guess: Array | None = None) -> list[Array]:
    """The environments that come from infinitely far on the left."""
    start = (np.eye(len(tensors[0])) if guess is None else guess).astype(tensors[0].dtype)
    for _ in range(3):
        (*_, start), growths = _along(tensors, start)
    _, fixed = leading(partial(_across, tensors, growths), start, "LR", 1e-15, "the canonical form")
    # The only fixed point is a positive matrix, which at norm one has a trace of 1 or more.
    if abs(trace := np.trace(fixed)) < 0.5 or np.linalg.eigvalsh(fixed / trace)[0] < -1e-3:
        raise ValueError(_NOT_INJECTIVE)
    fixed = fixed / trace
    return _along(tensors, fixed if np.iscomplexobj(start) else fixed.real)[0]


_ZERO = "the state is zero: its amplitudes vanish when the cell is repeated"
_NOT_INJECTIVE = (
    "this infinite state is not injective: its transfer matrix has two leading eigenvalues, so it "
    "is a sum of several states (a cat state), and what it stands for depends on the ends of the "
    "chain. Pass one of them: run iDMRG again from a start state that breaks the symmetry, in a "
    "unit cell that holds the order's period, and without conserving a charge that the order breaks"
)


def _correlation_length(tensors: Sequence[Array], left: Array, right: Array) -> float:
    """The rough correlation length, in cells. All but the fixed point must decay."""
    if len(left) == 1:
        return 1.0
    if not (overlap := np.sum(left * right).real) > 1e-14:
        raise ValueError(_NOT_INJECTIVE)
    _, growths = _along(tensors, left)

    def rest(environment: Array) -> Array:
        fixed: Array = left * np.sum(environment * right) / overlap
        return _across(tensors, growths, environment) - fixed

    start = np.random.default_rng(0).normal(size=left.shape).astype(left.dtype)
    for tolerance in (1e-3, 1e-6, 1e-10):
        if np.linalg.norm(rest(start)) < 1e-12:
            return 1.0
        second, _ = leading(rest, start, "LM", tolerance, "the correlation length")
        if (gap := 1 - abs(second)) > max(10 * tolerance, 1 / _LONGEST_CORRELATION):
            return 1 / gap
    raise ValueError(_NOT_INJECTIVE)


def _check_contraction(tensors: Sequence[Array], values: Array) -> None:
    """In the symmetric gauge, enough cells must shorten every environment but the fixed point.

    Among many complex eigenvalues near the unit circle, a Krylov method can miss one that is on
    it. Singular values lie on a line, and it finds the largest.
    """
    fixed, backwards = np.diag(values), [tensor.T.conj() for tensor in reversed(tensors)]

    def there_and_back(n_cells: int, environment: Array) -> Array:
        for tensor in [*tensors] * n_cells + backwards * n_cells:
            environment = transfer(environment, tensor, tensor)
        return np.asarray(environment - fixed * np.vdot(fixed, environment) / (values @ values))

    vector = np.random.default_rng(0).normal(size=fixed.shape).astype(tensors[0].dtype)
    for n_cells in (1, 4, 16, 64, 256):
        apply, least_loss = partial(there_and_back, n_cells), n_cells / _LONGEST_CORRELATION
        if (share := np.linalg.norm(apply(vector)) / np.linalg.norm(vector)) < 1e-12:
            return
        if 1 - share < least_loss:  # what fewer cells did not shorten still lasts
            continue
        for tolerance in (1e-4, 1e-7, 1e-11):
            square, found = leading(apply, vector, "LR", tolerance, "the correlation length")
            if 1 - square.real > max(1000 * tolerance, least_loss):
                return
        vector = found if np.iscomplexobj(vector) else found.real + found.imag
    raise ValueError(_NOT_INJECTIVE)


def _check_round_off(magnification: float, correlation_length: float) -> None:
    """Warn of a bad gauge. The errors of the cells within a correlation length add up."""
    digits = math.log10(magnification * correlation_length)
    advice = "make it in a canonical form, since to convert these arrays brings no digit back"
    if digits > 13:
        raise ValueError(f"the gauge of this unit cell leaves little but round-off: {advice}")
    if magnification > 1e6 or digits > 9:
        cost = f"the gauge of this unit cell costs {digits:.0f} of its 16 digits"
        warn(f"{cost}: {advice}", AccuracyWarning)
