"""A field from polygons that each hold a value, such as zones of conductivity."""

import numpy as np
import scipy

from oed.core.arrays import Vector
from oed.core.errors import InputError, warn
from oed.files.grids.grid import Grid
from oed.files.tables.cells import Table

# Many simple fractions of it are whole, so that straight borders tend to fall on cells' edges.
_CELLS = 1200
# By how many cells a polygon may fall short of the domain's outline, or of its neighbour.
_SLIVER = 3


def polygon_grid(table: Table, box: tuple[Vector, Vector]) -> Grid:
    """Return a fine grid over a box, with the `value` of the polygon that holds each cell.

    Where polygons overlap, the smaller one counts.
    """
    import shapely

    (low, high), values = (corner[:2] for corner in box), table.numbers("value")
    if len(low) < 2:
        raise InputError(f"{table.source} holds polygons, which need a 2-D or 3-D domain.")
    edges = [np.linspace(start, end, _CELLS + 1) for start, end in zip(low, high, strict=True)]
    x, y = ((edge[1:] + edge[:-1]) / 2 for edge in edges)
    shapes = [(shapely.Polygon(s.parts[0], s.parts[1:]), row) for row, s in table.shapes("Polygon")]
    cells, overlap = np.full((_CELLS, _CELLS), np.nan), 0
    for polygon, row in sorted(shapes, key=lambda pair: -pair[0].area):
        west, south, east, north = polygon.bounds
        columns, rows = slice(*x.searchsorted([west, east])), slice(*y.searchsorted([south, north]))
        shapely.prepare(polygon)
        inside = shapely.intersects_xy(polygon, x[columns, None], y[rows])
        overlap += int((np.abs(cells[columns, rows][inside] - values[row]) > 0).sum())
        cells[columns, rows][inside] = values[row]
    if np.isnan(cells).all():
        raise InputError(f"{table.source} lies wholly outside the domain. Check its `crs`.")
    if overlap > _SLIVER * _CELLS:
        warn(f"{table.source} has polygons that overlap. There the smaller one's value counts.")
    gaps, nearest = scipy.ndimage.distance_transform_edt(np.isnan(cells), return_indices=True)
    cells = np.where(gaps <= _SLIVER, cells[tuple(nearest)], np.nan)
    header = table.headers[table.columns["value"]]
    facts = f"{len(shapes)} polygons, with '{header}' from {values.min():.6g} to {values.max():.6g}"
    edges.append(np.arange(2.0))
    return Grid(table.source, cells[..., None], edges, True, facts, has_marker=True)
