"""Write an MPS the way ITensors.jl does, with its axes in random order."""

import itertools

import numpy as np


def write_itensor(parent, name, arrays, blocks=False, storage_key="storage", kind="MPS"):
    """With ``blocks``, each index is split in two, and only the non-zero blocks are stored."""
    rng = np.random.default_rng(0)
    group = typed(parent, name, kind)
    group["length"] = len(arrays)
    for site, array in enumerate(arrays):
        # Links share an id and differ in prime level or tags only, as after prime() or addtags().
        indices = [
            (7, site // 2, f"Link,{site % 2}"),
            (100 + site, 0, "Site"),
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
            identity, index["plev"], tags = indices[axis]
            index["id"], index["dim"], index["dir"] = np.uint64(identity), array.shape[position], 0
            index["tags/tags"] = np.bytes_(tags)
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


def typed(parent, name, kind):
    group = parent.create_group(name)
    group.attrs["type"], group.attrs["version"] = np.bytes_(kind), 1
    return group
