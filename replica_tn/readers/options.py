"""What a reader is, and what a user may tell it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from replica_tn.errors import checked_choice, checked_flag
from replica_tn.readers.containers.limits import MAX_BYTES, Allowance
from replica_tn.readers.sites.electrons import checked_order
from replica_tn.states.chain import Cell, Chain, Mixed, PurifiedChain

LAYOUTS = tuple("".join(order) for order in itertools.permutations("lpr"))
"""The orders of (left, physical, right). The first is the default."""

When = Literal["never", "named", "always"]
"""When to read a unit cell or a mixed state: "named" if the source shows that it is one."""

USE_MIXED_STATE = (
    "If it is a density matrix, twirl it with rt.twirl(rt.MixedState(rho)), or from a file with "
    "rt.twirl(rt.load_mixed_state(path)) (command line: replica-tn twirl FILE)"
)

MIXED_KINDS = (
    "an MPO of quimb or SeeMPS, a square matrix, Qiskit's DensityMatrix or TeNPy's PurificationMPS"
)

_ONLY_FOR = {
    "layout": "layout is only for bare site tensors: this state names its own axes",
    "auto_fermion": "auto_fermion is only for ITensor's files",
    "electron_basis": "electron_basis is only for sites whose states have no names: "
    "this state says itself what they are",
}


@dataclass(frozen=True)
class Options:
    """The keywords of `as_mps` and `load_mps`, checked. None says that one was not given."""

    name: str | None = None
    layout: str | None = None
    auto_fermion: bool | None = None
    allowance: Allowance = field(default_factory=lambda: Allowance(MAX_BYTES))
    electron_basis: Sequence[str] | None = None
    ci_space: tuple[int, object, bool | None] | None = None  # for a CI file: see `from_ci`
    infinite: When = "never"
    mixed: When = "never"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | None):
            raise TypeError(f"name must be a string, not {self.name!r}")
        if self.layout is not None:
            checked_choice("layout", self.layout, LAYOUTS)
        if self.auto_fermion is not None:
            checked = checked_flag("auto_fermion", self.auto_fermion)
            object.__setattr__(self, "auto_fermion", checked)
        if self.electron_basis is not None:
            object.__setattr__(self, "electron_basis", checked_order(self.electron_basis))


@dataclass(frozen=True)
class Reader:
    """One kind of object, of file or of HDF5 group. ``uses`` names the options that it heeds."""

    recognises: Callable[[Any], bool]
    read: Callable[[Any, Options], Chain]
    uses: tuple[str, ...] = ()

    def __call__(self, item: object, options: Options) -> Chain:
        for name, message in _ONLY_FOR.items():
            if getattr(options, name) and name not in self.uses:
                raise ValueError(message)
        chain = self.read(item, options)
        if isinstance(chain, Mixed) and options.mixed == "never":
            what = "a purification" if isinstance(chain, PurifiedChain) else "an operator"
            raise ValueError(f"this is {what}, but a pure state is needed here. {USE_MIXED_STATE}")
        if options.mixed == "always" and not isinstance(chain, Mixed):
            raise ValueError(
                "this is a pure state, which rt.twirl takes as it is, and rt.load_mps reads from a "
                f"file. A mixed state is {MIXED_KINDS}"
            )
        if isinstance(chain, Cell) and options.infinite == "never":
            raise ValueError(
                "this MPS is infinite, and a finite one is needed here. For its twirl per qubit, "
                "call rt.thermodynamic_limit(psi) (command line: replica-tn twirl FILE)"
            )
        return chain


ANY_OPTION = tuple(_ONLY_FOR)
"""What a reader uses that hands its content on to another."""


def choose_state(names: Sequence[str], name: str | None) -> str:
    """The state that ``name`` picks: by its full path, or by a last part that is unique."""
    listing = ", ".join(map(repr, names))
    if name is None:
        if len(names) > 1:
            raise ValueError(
                f"it holds {len(names)} states: {listing}. Pick one by name (or --name)"
            )
        return names[0]
    wanted = name.strip("/")
    matches = [n for n in names if n.strip("/") == wanted]
    matches = matches or [n for n in names if n.endswith("/" + wanted)]
    if len(matches) != 1:
        raise ValueError(f"name={name!r} does not pick one of its states: {listing}")
    return matches[0]
