"""Contraction orders for a replica network, and what they cost."""

from __future__ import annotations

import functools
import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import cotengra as ctg
import numpy as np
from cotengra.pathfinders.path_basic import ssa_to_linear

from replica_tn.sources.layer import InputLayer, Node

MAX_SLICING_OVERHEAD = 1000
"""Slicing may multiply the flops by this much. Past it, a job counts as one that cannot fit."""

_CHEAP_FLOPS = 1e8  # an order this cheap is done before a search would be
_SEARCH_SECONDS = 20.0
_MAX_OPTIMAL = 10  # tensors in a step; a larger step is only optimal piece by piece
_RECONFIGURE = {"subtree_size": 8, "maxiter": 100}


@dataclass(frozen=True)
class Shape:
    """All that an order depends on. Networks of one shape share their trees."""

    inputs: tuple[tuple[str, ...], ...]
    output: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    sites: tuple[int, ...]
    is_complex: bool
    is_chain: bool
    is_averaged: bool

    @classmethod
    def of(cls, nodes: Sequence[Node], output: tuple[str, ...], layer: InputLayer) -> Shape:
        return cls(
            tuple(node.indices for node in nodes),
            output,
            tuple(node.array.shape for node in nodes),
            tuple(node.site for node in nodes),
            any(np.iscomplexobj(node.array) for node in nodes),
            layer.is_chain,
            layer.is_averaged,
        )

    def tree(self, optimize: Any) -> ctg.ContractionTree:
        """The tree of a preset, an optimizer, a path or a tree."""
        advice = (
            "find it for rt.replica_network(source, max_degree=max_degree). For three copies, "
            "pass a preset such as 'greedy', or an optimizer"
        )
        if isinstance(optimize, ctg.ContractionTree):
            return self._checked(optimize, f"this tree was made for another network: {advice}")
        if isinstance(optimize, list | tuple) and not isinstance(next(iter(optimize), ""), str):
            if sum(len(step) - 1 for step in optimize) != len(self.inputs) - 1:
                raise ValueError(f"this path does not join {len(self.inputs)} tensors: {advice}")
        elif isinstance(optimize, type) or not (
            isinstance(optimize, str) or callable(optimize) or hasattr(optimize, "search")
        ):
            raise TypeError(f"optimize must be a preset, optimizer, path or tree, not {optimize!r}")
        try:
            tree = ctg.array_contract_tree(
                self.inputs, self.output, shapes=self.shapes, optimize=optimize
            )
        except (KeyError, IndexError) as error:
            raise ValueError(
                f"optimize={optimize!r:.60} is no known preset or valid path"
            ) from error
        return self._checked(
            tree,
            "this optimizer returned its tree for an earlier network: make a new one for each "
            "network, or use cotengra's ReusableHyperOptimizer",
        )

    def _checked(self, tree: ctg.ContractionTree, message: str) -> ctg.ContractionTree:
        given = _numbered(tree.inputs, tree.output, tree.get_shapes())
        if given != _numbered(self.inputs, self.output, self.shapes):
            raise ValueError(message)
        return tree

    def flops(self, tree: ctg.ContractionTree) -> int:
        """Real floating-point operations, over all slices."""
        return int(tree.contraction_cost()) * (8 if self.is_complex else 2)

    def peak_memory(self, tree: ctg.ContractionTree) -> int:
        """Bytes for one slice: live intermediates, and the copies that a step makes.

        The inputs are left out. They are small, but for the pairing table, which is shared.
        """
        live: dict[Any, int] = {}
        held = peak = 0
        for parent, left, right in tree.traverse():
            operands, result = tree.get_size(left) + tree.get_size(right), tree.get_size(parent)
            peak = max(peak, held + result + max(operands, result))
            held += result - live.pop(left, 0) - live.pop(right, 0)
            live[parent] = result
        return peak * (16 if self.is_complex else 8)


def site_by_site(shape: Shape) -> ctg.ContractionTree:
    """From the right, one site after another, each step in its optimal order.

    For the ensemble a site's own tensors are joined first, into the paper's transfer matrix.
    Its traces then cancel exactly, where another order leaves round-off in the small weights.
    """
    sizes = dict(zip(chain(*shape.inputs), chain(*shape.shapes), strict=True))
    last_use = dict.fromkeys(shape.output, -1)
    groups: dict[int, list[int]] = {}
    for position, (term, site) in enumerate(zip(shape.inputs, shape.sites, strict=True)):
        groups.setdefault(site, []).append(position)
        for index in term:
            last_use[index] = min(last_use.get(index, site), site)
    steps: list[tuple[int, ...]] = []
    members: list[int] = []
    terms: list[tuple[str, ...]] = []
    for site in sorted(groups, reverse=True):
        members += groups[site]
        terms += [shape.inputs[position] for position in groups[site]]
        kept = tuple(dict.fromkeys(i for term in terms for i in term if last_use[i] < site))
        dims = [tuple(sizes[index] for index in term) for term in terms]
        if shape.is_averaged and len(members) == 3:
            path = ((1, 2), (0, 1))
        else:
            path = _step_path(*_numbered(terms, kept, dims))
        for step in path:
            steps.append(tuple(members.pop(position) for position in sorted(step, reverse=True)))
            members.append(len(shape.inputs) + len(steps) - 1)
        terms = [kept]
    return shape.tree(ssa_to_linear(steps, len(shape.inputs)))


def hyper_optimizer(max_time: float = _SEARCH_SECONDS, max_repeats: int = 32) -> ctg.HyperOptimizer:
    """cotengra's search, in this process, with kahypar if it is installed."""
    methods = ["greedy", "kahypar"] if importlib.util.find_spec("kahypar") else ["greedy"]
    return ctg.HyperOptimizer(
        methods=methods,
        max_repeats=max_repeats,
        max_time=max_time,
        parallel=False,
        optlib="random",
        optlib_opts={"seed": 0},
        reconf_opts=dict(_RECONFIGURE),
        simulated_annealing_opts=None,
    )


@functools.lru_cache(maxsize=16)
def default_trees(shape: Shape) -> tuple[ctg.ContractionTree, ...]:
    """Site by site and, ahead of it, a searched order if that has fewer flops.

    On a chain, a search does not beat going site by site, and none is made.
    """
    plain = site_by_site(shape)
    if shape.is_chain or shape.flops(plain) < _CHEAP_FLOPS:
        return (plain,)
    seconds = min(shape.flops(plain), 10**12) / 1e10  # no longer than the plain order would take
    searched = shape.tree(hyper_optimizer(min(seconds, _SEARCH_SECONDS)))
    annealed = [tree.simulated_anneal(tsteps=20, numiter=20, seed=0) for tree in (searched, plain)]
    searched = min(searched, *annealed, key=shape.flops)
    return (searched, plain) if shape.flops(searched) < shape.flops(plain) else (plain,)


def choose_tree(shape: Shape, optimize: Any, budget: int) -> ctg.ContractionTree:
    """The user's order or the default, sliced to ``budget`` bytes where that can be done."""
    candidates = default_trees(shape) if optimize is None else (shape.tree(optimize),)
    reorder = optimize is None and not shape.is_chain
    trees = [sliced_to_fit(shape, tree, budget, reorder) for tree in candidates]
    best = min(trees, key=lambda tree: (shape.peak_memory(tree) > budget, shape.flops(tree)))
    return _rebuilt(best) if len(shape.output) > 1 else best


def _rebuilt(tree: ctg.ContractionTree) -> ctg.ContractionTree:
    """The same order, built afresh: cotengra's annealing can permute the axes of the output."""
    fresh = ctg.ContractionTree.from_path(
        tree.inputs, tree.output, tree.size_dict, path=tree.get_path()
    )
    for index in tree.sliced_inds:
        fresh.remove_ind_(index)
    return fresh


def sliced_to_fit(
    shape: Shape, tree: ctg.ContractionTree, budget: int, reorder: bool = False
) -> ctg.ContractionTree:
    """Slice until one slice fits. If that costs too much, the tree comes back as it was.

    With ``reorder``, cotengra adapts the order to each index that it slices.
    """
    sliced = tree
    while (peak := shape.peak_memory(sliced)) > budget:
        excess = math.ceil(math.log2(peak) - math.log2(max(budget, 1)))
        target = sliced.max_size() >> excess
        if target < 1 or excess > 30 or _is_hopeless(sliced, target):
            return tree
        try:
            options = [sliced.slice(target_size=target, seed=0, max_repeats=4)]
            if reorder:
                options.append(sliced.slice_and_reconfigure(target, reconf_opts=_RECONFIGURE))
            sliced = min(options, key=shape.flops)
        except (RuntimeError, ValueError):  # cotengra has run out of indices to slice
            return tree
        if sliced.contraction_cost() > MAX_SLICING_OVERHEAD * tree.contraction_cost():
            return tree
    return sliced


def _is_hopeless(tree: ctg.ContractionTree, target: int) -> bool:
    """Large intermediates that share no index each need a sliced index of their own."""
    seen: set[str] = set()
    n_disjoint = 0
    for node, _, _ in tree.traverse():
        if tree.get_size(node) > target and seen.isdisjoint(legs := tree.get_legs(node)):
            seen.update(legs)
            n_disjoint += 1
    return bool(2**n_disjoint > MAX_SLICING_OVERHEAD)


def _numbered(
    inputs: Sequence[Sequence[str]], output: Sequence[str], shapes: Sequence[Sequence[int]]
) -> tuple[Any, ...]:
    """The network with its indices numbered in order of appearance."""
    numbers: dict[str, int] = {}
    terms = tuple(tuple(numbers.setdefault(i, len(numbers)) for i in term) for term in inputs)
    return terms, tuple(numbers[index] for index in output), tuple(map(tuple, shapes))


@functools.lru_cache(maxsize=4096)
def _step_path(inputs: Any, output: Any, shapes: Any) -> Any:
    if len(inputs) == 1:
        return ()
    optimize = "optimal" if len(inputs) <= _MAX_OPTIMAL else "greedy"
    tree = ctg.array_contract_tree(inputs, output, shapes=shapes, optimize=optimize)
    if len(inputs) > _MAX_OPTIMAL:
        tree.subtree_reconfigure_(**_RECONFIGURE)
    return tuple(tree.get_path())
