"""A state as a network (an MPS in any arrangement, a circuit, a PEPS), and its way to an MPS.

Everything goes by index names, never by axis order or by the order in which tensors are stored.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace

import cotengra as ctg
import numpy as np
import quimb.tensor as qtn

from replica_tn.errors import checked_gauge
from replica_tn.numerics.scaled import Array, strip_exponent
from replica_tn.states.chain import Chain, from_vector, with_factor
from replica_tn.states.gates import CentredMPS, Gate, Limit
from replica_tn.states.gauge.balance import balanced, magnification
from replica_tn.states.normalising import left_canonicalise
from replica_tn.support.caching import cached_property
from replica_tn.support.memory import require_memory

ROUNDING_PROBE = 0.9
"""A factor on each tensor that changes nothing but the rounding errors."""

_SWAP = np.eye(4)[[0, 2, 1, 3]]
_WORTH_BALANCING = 1e-13
_DENSE_QUBITS = 26  # the most that are contracted to a vector on the way to an MPS


@dataclass(frozen=True, eq=False)
class StateNetwork:
    """A checked copy of a user's network. ``physical`` is in Jordan-Wigner order."""

    network: qtn.TensorNetwork
    physical: tuple[str, ...]
    site_tags: tuple[str, ...] = ()

    @property
    def n_qubits(self) -> int:
        return len(self.physical)

    @cached_property
    def input_error(self) -> float:
        """How far the rounding of its entries may have moved the state. It warns if that is far."""
        return checked_gauge(magnification(self.network))

    def balanced(self) -> StateNetwork:
        """The same state in a good gauge."""
        return replace(self, network=balanced(self.network, self.physical))

    def sites(self) -> list[int]:
        """The site of each tensor: by its physical index, its site tag, or its neighbours."""
        by_index = {index: site for site, index in enumerate(self.physical)}
        by_tag = {tag: site for site, tag in enumerate(self.site_tags)}
        found = {}
        for key, tensor in self.network.tensor_map.items():
            sites = [by_index[index] for index in tensor.inds if index in by_index]
            if sites := sites or [by_tag[tag] for tag in tensor.tags if tag in by_tag]:
                found[key] = min(sites)
        queue = deque(found)
        while queue:
            key = queue.popleft()
            for index in self.network.tensor_map[key].inds:
                for other in self.network.ind_map[index]:
                    if other not in found:
                        found[other] = found[key]
                        queue.append(other)
        return [found.get(key, 0) for key in self.network.tensor_map]


def from_chain(tensors: tuple[Array, ...]) -> StateNetwork:
    """The network of tensors [left, physical, right]."""
    network = qtn.TensorNetwork(
        qtn.Tensor(tensor, (f"v{site}", f"k{site}", f"v{site + 1}"))
        for site, tensor in enumerate(tensors)
    )
    network.isel_({"v0": 0, f"v{len(tensors)}": 0})
    return StateNetwork(network, tuple(f"k{site}" for site in range(len(tensors))))


def to_chain(state: StateNetwork, budget: int | None = None) -> Chain:
    """The same state as an open MPS, exactly. An open MPS keeps its tensors."""
    order = path_order(state)
    if order is None:
        if state.input_error > _WORTH_BALANCING:  # or the zipping would lose still more digits
            state = state.balanced()
        chain = _contract(state, budget)
        rescaled = state.network.copy()
        rescaled.apply_to_arrays(lambda array: array * ROUNDING_PROBE)
        again = _contract(replace(state, network=rescaled), budget)
        first, second = (left_canonicalise(c.tensors)[1] + c.exponent for c in (chain, again))
        check_not_round_off(first, second, rescaled.num_tensors)
    else:
        chain = Chain(along_path(state, order))
        if order != sorted(order):
            chain = _sort_sites(chain.tensors, order)
    return Chain(chain.tensors, chain.exponent + state.network.exponent)


def check_not_round_off(log10_norm: float, log10_probed: float, n_tensors: int) -> None:
    """Refuse a network whose norm changes when its tensors are rounded differently."""
    if not abs(log10_probed - log10_norm - n_tensors * math.log10(ROUNDING_PROBE)) < 1e-6:
        raise ValueError("the state is zero: its network cancels, and leaves only round-off")


def path_order(state: StateNetwork) -> list[int] | None:
    """If the network is an open chain of one tensor per qubit, the qubits in chain order."""
    holders = [state.network.ind_map[index] for index in state.physical]
    site_of = {key: site for site, keys in enumerate(holders) for key in keys}
    if not state.network.num_tensors == len(site_of) == sum(map(len, holders)) == state.n_qubits:
        return None
    neighbours: list[set[int]] = [set() for _ in holders]
    for index in state.network.inner_inds():
        ends = [site_of[key] for key in state.network.ind_map[index]]
        if len(ends) != 2:
            return None
        neighbours[ends[0]].add(ends[1])
        neighbours[ends[1]].add(ends[0])
    order: dict[int, None] = {}
    for site in range(state.n_qubits):
        ahead = {site} if len(neighbours[site]) < 2 and site not in order else set()
        while ahead:
            if len(ahead) > 1:
                return None
            order[site := ahead.pop()] = None
            ahead = {other for other in neighbours[site] if other not in order}
    is_path = len(order) == state.n_qubits and max(map(len, neighbours)) <= 2
    return list(order) if is_path else None


def along_path(state: StateNetwork, order: list[int]) -> list[Array]:
    """The tensors [left, physical, right] of an open chain, whose sites come in this order."""
    tensors = []
    left: list[str] = []
    for site in order:
        index = state.physical[site]
        (key,) = state.network.ind_map[index]
        tensor = state.network.tensor_map[key]
        right = [other for other in tensor.inds if other != index and other not in left]
        array = np.asarray(tensor.transpose(*left, index, *right).data)
        tensors.append(
            array.reshape(math.prod(array.shape[: len(left)]), tensor.ind_size(index), -1)
        )
        left = right
    return tensors


def _sort_sites(tensors: list[Array], order: list[int]) -> Chain:
    """Swap neighbours until the qubits are in order. Each pass runs against the one before."""
    tensors, log10_norm = left_canonicalise(tensors)
    mps, keys, step = CentredMPS(tensors, len(tensors) - 1), list(order), -1
    advice = "Relabel its sites in chain order, if the modes may take that order."
    while step > 0 or keys != sorted(keys):
        for j in range(len(keys) - 1)[::step]:
            require_memory(mps.gate_bytes(j), "reordering this MPS", advice)
            mps.apply(Gate(j, _SWAP if keys[j] > keys[j + 1] else np.eye(4)), step, Limit())
            keys[j : j + 2] = sorted(keys[j : j + 2])
        step = -step
    return with_factor(Chain(mps.tensors), log10_norm)


def _contract(state: StateNetwork, budget: int | None) -> Chain:
    """Zip the network up site by site, or through the dense vector where that is smaller."""
    sizes = state.network.ind_sizes()
    groups: list[list[qtn.Tensor]] = [[] for _ in state.physical]
    for site, tensor in zip(state.sites(), state.network.tensors, strict=True):
        groups[site].append(tensor)
    last_use = {index: site for site, group in enumerate(groups) for t in group for index in t.inds}
    last_use |= {index: site for site, index in enumerate(state.physical)}
    cuts: list[list[str]] = [[]]  # the indices that are open after each site
    peak, bond = 0, 1
    for site, group in enumerate(groups):
        indices = dict.fromkeys(cuts[-1] + [index for tensor in group for index in tensor.inds])
        cuts.append([index for index in indices if last_use[index] > site])
        width = math.prod(sizes[index] for index in cuts[-1])
        peak, bond = max(peak, 2 * bond * width), min(2 * bond, width)
    if state.n_qubits <= _DENSE_QUBITS and peak > 4 * 2**state.n_qubits:
        vector, exponent = _contract_group(state.network.tensors, state.physical, budget)
        return with_factor(from_vector(vector.ravel()), exponent)
    _require(peak, budget)
    tensors, exponent = [], 0.0
    carry = qtn.Tensor(np.ones(1), [qtn.rand_uuid()])
    for index, group, cut in zip(state.physical, groups, cuts[1:], strict=True):
        left = carry.inds[0]
        array, factor = _contract_group([carry, *group], (left, index, *cut), budget)
        isometry, rest = np.linalg.qr(array.reshape(2 * len(array), -1))
        tensors.append(isometry.reshape(len(array), 2, -1))
        carry = qtn.Tensor(rest.reshape(-1, *array.shape[2:]), [left, *cut])
        exponent += factor
    tensors[-1] = tensors[-1] * carry.data.item()
    return with_factor(Chain(tensors), exponent)


def _contract_group(
    tensors: list[qtn.Tensor], output: tuple[str, ...], budget: int | None
) -> tuple[Array, float]:
    """The contraction, and log10 of the factor that was taken out of it."""
    arrays, exponents = zip(*(strip_exponent(tensor.data) for tensor in tensors), strict=True)
    search = ctg.RandomGreedyOptimizer(max_repeats=16, seed=0, parallel=False)
    tree = ctg.array_contract_tree(
        [tensor.inds for tensor in tensors],
        output,
        shapes=[array.shape for array in arrays],
        optimize=search if len(tensors) > 8 else "greedy",
    )
    _require(tree.max_size(), budget)
    array, exponent = tree.contract(arrays, strip_exponent=True, check_zero=True)
    if not array.any():
        raise ValueError("the state is zero: its network contracts to nothing")
    return array, float(exponent) + sum(exponents) * math.log10(2)


def _require(n_entries: int, budget: int | None) -> None:
    advice = "Build the state as an MPS, for a circuit with quimb's CircuitMPS."
    require_memory(64 * n_entries, "turning this network into an MPS", advice, budget)
