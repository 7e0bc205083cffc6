"""The verb at the centre: `twirl`, and `plan`, which prices it."""

from __future__ import annotations

import math
from typing import Any, Literal, overload

from replica_tn.engines.advice import advised
from replica_tn.engines.planner import Plan, Request, plan_three_copies, plan_two_copies
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import checked_int
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl
from replica_tn.support.parallel import checked_executor

_PLANNERS = {2: plan_two_copies, 3: plan_three_copies}


@overload
def twirl(source: object, *, copies: Literal[2] = 2, **options: Any) -> Twirl: ...
@overload
def twirl(source: object, *, copies: Literal[3], **options: Any) -> ThreeCopyTwirl: ...
@overload
def twirl(source: object, *, copies: int, **options: Any) -> Twirl | ThreeCopyTwirl: ...
def twirl(  # type: ignore[misc]
    source: object,
    *,
    method: str = "auto",
    optimize: Any = None,
    max_degree: int | None = None,
    max_bond: int | None = None,
    copies: int = 2,
    memory_limit: float | str | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Twirl | ThreeCopyTwirl:
    """Average copies of a state over all fermionic Gaussian unitaries: E_U[(U ρ U†)^⊗k].

    Args:
        source: a `RandomMPS`, any quimb network of a qubit state, or anything `as_mps` takes.
            A state is normalised first, and is never modified.
        method: ``"sweep"`` is the tuned kernel, or for an ensemble its certified transfer matrix.
            ``"network"`` contracts the quimb network with cotengra. ``"auto"`` is the cheaper.
        optimize: the order for the network: a preset, an optimizer, a path or a tree.
        max_degree: compute only w_0…w_max_degree, in less time. What needs more raises an error.
        max_bond: compress the state first. The result gives the fidelity and an error bound.
        copies: k, which is 2 or 3.
        memory_limit: bytes, or a size such as ``"4GB"``. The network is sliced to stay below it.
            The default is 80% of the free memory.
        progress: show a bar. By default, long runs on a terminal do.
        executor: a ``concurrent.futures`` executor or a Dask client, for the network's slices.

    Returns:
        a `Twirl` for two copies, and a `ThreeCopyTwirl` for three.

    Raises:
        MemoryError: before allocating, if the job cannot fit.
    """
    executor = checked_executor(executor)
    copies = checked_int("copies", copies, 2, 3)
    request = Request.of(source, method, optimize, max_degree, max_bond, memory_limit)
    chosen = _PLANNERS[copies](request)
    # The transfer matrix of two copies computes only what it is asked.
    if not chosen.fits and (copies, chosen.method) != (2, "transfer"):
        chosen = advised(request, _PLANNERS[copies])
        chosen._require()
    result, n_qubits = chosen._run(progress, executor), request.source.n_qubits
    about = (
        "parity" if isinstance(source, RandomMPS) and source.parity else "haar",
        request.fidelity,
        math.sqrt(1 - request.fidelity**copies),
    )
    if copies == 2:
        return Twirl(n_qubits, chosen.method, request.max_degree, result, *about)
    overlaps, split = result
    return ThreeCopyTwirl(n_qubits, chosen.method, overlaps, *about, split)


def plan(
    source: object,
    *,
    method: str = "auto",
    optimize: Any = None,
    max_degree: int | None = None,
    max_bond: int | None = None,
    copies: int = 2,
    memory_limit: float | str | None = None,
) -> Plan:
    """The method, flops and peak memory of `twirl` with these arguments, without running it."""
    planner = _PLANNERS[checked_int("copies", copies, 2, 3)]
    return advised(
        Request.of(source, method, optimize, max_degree, max_bond, memory_limit), planner
    )
