"""The active cells of a MODFLOW grid, and the faces that join them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from oed.core.arrays import Indices, Mask, Matrix, Vector, column_chunks

VERTICAL, LEVEL, STAGGERED = 0, 1, 2
"""The kinds of face, numbered as MODFLOW's IHC."""

_NEAREST = 6


@dataclass(frozen=True, eq=False)
class Faces:
    """Each pair of cells that exchange water. In a vertical pair the upper cell comes first.

    Attributes:
        cells: Shape (faces, 2).
        lengths: From each of the two centres to the face, shape (faces, 2).
        width: The face's width or, if it is horizontal, its area.
        angle: Of its normal, in radians from the grid's own x axis.
        span: From the first cell's centre to the second's, in the grid's own x and y.
    """

    cells: Indices
    kind: Indices
    lengths: Matrix
    width: Vector
    angle: Vector
    span: Matrix


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A structured, vertex or unstructured grid, without its inactive cells.

    Attributes:
        shape: That of MODFLOW's arrays.
        numbers: Each cell's place in such an array, flattened.
        layer: Each cell's layer, from 1.
        outlines: Polygons in map coordinates, shape (polygons, corners, 2). A last corner repeats.
        outline: Each cell's polygon.
    """

    shape: tuple[int, ...]
    numbers: Indices
    layer: Indices
    top: Vector
    bottom: Vector
    area: Vector
    faces: Faces
    outlines: Matrix
    outline: Indices

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def thickness(self) -> Vector:
        return self.top - self.bottom

    @cached_property
    def centres(self) -> Matrix:
        """The centroid of each cell: x and y on the map, and the elevation."""
        corners = self.outlines - self.outlines[:, :1]
        following = np.roll(corners, -1, axis=1)
        cross = corners[..., 0] * following[..., 1] - corners[..., 1] * following[..., 0]
        moment = ((corners + following) * cross[..., None]).sum(axis=1)
        plan = self.outlines[:, 0] + moment / (3 * cross.sum(axis=1, keepdims=True))
        return np.column_stack([plan[self.outline], (self.top + self.bottom) / 2])

    @cached_property
    def cell_of(self) -> Indices:
        """For each place in a flattened array, its cell, or -1 if it is inactive."""
        cells = np.full(int(np.prod(self.shape)), -1)
        cells[self.numbers] = np.arange(len(self))
        return cells

    @cached_property
    def below(self) -> Indices:
        """The cell under each cell, or -1. Of several, it is the first."""
        upper, lower = self.faces.cells[self.faces.kind == VERTICAL].T
        below = np.full(len(self), -1)
        below[upper[::-1]] = lower[::-1]
        return below

    def label(self, cell: int) -> str:
        """Return a cell as MODFLOW's files name it."""
        words = (("node",), ("layer", "cell"), ("layer", "row", "column"))[len(self.shape) - 1]
        place = np.unravel_index(self.numbers[cell], self.shape)
        return ", ".join(f"{word} {index + 1}" for word, index in zip(words, place, strict=True))

    def describe_outside(self, point: Vector) -> str:
        """Say why no active cell holds a point, as the end of a sentence."""
        corners = self.outlines.reshape(-1, 2)
        place = f"at ({point[0]:.10g}, {point[1]:.10g})"
        if _holds(self.outlines, np.tile(point[:2], (len(self.outlines), 1))).any():
            return f"{place} lies where every layer is inactive."
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        return (
            f"{place} lies outside the grid, whose x runs from {west:.10g} to {east:.10g} and y "
            f"from {south:.10g} to {north:.10g} on the map."
        )

    def expanded(self, values: Vector, fill: float = np.nan) -> Matrix:
        """Return a value for each cell as one of MODFLOW's arrays."""
        array = np.full(self.shape, fill)
        array.flat[self.numbers] = values
        return array

    def cells_under(self, points: Matrix) -> Indices:
        """Return the cell of each layer that holds each x and y, or -1: shape (points, layers)."""
        plan, which = np.unique(points[:, :2], axis=0, return_inverse=True)
        found = [_locate(self.outlines[self.outline[own]], tree, plan) for own, tree in self._trees]
        cells = [np.r_[own, -1][at] for (own, _), at in zip(self._trees, found, strict=True)]
        return np.column_stack(cells)[which.ravel()]

    def cells_at(self, points: Matrix) -> Indices:
        """Return the cell that holds each point, or -1. One above its column has the highest."""
        columns = self.cells_under(points)
        top, bottom = (np.r_[level, -np.inf][columns] for level in (self.top, self.bottom))
        level = np.minimum(points[:, 2:], top.max(axis=1, keepdims=True))
        inside = (bottom <= level) & (level <= top) & (columns >= 0)
        found = columns[np.arange(len(points)), np.argmax(inside, axis=1)]
        return np.where(inside.any(axis=1), found, -1)

    @cached_property
    def _trees(self) -> list[tuple[Indices, Any]]:
        layers = [np.flatnonzero(self.layer == n) for n in range(1, self.layer.max() + 1)]
        return [(own, scipy.spatial.cKDTree(self.centres[own, :2])) for own in layers]


def _locate(polygons: Matrix, tree: Any, points: Matrix) -> Indices:
    """Return the polygon that holds each point, or -1. Most are among those with near centres."""
    found = np.full(len(points), -1)
    if not len(polygons):
        return found
    near = tree.query(points, range(1, min(_NEAREST, len(polygons)) + 1))[1]
    for tried in near.T[::-1]:
        found = np.where(_holds(polygons[tried], points), tried, found)
    left, low, high = np.flatnonzero(found < 0), polygons.min(axis=1), polygons.max(axis=1)
    for part in column_chunks(len(left), 10**7 // len(polygons)):
        own = points[left[part], None]
        rows, tried = np.nonzero(((own >= low) & (own <= high)).all(axis=2))
        inside = _holds(polygons[tried], own[rows, 0])
        found[left[part][rows[inside]]] = tried[inside]
    return found


def _holds(polygons: Matrix, points: Matrix) -> Mask:
    """Count the edges that a ray to the east crosses."""
    start = polygons - points[:, None]
    end = np.roll(start, -1, axis=1)
    cross = start[..., 0] * end[..., 1] - start[..., 1] * end[..., 0]
    straddles = (start[..., 1] > 0) != (end[..., 1] > 0)
    return (straddles & ((cross > 0) == (end[..., 1] > 0))).sum(axis=1) % 2 == 1
