"""The verb at the centre: `twirl`, and `plan`, which prices it."""

from __future__ import annotations

import math
from typing import Any

from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import checked_int
from replica_tn.parallel import checked_executor
from replica_tn.planning import Plan, Request, plan_two_copies
from replica_tn.two_copies import Twirl


def twirl(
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
) -> Twirl:
    """Average copies of a state over all fermionic Gaussian unitaries: E_U[(U ρ U†)^⊗k].

    Args:
        source: a `RandomMPS`, any quimb network of a qubit state, or anything `as_mps` takes.
            A state is normalised first, and is never modified.
        method: ``"sweep"`` is the tuned kernel, or for an ensemble its certified transfer matrix.
            ``"network"`` contracts the quimb network with cotengra. ``"auto"`` is the cheaper.
        optimize: the order for the network: a preset, an optimizer, a path or a tree.
        max_degree: compute only w_0…w_max_degree. Whatever needs more raises an error.
        max_bond: compress the state first. The result gives the fidelity and an error bound.
        copies: k.
        memory_limit: bytes, or a size such as ``"4GB"``. The network is sliced to stay below it.
            The default is 80% of the free memory.
        progress: show a bar. By default, long runs on a terminal do.
        executor: a ``concurrent.futures`` executor or a Dask client, for the network's slices.

    Raises:
        MemoryError: before allocating, if the job cannot fit.
    """
    executor = checked_executor(executor)
    checked_int("copies", copies, 2, 2)
    request = Request.of(source, method, optimize, max_degree, max_bond, memory_limit)
    chosen = plan_two_copies(request)
    if chosen.method != "transfer":
        chosen._require()
    has_parity = isinstance(source, RandomMPS) and source.parity
    return Twirl(
        request.source.n_qubits,
        chosen.method,
        request.max_degree,
        chosen._run(progress, executor),
        reference="parity" if has_parity else "haar",
        fidelity=request.fidelity,
        error_bound=math.sqrt(1 - request.fidelity**2),
    )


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
    checked_int("copies", copies, 2, 2)
    return plan_two_copies(Request.of(source, method, optimize, max_degree, max_bond, memory_limit))
