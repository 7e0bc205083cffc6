"""What a refusal offers in place of the job: only what has been priced and fits, with its value."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from replica_tn.accuracy.rungs import Rungs
from replica_tn.engines.base import Plan, Request
from replica_tn.engines.planner import cheapest
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import TooLargeError
from replica_tn.sources.base import NoMPSError
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.sources.mixed import DensitySource
from replica_tn.sources.mps import MPSSource, mps_source
from replica_tn.states.canonical import CanonicalMPS
from replica_tn.states.compression import blank_truncation
from replica_tn.states.covariance import covariance_bytes
from replica_tn.support.memory import format_bytes, format_count, memory_budget

_HEADROOM = 0.95  # the free memory may have shrunk a little by the time the advice is followed


class _Sketch(Rungs):
    is_sketch = True


def advised(plan: Plan, request: Request) -> Plan:
    """The plan of ``request``. If that does not fit, it now says what would."""
    if plan.fits:
        return plan
    offers = _offers(request, plan)
    advice = " ".join(f"{offer}." for offer in offers)
    return replace(plan, _advice=advice or "No option brings it within the limit.")


def _priced(request: Request) -> Plan:
    return cheapest(request).plan


def _offers(request: Request, refused: Plan) -> Iterator[str]:
    free, copies = int(_HEADROOM * memory_budget()), request.commutant.copies
    limit = format_bytes(int(refused.peak_memory * 1.01)).replace(" ", "")
    more_memory = []
    if refused.peak_memory < free and _priced(replace(request, budget=free)).fits:
        more_memory = [f"memory_limit={limit!r} (--memory-limit {limit}) fits in the free memory"]
    tight = replace(request, budget=int(_HEADROOM * request.budget), method="auto", optimize=None)
    default = "" if request.method == "auto" else "With the default method and order, "

    def offer(change: str, plan: Plan, effect: str = "") -> str:
        cost = f"{format_bytes(plan.peak_memory)}, at {format_count(plan.flops)} flops"
        return f"{default}{change} fits in {cost}{effect}"

    if default and (plan := _priced(tight)).fits:
        yield from (*more_memory, offer("it", plan))
        return
    source, mps = request.source, None
    if isinstance(source, EnsembleSource):
        yield from more_memory
        yield from (offer(*found) for found in _fewer_qubits(tight, source.ensemble))
    elif isinstance(source, DensitySource):
        yield from more_memory
    else:
        try:
            mps = mps_source(source, tight.budget)
        except (TooLargeError, NoMPSError) as error:
            yield from more_memory
            yield f"Every other route needs an MPS, and {str(error).rstrip('.')}"
            return
        tight = replace(tight, source=mps)
        if copies == 2 and request.max_degree >= 2:
            yield from (offer(*found) for found in _tolerance(tight, mps))
        yield from more_memory
        yield from (offer(*found) for found in _lower_bond(tight, mps))
    if copies == 2:
        yield from (offer(*found) for found in _lower_degree(tight))
    if mps and mps.is_pure and (size := _one_copy_bytes(mps.state)) < free:
        yield (
            "In place of the twirl and its options, rt.faf(psi) (--faf-only) is exact, and "
            "rt.sample_twirl(psi, shots=1000) (--shots 1000) estimates the sectors, each in "
            f"about {format_bytes(size)}"
        )


def _tolerance(request: Request, source: MPSSource) -> Iterator[tuple[str, Plan, str]]:
    """1e-4, or what the rungs that fit are likely to reach."""
    plan, error = _Sketch(request, source, 1e-4).forecast()
    if not plan.fits:
        return
    digits = next((digits for digits in (4, 3, 2) if error <= 10.0**-digits), None)
    effect = ", by a forecast, and gives every quantity with its estimated error in bits"
    if digits is None:
        digits, effect = 2, f"{effect}, though that is likely to stay above the tolerance"
    elif digits < 4:
        plan, _ = _Sketch(request, source, 10.0**-digits).forecast()
    yield f"tolerance=1e-{digits} (--tolerance 1e-{digits})", plan, effect


def _lower_bond(request: Request, source: MPSSource) -> Iterator[tuple[str, Plan, str]]:
    """Searched on the shapes alone. A cut may share a bond among its sectors in another way."""
    state = source.state

    def price(bond: int) -> Plan:
        blank = replace(source, state=blank_truncation(state, source.limits(bond)))
        return _priced(request.compressed(blank, 1.0))

    bond, plan = _largest(price, 1, source.bond_dim - 1)
    if any(len(sectors) > 1 for sectors in state.spectra):
        while bond and not (plan := _priced(request.compressed(*source.truncated(bond)))).fits:
            bond -= 1
    if bond and plan:
        cuts = zip(state.schmidt_values, source.limits(bond), strict=True)
        lost = 1 - request.fidelity + sum(np.sum(np.sort(v)[:-kept] ** 2) for v, kept in cuts)
        effect = f", and loses a fidelity of up to about {lost:.1e}"
        yield (
            f"max_bond={bond} (--max-bond {bond})",
            plan,
            effect if lost < 1 else ", but may lose all the fidelity",
        )


def _lower_degree(request: Request) -> Iterator[tuple[str, Plan, str]]:
    degree, plan = _largest(
        lambda degree: _priced(replace(request, max_degree=degree)), 2, request.max_degree - 1
    )
    if plan:
        effect = f", and gives the FAF and the purities of up to {degree // 2} qubits"
        yield f"max_degree={degree} (--max-degree {degree})", plan, effect


def _fewer_qubits(request: Request, ensemble: RandomMPS) -> Iterator[tuple[str, Plan, str]]:
    def price(n: int) -> Plan:
        source = EnsembleSource(replace(ensemble, n_qubits=n))
        return _priced(replace(request, source=source, max_degree=min(request.max_degree, 2 * n)))

    n_qubits, plan = _largest(price, 1, ensemble.n_qubits - 1)
    if plan:
        yield f"n_qubits={n_qubits} (--qubits {n_qubits})", plan, ""


def _largest(price: Callable[[int], Plan], low: int, high: int) -> tuple[int, Plan | None]:
    """The largest value that fits, or 0. It is approached from below, where pricing is quick."""
    best: tuple[int, Plan | None] = 0, None
    while low <= high:
        value = min(2 * low - 1, (low + high) // 2)
        if (plan := price(value)).fits:
            best, low = (value, plan), value + 1
        else:
            high = value - 1
    return best


def _one_copy_bytes(state: CanonicalMPS) -> int:
    """The dense tensors, the covariance matrix's work space, and a thousand shots."""
    tensors = sum(tensor.nbytes for tensor in state.tensors)
    return tensors + covariance_bytes(state.sites) + 2000 * state.n_qubits
