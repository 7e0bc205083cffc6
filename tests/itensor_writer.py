"""Write an MPS the way ITensors.jl does, with its axes in random order."""

import itertools

import numpy as np


def write_itensor(parent, name, arrays, blocks=False, storage_key="storage", kind="MPS", tags=None):
    """With ``blocks``, each index is split in two, and only the non-zero blocks are stored.

    ``tags`` has one more tag for each site.
    """
    rng = np.random.default_rng(0)
    group = typed(parent, name, kind)
    group["length"] = len(arrays)
    for site, array in enumerate(arrays):
        # Links share an id and differ in prime level or tags only, as after prime() or addtags().
        indices = [
            (7, site // 2, f"Link,{site % 2}"),
            (100 + site, 0, f"{tags[site]},Site" if tags else "Site"),
            (7, (site + 1) // 2, f"Link,{(site + 1) % 2}"),
        ]
        kept = [
            axis
            for axis in rng.permutation(3)
            if (axis, site) not in ((0, 0), (2, len(arrays) - 1))
        ]
        array = array.transpose(*kept, *set(range(3)) - set(kept)).reshape(
            [array.shape[a] for a in kept]
        )
        spaces = [[dim // 2, dim - dim // 2] if dim > 1 else [1] for dim in array.shape]
        tensor = typed(group, f"MPS[{site + 1}]", "ITensor")
        tensor["inds/length"] = len(kept)
        for position, axis in enumerate(kept):
            index = typed(tensor["inds"], f"index_{position + 1}", "Index")
            identity, index["plev"], own_tags = indices[axis]
            index["id"], index["dim"], index["dir"] = np.uint64(identity), array.shape[position], 0
            index["tags/tags"] = np.bytes_(own_tags)
            if blocks:
                index["space/dims"] = spaces[position]
        element = "ComplexF64" if np.iscomplexobj(array) else "Float64"
        storage = typed(tensor, storage_key, f"{'BlockSparse' if blocks else 'Dense'}{{{element}}}")
        if not blocks:
            storage["data"] = array.ravel(order="F")
            continue
        data, offsets = [], []
        for block in itertools.product(*(range(len(space)) for space in spaces)):
            part = array[
                tuple(
                    slice(sum(s[:i]), sum(s[: i + 1])) for s, i in zip(spaces, block, strict=True)
                )
            ]
            if part.any():
                offsets += [*(i + 1 for i in block), len(data)]
                data += part.ravel(order="F").tolist()
        storage["data"], storage["offsets"], storage["ndims"] = data, offsets, len(kept)


def write_fermions(
    parent, vector, orders, automatic, arrows=None, modulus=-1, tag="Fermion", counts=(0, 1)
):
    """An MPS with a particle number, whose bond states are the basis states of the sites before.

    ``orders`` has each tensor's axes, and ``counts`` the particles in each state of a site.
    ``arrows`` has the ``dir`` of each link on its left tensor.
    """
    n, d = vector.ndim, len(counts)
    group = typed(parent, "psi", "MPS")
    group["length"] = n
    bonds = [[sum(s) for s in itertools.product(counts, repeat=j)] for j in range(n)]
    for j in range(n):
        legs = {"s": (100 + j, f"{tag},Site,n={j + 1}", counts, 1)}
        if j:
            legs["l"] = (j, f"Link,l={j}", bonds[j], -arrows[j - 1] if arrows else 0)
        if j < n - 1:
            legs["r"] = (j + 1, f"Link,l={j + 1}", bonds[j + 1], arrows[j] if arrows else 0)
        order = [name for name in orders[j] if name in legs]
        tensor = typed(group, f"MPS[{j + 1}]", "ITensor")
        tensor["inds/length"] = len(order)
        for axis, name in enumerate(order):
            index = tensor.create_group(f"inds/index_{axis + 1}")
            index["id"], index["tags/tags"], charges, index["dir"] = legs[name]
            index["plev"], index["dim"], index["space/dims"] = 0, len(charges), [1] * len(charges)
            for block, charge in enumerate(charges, 1):
                index[f"space/QN[{block}]/vals"] = [charge, 5, 0, 0]
                index[f"space/QN[{block}]/mods"] = [modulus, 1, 0, 0]
        data, offsets = [], []
        for left, s in np.ndindex(d**j, d):
            at = {"l": left, "s": s, "r": d * left + s}
            odd = [name for name in order if legs[name][2][at[name]] % 2]
            swaps = sum("lsr".find(a) > "lsr".find(b) for a, b in itertools.combinations(odd, 2))
            swaps += "r" in odd and legs["r"][3] == 1
            if value := (vector.flat[at["r"]] if j == n - 1 else 1.0):
                offsets += [*(at[name] + 1 for name in order), len(data)]
                data.append(value * (-1) ** (swaps * automatic))
        storage = typed(tensor, "storage", "BlockSparse{Float64}")
        storage["data"], storage["offsets"] = data, offsets


def typed(parent, name, kind):
    group = parent.create_group(name)
    group.attrs["type"], group.attrs["version"] = np.bytes_(kind), 1
    return group


def write_operator(parent, name, arrays, tags=None):
    """An MPO of arrays [left, row, column, right]. The row has the prime level 1."""
    rng, group = np.random.default_rng(0), typed(parent, name, "MPO")
    group["length"] = len(arrays)
    for site, array in enumerate(arrays):
        own = f"{tags[site] if tags else 'Qubit'},Site"
        legs = [
            (site, 0, "Link"),
            (100 + site, 1, own),
            (100 + site, 0, own),
            (site + 1, 0, "Link"),
        ]
        kept = [axis for axis in rng.permutation(4) if array.shape[axis] > 1]
        tensor = typed(group, f"MPO[{site + 1}]", "ITensor")
        tensor["inds/length"] = len(kept)
        for position, axis in enumerate(kept):
            index = typed(tensor["inds"], f"index_{position + 1}", "Index")
            index["id"], index["plev"], index["tags/tags"] = legs[axis]
            index["dim"], index["dir"] = array.shape[axis], 0
        data = array.transpose(*kept, *set(range(4)) - set(kept)).ravel(order="F")
        typed(tensor, "storage", "Dense{ComplexF64}")["data"] = data
