"""The tables of a problem file that differ for a MODFLOW model."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field, model_validator

from oed.config.context import BuildContext
from oed.config.design_table import DesignTable, ForecastTable
from oed.config.field_tables import FieldDocument
from oed.config.models.modflow.modflow_domain import ModflowDomain, check_layers
from oed.config.row_check import SensorCheck
from oed.config.schema import Count, InputFile, NonNegative, OneOrMore, key_error
from oed.config.sensors_table import MOST_CANDIDATES, SensorsTable
from oed.config.setup import ModelTable
from oed.config.site_system import SystemName
from oed.config.unknowns_table import UnknownTable
from oed.config.zones import Area, Zones
from oed.core.arrays import Matrix
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import StepTimes

if TYPE_CHECKING:
    from oed.models.groundwater.modflow.model import CellForecast, PackageForecast


class ModflowTable(ModelTable):
    """The model's name file, its place on the map, and when its sensors are read."""

    simulation: InputFile
    crs: SystemName | None = None
    origin: list[float] | None = Field(None, min_length=2, max_length=2)
    rotation: float | None = None
    times: list[NonNegative] | None = Field(None, min_length=1)
    least_thickness: float = Field(0.0, ge=0, le=1)


class ModflowUnknownTable(UnknownTable):
    """A field may also be rough, and have its axes turned."""

    smoothness: float | None = Field(None, gt=0, le=2.5)
    nugget: float = Field(0.0, ge=0, lt=1)
    angle: float = 0.0

    @model_validator(mode="after")
    def _check_field(self) -> "ModflowUnknownTable":
        for key in sorted(self.model_fields_set & {"smoothness", "nugget", "angle"}):
            if self.range is None:
                raise key_error(key, "is for a field. Add a `range`, or remove it.")
        if self.angle and not (isinstance(self.range, list) and len(self.range) > 1):
            raise key_error("angle", "turns two ranges. Give `range` as [along, across].")
        return self


class ModflowSensorsTable(SensorsTable):
    """Candidates may also stand in `every` n-th row and column, in some `layers`."""

    every: Count | None = None
    layers_: list[Count] | None = Field(None, alias="layers", min_length=1)

    @model_validator(mode="after")
    def _check_source(self) -> "ModflowSensorsTable":
        given = [key for key in (self.every, self.lattice, self.file) if key is not None]
        if len(given) > 1 or not (given or self.existing):
            raise InputError("needs exactly one of 'every', 'lattice' and 'file'.")
        if (self.every or self.lattice) and self.noise is None:
            raise key_error("noise", "is missing. Give a reading's standard deviation.")
        if self.lattice and not (
            len(self.lattice) == 2 and math.prod(self.lattice) <= MOST_CANDIDATES
        ):
            raise key_error("lattice", f"needs two counts, for at most {MOST_CANDIDATES:,} points.")
        if self.layers_ and not (self.every or self.lattice):
            raise key_error("layers", "is for `every` or `lattice`. Give a file a column 'layer'.")
        if self.correlated_share and not self.correlation_time:
            raise key_error("correlated_share", "needs sensors.correlation_time. Add it.")
        self.check_file_keys()
        return self

    def candidates(self, context: BuildContext, check: SensorCheck, needs_costs: bool) -> Sensors:
        if not (self.every or self.lattice):
            return super().candidates(context, check, needs_costs)
        domain, (low, high) = context.domain, context.box
        assert isinstance(domain, ModflowDomain) and self.noise is not None
        if needs_costs and self.cost is None:
            raise InputError("design.money is given, but no site has a cost. Set sensors.cost.")
        check_layers(self.layers_ or [], domain.grid, "sensors.layers")
        if self.lattice:
            points = Sensors.lattice(self.lattice, (high - low)[:2], 1.0, low[:2]).points
        else:
            points = thinned_centres(domain.grid, self.every or 1)
        layers = sorted(set(self.layers_ or [0]))
        plan = Sensors(np.tile(points, (len(layers), 1)), self.noise, cost=self.cost or 1.0)
        sensors = domain.at_depth(plan, np.repeat(layers, len(points)))
        sensors = sensors.take(domain.holds(sensors.points))
        if not len(sensors):
            raise InputError("No candidate lies in a cell that holds water. Ask for more of them.")
        if self.lattice:
            return sensors
        names = [_cell_name(domain.grid, cell) for cell in domain.grid.cells_at(sensors.points)]
        return sensors.replace(names=names, group=names)


class ModflowForecastTable(ForecastTable):
    """A head or a drawdown `at` a point, or the flow to a package or to part of one."""

    layer: Count | None = None
    time: NonNegative | None = None
    drawdown: bool = False
    boundname: str | None = None
    zone: Zones = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_use(self) -> "ModflowForecastTable":
        if self.flow_across is not None or self.scenario:
            raise InputError("A MODFLOW model forecasts heads with 'at' and flows with 'flow_to'.")
        if self.at is not None and (len(self.at) != 2 or self.boundname or self.zone):
            raise key_error("at", "takes x and y, with a `layer`, and no boundname or zone.")
        if self.at is None and self.drawdown:
            raise key_error("drawdown", "needs a point. Give `at`, or remove it.")
        return self

    def title(self, reading: str) -> str:
        if self.name:
            return self.name
        text = super().title("drawdown" if self.drawdown else "head")
        text += f" ({self.boundname})" if self.boundname else " within a zone" * bool(self.zone)
        text += f" in layer {self.layer}" if self.layer else ""
        return text + ("" if self.time is None else f" at time {self.time:g}")

    def build(self, domain: ModflowDomain, times: StepTimes) -> "CellForecast | PackageForecast":
        """Return the forecast. A drawdown is since time 0, or since a first steady period."""
        from oed.models.groundwater.modflow.model import CellForecast, PackageForecast

        grid = domain.grid
        check_layers([self.layer or 1], grid, "`layer`")
        if self.at is None:
            cells = grid.layer == self.layer if self.layer else np.ones(len(grid), dtype=bool)
            if self.zone:
                cells &= Area.of(self.zone, domain, "design.forecast.zone").holds(grid.centres)
            return PackageForecast(str(self.flow_to), self.time, self.boundname, cells)
        point = domain.at_depth(Sensors([self.at], 1.0), np.array([self.layer or 0]))
        if not domain.holds(point.points)[0]:
            raise InputError(f"The forecast's point {domain.describe_outside(point, 0)}")
        if self.drawdown and times.steady.all() and not times.period[-1]:
            raise InputError(
                "The model is one steady state, so it has no drawdown. Forecast a head."
            )
        since = times.ends[times.period_ends[0]] if times.steady[0] else 0.0
        return CellForecast(point.points[0].tolist(), self.time, since if self.drawdown else None)


class ModflowDesignTable(DesignTable):
    forecast: OneOrMore[ModflowForecastTable] = Field(default_factory=list)  # type: ignore[assignment]


class ModflowDocument(FieldDocument):
    model: ModflowTable
    domain: ClassVar[None] = None  # type: ignore[assignment,misc]
    prior: ClassVar[None] = None  # type: ignore[assignment,misc]
    excursion: ClassVar[None] = None  # type: ignore[misc]
    unknowns: dict[str, ModflowUnknownTable] | None = None
    sensors: ModflowSensorsTable
    design: ModflowDesignTable = ModflowDesignTable()


def thinned_centres(grid: CellGrid, every: int) -> Matrix:
    """Return x and y of every n-th row and column or, without rows, of cells about as far apart."""
    outlines, cells = np.unique(grid.outline, return_index=True)
    points = grid.centres[cells, :2]
    if len(grid.shape) == 3:
        places = np.column_stack(np.divmod(outlines, grid.shape[2]))
        first = np.minimum(every // 2, (np.array(grid.shape[1:]) - 1) // 2)
        return points[(places % every == first).all(axis=1)]
    if every == 1:
        return np.unique(points, axis=0)
    scaled = (points - points.min(axis=0)) / (every * np.sqrt(grid.area[cells].mean()))
    central = np.argsort(np.abs(scaled % 1 - 0.5).sum(axis=1), kind="stable")
    return points[central[np.unique(scaled[central].astype(int), axis=0, return_index=True)[1]]]


def _cell_name(grid: CellGrid, cell: int) -> str:
    letters = ("n", "Lc", "Lrc")[len(grid.shape) - 1]
    place = np.unravel_index(grid.numbers[cell], grid.shape)
    return "".join(f"{letter}{index + 1}" for letter, index in zip(letters, place, strict=True))
