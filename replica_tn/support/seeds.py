"""What the samplers share: a value with its error, and reproducible random streams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from replica_tn.errors import checked_int

SeedLike = int | np.random.Generator | np.random.SeedSequence | None


class Estimate(NamedTuple):
    """A sampled value and one standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.6g} ± {self.error:.2g}"


def seed_sequence(seed: SeedLike) -> np.random.SeedSequence:
    """The root of the random streams: from an integer, a generator, or fresh for None."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(None if seed is None else checked_int("seed", seed, 0))


def streams(root: np.random.SeedSequence, count: int) -> list[np.random.SeedSequence]:
    """Independent streams. Unlike ``root.spawn``, the same ones on every call."""
    keys = ((*root.spawn_key, position) for position in range(count))
    return [np.random.SeedSequence(root.entropy, spawn_key=key) for key in keys]
