"""The gates that dope a twirl, each as an exactly unitary matrix of integers, up to a factor."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from flint import fmpq_mat, fmpz_mat

from replica_tn.numerics.paulis import IDENTITY, PAULIS
from replica_tn.numerics.scaled import Array
from replica_tn.support.foreign import comes_from

MAX_GATE_QUBITS = 4

_UNITARY = 1e-10  # how closely W†W must be the identity
_ROUND_OFF = 1e-14  # an entry that alone breaks the parity is dropped below this
_GRID = 2**60


def _controlled(gate: Array) -> Array:
    return np.asarray(scipy.linalg.block_diag(np.eye(len(gate)), gate))


_X, _Y, _Z = PAULIS[1:]
_S, _SWAP = np.diag([1, 1j]), np.eye(4)[[0, 2, 1, 3]]

NAMED = {
    "I": IDENTITY,
    "X": _X,
    "Y": _Y,
    "Z": _Z,
    "S": _S,
    "T": np.diag([1, np.exp(0.25j * math.pi)]),
    "H": (_X + _Z) / math.sqrt(2),
    "CZ": _controlled(_Z),
    "CS": _controlled(_S),
    "CX": _controlled(_X),
    "CNOT": _controlled(_X),
    "SWAP": _SWAP,
    "ISWAP": _SWAP * [1, 1j, 1j, 1],
    "SQRTSWAP": ((1 + 1j) * np.eye(4) + (1 - 1j) * _SWAP) / 2,
    "CCZ": _controlled(_controlled(_Z)),
    "CCX": _controlled(_controlled(_X)),
    "TOFFOLI": _controlled(_controlled(_X)),
    "CSWAP": _controlled(_SWAP),
}
"""The controls are the first qubits."""


@dataclass(frozen=True)
class Gate:
    """W ∝ real + i · imag, row by row. Unless ``is_exact``, it is within rounding of the user's."""

    name: str
    real: tuple[int, ...]
    imag: tuple[int, ...]
    is_exact: bool

    @property
    def n_qubits(self) -> int:
        return (len(self.real).bit_length() - 1) // 2

    def parts(self) -> Array:
        """[real or imaginary, row, column], as Python's integers."""
        return np.array([self.real, self.imag], object).reshape(2, 2**self.n_qubits, -1)

    def is_unitary(self) -> bool:
        """Exactly, up to its factor."""
        if len(self.real) not in {4**q for q in range(1, MAX_GATE_QUBITS + 1)}:
            return False
        matrix = _as_real(*self.parts())
        square = np.array((matrix.transpose() * matrix).tolist())
        return bool(
            square[0, 0] and (square == square[0, 0] * np.eye(len(square), dtype=int)).all()
        )


def read_gate(gate: object) -> Gate:
    """A user's gate: a name, or a matrix with the first qubit as its most significant bit."""
    if isinstance(gate, Gate):
        return gate
    if isinstance(gate, str):
        if (name := gate.upper()) not in NAMED:
            raise ValueError(f"no gate is called {gate!r}: take {', '.join(NAMED)}, or a matrix")
        found = _exactly_unitary(NAMED[name].astype(complex).tobytes())
        return Gate(name, found.real, found.imag, is_exact=True)
    return _exactly_unitary(_checked_matrix(gate).tobytes())


def _checked_matrix(gate: object) -> Array:
    if comes_from(gate, "qiskit"):
        raise TypeError(
            "Qiskit numbers its qubits the other way round, so pass a plain matrix: "
            "qiskit.quantum_info.Operator(gate).reverse_qargs().data"
        )
    try:
        matrix = np.array(gate, complex)
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if not matrix.ndim:
        raise TypeError(f"a gate is a name such as 'CZ', or a unitary matrix, not {gate!r:.60}")
    if matrix.shape not in [(2**q, 2**q) for q in range(1, MAX_GATE_QUBITS + 1)]:
        raise ValueError(
            f"a gate acts on one to {MAX_GATE_QUBITS} qubits, so its matrix has 2, 4, 8 or 16 rows "
            f"and as many columns, not the shape {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError("the gate holds NaN or inf, so it is not unitary")
    with np.errstate(all="ignore"):
        miss = np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
    if not miss <= _UNITARY:
        raise ValueError(
            f"the gate is not unitary: W†W misses the identity by {miss:.1e}. If its entries are "
            "only rounded, pass the nearest unitary, scipy.linalg.polar(np.array(gate, complex))[0]"
        )
    return matrix


@functools.lru_cache(maxsize=16)
def _exactly_unitary(entries: bytes) -> Gate:
    """Rounding would leak weight at every round, and no deviation could fall below that leak."""
    flat = np.frombuffer(entries, complex)
    matrix = flat.reshape(math.isqrt(len(flat)), -1)
    if (gate := _gate(_on_grid(matrix), True)).is_unitary():
        return gate
    bits = np.array([index.bit_count() for index in range(len(matrix))])
    flips = (bits[:, None] + bits) % 2 == 1
    if np.abs(matrix[~flips]).max() < _ROUND_OFF:  # a Pauli matrix after the gate changes nothing
        matrix = matrix[np.arange(len(matrix)) ^ 1]
    generator = _cayley_generator(matrix)
    if np.abs(matrix[flips]).max() < _ROUND_OFF:
        generator[flips] = 0
    return _gate(_cayley(_on_grid(generator)), False)


def _cayley_generator(matrix: Array) -> Array:
    """The anti-Hermitian A with W ∝ (1 + A) / (1 − A), for a phase that keeps it small."""
    angles = np.sort(np.angle(np.linalg.eigvals(matrix)))
    gaps = np.diff(angles, append=angles[0] + 2 * math.pi)
    turned = -matrix * np.exp(-1j * (angles + gaps / 2)[gaps.argmax()])
    generator = np.linalg.solve(turned + np.eye(len(matrix)), turned - np.eye(len(matrix)))
    return np.asarray((generator - generator.conj().T) / 2)


def _cayley(generator: Array) -> Array:
    """The two parts of (1 + A) / (1 − A) times a whole number, which is unitary for any such A."""
    size, matrix = generator.shape[1], _as_real(*generator)
    one = fmpz_mat((_GRID * np.eye(2 * size, dtype=object)).tolist())
    numerators, _ = fmpq_mat(one - matrix).solve(fmpq_mat(one + matrix)).numer_denom()
    return np.array(numerators.tolist(), object)[:, :size].reshape(2, size, size)


def _on_grid(matrix: Array) -> Array:
    return np.asarray(np.frompyfunc(round, 1, 1)(np.array([matrix.real, matrix.imag]) * _GRID))


def _gate(parts: Array, is_exact: bool) -> Gate:
    divisor = math.gcd(*map(int, parts.flat))
    real, imag = (tuple(int(entry) // divisor for entry in part.flat) for part in parts)
    return Gate("matrix", real, imag, is_exact)


def _as_real(real: Array, imag: Array) -> fmpz_mat:
    return fmpz_mat(np.block([[real, -imag], [imag, real]]).tolist())
