"""Read a grid of any format, and a field from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError, warn
from oed.core.settings import check_choice
from oed.files.gis.crs import CoordinateSystem
from oed.files.grids.formats import GRID_FORMATS, detect_format
from oed.files.grids.grid import GRID_BYTES, Grid, GridOptions, StoredGrid
from oed.files.grids.grid_sampling import sample_grid
from oed.files.grids.matrices import read_matrix_on
from oed.files.markers import without_marker
from oed.files.text import check_size

_OVER_BOX = "laid over the domain's box"
_HEADERLESS = ("npy", "text")


def read_grid(
    path: Path | str, options: GridOptions | None = None, raster: Grid | None = None
) -> Grid:
    """Return the grid with its values as stored, along ascending x, y and z.

    Args:
        raster: The 2-D raster that the domain is made of, if any. A grid of its shape without
            coordinates lies on it cell for cell, and a headerless matrix must have its shape.
    """
    path, options = Path(path), options or GridOptions()
    check_size(path, GRID_BYTES)
    kind = options.format or detect_format(path)
    check_choice("`format`", kind, tuple(GRID_FORMATS.names()))
    if raster is not None and kind == "text" and not options.shape:
        stored = read_matrix_on(path, options, raster.values.shape)
    else:
        stored = GRID_FORMATS.load(kind).read(path, options)
    if options.keyword and (not stored.keyword or kind == "geopackage"):
        raise InputError(f"{path} is read as {kind}, which has no keywords. Remove that option.")
    grid = _oriented(stored, str(path), kind, options)
    return grid if raster is None or grid.placed else _on_raster(grid, raster, kind, options)


def read_field(
    path: Path | str,
    points: Matrix,
    options: GridOptions | None = None,
    *,
    logarithm: bool = True,
    box: tuple[Vector, Vector] | None = None,
) -> Vector:
    """Return a grid's quantity at the points, or with `logarithm` its natural logarithm.

    A grid without coordinates of its own is laid over `box`, by default that of the points.
    """
    options = options or GridOptions()
    return sample_grid(read_grid(path, options), points, options.scale, logarithm, box)


def _on_raster(grid: Grid, raster: Grid, kind: str, options: GridOptions) -> Grid:
    if grid.values.shape[:2] != raster.values.shape:
        if kind not in _HEADERLESS:
            return grid
        raise InputError(
            "{} has {} x {} cells, but the domain's raster has {} x {}. Give it the raster's "
            "shape, or coordinates of its own.".format(
                grid.source, *grid.values.shape[:2], *raster.values.shape
            )
        )
    is_lopsided = not np.array_equal(grid.values, grid.values[:, ::-1], equal_nan=True)
    if kind in _HEADERLESS and options.first_row is None and is_lopsided:
        warn(
            f"{grid.source}: its first row is taken as the southern one, whereas MODFLOW's arrays "
            'and rasters start in the north. Say which with `first_row` = "south" or "north".'
        )
    return replace(
        grid,
        edges=[*raster.edges, grid.edges[2]],
        placed=True,
        description=grid.description.replace(_OVER_BOX, "on the domain's raster"),
        to_map=raster.to_map,
        crs=raster.crs,
    )


def _oriented(stored: StoredGrid, source: str, kind: str, options: GridOptions) -> Grid:
    values = without_marker(stored.values.T, options.nodata)
    widths = list(stored.widths or (np.ones(count) for count in values.shape))
    facts = [
        f"{kind} {stored.keyword or ''}".strip(),
        " x ".join(map(str, values.shape)) + " cells",
    ]
    corner = [*(stored.corner or ()), 0.0, 0.0, 0.0][:3]
    to_map, first_row, starts_east = stored.to_map, stored.first_row, False
    if to_map is not None and abs(to_map[0, 1]) + abs(to_map[1, 0]) < 1e-9:
        # Its axes are the map's, though either may run backwards.
        for axis in (0, 1):
            widths[axis] = widths[axis] * abs(to_map[axis, axis])
            start = to_map[axis, 2] + to_map[axis, axis] * corner[axis]
            corner[axis] = start - (to_map[axis, axis] < 0) * widths[axis].sum()
        starts_east, first_row = to_map[0, 0] < 0, "north" if to_map[1, 1] < 0 else "south"
        to_map = None
    elif to_map is not None and np.linalg.det(to_map[:, :2]) < 0:
        # Mirror its own y, so that the grid's sides keep their names when it is turned.
        corner[1], first_row = -corner[1] - widths[1].sum(), "north"
        to_map = to_map * [1, -1, 1]
    first_row = options.first_row or first_row
    first_layer = options.first_layer or stored.first_layer
    facts.append(f"first row {first_row}")
    if options.layer is not None and options.layer != stored.keyword:
        if isinstance(options.layer, str) or not 1 <= options.layer <= values.shape[2]:
            raise InputError(
                f"{source} has no layer {options.layer}. Choose from 1 to {values.shape[2]}."
            )
        part = slice(options.layer - 1, options.layer)
        values, widths[2] = values[:, :, part], widths[2][part]
        facts.append(f"layer {options.layer}")
    elif values.shape[2] > 1:
        facts.append(f"first layer {first_layer}")
    for axis, backwards in enumerate((starts_east, first_row == "north", first_layer == "top")):
        if backwards:
            values, widths[axis] = np.flip(values, axis), widths[axis][::-1]
    if np.isnan(values).all():
        raise InputError(f"{source} has no cell with data. Check its values.")
    edges = [start + np.r_[0, np.cumsum(w)] for start, w in zip(corner, widths, strict=True)]
    if not all(np.abs(edge).max() < 1e30 and (np.diff(edge) > 0).all() for edge in edges):
        raise InputError(f"{source}: its corner and cell sizes make no grid. Check them.")
    is_placed = stored.corner is not None
    if options.crs and not is_placed:
        raise InputError(f"{source} has no coordinates of its own. Remove `crs`.")
    crs = CoordinateSystem.parse(options.crs) if options.crs else stored.crs
    facts.append(f"scale {options.scale}")
    facts.append(f"values {np.nanmin(values):.6g} to {np.nanmax(values):.6g}")
    facts.append(f"in {crs or 'its own coordinates'}" if is_placed else _OVER_BOX)
    if to_map is not None:
        facts.append(f"turned by {np.degrees(np.arctan2(to_map[1, 0], to_map[0, 0])):.4g} degrees")
    return Grid(
        source,
        values,
        edges,
        is_placed,
        ", ".join(facts),
        to_map=to_map,
        crs=crs,
        has_heights=len(stored.corner or ()) == 3,
        is_movable=stored.is_movable,
        has_marker=options.nodata is not None,
    )
