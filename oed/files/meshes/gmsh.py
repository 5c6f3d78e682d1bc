"""Gmsh files of the versions 2 and 4, as text or binary.

meshio keeps only the first physical group of an entity, fails on entities in none, and allocates
whatever a damaged count asks for. Hence this reader.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix
from oed.core.errors import InputError, warn
from oed.files.meshes.elements import DIMENSIONS, ElementBlock, StoredMesh
from oed.files.text import decode

# For each kind of cell, its type numbers with their counts of nodes.
_TYPES_BY_KIND = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "wedge": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {n: (kind, size) for kind, sizes in _TYPES_BY_KIND.items() for n, size in sizes.items()}
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d+)?)\s+([01])\s+([48])\s")
_NAME = re.compile(r'^ *(\d)[ \t]+(\d{1,12})[ \t]+"?(.*?)"?\s*$', re.M)

_Tagged = tuple[str, Indices, tuple[int, ...]]
"""A kind of cell, the tags of some cells' nodes, and their physical groups."""


def read_gmsh(path: Path, content: bytes) -> StoredMesh:
    """Return the cells, each with the names and the numbers of all its physical groups."""
    header = _FORMAT.search(content[:10_000])
    if not (header and header[2] == b"1"):
        content = decode(content, str(path)).encode()
        header = _FORMAT.search(content)
    if not header or header[1][:1] not in b"24":
        raise InputError("its $MeshFormat is not of version 2 or 4. Export it again.")
    file = _File(content, float(header[1]), header[2] == b"1", int(header[3]))
    if file.is_binary and content[header.end() : header.end() + 4] != b"\1\0\0\0":
        raise InputError("its bytes are in another machine's order. Export it as text.")
    if file.has("PartitionedEntities"):
        raise InputError("it is partitioned. Export it as one part.")
    if file.has("ParametricNodes"):
        raise InputError("it has $ParametricNodes. Export it in version 4, or without them.")
    if file.has("Periodic"):
        warn(f"{path}: $Periodic is not applied, so those sides are not joined to each other.")
    tags, points = _nodes_2(file) if file.version < 4 else _nodes_4(file)
    order = np.argsort(tags)
    known = tags[order]
    if not len(known) or (np.diff(known) == 0).any():
        raise InputError("it has no nodes, or gives one twice. Export it again.")
    listed = decode(file.body("PhysicalNames"), str(path)) if file.has("PhysicalNames") else ""
    names = {(int(dimension), int(tag)): name for dimension, tag, name in _NAME.findall(listed)}
    blocks = []
    for kind, nodes, physical in _elements_2(file) if file.version < 4 else _elements_4(file):
        found = np.searchsorted(known, nodes).clip(max=len(known) - 1)
        if (known[found] != nodes).any():
            raise InputError("a cell names a vertex that does not exist. Export it again.")
        # A negative number only turns the cell round.
        numbers = [abs(tag) for tag in physical if tag]
        groups = [g for n in numbers for g in (names.get((DIMENSIONS[kind], n)), str(n)) if g]
        blocks.append(ElementBlock.of(kind, order[found], tuple(groups)))
    if names and not any(block.groups for block in blocks):
        warn(f"{path}: its physical groups are empty, as after Mesh.SaveAll in version 2.")
    return StoredMesh(points, blocks)


class _File:
    """A file's sections, and a place in the one that is being read."""

    def __init__(self, content: bytes, version: float, is_binary: bool, size: int) -> None:
        self._content, self.version, self.is_binary = content, version, is_binary
        self._types = {"int": "<i4", "size": f"<i{size}", "float": "<f8"}
        self._name, self._at = "", 0
        self._data: Any = b""

    def has(self, name: str) -> bool:
        return f"${name}".encode() in self._content

    def body(self, name: str) -> bytes:
        start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), self._content)
        end = self._content.find(f"$End{name}".encode(), start.end()) if start else -1
        if not start or end < 0:
            raise InputError(f"it ends before $End{name}. Check that the file is whole.")
        if self._content.find(start[0], end) >= 0:
            raise InputError(f"it has ${name} twice. Merge the parts in Gmsh, and export it.")
        return self._content[start.end() : end]

    def open(self, name: str) -> None:
        self._name, self._at, self._data = name, 0, self.body(name)
        if not self.is_binary:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")  # NumPy 1 only warns of text that is left over.
                    self._data = np.fromstring(self._data, sep=" ")
            except (ValueError, DeprecationWarning):
                raise self.damaged() from None

    def count_line(self) -> int:
        """Version 2 gives a section's count as text, even in a binary file."""
        if not self.is_binary:
            return self.ints("size", 1)[0]
        line = self._data[:20].partition(b"\n")[0]
        if not line.strip().isdigit():
            raise self.damaged()
        self._at = len(line) + 1
        return int(line)

    def take(self, kind: str, count: int) -> Any:
        """Return the next numbers: each an `int`, a `size` or a `float`."""
        values = self._advance(np.dtype(self._types[kind]), count)
        if kind == "float":
            return values
        if not self.is_binary and not ((np.abs(values) < 2**53).all() and not (values % 1).any()):
            raise self.damaged()
        return values.astype(np.int64)

    def ints(self, kind: str, count: int) -> list[int]:
        return self.take(kind, count).tolist()

    def tagged_points(self, count: int, extra: int = 0) -> tuple[Indices, Matrix]:
        """Return rows of a tag, a position, and some parametric coordinates that are dropped."""
        if self.is_binary:
            rows = self._advance(np.dtype([("tag", "<i4"), ("at", "<f8", 3 + extra)]), count)
            return rows["tag"], rows["at"][:, :3]
        rows = self.take("float", count * (4 + extra)).reshape(count, 4 + extra)
        return rows[:, 0], rows[:, 1:4]

    def rest(self) -> Indices:
        return self.take("int", (len(self._data) - self._at) // (4 if self.is_binary else 1))

    def close(self, is_counted: bool = True) -> None:
        if not is_counted or len(self._data) - self._at > 2 * self.is_binary:
            raise self.damaged()

    def damaged(self) -> InputError:
        return InputError(f"${self._name} does not hold what its counts say. Export it again.")

    def _advance(self, kind: Any, count: int) -> Any:
        start, end = self._at, self._at + count * (kind.itemsize if self.is_binary else 1)
        if not start <= end <= len(self._data):
            raise self.damaged()
        self._at, part = end, self._data[start:end]
        return np.frombuffer(part, kind) if self.is_binary else part


def _cell_type(number: int) -> tuple[str, int]:
    if number not in _TYPES:
        raise InputError(f"it has cells of Gmsh's type {number}. Mesh it at first or second order.")
    return _TYPES[number]


def _nodes_2(file: _File) -> tuple[Indices, Matrix]:
    file.open("Nodes")
    nodes = file.tagged_points(file.count_line())
    file.close()
    return nodes


def _elements_2(file: _File) -> Iterator[_Tagged]:
    file.open("Elements")
    count, numbers, at = file.count_line(), file.rest().tolist(), 0
    runs: list[tuple[tuple[int, int], list[int]]] = []
    while at + 3 <= len(numbers):
        # Text gives the type and the count of tags for each cell, and binary for a run of them.
        first, second, tags = numbers[at : at + 3]
        number, cells, skip = (first, second, 1) if file.is_binary else (second, 1, 0)
        size, at = _cell_type(number)[1], at + 3
        if tags < 0 or not 0 <= cells * (skip + tags + size) <= len(numbers) - at:
            raise file.damaged()
        for _ in range(cells):
            key = number, numbers[at + skip] if tags else 0
            if not runs or runs[-1][0] != key:
                runs.append((key, []))
            at += skip + tags + size
            runs[-1][1].extend(numbers[at - size : at])
        count -= cells
    file.close(count == 0 and at == len(numbers))
    # A cell in two groups is listed twice, which makes runs of one.
    if len(runs) > len(dict(runs)):
        merged: dict[tuple[int, int], list[int]] = defaultdict(list)
        for key, nodes in runs:
            merged[key] += nodes
        runs = list(merged.items())
    for (number, physical), nodes in runs:
        kind, size = _TYPES[number]
        yield kind, np.reshape(nodes, (-1, size)), (physical,)


def _block_headers(file: _File, name: str) -> Iterator[tuple[int, int, int, int]]:
    """Yield each block's dimension, entity, type or parametric flag, and count."""
    file.open(name)
    blocks, total = file.ints("size", 4 if file.version > 4 else 2)[:2]
    for _ in range(blocks):
        first, second, third = file.ints("int", 3)
        (count,) = file.ints("size", 1)
        dimension, entity = (first, second) if file.version > 4 else (second, first)
        if not 0 <= dimension <= 3:
            raise file.damaged()
        total -= count
        yield dimension, entity, third, count
    file.close(total == 0)


def _nodes_4(file: _File) -> tuple[Indices, Matrix]:
    parts = [(np.zeros(0, np.int64), np.zeros((0, 3)))]
    for dimension, _, is_parametric, count in _block_headers(file, "Nodes"):
        extra = dimension if is_parametric else 0
        if file.version > 4:
            tags, rows = file.take("size", count), file.take("float", count * (3 + extra))
            parts.append((tags, rows.reshape(count, 3 + extra)[:, :3]))
        else:
            parts.append(file.tagged_points(count, extra))
    return np.concatenate([tags for tags, _ in parts]), np.vstack([at for _, at in parts])


def _elements_4(file: _File) -> Iterator[_Tagged]:
    groups = _entities(file) if file.has("Entities") else {}
    for dimension, entity, number, count in _block_headers(file, "Elements"):
        kind, size = _cell_type(number)
        rows = file.take("size" if file.version > 4 else "int", count * (1 + size))
        yield kind, rows.reshape(count, 1 + size)[:, 1:], groups.get((dimension, entity), ())


def _entities(file: _File) -> dict[tuple[int, int], tuple[int, ...]]:
    file.open("Entities")
    groups = {}
    for dimension, count in enumerate(file.ints("size", 4)):
        for _ in range(count):
            (tag,) = file.ints("int", 1)
            file.take("float", 3 if dimension == 0 and file.version > 4 else 6)
            groups[dimension, tag] = tuple(file.ints("int", file.ints("size", 1)[0]))
            if dimension:
                file.take("int", file.ints("size", 1)[0])
    file.close()
    return groups
