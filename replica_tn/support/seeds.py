"""Reproducible random streams."""

from __future__ import annotations

import numpy as np

from replica_tn.errors import checked_int

SeedLike = int | np.random.Generator | np.random.SeedSequence | None


def seed_sequence(seed: SeedLike) -> np.random.SeedSequence:
    """The root of the random streams: from an integer, a generator, or fresh for None."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(None if seed is None else checked_int("seed", seed, 0))


def stream(root: np.random.SeedSequence, position: int) -> np.random.SeedSequence:
    """The random stream of one task. Unlike ``root.spawn``, the same one on every call."""
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, position))
