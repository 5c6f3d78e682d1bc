"""Take a grid's values at points of a domain. No cell outside the domain counts."""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.core.errors import InputError, warn
from oed.fem.mesh import Mesh
from oed.fem.probes import locate
from oed.files.grids.grid import Grid
from oed.files.markers import likely_markers

# How near a cell's edge, as a share of the cell, a point counts as on it.
_ON_EDGE = 1e-6
# The share of a cell by which rounding in a header may have shifted a grid.
_ROUNDING = 0.01


def sample_grid(
    grid: Grid,
    points: Matrix,
    scale: str,
    logarithm: bool,
    box: tuple[Vector, Vector] | None = None,
    mesh: Mesh | None = None,
) -> Vector:
    """Return a grid's quantity at the points, or with `logarithm` its natural logarithm.

    A point takes the value of its cell, or the mean of the cells that meet there, or if those
    have no data the mean of the cells around it.

    Args:
        box: What a grid without coordinates is laid over. By default, the box of the points.
        mesh: The domain. Points on its boundary take only the cells on their inner side.
    """
    if not len(points):
        return np.zeros(0)
    grid = _laid_out(grid, points, box or (points.min(axis=0), points.max(axis=0)))
    position = _in_cells(grid, points)
    rows, cells = _touching(grid, position, _ON_EDGE)
    if mesh is not None and (nodes := _as_nodes(mesh, points)) is not None:
        rows, cells = _from_inside(grid, mesh, nodes, position, rows, cells)
    elif mesh is not None:
        is_inside = _is_inside(grid, mesh, cells)
        kept = is_inside | ~np.isin(rows, rows[is_inside])
        rows, cells = rows[kept], cells[kept]
    has_data = ~np.isnan(grid.values.flat[cells])
    holes = np.unique(cells[~has_data])
    if mesh is not None:
        has_data &= ~_is_filler(grid, mesh, cells)
    rows, cells = rows[has_data], cells[has_data]

    gaps = np.flatnonzero(np.bincount(rows, minlength=len(points)) == 0)
    near, around = _around(grid, position[gaps], mesh)
    rows, cells = np.r_[rows, gaps[near]], np.r_[cells, around]
    counts = np.bincount(rows, minlength=len(points))
    if not counts.all():
        place = ", ".join(f"{value:.10g}" for value in points[np.argmin(counts)])
        raise InputError(
            f"{grid.source} has no data at ({place}), which is in the domain. "
            "Fill those cells, or leave them out of the domain."
        )
    check_markers(grid, cells)
    _warn_of_holes(grid, holes, mesh)
    values = rescaled(grid.values.flat[cells], scale, logarithm, grid.source)
    return np.bincount(rows, values) / counts


def check_markers(grid: Grid, cells: Indices) -> None:
    """Refuse a mark of no data among the cells that are used, unless the user named another."""
    marked = cells[:0] if grid.has_marker else cells[likely_markers(grid.values.flat[cells])]
    if len(marked):
        value = grid.values.flat[marked[0]]
        raise InputError(
            f"{grid.source} holds {value:.8g}, a usual mark of no data, in "
            f"{grid.name_cell(int(marked[0]))}. Fill it in, or set `nodata` = "
            f"{value:.8g}. If it is a real value, set it to another."
        )


def rescaled(values: Matrix, scale: str, logarithm: bool, source: str) -> Matrix:
    """Turn values on the given scale into the quantity, or into its natural logarithm."""
    if scale == "linear" and not logarithm:
        return values
    if scale == "linear":
        if (values <= 0).any():
            raise InputError(
                f"{source} holds {np.nanmin(values):g}, which has no logarithm. If the values are "
                'logarithms already, set `scale` = "ln" or "log10"; if that one marks a cell '
                "without data, set `nodata`."
            )
        return np.log(values)
    natural = values * (math.log(10) if scale == "log10" else 1.0)
    if (np.abs(natural) > 200).any():
        raise InputError(
            f"{source} holds {np.nanmax(np.abs(values)):g} or its negative, which is too large "
            f"for the scale {scale}. Check `scale` and `nodata`."
        )
    return natural if logarithm else np.exp(natural)


def _laid_out(grid: Grid, points: Matrix, box: tuple[Vector, Vector]) -> Grid:
    """Return the grid with coordinates along each axis of the domain, which it must cover."""
    grid = grid.reduced(points.shape[1])
    placed = grid.stretched(*box)
    own = placed.from_site(points)
    for name, edges, along in zip("xyz", placed.edges, own.T, strict=False):
        slack = _ROUNDING * np.diff(edges).max()
        if along.min() < edges[0] - slack or along.max() > edges[-1] + slack:
            axis = name if placed.is_aligned else f"its own {name}"
            miss = (
                f"{grid.source} runs from {edges[0]:.10g} to {edges[-1]:.10g} in {axis}, but the "
                f"domain from {along.min():.10g} to {along.max():.10g}"
            )
            if not grid.is_movable or grid.to_map is not None:
                raise InputError(
                    f"{miss}. Give a grid that covers the domain. If it is in another coordinate "
                    "system, name that with `crs`."
                )
            warn(f"{miss}, so it is laid over the domain's box instead.")
            return replace(grid, placed=False, crs=None).stretched(*box)
    return placed


def _in_cells(grid: Grid, points: Matrix) -> Matrix:
    """Return coordinates that count cells from the grid's corner."""
    axes = zip(grid.from_site(points).T, grid.edges, strict=True)
    return np.column_stack([np.interp(at, edges, np.arange(len(edges))) for at, edges in axes])


def _cell_at(grid: Grid, position: Matrix) -> Indices:
    indices = tuple(np.floor(position).astype(np.intp).T)
    return np.ravel_multi_index(indices, grid.values.shape, "clip")


def _touching(grid: Grid, position: Matrix, reach: float) -> tuple[Indices, Indices]:
    """Return pairs of a point and a cell that lies within reach of it."""
    steps = list(itertools.product((-reach, reach), repeat=position.shape[1]))
    cells = np.concatenate([_cell_at(grid, position + step) for step in steps])
    return np.tile(np.arange(len(position)), len(steps)), cells


def _as_nodes(mesh: Mesh, points: Matrix) -> Indices | None:
    """Return each node's row among the points, if those are the nodes in any order."""
    if points.shape != mesh.points.shape:
        return None
    if np.array_equal(points, mesh.points):
        return np.arange(len(points))
    gaps, rows = scipy.spatial.cKDTree(points).query(mesh.points)
    return rows if gaps.max() <= 1e-9 * np.ptp(points, axis=0).max() else None


def _from_inside(
    grid: Grid, mesh: Mesh, nodes: Indices, position: Matrix, rows: Indices, cells: Indices
) -> tuple[Indices, Indices]:
    """Give each point at a boundary node the cells into which that node's elements reach."""
    row_of = np.full(len(mesh.points), -1)
    row_of[mesh.boundary_facets] = nodes[mesh.boundary_facets]
    elements, corners = np.nonzero(row_of[mesh.cells] >= 0)
    own = row_of[mesh.cells[elements, corners]]
    inwards = _in_cells(grid, mesh.points[mesh.cells[elements]].mean(axis=1)) - position[own]
    inwards *= _ROUNDING / np.abs(inwards).max(axis=1, keepdims=True, initial=_ROUNDING)
    pairs = np.unique(np.column_stack([own, _cell_at(grid, position[own] + inwards)]), axis=0)
    others = ~np.isin(rows, own)
    return np.r_[rows[others], pairs[:, 0]], np.r_[cells[others], pairs[:, 1]]


def _is_inside(grid: Grid, mesh: Mesh, cells: Indices) -> Mask:
    distinct, same = np.unique(cells, return_inverse=True)
    return (locate(mesh, grid.cell_centres(distinct))[0] >= 0)[same]


def _is_filler(grid: Grid, mesh: Mesh, cells: Indices) -> Mask:
    """A grid that was clipped to an outline has 0 or a marker in the cells centred outside it."""
    values = grid.values.flat[cells]
    suspect = (values == 0) | likely_markers(values)
    if suspect.all() or not suspect.any() or _is_inside(grid, mesh, cells[suspect]).any():
        return np.zeros(len(cells), dtype=bool)
    return suspect


def _around(grid: Grid, position: Matrix, mesh: Mesh | None) -> tuple[Indices, Indices]:
    """Return pairs of a point and the nearest cells with data that are centred in the domain."""
    rows, cells = np.zeros(0, np.intp), np.zeros(0, np.intp)
    pending = np.arange(len(position))
    for reach in (0.5,) if mesh is None else (0.5, 1.0):
        near, around = _touching(grid, position[pending], reach)
        usable = ~np.isnan(grid.values.flat[around])
        if mesh is not None and usable.any():
            usable[usable] = _is_inside(grid, mesh, around[usable])
        rows, cells = np.r_[rows, pending[near[usable]]], np.r_[cells, around[usable]]
        pending = np.setdiff1d(pending, rows)
    return rows, cells


def _warn_of_holes(grid: Grid, holes: Indices, mesh: Mesh | None) -> None:
    holes = holes[_is_inside(grid, mesh, holes)] if mesh is not None and len(holes) else holes[:0]
    if len(holes):
        warn(
            f"{grid.source} has no data in {len(holes)} cell(s) of the domain, such as "
            f"{grid.name_cell(int(holes[0]))}. Their neighbours' values are used there."
        )
