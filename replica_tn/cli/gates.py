"""``--gate`` and ``--times``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable

from replica_tn.commutant.doping.gates import NAMED, read_gate
from replica_tn.readers.containers.archive import read_array
from replica_tn.readers.containers.limits import Allowance, first_bytes, naming
from replica_tn.results.doping import fitting_gate
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl
from replica_tn.support.atomic import checked_path

Result = Twirl | ThreeCopyTwirl


def doping(arguments: Namespace, n_qubits: int) -> Callable[[Result], Result]:
    """What to do with the twirl. A mistake is refused now, and not after the work."""
    if arguments.gate is None:
        return lambda twirl: twirl
    gate = fitting_gate(_gate(arguments.gate), n_qubits)
    return lambda twirl: twirl.doped(gate, 1 if arguments.times is None else arguments.times)


def _gate(text: str) -> object:
    if text.upper() in NAMED or not (
        text.endswith(".npy") or (text and checked_path(text).is_file())
    ):
        return text
    file = checked_path(text)
    if not first_bytes(file).startswith(b"\x93NUMPY"):
        raise ValueError(f"{file} is no .npy file: write the gate's matrix with numpy.save")
    with naming(file), file.open("rb") as stream:
        matrix = read_array(stream, file.stat().st_size, "its array", Allowance(10**8))
    try:
        return read_gate(matrix)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file}: {error}") from None
