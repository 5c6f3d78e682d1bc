"""The binary matrix files of PEST and PEST++. Each starts with three 32-bit integers.

    JCO       -columns, -rows, count. Then records of a position, from 1 and down the columns,
              and a value. Then the columns' names in 12 characters, and the rows' in 20.
    JCB       columns, rows, count. Then records of a row and a column, from 0, and a value.
              Then the names in 200 characters.
    dense     0, -columns, -columns. Then the length of each column's name, and those names.
              Then for each row the length of its name, the name, and its values.

Some Fortran compilers put a record's length before and after each record of a JCO file.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError, warn
from oed.files.pest.named_matrix import CHUNK_VALUES, NamedMatrix

_JCO = np.dtype([("position", "<i4"), ("value", "<f8")])
_JCB = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])
_FRAMED_JCO = np.dtype([("", "<i4"), ("position", "<i4"), ("value", "<f8"), ("", "<i4")])
_SHORT_NAMES, _LONG_NAMES = (12, 20), (200, 200)
_LONGEST_NAME = 10_000
_COPY_AGAIN = "Copy it again, or let the program that writes it finish."


@dataclass(frozen=True, eq=False)
class RecordFile(NamedMatrix):
    """A JCO or JCB file. It is read in pieces, so that only the wanted rows take memory."""

    record: np.dtype[Any]
    start: int
    count: int

    def copy_into(self, target: Matrix, row_places: Indices, column_places: Indices) -> None:
        for rows, columns, values in self._entries():
            rows, columns = row_places.take(rows), column_places.take(columns)
            kept = (rows | columns) >= 0
            if not kept.all():
                rows, columns, values = rows[kept], columns[kept], values[kept]
            target[rows, columns] = values

    def to_compact(self) -> Matrix | sparse.csr_array:
        shape = len(self.rows), len(self.columns)
        if not 0 < self.count < shape[0] * shape[1] / 4:
            return self.to_array()
        rows, columns, values = map(np.concatenate, zip(*self._entries(), strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=shape)

    def _entries(self) -> Iterator[tuple[Indices, Indices, Vector]]:
        with self.path.open("rb") as file:
            file.seek(self.start)
            for first in range(0, self.count, CHUNK_VALUES):
                records = np.fromfile(file, self.record, min(CHUNK_VALUES, self.count - first))
                if self.record == _JCB:
                    rows, columns = records["row"].copy(), records["column"].copy()
                else:
                    positions = records["position"] - 1
                    columns = positions // len(self.rows)
                    rows = positions - columns * len(self.rows)
                # Seen as unsigned, a negative index is too large as well.
                outside = rows.view("u4") >= len(self.rows)
                outside |= columns.view("u4") >= len(self.columns)
                if outside.any():
                    raise InputError(
                        f"{self.path} is damaged: value {first + 1 + int(outside.argmax()):,} lies "
                        f"outside its {len(self.rows):,} rows and {len(self.columns):,} columns. "
                        + _COPY_AGAIN
                    )
                yield rows, columns, records["value"]


@dataclass(frozen=True, eq=False)
class DenseFile(NamedMatrix):
    """A file in the dense format of PEST++, with the offset of each row's values."""

    offsets: list[int]

    def copy_into(self, target: Matrix, row_places: Indices, column_places: Indices) -> None:
        kept = np.flatnonzero(column_places >= 0)
        places = column_places[kept]
        with self.path.open("rb") as file:
            for row in np.flatnonzero(row_places >= 0):
                file.seek(self.offsets[row])
                target[row_places[row], places] = np.fromfile(file, "<f8", len(self.columns))[kept]


def open_binary(path: Path, *, forgive_last_row: bool = False) -> NamedMatrix:
    """Read the names in a binary matrix file, whose format its first bytes tell.

    Args:
        forgive_last_row: Only warn if a dense file ends within a row, as when a run was stopped.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        head = struct.unpack("<7i", file.read(28).ljust(28, b"\0"))
        if size < 12:
            raise _truncated(path, "it ends within its header")
        if head[0] == 0 and head[1] < 0:
            return _open_dense(path, file, size, -head[1], forgive_last_row)
        if (head[0], head[3], head[4]) == (8, 8, 4) and head[1] < 0:
            return _open_records(path, file, size, (-head[1], abs(head[2]), head[5]), _FRAMED_JCO)
        shape = abs(head[0]), abs(head[1]), head[2]
        return _open_records(path, file, size, shape, _JCO if head[0] < 0 else _JCB)


def _open_records(
    path: Path, file: BinaryIO, size: int, header: tuple[int, int, int], record: np.dtype[Any]
) -> RecordFile:
    columns, rows, count = header
    if not (columns and rows and 0 <= count <= columns * rows):
        raise _foreign(path)
    start, frame = (28, 4) if record == _FRAMED_JCO else (12, 0)
    names_at = start + count * record.itemsize
    usual_first = (_LONG_NAMES, _SHORT_NAMES) if record == _JCB else (_SHORT_NAMES, _LONG_NAMES)
    sizes = [
        names_at + columns * (widths[0] + 2 * frame) + rows * (widths[1] + 2 * frame)
        for widths in usual_first
    ]
    if size not in sizes:
        promise = (
            f"its header promises {rows:,} rows, {columns:,} columns and {count:,} values, in "
            f"{sizes[0]:,} bytes, and it has {size:,}"
        )
        if size < sizes[0]:
            raise _truncated(path, promise)
        raise InputError(f"{path} is damaged: {promise}. Copy it again, in binary mode.")
    if record != _JCB and rows * columns >= 2**31:
        raise InputError(
            f"{path}: the JCO format cannot number {rows:,} x {columns:,} values. Save the matrix "
            "in the JCB format of PEST++."
        )
    file.seek(names_at)
    names = []
    for number, width in zip((columns, rows), usual_first[sizes.index(size)], strict=True):
        fields = (file.read(width + 2 * frame)[frame : frame + width] for _ in range(number))
        names.append([_name(field, path) for field in fields])
    return RecordFile(path, names[1], names[0], record, start, count)


def _open_dense(path: Path, file: BinaryIO, size: int, width: int, forgive: bool) -> DenseFile:
    if size < 12 + 4 * width:
        raise _truncated(path, f"it ends within the names of its {width:,} columns")
    file.seek(12)
    lengths = np.frombuffer(file.read(4 * width), "<i4").tolist()
    if not 0 < min(lengths) <= max(lengths) <= _LONGEST_NAME:
        raise _foreign(path)
    if size < file.tell() + sum(lengths):
        raise _truncated(path, f"it ends within the names of its {width:,} columns")
    columns = [_name(file.read(length), path) for length in lengths]
    rows: list[str] = []
    offsets = []
    while (left := size - file.tell()) > 0:
        length = int.from_bytes(file.read(4), "little", signed=True)
        if left >= 4 and not 0 < length <= _LONGEST_NAME:
            raise InputError(f"{path} is damaged after row {len(rows):,}. {_COPY_AGAIN}")
        if left < 4 + max(length, 0) + 8 * width:
            if not (forgive and rows):
                raise _truncated(path, f"it ends within row {len(rows) + 1:,}")
            warn(f"{path} is truncated within row {len(rows) + 1:,}, which is left out.")
            break
        rows.append(_name(file.read(length), path))
        offsets.append(file.tell())
        file.seek(8 * width, 1)
    if not rows:
        raise _truncated(path, "it ends before its first row")
    return DenseFile(path, rows, columns, offsets)


def _name(field: bytes, path: Path) -> str:
    field = field.partition(b"\0")[0].strip()
    try:
        name = field.decode()
    except UnicodeDecodeError:
        name = field.decode("cp1252", "replace")
    if not name or not name.isprintable():
        raise InputError(f"{path} is damaged: {field[:20]!r} is not a name. {_COPY_AGAIN}")
    return name.lower()


def _truncated(path: Path, sign: str) -> InputError:
    return InputError(f"{path} is truncated: {sign}. {_COPY_AGAIN}")


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not a matrix in a format of PEST or PEST++, or its header is damaged. "
        "Name a .jco, .jcb, .bin, .mat or .csv file."
    )
