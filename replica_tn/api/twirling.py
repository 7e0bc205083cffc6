"""The verb at the centre: `twirl`, and `plan`, which prices it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

from replica_tn.accuracy.ladder import Ladder, climb
from replica_tn.accuracy.round_off import state_overlaps, state_weights
from replica_tn.accuracy.rungs import Rungs
from replica_tn.api.networks import checked_max_degree
from replica_tn.api.refusals import advised
from replica_tn.commutant.overlaps import MAX_TRIPLE_QUBITS
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.commutant.references import gaussian_weights
from replica_tn.commutant.triples import MAJORANA_TRIPLES
from replica_tn.commutant.weights import Weights
from replica_tn.engines.base import Plan, Request, require
from replica_tn.engines.planner import cheapest
from replica_tn.errors import TooLargeError, checked_choice, checked_int, checked_positive, warn
from replica_tn.results.mixed import MixedTwirl, warn_of_negative_sectors
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl
from replica_tn.sources.base import NoMPSError, Source
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mixed import DensitySource
from replica_tn.sources.mps import MPSSource, mps_source
from replica_tn.states.covariance import spectrum_of
from replica_tn.states.rotated import unrotated
from replica_tn.support.memory import memory_budget
from replica_tn.support.parallel import checked_executor
from replica_tn.support.progress import one_bar

METHODS = ("auto", "sweep", "network")

_COMMUTANTS = {2: MAJORANA_PAIRS, 3: MAJORANA_TRIPLES}


class _Options(TypedDict, total=False):
    """The arguments of `twirl` that do not decide the type of its result."""

    method: str
    optimize: Any
    max_degree: int | None
    max_bond: int | None
    tolerance: float | None
    memory_limit: float | str | None
    progress: bool | None
    executor: Any


@overload
def twirl(source: object, *, copies: Literal[2] = ..., **options: Unpack[_Options]) -> Twirl: ...
@overload
def twirl(source: object, *, copies: Literal[3], **options: Unpack[_Options]) -> ThreeCopyTwirl: ...
@overload
def twirl(
    source: object, *, copies: int, **options: Unpack[_Options]
) -> Twirl | ThreeCopyTwirl: ...
def twirl(
    source: object,
    *,
    method: str = "auto",
    optimize: Any = None,
    max_degree: int | None = None,
    max_bond: int | None = None,
    tolerance: float | None = None,
    copies: int = 2,
    memory_limit: float | str | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Twirl | ThreeCopyTwirl:
    """Average copies of a state over all fermionic Gaussian unitaries: E_U[(U ρ U†)^⊗k].

    Args:
        source: a `RandomMPS`, a `MixedState`, any quimb network of a qubit state, or anything
            `as_mps` takes. A state is normalised first, and is never modified.
        method: ``"sweep"`` is the tuned kernel, or for an ensemble its certified transfer matrix.
            ``"network"`` contracts the quimb network with cotengra. ``"auto"`` is the cheaper.
        optimize: the order for the network: a preset, an optimizer, a path or a tree.
        max_degree: compute only w_0…w_max_degree, in less time. What needs more raises an error.
        max_bond: compress the state first. The result gives the fidelity and an error bound.
            With ``tolerance``, it is the highest bond dimension to try.
        tolerance: twirl ever finer compressions and extrapolate, until the estimated error of the
            Page curve, the log2 IPR and the log2 frame potential is below this many bits. If
            memory or Ctrl-C ends that first, the best result comes back with a warning.
        copies: k, which is 2 or 3.
        memory_limit: bytes, or a size such as ``"4GB"``. The network is sliced to stay below it.
            The default is 80% of the free memory.
        progress: show a bar. By default, long runs on a terminal do.
        executor: a ``concurrent.futures`` executor or a Dask client, for the network's slices.
            Any other method warns that it does not use it.

    Returns:
        a `Twirl` for two copies, which for a mixed state is a `MixedTwirl`. A `ThreeCopyTwirl` for
        three.

    Raises:
        MemoryError: before allocating, if the job cannot fit.
    """
    executor = checked_executor(executor)
    original, request, rungs = _request(
        source, method, optimize, max_degree, max_bond, tolerance, copies, memory_limit
    )
    if rungs:
        _warn_if_idle(executor, rungs.first().job.plan)
        method, weights, bound, ladder = climb(rungs, progress, executor)
        request = replace(request, fidelity=ladder.rungs[-1].fidelity)
        return _two_copies(original, request, progress, method, weights, bound, ladder)
    job = cheapest(request)
    if not job.is_lazy:
        require(advised(job.plan, request))
    _warn_if_idle(executor, job.plan)
    method, output = job.plan.method, job.run(progress, executor)
    bound = math.sqrt(1 - request.fidelity**copies)
    if copies == 2:
        return _two_copies(original, request, progress, method, state_weights(output), bound)
    total, parts = state_overlaps(output)
    about = original.reference, request.fidelity, bound
    return ThreeCopyTwirl(original.n_qubits, method, total, *about, parts, original.origin())


def _warn_if_idle(executor: Any, plan: Plan) -> None:
    if executor is not None and plan.method != "network":
        warn(
            f"executor (--scheduler) is not used: the {plan.method} runs in this process. Only "
            "method='network' (--method network) hands out its work, and is often much slower."
        )


def _two_copies(
    original: Source,
    request: Request,
    progress: bool | None,
    method: str,
    weights: Weights,
    bound: float,
    ladder: Ladder | None = None,
) -> Twirl:
    n, degree = original.n_qubits, request.max_degree
    about = original.reference, request.fidelity, bound, original.origin(), ladder
    if original.is_pure:
        return Twirl(n, method, degree, weights, *about)
    if isinstance(original, DensitySource) and degree == 2 * n:  # a purification is positive
        warn_of_negative_sectors(weights)
    with one_bar("covariance", progress):
        spectrum = spectrum_of(request.source.covariance)
    gaussian = gaussian_weights(spectrum, degree, original.input_error)
    return MixedTwirl(n, method, degree, weights, *about, _gaussian_weights=gaussian)


def plan(
    source: object,
    *,
    method: str = "auto",
    optimize: Any = None,
    max_degree: int | None = None,
    max_bond: int | None = None,
    tolerance: float | None = None,
    copies: int = 2,
    memory_limit: float | str | None = None,
) -> Plan:
    """The method, flops and peak memory of `twirl` with these arguments, without running it.

    With ``tolerance`` that is a forecast, since only the rungs themselves show when to stop.
    """
    _, request, rungs = _request(
        source, method, optimize, max_degree, max_bond, tolerance, copies, memory_limit
    )
    return rungs.forecast()[0] if rungs else advised(cheapest(request).plan, request)


def _request(
    source: object,
    method: str,
    optimize: Any,
    max_degree: int | None,
    max_bond: int | None,
    tolerance: float | None,
    copies: int,
    memory_limit: float | str | None,
) -> tuple[Source, Request, Rungs | None]:
    """The source as it was given, the checked arguments, and the rungs if there is a ladder."""
    copies = checked_int("copies", copies, 2, 3)
    method = checked_choice("method", method, METHODS)
    if optimize is not None and method == "sweep":
        raise ValueError("optimize chooses the order of method='network'; the sweep has its own")
    if max_bond is not None:
        max_bond = checked_int("max_bond", max_bond, 1)
    if tolerance is not None:
        tolerance = _checked_tolerance(tolerance, copies)
    budget, read = memory_budget(memory_limit), read_source(unrotated(source))
    n, degree = read.n_qubits, checked_max_degree(max_degree, read.n_qubits)
    if copies == 3 and not read.is_pure:
        raise ValueError("three copies are only for pure states: a MixedState takes copies=2")
    if copies == 3 and degree < 2 * n:
        raise ValueError("max_degree is only for two copies")
    if copies == 3 and method == "sweep" and not read.is_averaged:
        raise ValueError("the sweep of a state is only for two copies: use method='network'")
    if copies == 3 and n > MAX_TRIPLE_QUBITS:
        raise TooLargeError(f"three copies are limited to {MAX_TRIPLE_QUBITS} qubits, not {n}")
    method = method if optimize is None else "network"
    request = Request(_COMMUTANTS[copies], read, method, optimize, degree, budget)
    beside = 0
    if tolerance is not None and (mps := _compressible(request, max_bond)):
        rungs = Rungs(request, mps, tolerance, max_bond)
        if not rungs.obstacle(rungs.first()):  # or else it is refused like any other twirl
            return read, request, rungs
        beside = rungs.kept  # so that one plain compression cannot pass for the ladder
    if max_bond is None:
        return read, request, None
    whole = mps_source(read, budget)
    request = replace(request, source=whole)
    if max_bond < whole.bond_dim:
        request = request.compressed(*whole.truncated(max_bond), beside)
    return read, request, None


def _checked_tolerance(tolerance: object, copies: int) -> float:
    if (bits := checked_positive("tolerance", tolerance)) == math.inf:
        raise ValueError("tolerance must be a finite number of bits, such as 1e-4, not inf")
    if copies == 3:
        raise ValueError("tolerance is only for two copies: three take max_bond")
    return bits


def _compressible(request: Request, max_bond: int | None) -> MPSSource | None:
    """The source as an MPS. What has none, such as an ensemble, can only be twirled exactly."""
    try:
        source = mps_source(request.source, request.budget)
    except (NoMPSError, TooLargeError):
        if max_bond is None:
            return None
        raise
    if request.max_degree < 2:
        raise ValueError("tolerance extrapolates in the FAF, so it needs max_degree of at least 2")
    return source
