"""The conserved charges of a state, in a physicist's words."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

from replica_tn.states.blocks import BlockTensor

# Each charge by its q_j on the even and on the odd qubits, which are an electron's up and down.
_NAMES = {
    "N_up and N_down (even and odd qubits)": [(1, 0), (0, 1)],
    "the particle number": [(1, 1)],
    "N_up - N_down (even and odd qubits)": [(1, -1)],
}


def charges_in_words(sites: Sequence[BlockTensor], n_charges: int) -> str:
    """What a state conserves, or "". A qubit that is always empty or full counts as no charge."""
    if not n_charges:
        return ""
    moving = [j for j, site in enumerate(sites) if len({b.s for b in site if b.matrix.any()}) > 1]
    if not moving:
        return "conserves every occupation number"
    count = n_charges - (len(sites) - len(moving))
    for name, charges in _NAMES.items():
        is_trivial = not all(any(charge[j % 2] for j in moving) for charge in charges)
        if not is_trivial and all(conserves(sites, charge) for charge in charges):
            more = count - len(charges)
            return f"conserves {name}" + (f" and {_counted(more, 'more')}" if more > 0 else "")
    return _counted(count, "conserved") if count > 0 else ""


def _counted(count: int, adjective: str) -> str:
    return f"{count} {adjective} charge{'s' * (count > 1)}"


def conserves(sites: Sequence[BlockTensor], charge: tuple[int, int]) -> bool:
    """Whether the blocks keep the charge with these q_j on the even and on the odd qubits."""
    amounts = {sites[0][0].left: 0}
    for site, added in zip(sites, cycle(charge)):
        before, amounts = amounts, {}
        for block in site:
            if block.left in before and block.matrix.any():
                amount = before[block.left] + added * block.s
                if amounts.setdefault(block.right, amount) != amount:
                    return False
    return True
