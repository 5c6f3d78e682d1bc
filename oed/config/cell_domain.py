"""Build the grid of cells that a `[domain]` table describes."""

from pathlib import Path

import numpy as np

from oed.config.domains import CellDomain
from oed.config.file_keys import GridFile
from oed.config.grid_tables import GridTable
from oed.config.key_names import options_named
from oed.config.schema import TomlTable, check_point, per_axis
from oed.config.site_system import domain_system, settled_system
from oed.core.arrays import Matrix
from oed.core.errors import InputError, warn
from oed.fem.tensor_grid import TensorGrid
from oed.files import ubc
from oed.files.gis.crs import read_prj, to_site
from oed.files.grids.formats import detect_format
from oed.files.grids.grid import GridOptions
from oed.files.grids.grid_sampling import check_markers
from oed.files.tables.cells import AXES, TableOptions
from oed.files.tables.reader import read_table


def cell_domain(table: GridTable, tables: TomlTable) -> CellDomain:
    """Return the domain of a problem file with these tables."""
    domain = CellDomain(_whole(table))
    own = read_prj(table.mesh) if table.mesh else None
    corners, crs = np.array(domain.box), domain_system(table.crs, own)
    if to_site(corners, own, crs, str(table.mesh)) is not corners:
        raise InputError(f"domain.mesh is in {own}, and cannot be converted. Remove domain.crs.")
    crs = domain.crs = settled_system(crs, tables, domain.box)
    grid = domain.grid
    if table.active is not None:
        with options_named(GridOptions, "domain.active.{}".format):
            values = domain.read_cells(*_with_options(table.active))
        flags = np.isin(values[~np.isnan(values)], (-1, 0, 1)).all()
        held, is_air = flags & (values == -1), np.isnan(values) | (flags & (values == 0))
        grid = TensorGrid(grid.edges, ~is_air & ~held, held)
    if table.topography is not None:
        with options_named(GridOptions, "domain.topography.{}".format):
            grid = grid.below(_read_ground(table.topography, domain))
    return CellDomain(grid, crs)


def _whole(table: GridTable) -> TensorGrid:
    if table.mesh is not None:
        return ubc.read_ubc_mesh(table.mesh)
    assert table.size is not None and table.cells is not None
    check_point(table.cells, len(table.size), "domain.cells")
    ubc.check_cells(table.cells, "domain.cells")
    origin = per_axis(table.origin or 0.0, len(table.size), "domain.origin")
    return TensorGrid.box(table.size, table.cells, origin)


def _with_options(file: Path | GridFile) -> tuple[Path, GridOptions]:
    return (file, GridOptions()) if isinstance(file, Path) else (file.file, file.options())


def _read_ground(source: Path | GridFile, domain: CellDomain) -> Matrix:
    """Return points on the ground, from a raster, a UBC file or a table."""
    (path, options), grid = _with_options(source), domain.grid
    if (options.format or detect_format(path)) not in ("text", "xyz"):
        raster = domain.read_grid(path, options).reduced(2)
        if not raster.placed:
            raise InputError(f"{path} has no coordinates. Give a GeoTIFF or an ESRI ASCII grid.")
        cells = np.flatnonzero(~np.isnan(raster.values))
        plan, (low, high) = raster.cell_centres(cells), (corner[:2] for corner in domain.box)
        margin = 2 * np.ptp(plan, axis=0).max() / max(raster.values.shape)
        check_markers(raster, cells[((plan > low - margin) & (plan < high + margin)).all(axis=1)])
        points = np.column_stack([plan, raster.values.flat[cells]])
    else:
        given = TableOptions(
            crs=options.crs,
            nodata=options.nodata,
            incomplete="error" if options.nodata is None else "drop",
        )
        is_ubc = ubc.is_ubc_table(path)
        rows = ubc.ubc_table(path, options=given) if is_ubc else read_table(path, AXES, (), given)
        points = domain.placed(rows).points(3)
    for name, along, edges in zip("xy", points.T, grid.edges, strict=False):
        if along.max() < edges[0] or along.min() > edges[-1]:
            raise InputError(
                f"{path} runs from {along.min():.8g} to {along.max():.8g} in {name}, but the grid "
                f"from {edges[0]:.8g} to {edges[-1]:.8g}. Give both in the same coordinates."
            )
    bottom, top = grid.edges[-1][[0, -1]]
    if points[:, 2].min() - top > np.diff(grid.edges[-1])[-1]:
        warn(
            f"{path} lies at {points[:, 2].min():.6g} or higher, above the whole grid, which runs "
            f"from {bottom:.6g} to {top:.6g}. So no cell is air. Check its unit and its datum."
        )
    return points
