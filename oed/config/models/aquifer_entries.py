"""The entries of a Darcy `[model]` table. Each is given in place, or as the rows of a file."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeAlias

import numpy as np
import scipy
from pydantic import AfterValidator, Field, model_validator

from oed.config.context import BuildContext
from oed.config.file_keys import GridFile, NamedFile, TableKeys, noted
from oed.config.models.aquifer_places import (
    Stretch,
    area_shares,
    at_points,
    in_domain,
    nodes_along,
    stretches,
)
from oed.config.schema import InputFile, Point, Positive, TomlTable, key_error
from oed.config.zones import Area, Zones
from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.fem.probes import describe_outside, locate
from oed.files.gis.vector import is_vector
from oed.files.tables.cells import AXES, Table
from oed.files.tables.reader import read_table
from oed.models.groundwater.conditions import FixedHead, Flux, Scenario, Well

if TYPE_CHECKING:
    from oed.models.groundwater.leaks import Leak

Side: TypeAlias = Annotated[str | int, AfterValidator(str)]
"""A boundary's name, or its number in a mesh file."""

Varying: TypeAlias = float | list[float] | GridFile
Course: TypeAlias = Annotated[list[Point], Field(min_length=2)] | InputFile


class AquiferEntry(TableKeys, NamedFile):
    """With a file, the keys in `needs` fill its absent columns and empty cells."""

    needs: ClassVar[tuple[str, ...]] = ()
    places: ClassVar[tuple[str, ...]] = ("at",)

    @model_validator(mode="after")
    def _check_keys(self) -> "AquiferEntry":
        has_table = self.file is not None or isinstance(dict(self).get("line"), Path)
        if not has_table:
            self.check_file_keys()
        options = ", ".join(f"'{key}'" for key in self.places)
        complaint = f"needs a place. Say where it is with exactly one of {options} and 'file'."
        self._require_one((*self.places, "file"), complaint)
        for key in self.needs:
            if not has_table and getattr(self, key) is None:
                raise key_error(key, "is missing. Add it.")
            if self.file is not None and isinstance(getattr(self, key), list):
                raise key_error(key, "must be one number beside a file. Use a column for more.")
        return self

    def located(self, context: BuildContext, key: str, *optional: str) -> tuple[Table, Matrix]:
        """Read the file, whose points must lie in the domain."""
        required = [name for name in self.needs if getattr(self, name) is None]
        rows = self.rows(
            context, key, required, [n for n in (*self.needs, *optional) if n not in required]
        )
        points = rows.points(context.dimension)
        for row in np.flatnonzero(locate(context.mesh, points)[0] < 0)[:1]:
            where = describe_outside(context.mesh, points[row])
            raise rows.error(int(row), f"the point {where} Check its coordinates.")
        return rows, points


class BoundaryEntry(AquiferEntry):
    """A condition at points, along lines, over areas or on a side. Its values may be grids."""

    places = ("side", "at", "line", "area")
    side: Side | None = None
    at: Point | None = None
    line: Course | None = None
    area: Zones | None = None

    def from_rows(
        self, context: BuildContext, key: str, values: Mapping[str, Any]
    ) -> tuple[Table, Matrix, dict[str, Any]]:
        """Read the file's points, and the values that it has columns for."""
        rows, points = self.located(
            context, key, *(name for name in values if name not in self.needs)
        )
        values = at_points(values, points, context, key)
        for name, given in values.items():
            if name in rows or (given is None and name in self.needs):
                own = rows.numbers(name, None if given is None else np.nan)
                values[name] = own if given is None else np.where(np.isnan(own), given, own)
        return rows, points, values

    def lines(self, context: BuildContext, key: str, values: Mapping[str, Any]) -> list[Stretch]:
        """Return the lines, given in place, as features or as a table of vertices."""
        if not isinstance(self.line, Path):
            if {len(point) for point in self.line or ()} != {context.dimension}:
                raise InputError(f"Each point of a line needs {context.dimension} coordinates.")
            return [Stretch(np.array(self.line), values)]
        if is_vector(self.line) and context.dimension != 2:
            raise InputError("`line` is a GIS layer, which needs a 2-D domain. Give a table.")
        wanted = [name for name, value in values.items() if value is None]
        axes = [] if is_vector(self.line) else AXES[: context.dimension]
        required = [*axes, *(name for name in wanted if name in self.needs)]
        optional = ["name", *(name for name in wanted if name not in self.needs)]
        with self.named(key):
            table = read_table(self.line, required, optional, self.options(), guess_names=False)
            return stretches(noted(table, context, key), context.dimension, values)

    def zone(self, context: BuildContext, key: str) -> Area:
        if context.dimension != 2:
            raise InputError("`area` needs a 2-D domain. Give a side, or points.")
        return Area.of(self.area or [], context.domain, f"{key}.area")


class FixedHeadTable(BoundaryEntry):
    needs = ("head",)
    head: float | GridFile | None = None
    radius: Positive | None = None
    name: str | None = None

    def build(self, context: BuildContext, key: str) -> list[FixedHead]:
        """A row holds the nodes within `radius`, and at least the nearest."""
        mesh, (low, high) = context.mesh, context.box
        side = None if self.side is None else str(self.side)
        if isinstance(self.head, float) and (side is not None or self.at is not None):
            return [FixedHead(self.head, side, self.at, self.radius, self.name)]
        if self.file is not None:
            _, points, values = self.from_rows(context, key, {"head": self.head})
        else:
            points, heads = self._points(context, key)
            values = at_points({"head": heads}, points, context, key)
        least = self.radius or 1e-9 * (high - low).max()
        reach = np.maximum(scipy.spatial.cKDTree(mesh.points).query(points)[0], least)
        rows = zip(np.broadcast_to(values["head"], len(points)), points, reach, strict=True)
        return [FixedHead(h, None, tuple(at), radius, self.name or side) for h, at, radius in rows]

    def _points(self, context: BuildContext, key: str) -> tuple[Matrix, Any]:
        mesh = context.mesh
        if self.at is not None:
            return np.array([self.at]), self.head
        if self.side is not None:
            return mesh.points[np.unique(mesh.boundary(str(self.side)))], self.head
        if self.line is not None:
            nodes, heads = nodes_along(self.lines(context, key, {"head": self.head}), mesh, "head")
            return mesh.points[nodes], heads
        inside = self.zone(context, key).holds(mesh.points)
        if not inside.any():
            raise InputError("`area` holds no node. Enlarge it, or refine the mesh.")
        return mesh.points[inside], self.head


class WellTable(AquiferEntry):
    needs = ("rate",)
    at: Point | None = None
    rate: float | None = None
    radius: Positive | None = None

    def build(self, context: BuildContext, key: str) -> dict[str, list[Well]]:
        """Return the wells by scenario. Those that name none are under the empty name."""
        if self.file is None:
            assert self.at is not None and self.rate is not None
            return {"": [Well(self.at, self.rate, self.radius)]}
        rows, points = self.located(context, key, "scenario")
        wells = defaultdict(list)
        rates = rows.numbers("rate", self.rate)
        for scenario, at, rate in zip(rows.texts("scenario"), points, rates, strict=True):
            wells[scenario].append(Well(tuple(at), rate, self.radius))
        return wells


class FluxTable(TomlTable):
    side: Side
    rate: float

    def build(self) -> Flux:
        return Flux(str(self.side), self.rate)


class ScenarioTable(TomlTable):
    name: Annotated[str, Field(min_length=1)]
    wells: list[WellTable] = Field(default_factory=list)

    def build(self, context: BuildContext, key: str) -> Scenario:
        """From a file with a column `scenario`, take the rows of this one."""
        parts = [entry.build(context, f"{key}.wells[{n}]") for n, entry in enumerate(self.wells)]
        wells = [well for part in parts for name in ("", self.name) for well in part.get(name, ())]
        if parts and not wells:
            raise InputError(f"{key}: no row of its wells has the scenario '{self.name}'. Add one.")
        return Scenario(self.name, wells)


class LeakTable(BoundaryEntry):
    """A head-dependent boundary. The first key in `needs` is its level."""

    name: str
    conductance: Varying | None = None

    def build(self, context: BuildContext, key: str) -> "list[Leak]":
        names = [*self.needs, *["bottom"] * isinstance(self, RiverTable)]
        values: dict[str, Any] = {name: getattr(self, name) for name in names}
        if self.line is not None:
            lines = in_domain(self.lines(context, key, values), context, key)
            return [self._leak(line.values, line=line.vertices) for line in lines]
        if self.file is not None:
            rows, points, values = self.from_rows(context, key, values)
            is_positive = np.broadcast_to(values["conductance"], len(rows)) >= 0
            rows.require(is_positive, "conductance", "is negative. Give zero or more")
            if "bottom" in rows:
                is_below = values["bottom"] <= values["stage"]
                rows.require(is_below, "bottom", "lies above the stage. Check both")
            return [self._leak(values, at=points)]
        if not any(isinstance(value, GridFile) for value in values.values()) and not self.area:
            return [self._leak(values, at=self.at, side=self.side)]
        points, shares = self._shares(context, key)
        values = at_points(values, points, context, key)
        if any(isinstance(value, list) for value in values.values()):
            raise InputError("A list of values is for the vertices of a line. Give one, or a grid.")
        return [self._leak(values | {"conductance": values["conductance"] * shares}, at=points)]

    def _shares(self, context: BuildContext, key: str) -> tuple[Matrix, Vector]:
        """Return points, and the area or the length that each stands for."""
        mesh = context.mesh
        if self.at is not None:
            return np.array([self.at]), np.ones(1)
        if self.side is None:
            return area_shares(self.zone(context, key), mesh)
        facets = mesh.boundary(str(self.side))
        shares = mesh.lump(facets, mesh.facet_areas(facets))
        return mesh.points[shares > 0], shares[shares > 0]

    def _leak(self, values: Mapping[str, Any], **place: Any) -> "Leak":
        from oed.models.groundwater.leaks import Leak

        level = values[self.needs[0]]
        bottom = level if isinstance(self, DrainTable) else values.get("bottom")
        return Leak(level, values["conductance"], bottom, name=self.name, **place)


class RiverTable(LeakTable):
    needs = ("stage", "conductance")
    name: str = "river"
    stage: Varying | None = None
    bottom: Varying | None = None


class DrainTable(LeakTable):
    needs = ("elevation", "conductance")
    name: str = "drain"
    elevation: Varying | None = None


class GeneralHeadTable(LeakTable):
    needs = ("head", "conductance")
    name: str = "general head"
    head: Varying | None = None


def build_entries(
    entries: Sequence[FixedHeadTable | LeakTable], context: BuildContext, key: str
) -> list[Any]:
    """Return all that the entries of the list at a key build."""
    built: list[Any] = []
    for number, entry in enumerate(entries):
        with context.at(f"{key}[{number}]"):
            built += entry.build(context, f"{key}[{number}]")
    return built


def build_wells(
    entries: Sequence[WellTable], context: BuildContext, key: str
) -> dict[str, list[Well]]:
    """Return the wells of the list at a key, by scenario. The empty name stands for none."""
    wells: dict[str, list[Well]] = defaultdict(list)
    for number, entry in enumerate(entries):
        with context.at(f"{key}[{number}]"):
            for scenario, some in entry.build(context, f"{key}[{number}]").items():
                wells[scenario] += some
    return wells
