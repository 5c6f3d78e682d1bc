"""One rank's part of a field, and the whole of it for the few calls that need that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks
from oed.core.space import Space
from oed.fenics.layout import FieldLayout

_DRAWN_AT_ONCE = 2**16


def field_space(layout: FieldLayout, mass: Any, volumes: Vector) -> Space:
    """Return the space that has this mass matrix, whose rows sum to `volumes`."""
    points, cells = layout.points(), layout.cells()
    if not layout.is_partitioned:
        return Space(points, mass, cells)
    whole = _whole_space(layout, {"points": points, "mass": volumes, "cells": cells})
    return PartitionedSpace(points, mass, layout=layout, unpartitioned=whole)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedSpace(Space):
    """This rank's part of a field. Every method but `scatter` and `white_noise` is collective."""

    layout: FieldLayout
    unpartitioned: Space

    @property
    def comm(self) -> Any:
        return self.layout.comm

    @property
    def whole(self) -> Space:
        return self.unpartitioned

    def apply_mass(self, block: Block) -> Block:
        return super().apply_mass(block) if np.ndim(self.mass) == 1 else self.mass @ block

    def total(self, partial: Any) -> Any:
        return self.layout.total(partial)

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        def skip(values: int) -> None:
            for piece in column_chunks(values, _DRAWN_AT_ONCE):
                rng.standard_normal(piece.stop - piece.start)

        # Every rank runs through the whole stream, so that draws do not depend on the partition.
        noise, part = np.empty((self.size, count)), self.layout.part
        for column in range(count):
            skip(part.start)
            noise[:, column] = rng.standard_normal(self.size)
            skip(self.whole.size - part.stop)
        return noise

    def gather(self, field: Vector) -> Vector:
        return np.concatenate(self.layout.collect(field))

    def gather_on_first(self, field: Vector) -> Vector:
        return np.concatenate(self.comm.gather(field) or [field[:0]])

    def scatter(self, whole: Vector) -> Vector:
        return whole[self.layout.part].copy()


def _whole_space(layout: FieldLayout, parts: dict[str, Any]) -> Space:
    """The first rank writes the results, so it alone holds the whole mesh from the start.

    The second keeps a copy of the first's part, so that the others can do without the first.
    """
    comm = layout.comm
    others = comm.Split(min(comm.rank, 1))
    gathered = {name: comm.gather(part) for name, part in parts.items()}
    firsts = comm.scatter([parts if rank == 1 else None for rank in range(comm.size)])
    if comm.rank == 0:
        others.Free()
        return Space(**{name: _joined(pieces) for name, pieces in gathered.items()})
    return _FetchedSpace(others, [own for own in (firsts, parts) if own], int(layout.starts[-1]))


class _FetchedSpace(Space):
    """The whole space on any rank but the first. They fetch an array together, at its first use."""

    _others: Any
    _parts: list[dict[str, Any]]
    _size: int

    def __init__(self, others: Any, parts: list[dict[str, Any]], size: int) -> None:
        vars(self).update(_others=others, _parts=parts, _size=size)

    def __repr__(self) -> str:
        return f"Space of {self._size} unknowns"

    @property
    def size(self) -> int:
        return self._size

    @cached_property
    def points(self) -> Matrix:  # type: ignore[override]
        return self._fetch("points")

    @cached_property
    def mass(self) -> Vector:  # type: ignore[override]
        return self._fetch("mass")

    @cached_property
    def cells(self) -> Indices | None:  # type: ignore[override]
        return self._fetch("cells")

    def _fetch(self, name: str) -> Any:
        held = self._others.allgather([part[name] for part in self._parts])
        return _joined([piece for pieces in held for piece in pieces])


def _joined(pieces: list[Any]) -> Any:
    return None if pieces[0] is None else np.concatenate(pieces)
