"""What a doped twirl remembers and shows of its gates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from replica_tn.commutant.doping.gates import Gate, read_gate
from replica_tn.commutant.doping.markov import chances
from replica_tn.errors import checked_int, format_integer

Undoped = TypeVar("Undoped")


class Doping(NamedTuple, Generic[Undoped]):
    """The twirl before any gate, and each gate with its number of rounds."""

    undoped: Undoped
    rounds: tuple[tuple[Gate, int], ...] = ()

    def then(self, gate: Gate, times: int) -> Doping[Undoped]:
        """This doping, followed by more rounds."""
        if self.rounds and self.rounds[-1][0] == gate:
            return self._replace(rounds=(*self.rounds[:-1], (gate, self.rounds[-1][1] + times)))
        return self._replace(rounds=(*self.rounds, (gate, times)))

    def values(self) -> list[dict[str, Any]]:
        """The gates as the JSON lists them."""
        return [
            {
                "gate": gate.name,
                "gate_qubits": gate.n_qubits,
                "times": times,
                "keeps_parity": chances(gate).keeps_parity,
                "exact": gate.is_exact,
            }
            for gate, times in self.rounds
        ]

    def lines(self) -> list[str]:
        """The gates as the title of a table lists them."""
        return [
            f"Doped: {format_integer(times)} x {_in_words(gate)}" for gate, times in self.rounds
        ]


def _in_words(gate: Gate) -> str:
    name = "a gate" if gate.name == "matrix" else gate.name
    where = "the last qubit" if gate.n_qubits == 1 else f"the last {gate.n_qubits} qubits"
    effect = "which keeps the parity" if chances(gate).keeps_parity else "which breaks the parity"
    if chances(gate).is_gaussian:
        effect = "which is Gaussian and changes nothing"
    return f"{name} on {where}, {effect}"


def fitting_gate(gate: object, n_qubits: int) -> Gate:
    """A user's gate, if the chain is long enough for it."""
    if (found := read_gate(gate)).n_qubits > n_qubits:
        raise ValueError(
            f"a gate on {found.n_qubits} qubits is too large for a chain of {n_qubits}"
        )
    return found


def checked_times(times: object) -> int | list[int]:
    """One number of rounds, or several."""
    if isinstance(times, np.ndarray):
        times = times.tolist()
    if isinstance(times, Iterable) and not isinstance(times, str):
        return [_checked_count("each of times", count) for count in times]
    return _checked_count("times", times)


def _checked_count(name: str, value: object) -> int:
    if (count := checked_int(name, value, 0)) > 10**100:
        raise ValueError(f"{name} is limited to 10^100, since the precision must grow with it")
    return count
