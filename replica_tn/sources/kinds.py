"""From a user's object to its source."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.readers.objects import canonical_state
from replica_tn.readers.quimb.networks import is_quimb
from replica_tn.sources.base import Source
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.sources.mixed import MixedState, mixed_source
from replica_tn.sources.mps import MPSSource
from replica_tn.sources.network import network_source

_KINDS: tuple[tuple[Callable[[object], bool], Callable[[Any], Source]], ...] = (
    (lambda obj: isinstance(obj, RandomMPS), EnsembleSource),
    (lambda obj: isinstance(obj, MixedState), mixed_source),
    (is_quimb, network_source),
)


def read_source(obj: object) -> Source:
    """Check and copy a user's input. What is of no special kind is read as an open MPS."""
    for recognises, read in _KINDS:
        if recognises(obj):
            return read(obj)
    return MPSSource(canonical_state(obj))
