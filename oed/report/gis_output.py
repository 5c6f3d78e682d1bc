"""Results for a GIS and for ParaView, each with the problem's coordinate system."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from oed.config.domains import MeshDomain
from oed.config.field_setup import FieldSetup
from oed.config.setup import Setup
from oed.core.arrays import Matrix, Vector
from oed.core.space import Space
from oed.design.results import Design
from oed.design.selection import Selection
from oed.fem.spacetime import SpaceTime
from oed.files.gis.crs import CoordinateSystem, write_prj
from oed.files.gis.gdal import has_gdal
from oed.files.gis.vector import write_points
from oed.files.grids.esri import write_esri
from oed.files.grids.geotiff import write_geotiff
from oed.files.meshes.raster_mesh import rasterize
from oed.files.meshes.vtu import write_vtu
from oed.files.store.posterior_npz import PosteriorFields
from oed.files.store.result_json import distinct_rows
from oed.report.decision import Decision
from oed.report.maps import deviation, located
from oed.report.publisher import output, summary
from oed.report.scene import Scene

_LAYER_ENDINGS = ("geojson", "gpkg", "shp", "shx", "dbf", "cpg", "prj")
_GRID_ENDINGS = ("asc", "prj", "tif")


def layer_files(name: str) -> list[str]:
    """Return the files that `write_layer` may write."""
    return [f"{name}.{ending}" for ending in _LAYER_ENDINGS]


def grid_files(*names: str) -> list[str]:
    """Return the files that `write_grids` may write."""
    return [f"{name}.{ending}" for name in names for ending in _GRID_ENDINGS]


@output(Setup, Design | Selection, Scene | None, files=layer_files("design"))
def write_design_layer(
    folder: Path, setup: Setup, found: Design | Selection, scene: Scene | None
) -> None:
    """Write the new and the existing sensors whose positions are known."""
    decision = Decision.of(found, scene)
    existing = decision.candidates.take(decision.candidates.existing)
    parts = [located(distinct_rows(part)) for part in (found.sensors, existing)]
    worth = {entry.site: entry for entry in decision.worth.worth}
    records = [
        {"name": name, "site": site, "existing": worth[site].existing, "worth": worth[site].loss}
        | {"stand_in": worth[site].stand_in, **decision.records.get(site, {})}
        for part in parts
        for name, site in zip(part.names, part.group, strict=True)
    ]
    if records:
        points = np.vstack([part.points for part in parts])
        write_layer(folder / "design", points, records, setup.crs)


@output(FieldSetup, Scene, Design, files=["design.vtu", *grid_files("expected_std")])
def write_expected_std(folder: Path, setup: FieldSetup, scene: Scene, design: Design) -> None:
    """Write the standard deviation to expect with the design."""
    space = scene.space
    variance = np.maximum(design.posterior_variance[: space.size], 0)
    if isinstance(space, SpaceTime):
        variance, space = space.time_average(variance), space.spatial
    fields = {"variance": variance, "std": np.sqrt(variance)}
    write_vtu(folder / "design.vtu", space, fields, setup.crs)
    write_grids(folder, setup, space, {"expected_std": fields["std"]})


@output(FieldSetup, PosteriorFields, files=grid_files("posterior_mean", "posterior_std"))
def write_posterior_grids(folder: Path, setup: FieldSetup, posterior: PosteriorFields) -> None:
    """Write a posterior's mean and standard deviation, each averaged over any time."""
    space, mean, variance = posterior.space, posterior.mean, posterior.variance
    if isinstance(space, SpaceTime):
        space, mean, variance = space.spatial, *map(space.time_average, (mean, variance))
    fields = {"posterior_mean": mean, "posterior_std": deviation(variance)}
    write_grids(folder, setup, space, fields)


@summary(Setup)
def system_summary(setup: Setup) -> dict[str, Any]:
    """Return the coordinate system, as its code or else its full text."""
    return {"crs": setup.crs.code or setup.crs.definition} if setup.crs else {}


def write_layer(
    stem: Path,
    points: Matrix,
    attributes: Sequence[Mapping[str, Any]],
    crs: CoordinateSystem | None,
) -> None:
    """Write points as GeoJSON and, with a system and the extra `gis`, in GDAL's formats too."""
    for suffix in (".geojson", ".gpkg", ".shp") if crs and has_gdal() else (".geojson",):
        write_points(stem.with_suffix(suffix), points, attributes, crs)
    write_prj(stem, crs)


def write_grids(
    folder: Path, setup: FieldSetup, space: Space, fields: Mapping[str, Vector]
) -> None:
    """Write fields on a 2-D mesh as rasters, on the cells of the domain's own if it has one."""
    domain = setup.domain
    if not (isinstance(domain, MeshDomain) and domain.dimension == 2):
        return
    if not np.array_equal(domain.mesh.points, space.points):
        # Another back end numbers the same nodes in its own way.
        nearest = cKDTree(space.points).query(domain.mesh.points)[1]
        fields = {name: field[nearest] for name, field in fields.items()}
    for name, grid in rasterize(domain.mesh, dict(fields), domain.raster, domain.crs).items():
        write_esri(folder / f"{name}.asc", grid)
        if domain.crs and has_gdal():
            write_geotiff(folder / f"{name}.tif", grid)
