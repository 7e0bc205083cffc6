"""A guarded view of an HDF5 file: it stays inside the file, and counts sizes before reading."""

from __future__ import annotations

import io
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from replica_tn.numerics.scaled import Array
from replica_tn.readers.containers.limits import Allowance, DamagedError

_MAX_LINK_DEPTH = 16
_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, h5py.h5z.FILTER_LZF}  # others would load a plugin


@contextmanager
def open_hdf5(path: Path, allowance: Allowance) -> Iterator[Node]:
    """The root group of the file."""
    with _HeapGuard(path) as stream, h5py.File(stream, "r") as file:
        yield Node(file, allowance)


class _HeapGuard(io.FileIO):
    """Checks each heap of strings as it is read: HDF5 loops for ever on an entry of size zero."""

    def readinto(self, buffer: Any) -> int | None:
        start = self.tell()
        count = super().readinto(buffer)
        if count is not None and count >= 16 and bytes(buffer[:5]) == b"GCOL\x01":
            position, end = start + 16, start + int.from_bytes(bytes(buffer[8:16]), "little")
            while position + 16 <= end:
                self.seek(position)
                index, size = struct.unpack("<H6xQ", self.read(16))
                step = size if index == 0 else 16 + size + -size % 8  # entry 0 is the free space
                if not 0 < step <= end - position:
                    raise DamagedError("its heap of strings is broken")
                position += step
            self.seek(start + count)
        return count


class Node:
    """A group or a dataset."""

    def __init__(self, item: Any, allowance: Allowance) -> None:
        self._item, self.allowance = item, allowance

    @property
    def name(self) -> str:
        return str(self._item.name)

    @property
    def identity(self) -> object:
        """A key that is equal for all hard links to one item."""
        return self._item.id

    @property
    def is_group(self) -> bool:
        return isinstance(self._item, h5py.Group)

    def __contains__(self, key: str) -> bool:
        return self.is_group and self._item.id.links.exists(key.encode())

    def __getitem__(self, path: str | int) -> Node:
        return self._follow(str(path), 0)

    def keys(self) -> list[str]:
        return list(self._item.keys()) if self.is_group else []

    def attribute(self, key: str) -> Any:
        """An attribute as a Python value, or None."""
        exists = h5py.h5a.exists(self._item.id, key.encode())  # quicker than a failed read
        return _plain(self._item.attrs[key]) if exists else None

    def array(self) -> Array:
        """The data. A complex compound {r, i} comes back as complex numbers."""
        item = self._item
        if not isinstance(item, h5py.Dataset):
            raise DamagedError(f"{self.name} should be a dataset")
        creation = item.id.get_create_plist()
        if creation.get_layout() == h5py.h5d.VIRTUAL or creation.get_external_count():
            raise ValueError(f"{self.name} keeps its data in another file, which is not followed")
        if {creation.get_filter(i)[0] for i in range(creation.get_nfilters())} - _BUILT_IN_FILTERS:
            raise ValueError(f"{self.name} needs an HDF5 filter plugin, which is not loaded")
        is_double = item.id.get_type().equal(h5py.h5t.NATIVE_DOUBLE)  # quicker than its dtype
        shape, dtype = item.id.shape, np.dtype(float) if is_double else item.id.dtype
        self.allowance.spend(shape or (), dtype.itemsize, self.name)
        if shape is None or 0 in shape:
            return np.asarray(item[()])
        if item.id.get_storage_size() == 0:
            raise DamagedError(f"{self.name} was declared but never written")
        if dtype.kind not in "fc":
            return np.asarray(item[()])
        data, kind = np.zeros(shape, dtype), h5py.h5t.NATIVE_DOUBLE if is_double else None
        item.id.read(h5py.h5s.ALL, h5py.h5s.ALL, data, kind)
        return data

    def value(self) -> Any:
        """The data as Python values: a number, a string or a list."""
        return _plain(self.array())

    def groups(self) -> Iterator[tuple[str, Node]]:
        """(path, group) for all groups at or below this one, without entering an MPS or an MPO."""
        queue, seen = deque([("", self)]), {self._item.id}
        while queue:
            path, node = queue.popleft()
            yield path or "/", node
            if {"MPS", "MPO"} & {str(node.attribute("type")), str(node.attribute("class"))}:
                continue
            for key in node._item:
                if isinstance(node._item.get(key, getlink=True), h5py.HardLink):
                    child = Node(node._item[key], self.allowance)
                    if child.is_group and child._item.id not in seen:
                        seen.add(child._item.id)
                        queue.append((f"{path}/{key}".lstrip("/"), child))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of this group's own arrays of numbers."""
        children = {key: self._own_child(key) for key in self.keys()}
        items = {key: child._item for key, child in children.items() if child}
        datasets = {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
        return {k: d.shape for k, d in datasets.items() if d.shape and d.dtype.kind in "iufc"}

    def outward_links(self) -> list[str]:
        """The entries of this group that point to other files."""
        links = {key: self._item.get(key, getlink=True) for key in self._item}
        return [key for key, link in links.items() if isinstance(link, h5py.ExternalLink)]

    def _own_child(self, key: str) -> Node | None:
        """What a hard link leads to. By h5py's low level, since a state has thousands of blocks."""
        parent, name = self._item.id, key.encode()
        if key not in self or parent.links.get_info(name).type != h5py.h5l.TYPE_HARD:
            return None
        child = h5py.h5o.open(parent, name)
        is_dataset = isinstance(child, h5py.h5d.DatasetID)
        return Node(
            h5py.Dataset(child, readonly=True) if is_dataset else self._item[key], self.allowance
        )

    def _follow(self, path: str, depth: int) -> Node:
        """One step at a time, since HDF5 would follow a link to another file on the way."""
        node = Node(self._item.file["/"], self.allowance) if path.startswith("/") else self
        for key in (part for part in path.split("/") if part not in ("", ".")):
            if child := node._own_child(key):
                node = child
                continue
            where = f"{node.name.rstrip('/')}/{key}"
            if key not in node:
                raise DamagedError(f"{where} is missing")
            link = node._item.get(key, getlink=True)
            if not isinstance(link, h5py.SoftLink):
                raise ValueError(
                    f"{where} is an external link to another file, which is not followed"
                )
            if depth == _MAX_LINK_DEPTH:
                raise DamagedError(f"{where} is a loop of links")
            node = node._follow(link.path, depth + 1)
        return node


def from_blocks(
    blocks: Sequence[tuple[Sequence[int], Array]], edges: Sequence[list[int]], node: Node
) -> Array:
    """The dense tensor of (block position, data) pairs, given each axis's block edges."""
    if any(axis[0] != 0 or axis != sorted(axis) for axis in edges):
        raise DamagedError(f"{node.name} has blocks that are out of order")
    dtype = np.result_type(float, *{data.dtype for _, data in blocks})
    shape = [axis[-1] for axis in edges]
    node.allowance.spend(shape, dtype.itemsize, node.name)
    dense = np.zeros(shape, dtype)
    for position, data in blocks:
        places = list(zip(edges, position, strict=True))
        if not all(0 <= i < len(axis) - 1 for axis, i in places):
            raise DamagedError(f"{node.name} has a block outside its legs")
        target = dense[tuple(slice(*axis[i : i + 2]) for axis, i in places)]
        if target.shape != data.shape or target.any():
            raise DamagedError(f"{node.name} has a block that does not fit its place")
        target[...] = data
    return dense


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value
