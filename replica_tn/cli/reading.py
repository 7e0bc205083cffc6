"""What a command reads: the state in its FILE, and the gate of ``--gate``."""

from __future__ import annotations

from argparse import Namespace

import replica_tn as rt
from replica_tn.api.loading import mixed_state_in
from replica_tn.api.storing import holds_result
from replica_tn.cli.conflicts import refuse_beside
from replica_tn.commutant.doping.gates import NAMED, Gate, read_gate
from replica_tn.readers.ci.vectors import checked_space
from replica_tn.readers.containers.archive import read_array
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance, first_bytes, naming
from replica_tn.readers.files import load_chain
from replica_tn.readers.objects import read_chain
from replica_tn.readers.options import Options, When
from replica_tn.results.doping import fitting_gate
from replica_tn.states.canonical import CanonicalMPS, canonicalise
from replica_tn.states.chain import Chain, Mixed
from replica_tn.states.rotated import unrotated
from replica_tn.support.atomic import checked_path

ELECTRON_FLAGS = ("electron_basis", "orbitals", "electrons", "spinless")


def finite_state(arguments: Namespace, chain: Chain) -> CanonicalMPS | rt.MixedState:
    """What has been read, checked and ready for a twirl."""
    if isinstance(chain, Mixed):
        return mixed_state_in(arguments.file, chain)
    return canonicalise(chain.tensors)


def read_state(arguments: Namespace, infinite: When = "never", mixed: When = "never") -> Chain:
    """The state in the file. Of a saved GAMPS that is its MPS, which has the same twirl."""
    state = read_whole(arguments, infinite, mixed)
    return read_chain(unrotated(state)) if isinstance(state, rt.GAMPS) else state


def read_whole(
    arguments: Namespace, infinite: When = "never", mixed: When = "never"
) -> Chain | rt.GAMPS:
    """The state in the file, with the Gaussian layer of a saved GAMPS."""
    limit = arguments.max_bytes or MAX_BYTES
    options = Options(
        arguments.name,
        arguments.layout,
        arguments.auto_fermion,
        Allowance(limit),
        arguments.electron_basis,
        _ci_space(arguments),
        infinite,
        mixed,
    )
    if holds_result(arguments.file) and isinstance(
        saved := rt.load(arguments.file, max_bytes=limit), rt.GAMPS
    ):
        refuse_beside(arguments, "a saved GAMPS", "name", "layout", "auto_fermion", *ELECTRON_FLAGS)
        return saved
    return load_chain(arguments.file, options)


def _ci_space(arguments: Namespace) -> tuple[int, object, bool | None] | None:
    """The orbitals and electrons, if the file is said to hold a CI vector."""
    space = arguments.orbitals, arguments.electrons, arguments.spinless
    if space == (None, None, None):
        return None
    if arguments.orbitals is None or arguments.electrons is None:
        raise ValueError("a CI vector needs both --orbitals N and --electrons UP,DOWN")
    refuse_beside(arguments, "--orbitals", "layout", "auto_fermion", "electron_basis")
    checked_space(*space)
    return space


def gate_from(text: str, n_qubits: int) -> Gate:
    """The gate of a name or a .npy file, if the chain is long enough for it."""
    return fitting_gate(_gate(text), n_qubits)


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
