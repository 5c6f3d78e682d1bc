"""The cells and faces of the packages DIS, DISV and DISU, and the time steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.core.errors import InputError
from oed.models.groundwater.modflow.cell_grid import LEVEL, VERTICAL, CellGrid, Faces
from oed.models.groundwater.modflow.description import StepTimes

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class GridOrigin:
    """Where the grid's origin lies on the map, and its rotation in degrees anticlockwise."""

    x: float = 0.0
    y: float = 0.0
    angle: float = 0.0

    def on_map(self, points: Matrix) -> Matrix:
        cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return points @ np.array([[cosine, sine], [-sine, cosine]]) + [self.x, self.y]

    def on_grid(self, points: Matrix) -> Matrix:
        return GridOrigin(angle=-self.angle).on_map(points - [self.x, self.y])


def rectangles(widths: Vector, heights: Vector) -> tuple[Matrix, Indices, Matrix]:
    """Return the vertices, corners and centres of DELR by DELC cells. Rows run south."""
    xs, ys = np.r_[0, np.cumsum(widths)], np.r_[np.cumsum(heights[::-1])[::-1], 0]
    vertices = np.column_stack([axis.ravel() for axis in np.meshgrid(xs, ys)])
    first: Indices = (
        np.arange(len(vertices), dtype=np.intp).reshape(len(ys), len(xs))[:-1, :-1].ravel()
    )
    corners: Indices = first[:, None] + np.array([0, 1, len(xs) + 1, len(xs)])
    return vertices, corners, vertices[corners].mean(axis=1)


def polygons(vertices: Any, cell2d: Any) -> tuple[Matrix, Indices, Matrix]:
    """Return the same from the blocks VERTICES and CELL2D. Short polygons repeat a corner."""
    points = np.zeros((len(vertices), 2))
    points[vertices["iv"]] = np.column_stack([vertices["xv"], vertices["yv"]])
    rows = sorted(cell2d.tolist())
    most = max(row[3] for row in rows)
    corners = [[*row[4 : 4 + row[3]], *[row[3 + row[3]]] * (most - row[3])] for row in rows]
    return (
        points,
        np.array(corners, dtype=np.intp),
        np.array([row[1:3] for row in rows], dtype=float),
    )


def layered_grid(
    plan: tuple[Matrix, Indices, Matrix],
    tops: Matrix,
    bottoms: Matrix,
    domain: Indices,
    placement: GridOrigin,
) -> CellGrid:
    """Return a grid whose layers share one plan. Water passes down through a negative `domain`."""
    vertices, corners, centres = plan
    count, kind = len(corners), domain.reshape(len(domain), -1)
    numbers = np.flatnonzero(kind > 0)
    cell_of = np.full(kind.shape, -1)
    cell_of.flat[numbers] = np.arange(len(numbers))
    area, (pairs, lengths, width, angle) = _areas(vertices[corners]), _shared_edges(*plan)
    level = cell_of[:, pairs].reshape(-1, 2)
    own = np.flatnonzero((level >= 0).all(axis=1))
    edge = own % max(len(pairs), 1)
    above, stacked = np.full(count, -1), [np.empty((0, 2), dtype=np.intp)]
    for cells, kinds in zip(cell_of, kind, strict=True):
        stacked.append(np.column_stack([above, cells])[(above >= 0) & (cells >= 0)])
        above = np.where(kinds < 0, above, cells)
    vertical = np.vstack(stacked)
    zeros = np.zeros(len(vertical))
    faces = Faces(
        np.vstack([level[own], vertical]),
        np.repeat([LEVEL, VERTICAL], [len(own), len(vertical)]),
        np.vstack([lengths[edge], np.column_stack([zeros, zeros])]),
        np.r_[width[edge], area[numbers[vertical[:, 0]] % count]],
        np.r_[angle[edge], zeros],
        np.vstack([np.diff(centres[pairs], axis=1)[edge, 0], np.zeros((len(vertical), 2))]),
    )
    layer, outline = np.divmod(numbers, count)
    top, bottom = (np.ravel(level)[numbers].astype(float) for level in (tops, bottoms))
    outlines = placement.on_map(vertices)[corners]
    return _checked(
        CellGrid(
            domain.shape, numbers, layer + 1, top, bottom, area[outline], faces, outlines, outline
        )
    )


def unstructured_grid(
    arrays: dict[str, Any], plan: tuple[Matrix, Indices, Matrix], placement: GridOrigin
) -> CellGrid:
    """Return the grid of DISU's arrays. A cell's layer is one more than that of the cell above."""
    count, neighbour = len(arrays["top"]), np.abs(arrays["ja"])
    active = np.ones(count, dtype=bool) if arrays["idomain"] is None else arrays["idomain"] > 0
    node = np.repeat(np.arange(count), arrays["iac"])
    keys = node * count + neighbour
    own = np.flatnonzero((node < neighbour) & active[node] & active[neighbour])
    order = np.argsort(keys)
    back = order[np.searchsorted(keys[order], neighbour[own] * count + node[own])]
    pairs, kind = np.column_stack([node[own], neighbour[own]]), arrays["ihc"][own]
    lengths = np.column_stack([arrays["cl12"][own], arrays["cl12"][back]]).astype(float)
    angle = 0 * own if arrays["angldegx"] is None else np.radians(arrays["angldegx"][own])
    layer = np.ones(count, dtype=np.intp)
    for upper, lower in pairs[kind == VERTICAL].tolist():
        layer[lower] = max(layer[lower], layer[upper] + 1)
    numbers = np.flatnonzero(active)
    span = np.diff(plan[2][pairs], axis=1)[:, 0]
    faces = Faces((np.cumsum(active) - 1)[pairs], kind, lengths, arrays["hwva"][own], angle, span)
    top, bottom, area = (arrays[key][numbers].astype(float) for key in ("top", "bot", "area"))
    outlines = placement.on_map(plan[0])[plan[1]]
    return _checked(
        CellGrid((count,), numbers, layer[numbers], top, bottom, area, faces, outlines, numbers)
    )


def step_times(lengths: Vector, counts: Indices, growths: Vector, steady: Mask) -> StepTimes:
    """Return the time steps of stress periods, from PERLEN, NSTP and TSMULT."""
    if counts.sum() > _MOST_STEPS:
        raise InputError(
            f"The model has {counts.sum():,} time steps, and the limit is {_MOST_STEPS:,}. Take "
            "fewer stress periods, or longer steps."
        )
    ends = []
    for start, length, count, growth in zip(
        np.cumsum(lengths) - lengths, lengths, counts, growths, strict=True
    ):
        passed = np.cumsum(float(growth) ** np.arange(count))
        ends.append(start + length * (passed / passed[-1]))
    period = np.repeat(np.arange(len(counts)), counts)
    return StepTimes(np.concatenate(ends), period, np.asarray(steady, dtype=bool)[period])


def _areas(outlines: Matrix) -> Vector:
    corners = outlines - outlines[:, :1]
    following = np.roll(corners, -1, axis=1)
    cross = corners[..., 0] * following[..., 1] - corners[..., 1] * following[..., 0]
    return np.abs(cross.sum(axis=1)) / 2


def _shared_edges(
    vertices: Matrix, corners: Indices, centres: Matrix
) -> tuple[Indices, Matrix, Vector, Vector]:
    """Return the polygons on both sides of each inner edge, and that face's measures."""
    ends = np.sort(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    real = np.flatnonzero(ends[:, 0] != ends[:, 1])
    keys = ends[real] @ [len(vertices), 1]
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(np.diff(keys[order]) == 0)
    sides = real[np.column_stack([order[twice], order[twice + 1]])]
    pairs, first = np.unique(sides // corners.shape[1], axis=0, return_index=True)
    start, end = vertices[ends[sides[first, 0]].T]
    width = np.hypot(*(end - start).T)
    normal = (end - start)[:, ::-1] * [1, -1] / width[:, None]
    lengths = np.abs(np.einsum("fsd,fd->fs", centres[pairs] - start[:, None], normal))
    return pairs, lengths, width, np.arctan2(normal[:, 1], normal[:, 0])


def _checked(grid: CellGrid) -> CellGrid:
    if not len(grid):
        raise InputError("The model has no active cell. Check IDOMAIN or IBOUND.")
    for cell in np.flatnonzero(~(grid.thickness > 0))[:1]:
        raise InputError(
            f"The active cell at {grid.label(cell)} has its top at {grid.top[cell]:g} and its "
            f"bottom at {grid.bottom[cell]:g}. Give it a thickness, or make it inactive."
        )
    return grid
