"""Compare contraction orders on one replica network."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import opt_einsum
from flint import arb

from replica_tn.accuracy.round_off import state_weights
from replica_tn.commutant.pairs import MAJORANA_PAIRS
from replica_tn.engines.base import MAX_FLOPS, Request
from replica_tn.engines.network import trees
from replica_tn.engines.network.contract import contract, squared_norm
from replica_tn.engines.network.one_counter import OneCounterNetwork
from replica_tn.engines.planner import cheapest
from replica_tn.errors import TooLargeError, checked_int, checked_positive, warn
from replica_tn.numerics.balls import log2
from replica_tn.numerics.scaled import Array
from replica_tn.results.orders import Order, OrderComparison
from replica_tn.sources.base import Source
from replica_tn.sources.kinds import read_source
from replica_tn.sources.mps import MPSSource
from replica_tn.states.canonical import canonicalise
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import memory_budget
from replica_tn.support.parallel import checked_executor
from replica_tn.support.progress import progress_bar

SITE_BY_SITE = "site by site"
_STEP_FLOPS = 10**5  # the overhead of one pairwise contraction, however small
_SLICED_SHARE = 4  # a sliced variant gets a quarter of the memory of the order that it slices


def compare_orders(
    source: object,
    degree: int | None = None,
    *,
    optimizers: Mapping[str, Any] | None = None,
    search_time: float = 5.0,
    max_flops: float = 1e11,
    memory_limit: float | str | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> OrderComparison:
    """Find, cost and time several contraction orders for the weights of a state or an ensemble.

    Args:
        degree: one degree n, or None for the network of all degrees.
        optimizers: more orders to compare, as ``{name: optimize}``.
        search_time: the seconds after which each random search starts no further trial.
        max_flops, memory_limit: an order beyond these is costed and marked, but not run.
        executor: runs the slices of the sliced orders.
    """
    read, budget = read_source(source), memory_budget(memory_limit)
    top = 2 * read.n_qubits
    degree = None if degree is None else checked_int("degree", degree, 0, top)
    low, high = (0, top) if degree is None else (degree, degree)
    search_time = checked_positive("search_time", search_time)
    max_flops = min(checked_positive("max_flops", max_flops), MAX_FLOPS)
    if not isinstance(optimizers, Mapping | None):
        raise TypeError("optimizers must be a dictionary of the form {name: optimize}")
    network = OneCounterNetwork(MAJORANA_PAIRS, read.layer(2), low, high)
    race = _Race(read, network, budget, max_flops, checked_executor(executor))
    shape = race.shape
    own = {str(name): partial(shape.tree, opt) for name, opt in (optimizers or {}).items()}
    random_greedy = opt_einsum.RandomGreedy(max_repeats=32, max_time=search_time, parallel=False)
    searches: dict[str, Callable[[], Any]] = {
        SITE_BY_SITE: partial(trees.site_by_site, shape),
        "opt_einsum greedy": partial(shape.tree, opt_einsum.paths.greedy),
        "opt_einsum random-greedy": partial(shape.tree, random_greedy),
        "cotengra hyper": partial(shape.tree, trees.hyper_optimizer(search_time, 128)),
    }
    for name in (SITE_BY_SITE, "cotengra hyper"):
        searches[f"{name}, sliced"] = partial(race.slice, name)
    if taken := own.keys() & {*searches, "sweep", "transfer"}:
        raise ValueError(f"the name {taken.pop()!r} belongs to a built-in order: choose another")
    with progress_bar(len(searches) + len(own) + 1, "orders", progress) as bar:
        for name, search in (searches | own).items():
            race.enter_tree(name, search)
            bar.update()
        race.enter_tuned()
    if executor is not None and all(tree.nslices == 1 for tree in race.trees.values()):
        warn("executor (--scheduler) is not used: it runs slices, and no order is sliced")
    return OrderComparison(str(read), degree, tuple(race.orders))


class _Race:
    """The orders that have been tried so far."""

    def __init__(
        self,
        source: Source,
        network: OneCounterNetwork,
        budget: int,
        max_flops: float,
        executor: Any,
    ) -> None:
        self.source, self.network, self.shape = source, network, network.shape()
        self.budget, self.max_flops, self.executor = budget, max_flops, executor
        self.orders: list[Order] = []
        self.trees: dict[str, Any] = {}
        self.first_values: Array | None = None

    def slice(self, name: str) -> Any:
        tree = self.trees[name]
        target = min(self.shape.peak_memory(tree) // _SLICED_SHARE, self.budget)
        sliced = trees.sliced_to_fit(self.shape, tree, target, reorder=name != SITE_BY_SITE)
        # On a long chain no slicing lowers the peak at a bearable cost. Show the cost of a little.
        return tree.slice(target_slices=_SLICED_SHARE, seed=0) if sliced is tree else sliced

    def enter_tree(self, name: str, search: Callable[[], Any]) -> None:
        start = time.perf_counter()
        tree = self.trees[name] = search()
        memory = self.shape.peak_memory(tree) + self.network.input_bytes()
        order = Order(
            name, time.perf_counter() - start, self.shape.flops(tree), memory, tree.nslices
        )

        def run() -> Callable[[], Array]:
            executor = self.executor if tree.nslices > 1 else None
            values, exponent = contract(tree, self.network.arrays(), False, executor)
            with np.errstate(divide="ignore"):
                logs = np.log2(np.abs(values)) + exponent * math.log2(10)
            return lambda: logs - self._log2_norm

        self._enter(order, run, n_steps=len(self.shape.inputs) * tree.nslices)

    def enter_tuned(self) -> None:
        """The sweep, or for an ensemble the transfer matrix. They find all lower degrees too."""
        low, high = self.network.low, self.network.high
        _warm_up()
        start = time.perf_counter()
        try:
            job = cheapest(Request(MAJORANA_PAIRS, self.source, "sweep", None, high, self.budget))
        except TooLargeError:
            self.orders.append(
                Order("sweep", time.perf_counter() - start, note="not run: no MPS fits")
            )
            return

        def run() -> Callable[[], Array]:
            weights = state_weights(job.run(False, None))
            balls = weights.evaluate(lambda: weights.up_to(high)[low:])
            return lambda: np.array([_log2_middle(ball) for ball in balls])

        plan = job.plan
        self._enter(
            Order(plan.method, time.perf_counter() - start, plan.flops, plan.peak_memory), run
        )

    def _enter(
        self, order: Order, run: Callable[[], Callable[[], Array]], n_steps: int = 0
    ) -> None:
        """``run`` is timed. It returns a function, not timed, that gives log2 of the weights."""
        if (order.peak_memory or 0) > self.budget:
            order = replace(order, note="not run: above memory_limit")
        elif (order.flops or 0) + n_steps * _STEP_FLOPS > self.max_flops:
            order = replace(order, note="not run: above max_flops")
        else:
            start = time.perf_counter()
            log2_values = run()
            order = replace(order, time=time.perf_counter() - start)
            order = replace(order, difference=self._difference(log2_values()))
        self.orders.append(order)

    def _difference(self, log2_values: Array) -> float:
        if self.first_values is None:
            self.first_values = log2_values
        scale = max(self.first_values.max(), 0.0)  # never below w_0 = 1, for a degree that is zero
        with np.errstate(under="ignore"):
            return float(
                np.abs(np.exp2(log2_values - scale) - np.exp2(self.first_values - scale)).max()
            )

    @cached_property
    def _log2_norm(self) -> float:
        if self.network.layer.is_chain:
            return 0.0
        return 2 * float(squared_norm(self.source.layer(1), self.budget).log2()[0])


def _log2_middle(ball: arb) -> float:
    return -math.inf if ball.mid().is_zero() else float(log2(ball))


def _warm_up() -> None:
    """Load the compiled kernel, so that its start-up is not timed."""
    state = canonicalise([np.array([[[1.0], [2.0]]])])
    cheapest(Request(MAJORANA_PAIRS, MPSSource(state), "sweep", None, 2, 2**30)).run(False, None)
