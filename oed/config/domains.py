"""Where a problem's field lives: on a mesh, in the cells of a grid, or where its model says."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import InputError, warn
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.fem.mesh import Mesh
from oed.fem.probes import describe_outside, locate
from oed.fem.tensor_grid import TensorGrid
from oed.files import ubc
from oed.files.gis.crs import CoordinateSystem, could_be_degrees
from oed.files.gis.vector import is_vector, layer_systems
from oed.files.grids.fields import read_grid
from oed.files.grids.grid import Grid, GridOptions
from oed.files.grids.grid_sampling import check_markers, rescaled, sample_grid
from oed.files.grids.polygon_grid import polygon_grid
from oed.files.tables.cells import Table, TableOptions
from oed.files.tables.reader import read_table
from oed.files.tables.sites import sensors_from


class Domain:
    """The points of a field, leaving time aside. The model alone knows where it can be read.

    Attributes:
        crs: The system of its coordinates, to which every file is converted.
        raster: The grid whose active cells it is made of, if any.
        depth_keys: The optional columns by which a table of sensors gives their depth.
    """

    raster: Grid | None = None
    depth_keys: tuple[str, ...] = ()

    def __init__(self, space: Space, crs: CoordinateSystem | None = None) -> None:
        self.space, self.crs = space, crs

    @property
    def mesh(self) -> Mesh:
        raise InputError("This needs a mesh of simplices, and the model has none.")

    @property
    def dimension(self) -> int:
        """The number of coordinates of a sensor."""
        return self.space.points.shape[1]

    @property
    def table_dimension(self) -> int:
        """The number of coordinates that a table must give."""
        return self.dimension

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The lowest and highest corners of what a lattice or a FIELD file spans."""
        return self.space.points.min(axis=0), self.space.points.max(axis=0)

    def holds(self, points: Matrix) -> Mask:
        """Return which points a sensor may stand at."""
        return np.ones(len(points), dtype=bool)

    def describe_outside(self, sensors: Sensors, row: int) -> str:
        """Say why a sensor may not stand where it does, as the end of a sentence."""
        return describe_outside(self.mesh, sensors.points[row])

    def sensors(self, table: Table, like: Sensors | None = None, **defaults: Any) -> Sensors:
        """Return a table's sensors. The other arguments are those of `sensors_from`."""
        return sensors_from(table, self.dimension, like=like, **defaults)

    def read_field(
        self, path: Path, points: Matrix, options: GridOptions, logarithm: bool
    ) -> Vector:
        """Return a FIELD file at the unknowns' `points`, which a back end may have reordered."""
        return self.sample(self.read_grid(path, options), points, options.scale, logarithm)

    def read_grid(self, path: Path, options: GridOptions) -> Grid:
        """Read a grid, or polygons with a value each, for use in this domain."""
        layers = layer_systems(path) if is_vector(path) and not options.format else {}
        if not layers or (None not in layers and options.layer not in (None, *layers)):
            return read_grid(path, options, self.raster).in_system(self.crs)
        if options.keyword is None:
            raise InputError(f"{path} holds shapes. Name the attribute to take with `keyword`.")
        layer = None if options.layer is None else str(options.layer)
        given = TableOptions({"value": options.keyword}, layer=layer, crs=options.crs)
        return polygon_grid(self.placed(read_table(path, ["value"], (), given)), self.box)

    def sample(self, grid: Grid, points: Matrix, scale: str, logarithm: bool) -> Vector:
        """Return a grid's quantity, or its logarithm, at points of the domain."""
        low, high = (corner[: points.shape[1]] for corner in self.box)
        return sample_grid(grid, points, scale, logarithm, (low, high))

    def placed(self, table: Table) -> Table:
        """Return a table that gives its coordinates in the domain's system."""
        return table.in_system(self.crs, is_local=could_be_degrees(np.array(self.box)))

    def describe(self) -> dict[str, Any]:
        """Return what `oed check` prints of the domain."""
        extent = zip("xyz", *self.box, strict=False)
        return {
            "nodes": self.space.size,
            "domain": {axis: {"min": start, "max": end} for axis, start, end in extent},
            **({"crs": str(self.crs)} if self.crs else {}),
        }


class DomainShortcuts:
    """Short ways to the parts of a `domain`."""

    domain: Domain

    @property
    def space(self) -> Space:
        return self.domain.space

    @property
    def mesh(self) -> Mesh:
        return self.domain.mesh

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def box(self) -> tuple[Vector, Vector]:
        return self.domain.box


class MeshDomain(Domain):
    """The nodes of a mesh of simplices."""

    def __init__(
        self, mesh: Mesh, crs: CoordinateSystem | None = None, raster: Grid | None = None
    ) -> None:
        super().__init__(mesh.space, crs)
        self._mesh, self.raster = mesh, raster

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    def holds(self, points: Matrix) -> Mask:
        return locate(self.mesh, points)[0] >= 0

    def describe(self) -> dict[str, Any]:
        mesh = self.mesh
        sizes = {name: mesh.facet_areas(part).sum() for name, part in mesh.boundaries.items()}
        measure = {2: "side_lengths", 3: "side_areas"}.get(mesh.dimension)
        return super().describe() | {"sides": list(sizes)} | ({measure: sizes} if measure else {})

    def sample(self, grid: Grid, points: Matrix, scale: str, logarithm: bool) -> Vector:
        return sample_grid(grid, points, scale, logarithm, self.box, self.mesh)


class CellDomain(Domain):
    """The centres of the active cells of a tensor grid."""

    def __init__(self, grid: TensorGrid, crs: CoordinateSystem | None = None) -> None:
        super().__init__(grid.space, crs)
        self.grid = grid

    @property
    def box(self) -> tuple[Vector, Vector]:
        low, high = np.array([(axis[0], axis[-1]) for axis in self.grid.edges]).T
        return low, high

    def read_cells(self, path: Path, options: GridOptions) -> Matrix:
        """Return a UBC model, or any grid file, as a value for each cell, indexed [x, y, z]."""
        grid = self.grid
        if ubc.is_ubc_model(path, grid, options):
            values = ubc.read_ubc_model(path, grid, options.nodata)
            stored = Grid(
                str(path), values, grid.edges, False, has_marker=options.nodata is not None
            )
        else:
            stored = self.read_grid(path, options).reduced(len(grid.shape))
        wanted = grid.active | grid.held
        if stored.values.shape == grid.shape and not stored.placed:
            check_markers(replace(stored, edges=grid.edges), np.flatnonzero(wanted))
            return rescaled(
                np.where(wanted, stored.values, np.nan), options.scale, False, str(path)
            )
        cells = TensorGrid(grid.edges, wanted)
        return cells.expand(self.sample(stored, cells.space.points, options.scale, False))

    def read_field(
        self, path: Path, points: Matrix, options: GridOptions, logarithm: bool
    ) -> Vector:
        cells = self.read_cells(path, options)
        if count := np.count_nonzero(np.nan_to_num(cells[self.grid.held])):
            warn(
                f"{path} is not 0 in {count} cell(s) that domain.active holds fixed, and counts "
                "as 0 there. Flag them 1 if they should count."
            )
        field = cells[self.grid.active]
        if np.isnan(field).any():
            place = ", ".join(f"{at:.8g}" for at in points[np.argmax(np.isnan(field))])
            raise InputError(
                f"{path} has no value for the active cell at ({place}). Fill it, or give this "
                "file as domain.active."
            )
        return field

    def describe(self) -> dict[str, Any]:
        even = ", ".join("xyz"[axis] for axis in self.grid.even_axes)
        return super().describe() | {"cells": list(self.grid.shape), "fft_axes": even or "none"}
