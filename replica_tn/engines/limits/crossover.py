"""The bond dimension at which random GAMPS reach the entanglement of Haar states."""

from __future__ import annotations

import functools
import numbers

from flint import arb, fmpq

from replica_tn.commutant.weights import Weights, haar_weights
from replica_tn.engines.transfer.two_copies import ensemble_weights
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import checked_flag, checked_int
from replica_tn.numerics.balls import log2
from replica_tn.operators.base import twirled_average
from replica_tn.operators.purity import Purity


def crossover_bond_dim(n_qubits: int, parity: bool = False, tolerance: float = 1e-3) -> int:
    """The paper's χ_c(N): the least χ with (S_Haar − S) / S_Haar ≤ ``tolerance`` at half chain."""
    n_qubits, parity = checked_int("n_qubits", n_qubits, 2), checked_flag("parity", parity)
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise ValueError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")

    def entropy(weights: Weights) -> arb:
        return -log2(twirled_average(Purity(n_qubits // 2), weights))

    @functools.cache
    def shortfall(bond_dim: int) -> fmpq:
        """Positive below χ_c. It falls as χ grows."""
        weights, haar = (
            ensemble_weights(RandomMPS(n_qubits, bond_dim, parity)),
            haar_weights(n_qubits, parity),
        )
        (ball,) = weights.evaluate(
            lambda: [1 - entropy(weights) / entropy(haar) - float(tolerance)]
        )
        return ball.mid().fmpq()

    if shortfall(1) <= 0:
        return 1
    below, above = 0, 1  # exponents first: double, then bisect
    while shortfall(2**above) > 0:
        below, above = above, 2 * above
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if shortfall(2**middle) > 0 else (below, middle)
    step = 2 if parity else 1
    # Between two powers of two the shortfall is smooth, so secants find the last digit quickly.
    low, high = 2**below, 2**above
    last = [low, high]
    while high - low > step:
        (x0, y0), (x1, y1) = ((x, shortfall(x)) for x in last[-2:])
        guess = int((x1 - y1 * (x1 - x0) / (y1 - y0)).floor()) if y0 != y1 else low
        guess = min(max(guess - guess % step, low + step), high - step)
        low, high = (guess, high) if shortfall(guess) > 0 else (low, guess)
        last.append(guess)
    return high
