"""Find the Gaussian layer of a state."""

from __future__ import annotations

import math

from replica_tn.disentangling.goals import at_bond, within
from replica_tn.disentangling.search import Search, peak_bytes
from replica_tn.errors import AccuracyWarning, checked_flag, checked_int, checked_positive, warn
from replica_tn.gamps.state import GAMPS, with_fidelity
from replica_tn.readers.objects import canonical_state
from replica_tn.states.rotated import unrotated
from replica_tn.support.memory import memory_budget, require_memory
from replica_tn.support.progress import progress_bar
from replica_tn.support.seeds import SeedLike, seed_sequence
from replica_tn.support.threads import own_threads

_LEAST_TOLERANCE = 1e-12


def disentangle(
    psi: object,
    max_bond: int | None = None,
    *,
    tolerance: float | None = None,
    number_conserving: bool = False,
    effort: float = 1.0,
    seed: SeedLike = 0,
    memory_limit: float | str | None = None,
    progress: bool | None = None,
) -> GAMPS:
    """A `GAMPS` U |φ⟩ close to ``psi``, in which the Gaussian unitary U leaves φ a small bond.

    Its ``fidelity`` |⟨psi|U|φ⟩|² is exact on up to 20 qubits and a rigorous lower bound beyond. It
    is never below that of plain compression to the same bond. The search is local: a better U may
    exist.

    Args:
        psi: anything that `as_mps` takes. A `GAMPS` has its own MPS disentangled further.
        max_bond: the bond dimension of φ. With ``tolerance``, the highest that is allowed.
        tolerance: find a low bond dimension at which 1 − fidelity is at most this.
        number_conserving: only rotate orbitals, and keep each charge that ``psi`` conserves.
        effort: scales the work that the search may do.
        seed: of the random starts and kicks. The same seed gives the same result.
        memory_limit: bytes, or a size such as ``"4GB"``. By default 80% of the free memory.
        progress: whether to show a bar. By default only on a terminal.
    """
    if max_bond is None and tolerance is None:
        raise ValueError(
            "give max_bond, such as 8, or a tolerance for 1 - fidelity, such as 1e-6 "
            "(command line: --max-bond or --tolerance)"
        )
    if max_bond is not None:
        max_bond = checked_int("max_bond", max_bond, 1)
    if tolerance is not None:
        tolerance = checked_positive("tolerance", tolerance)
        if not _LEAST_TOLERANCE <= tolerance < 1:
            raise ValueError(
                f"tolerance is a limit on 1 - fidelity, and must be at least {_LEAST_TOLERANCE} "
                f"and below 1, not {tolerance!r}"
            )
    if math.isinf(effort := checked_positive("effort", effort)):
        raise ValueError("effort must be finite")
    conserving = checked_flag("number_conserving", number_conserving)
    if conserving and isinstance(psi, GAMPS):
        raise ValueError(
            "number_conserving needs the whole state, and a GAMPS has a rotation of its own: "
            "pass its to_mps()"
        )
    root, budget = seed_sequence(seed), memory_budget(memory_limit)
    target = canonical_state(unrotated(psi))
    highest = min(max_bond or target.bond_dim, target.bond_dim)

    with own_threads(), progress_bar(1, "disentangle", progress) as bar:

        def new_search(bond: int) -> Search:
            job = f"a search with a working bond dimension of {bond}"
            advice = "Raise memory_limit, or pass a lower max_bond if it is above 32."
            require_memory(peak_bytes(target, bond), job, advice, budget)
            return Search(target, bond, conserving, effort, root, bar)

        if tolerance is None:
            state = at_bond(target, highest, new_search)
        else:
            state = within(target, tolerance, highest, new_search)
    if tolerance is not None and 1 - state.fidelity > tolerance:
        warn(
            f"1 - fidelity is {1 - state.fidelity:.1e} at max_bond={max_bond}, above the tolerance "
            f"of {tolerance:g}: raise max_bond, or leave it out",
            AccuracyWarning,
        )
    if isinstance(psi, GAMPS):
        return with_fidelity(GAMPS(state.psi, psi.rotation @ state.rotation), state.fidelity)
    return state
