"""ffsim's ``StateVector``: a CI vector that knows its orbitals and its electrons."""

from __future__ import annotations

import numbers
from typing import Any

from replica_tn.readers.ci.vectors import ci_chain
from replica_tn.readers.options import Reader
from replica_tn.states.chain import Chain
from replica_tn.support.foreign import comes_from


def from_ffsim(state: Any) -> Chain:
    """In ffsim one number of electrons means spinless fermions: then orbital k is qubit k."""
    return ci_chain(state.vec, state.norb, state.nelec, isinstance(state.nelec, numbers.Integral))


FFSIM = Reader(lambda obj: comes_from(obj, "ffsim", "StateVector"), lambda obj, _: from_ffsim(obj))
