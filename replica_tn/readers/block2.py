"""block2's MPS in Sz mode: the driver's own, or that of ``MPSTools.from_block2``.

Both come as blocks [left, physical, right] with a charge on each axis. A bond's charge is that of
the sites to its left, and a site's (n, 2 Sz) names its state. No further sign is needed.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array
from replica_tn.readers.options import Reader
from replica_tn.readers.plain.arrays import from_named_sites
from replica_tn.readers.sites.electrons import ELECTRON_STATES, electron_site
from replica_tn.states.blocks import Block, block_places, dense_tensors
from replica_tn.states.chain import Chain
from replica_tn.states.normalising import log10_norm
from replica_tn.support.foreign import comes_from
from replica_tn.support.memory import require_memory

_STATES = {(0, 0): "empty", (1, 1): "up", (1, -1): "down", (2, 0): "full"}
_ONE_SITE_FORM = re.compile(r"L*[KS]R*|CR*|L*C")  # on any other, UnfusedMPS ends the process

_TO_SZ = """\
    copy = driver.adjust_mps(driver.copy_mps(ket, tag="COPY"), dot=1)[0]
    driver.align_mps_center(copy, ref=0)
    if copy.info.target.twos:  # a run with singlet_embedding=False
        copy = driver.mps_change_to_singlet_embedding(copy, tag="EMBEDDED")
    ket_sz = driver.mps_change_to_sz(copy, tag=f"{ket.info.tag}-SZ{spin}", sz=spin)
where ket is the SU(2) state, and spin is 2 Sz of the component that you want: 0 for a singlet"""
_STALE = (
    "block2 keeps only the newest MPS of each tag: give each state a tag of its own, or copy it "
    "with rt.as_mps before making the next"
)

_Charge = tuple[int, ...]


def from_block2(mps: Any) -> Chain:
    """The state, with its orbitals in the order of the chain. It is not changed."""
    sites = _algebra_blocks(mps) if comes_from(mps, "pyblock2") else _driver_blocks(mps)
    bonds: list[dict[_Charge, int]] = [{} for _ in range(len(sites) + 1)]
    cause = _STALE if comes_from(mps, "block2") else "For this form, pass block2's own MPS"
    for site, blocks in enumerate(sites):
        for left, _, right, data in blocks:
            for bond, charge, size in ((site, left, len(data)), (site + 1, right, data.shape[1])):
                if bonds[bond].setdefault(charge, size) != size:
                    raise ValueError(
                        f"mismatched bonds: before site {bond}, in the charge {charge}. {cause}"
                    )
    dims = [sum(bond.values()) for bond in bonds]
    if (dims[0], dims[-1]) != (1, 1):
        raise ValueError(
            "this block2 MPS has an open outer bond, as a spin multiplet has. Convert one "
            f"component with\n{_TO_SZ}"
        )
    dtype = np.result_type(float, *{block.matrix.dtype for blocks in sites for block in blocks})
    size = 16 * dtype.itemsize * sum(dims[j] * dims[j + 1] for j in range(len(sites)))
    require_memory(size, "this block2 MPS", "Lower max_bond_dim with driver.compress_mps.")
    tensors = dense_tensors(sites, block_places, local_dim=4)
    chain = from_named_sites(tensors, [electron_site(ELECTRON_STATES)] * len(sites))
    # A state that was made in Sz mode lists all charges at its end, and a converted one its own.
    if comes_from(mps, "pyblock2") or mps.info.left_dims_fci[len(sites)].n == 1:
        _check_conversion(chain, sites[-1][0])
    return chain


def _check_conversion(chain: Chain, last: Block[_Charge]) -> None:
    """A sound component of a multiplet of spin S has the squared norm 1 / (2S + 1)."""
    exponent = log10_norm(chain.tensors)
    is_odd = (sum(last.left[:1]) + last.s.bit_count()) % 2  # the number of electrons
    multiplicities = [1, *range(1 + is_odd, len(chain.tensors) // 2 + 2, 2)]
    misses = np.abs(2 * exponent + np.log10(multiplicities))
    if misses.min() > np.sqrt(np.finfo(last.matrix.dtype).eps):
        warn(
            f"this block2 MPS has the squared norm {100**exponent:.6g}, where a sound result of "
            "mps_change_to_sz has 1 / (2S + 1). That function can give a wrong state unless "
            "the centre is one tensor at site 0, also for a singlet embedding after the run. "
            "If the norm has no other cause, such as a compression, convert the state with\n"
            f"{_TO_SZ}"
        )


def _driver_blocks(mps: Any) -> list[list[Block[_Charge]]]:
    """Through ``UnfusedMPS``, which takes the centre anywhere, and needs no ``adjust_mps``."""
    if comes_from(mps, "block2", "MultiMPS"):
        raise ValueError(
            "this block2 MPS holds several roots: take one with "
            'driver.split_mps(ket, iroot=0, tag="ROOT")'
        )
    if comes_from(mps.info, "block2", "AncillaMPSInfo"):
        raise ValueError("this block2 MPS is a purification, but a pure state is needed")
    _charge(mps.info.target)
    if not _ONE_SITE_FORM.fullmatch(mps.canonical_form) or any(t is None for t in mps.tensors):
        raise ValueError(
            f"this block2 MPS has the form {mps.canonical_form}, with one tensor for two sites, "
            "as in the middle of a sweep: finish the sweep first"
        )
    library = next(c.__module__ for c in type(mps).__mro__ if c.__module__.startswith("block2."))
    try:
        unfused = sys.modules[library].UnfusedMPS(mps)
    except RuntimeError as error:
        raise ValueError(
            "block2 keeps an MPS in its driver's scratch folder, and cannot load this one. Read "
            f"it before the folder is removed or another driver is made: {error}"
        ) from None
    return [
        [
            _block(site, [_charge(q) for q in (left, basis.quanta[state], right)], np.array(data))
            for state, blocks in enumerate(tensor.data)
            for (left, right), data in blocks
        ]
        for site, (tensor, basis) in enumerate(zip(unfused.tensors, mps.info.basis, strict=True))
    ]


def _algebra_blocks(mps: Any) -> list[list[Block[_Charge]]]:
    """The end tensors lack their outer legs."""
    if any(tensor is None for tensor in mps.tensors):
        raise ValueError("this MPS has one tensor for two sites: pass block2's own MPS instead")
    sites: list[list[Block[_Charge]]] = [[] for _ in mps.tensors]
    for site, tensor in enumerate(mps.tensors):
        for block in tensor.blocks:
            charges, data = list(map(_charge, block.q_labels)), np.asarray(block.reduced)
            if site == 0 and data.ndim < 3:
                charges, data = [(), *charges], data[None]
            if site == len(sites) - 1 and data.ndim < 3:
                charges, data = [*charges, ()], data[..., None]
            if data.ndim != 3:
                raise ValueError(f"site {site} has {data.ndim} legs, but an MPS tensor has 3")
            sites[site].append(_block(site, charges, data))
    return sites


def _block(site: int, charges: Sequence[_Charge], data: Array) -> Block[_Charge]:
    left, (n, twos, _), right = charges
    if (n, twos) not in _STATES or data.shape[1] != 1:
        raise ValueError(
            f"site {site} has {data.shape[1]} state(s) with n = {n} and 2 Sz = {twos}, so it is no "
            "orbital of electrons"
        )
    if left and right and (left[0] + n, left[1] + twos) != right[:2]:
        raise ValueError(f"site {site} has a block that does not keep the charges. {_STALE}")
    return Block(left, ELECTRON_STATES.index(_STATES[n, twos]), right, data[:, 0])


def _charge(label: Any) -> _Charge:
    """(n, 2 Sz, irrep). The class of the label is the mode that block2 runs in."""
    mode = type(label).__name__
    if mode == "SU2":
        raise ValueError(
            "this block2 MPS is in SU(2) mode, whose entries are no amplitudes. Convert it with\n"
            f"{_TO_SZ}"
        )
    if mode != "SZ":
        raise ValueError(f"this block2 MPS is in the mode {mode}, but SymmetryTypes.SZ is needed")
    return label.n, label.twos, label.pg


BLOCK2 = Reader(
    lambda obj: comes_from(obj, "block2", "MPS") or comes_from(obj, "pyblock2", "MPS"),
    lambda mps, _: from_block2(mps),
)
