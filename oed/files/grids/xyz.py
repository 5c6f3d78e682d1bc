"""Grids as lists of points: a line for each cell's centre, with x, y, maybe z, and the value."""

import math
import re
from pathlib import Path

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.files.gis.crs import read_prj
from oed.files.grids.formats import GridFormat
from oed.files.grids.grid import GRID_BYTES, GridOptions, StoredGrid, checked_shape
from oed.files.number_runs import check_ending, parse_numbers, split_numbers
from oed.files.text import read_text

_HEADER = re.compile(r'\s*"?x"?[\s,;]+"?y"?[\s,;]', re.I)


def read_xyz(path: Path, options: GridOptions) -> StoredGrid:
    """Return the grid whose centres the file lists, in any order."""
    text = read_text(path, limit=GRID_BYTES)
    check_ending(text, str(path))
    lines, delimiter = split_numbers(text.split("\n"))
    header = lines.pop(0)[1] if lines and _HEADER.match(" ".join(lines[0][1])) else []
    width = len(header or (lines[0][1] if lines else ()))
    is_known = width == 3 or (width == 4 and [word.lower() for word in header[2:3]] in ([], ["z"]))
    for number, cells in lines or [(1, [])]:
        if len(cells) != width or not is_known:
            raise InputError(f"{path}, line {number}: give x, y, maybe z, and one value on a line.")
    table = parse_numbers(lines, str(path), delimiter).reshape(-1, width)
    return from_centres(table[:, :-1], table[:, -1], path)


def from_centres(
    centres: Matrix, values: Vector, path: Path, keyword: str | None = None
) -> StoredGrid:
    """Return the grid with these centres. Cells that are not listed have no data."""
    if centres.shape[1] == 3 and np.ptp(centres[:, 2]) == 0:
        centres = centres[:, :2]
    if not is_lattice(centres, filled=0.1):
        raise InputError(
            f"{path}: its points are not the centres of a grid, each given once. Interpolate them "
            "to a grid, or give measured conductivities as `measured`."
        )
    axes = [np.unique(along, return_inverse=True) for along in centres.T]
    shape = checked_shape([len(axis) for axis, _ in axes], str(path))
    cube = np.full(shape, np.nan)
    cube.reshape(shape[: len(axes)])[tuple(index for _, index in axes)] = values
    edges = [
        np.r_[1.5 * at[0] - at[1] / 2, (at[1:] + at[:-1]) / 2, 1.5 * at[-1] - at[-2] / 2]
        for at, _ in axes
    ]
    widths = [*map(np.diff, edges), np.ones(1)][:3]
    corner = [edge[0] for edge in edges]
    return StoredGrid(cube.T, widths=widths, corner=corner, keyword=keyword, crs=read_prj(path))


def is_lattice(points: Matrix, filled: float = 1.0) -> bool:
    """Whether distinct points take up at least this share of a lattice, several in each line."""
    counts = [len(np.unique(along)) for along in points.T]
    is_dense = len(points) >= max(filled * math.prod(counts), 1.5 * max(counts))
    distinct = len(np.unique(points, axis=0)) == len(points)
    return min(counts) > 1 and is_dense and distinct and bool(np.isfinite(points).all())


XYZ = GridFormat(read_xyz, (".xyz",), _HEADER.match)
