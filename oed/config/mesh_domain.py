"""Build the mesh that a `[domain]` table describes."""

import math
from pathlib import Path

import numpy as np

from oed.config.domains import MeshDomain
from oed.config.file_keys import TableFile
from oed.config.mesh_tables import RASTER_REFINE, DomainTable
from oed.config.schema import (
    TomlTable,
)
from oed.config.site_system import domain_system, settled_system, tables_within
from oed.config.zones import Area, polygon_table, polygons_in
from oed.core.errors import InputError, warn
from oed.design.memory import check_mesh_fits, even_shape
from oed.fem.mesh import Mesh
from oed.files.gis.crs import read_prj, to_site
from oed.files.grids.grid import Grid
from oed.files.meshes.mesh_reader import read_mesh
from oed.files.meshes.outline_mesh import outline_mesh
from oed.files.meshes.raster_mesh import active_cells, raster_mesh

_OUTLINE_NODES = 2500
_SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}


def mesh_domain(table: DomainTable, tables: TomlTable) -> MeshDomain:
    """Return the domain of a problem file with these tables."""
    if table.raster is not None:
        with table.raster.named("domain.raster"):
            domain = _from_raster(table, table.raster.read().reduced(2))
        _check_sides(domain, tables)
    elif table.outline is not None:
        with table.outline.named("domain.outline"):
            domain = _from_outline(table, table.outline)
        _check_sides(domain, tables)
    elif table.mesh is not None:
        domain = _from_mesh(table, table.mesh)
    else:
        assert table.size is not None and table.cells is not None
        check_mesh_fits([count + 1 for count in table.cells])
        crs = domain_system(table.crs, None)
        domain = MeshDomain(Mesh.box(table.size, table.cells, table.origin), crs)
    domain.crs = settled_system(domain.crs, tables, domain.box)
    return domain


def _from_mesh(table: DomainTable, path: Path) -> MeshDomain:
    mesh, own = read_mesh(path), read_prj(path)
    crs = domain_system(table.crs, own)
    points = to_site(mesh.points, own, crs, str(path))
    is_moved = points is not mesh.points
    return MeshDomain(Mesh(points, mesh.cells, mesh.boundaries) if is_moved else mesh, crs)


def _from_raster(table: DomainTable, grid: Grid) -> MeshDomain:
    crs, refine = domain_system(table.crs, grid.crs), table.refine or RASTER_REFINE
    grid = grid.in_system(crs)
    check_mesh_fits(even_shape(int(active_cells(grid, table.negative).sum()) * refine**2, 2))
    return MeshDomain(raster_mesh(grid, refine, table.negative), crs, grid)


def _from_outline(table: DomainTable, source: TableFile) -> MeshDomain:
    rows = polygon_table(source)
    crs = domain_system(table.crs, rows.crs)
    polygons = polygons_in(rows.in_system(crs), "domain.outline")
    area = Area(polygons, []).in_plan()
    size = table.cell_size or math.sqrt(area.area / _OUTLINE_NODES)
    check_mesh_fits(even_shape(int(area.area / size**2 + area.length / size) + 4, 2))
    return MeshDomain(outline_mesh(polygons, size), crs)


def _check_sides(domain: MeshDomain, tables: TomlTable) -> None:
    """Warn of a side that is in use, but is only the tip of a slanting or ragged edge."""
    mesh = domain.mesh
    used = {str(dict(table).get("side")) for table in tables_within(tables)}
    if "fixed" in mesh.boundaries and "fixed" not in used:
        raise InputError(
            'domain.negative = "fixed" makes those cells the side "fixed", which has no head. '
            'Add { side = "fixed", head = ... } to model.fixed_heads, with a number or a grid.'
        )
    # A raster's sides are those along its own axes.
    points = domain.raster.from_site(mesh.points) if domain.raster else mesh.points
    outline = points[mesh.boundary_facets]
    for name in sorted(used & mesh.boundaries.keys() & _SIDES.keys()):
        (axis, end), side = _SIDES[name], points[mesh.boundary(name)]
        own, across = np.ptp(side[..., 1 - axis], axis=1).sum(), np.ptp(points[:, 1 - axis])
        # What lies behind the side and near it shows how long that edge of the domain is.
        depth = end * (side[..., axis].mean() - outline[..., axis].mean(axis=1))
        near = outline[depth <= 0.2 * np.ptp(points[:, axis])]
        if own < max(0.85 * np.ptp(near[..., 1 - axis]), 0.2 * across):
            length = mesh.facet_areas(mesh.boundary(name)).sum()
            warn(
                f"The side '{name}' is only {length:.4g} long, where the domain is "
                f"{across * length / own:.4g} across: it is the outermost straight edge alone. If "
                "the model is turned or ragged, give that boundary as a line or a table of points."
            )
