"""Parts of a site: polygons in plan view, and boxes."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from oed.config.domains import Domain
from oed.config.file_keys import TableFile
from oed.config.map_layer import Layer
from oed.config.schema import Point, TomlTable, check_point
from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import InputError, warn
from oed.files.gis.crs import could_be_degrees
from oed.files.gis.vector import is_vector
from oed.files.tables.cells import Table
from oed.files.tables.reader import read_table

# A point on a zone's edge is in it, whatever the units and the origin do to the rounding.
_EDGE = 1e-7
# A zone within this many site widths may be a neighbour, and not in another coordinate system.
_NEIGHBOURHOOD = 10


class BoxTable(TomlTable):
    min: Point
    max: Point


PlanPoint: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)]
Vertices: TypeAlias = Annotated[list[PlanPoint], Field(min_length=3)]


def _as_list(given: Any) -> Any:
    """Let one zone stand for a list of them."""
    if not isinstance(given, list):
        return [given]
    is_polygon = given and isinstance(given[0], list) and given[0] and np.isscalar(given[0][0])
    return [given] if is_polygon else given


def _by_form(given: Any, info: Any) -> Any:
    if isinstance(given, str | dict):
        is_box = isinstance(given, dict) and bool(given.keys() & {"min", "max"})
        return (BoxTable if is_box else TableFile).model_validate(given, context=info.context)
    return given


Zones: TypeAlias = Annotated[
    list[Annotated[Vertices | BoxTable | TableFile, BeforeValidator(_by_form)]],
    BeforeValidator(_as_list),
]
"""Each is a polygon's vertices, a box, or a GIS file or a table of vertices."""


@dataclass(frozen=True, eq=False)
class Area:
    """The union of some polygons, each with its holes, and of some boxes."""

    polygons: list[list[Matrix]]
    boxes: list[tuple[Vector, Vector]]

    @classmethod
    def of(cls, zones: Zones, domain: Domain, key: str) -> "Area":
        """Read and check the zones that a key of the problem file lists."""
        parts = [cls._one(zone, domain, key, number) for number, zone in enumerate(zones)]
        for number, (zone, part) in enumerate(zip(zones, parts, strict=True)):
            name = zone.file if isinstance(zone, TableFile) else f"zone {number + 1}"
            complaint = f"{key}: {name} lies wholly outside the domain."
            if (
                any(could_be_degrees(ring) for ring in part.rings())
                and (np.abs(domain.box[0][:2]) > 1e4).any()
            ):
                raise InputError(
                    f"{complaint} If it is in longitude and latitude, set `site_crs`, and give it "
                    'as a file with crs = "EPSG:4326".'
                )
            if not part.overlaps(*domain.box):
                low, high = domain.box
                reach = _NEIGHBOURHOOD * np.linalg.norm(high - low)
                advice = "Give it in the site's coordinates, name its system, or remove it."
                is_alone = not any(other.overlaps(low, high) for other in parts)
                if is_alone or not part.overlaps(low - reach, high + reach):
                    raise InputError(f"{complaint} {advice}")
                warn(f"{complaint} {advice}")
        polygons = [rings for part in parts for rings in part.polygons]
        return cls(polygons, [box for part in parts for box in part.boxes])

    @classmethod
    def _one(cls, zone: Any, domain: Domain, key: str, number: int) -> "Area":
        if isinstance(zone, BoxTable):
            for corner in (zone.min, zone.max):
                check_point(corner, domain.dimension, key)
            if not np.all(np.less(zone.min, zone.max)):
                raise InputError(f"{key} has a box whose min is not below its max. Swap them.")
            return cls([], [(np.array(zone.min), np.array(zone.max))])
        if domain.dimension == 1:
            raise InputError(f"{key} needs boxes in 1-D, as {{ min = [0.0], max = [1.0] }}.")
        if isinstance(zone, TableFile):
            with zone.named(f"{key}[{number}]"):
                return cls(polygons_in(domain.placed(polygon_table(zone)), key), [])
        _check_polygon([np.array(zone)], key)
        return cls([[np.array(zone)]], [])

    def in_plan(self) -> Any:
        """Return the area in plan view, as one shapely geometry."""
        import shapely

        shapes = [shapely.Polygon(rings[0], rings[1:]) for rings in self.polygons]
        return shapely.union_all(shapes + [shapely.box(*a[:2], *b[:2]) for a, b in self.boxes])

    def holds(self, points: Matrix) -> Mask:
        """Return which points are inside, or on an edge. Polygons reach through all depths."""
        inside = np.zeros(len(points), dtype=bool)
        for low, high in self.boxes:
            slack, own = _EDGE * (high - low), points[:, : len(low)]
            inside |= ((own >= low - slack) & (own <= high + slack)).all(axis=1)
        for outline, *holes in self.polygons:
            import shapely

            shape = shapely.Polygon(outline, holes).buffer(_EDGE * np.ptp(outline, axis=0).max())
            inside |= shapely.intersects_xy(shape, points[:, 0], points[:, 1])
        return inside

    def overlaps(self, low: Vector, high: Vector) -> bool:
        """Whether any zone's extent meets that of a domain."""
        extents = [(rings[0].min(axis=0), rings[0].max(axis=0)) for rings in self.polygons]
        return any(
            (start <= high[: len(start)]).all() and (end >= low[: len(end)]).all()
            for start, end in (*extents, *self.boxes)
        )

    def rings(self) -> list[Matrix]:
        """Return closed outlines in plan view, with each hole joined to its polygon by a slit."""
        rings = []
        for low, high in (box for box in self.boxes if len(box[0]) > 1):
            rings.append(np.array([low[:2], (high[0], low[1]), high[:2], (low[0], high[1])]))
        for outline, *holes in self.polygons:
            parts = [_closed(outline, anticlockwise=True)]
            for hole in holes:
                parts += [_closed(hole, anticlockwise=False), parts[0][:1]]
            rings.append(np.vstack(parts))
        return rings

    def layers(self, label: str, colour: str, filled: bool) -> list[Layer]:
        """Return the area for the site map."""
        rings = [np.vstack([ring, ring[:1]]) for ring in self.rings()]
        return [Layer(label, "polygons" if filled else "lines", rings, colour)] if rings else []


def polygon_table(source: TableFile) -> Table:
    """Read a layer of polygons, or a table of their vertices."""
    columns = () if is_vector(source.file) else ("x", "y")
    return read_table(source.file, columns, ("name",), source.options(), guess_names=False)


def polygons_in(table: Table, key: str) -> list[list[Matrix]]:
    """Return each polygon as its outline and its holes. A table's rows are parted by name."""
    if table.features:
        found = []
        for row, (kind, parts) in table.shapes("Polygon", "LineString"):
            if kind == "LineString" and (parts[0][0] != parts[0][-1]).any():
                raise table.error(row, "it is a LineString with two ends. Give Polygon features.")
            found.append((table.place(row), parts))
    else:
        rows = defaultdict(list)
        for name, vertex in zip(_part_names(table), table.points(2), strict=True):
            rows[name].append(vertex)
        found = [(table.source, [np.array(vertices)]) for vertices in rows.values()]
    for place, rings in found:
        _check_polygon(rings, f"{key}: {place}")
    return [rings for _, rings in found]


def _part_names(table: Table) -> list[str]:
    """Without a `name`, a column that parts the rows into runs of three or more must be one."""
    for column in () if "name" in table.columns else table.unread():
        texts = table.with_column("name", column).texts("name")
        runs = [len(list(run)) for _, run in itertools.groupby(texts)]
        if 1 < len(runs) == len(set(texts)) and min(runs) > 2:
            return texts
    return table.texts("name")


def _check_polygon(rings: list[Matrix], place: str) -> None:
    import shapely

    if min(len(np.unique(ring, axis=0)) for ring in rings) < 3:
        raise InputError(
            f"{place} has a polygon of fewer than three vertices. In a table, all the vertices "
            "of a polygon share one name."
        )
    reason = shapely.is_valid_reason(shapely.Polygon(rings[0], rings[1:]))
    if reason != "Valid Geometry":
        raise InputError(
            f"{place} has a polygon that is not valid ({reason}). List its vertices in order "
            "around it."
        )


def _closed(ring: Matrix, anticlockwise: bool) -> Matrix:
    x, y = (ring - ring[0]).T
    turned = ring if (x @ np.roll(y, -1) > y @ np.roll(x, -1)) == anticlockwise else ring[::-1]
    return np.vstack([turned, turned[:1]])
