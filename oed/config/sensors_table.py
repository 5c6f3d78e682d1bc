"""The `[sensors]` table."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from oed.config.context import BuildContext
from oed.config.domains import Domain
from oed.config.file_keys import TableFile, TableKeys, noted
from oed.config.map_layer import Layer
from oed.config.row_check import SensorCheck, check_rows
from oed.config.schema import Count, NonNegative, Positive, check_point
from oed.config.zones import Area, Zones
from oed.core.errors import InputError
from oed.core.sensors import Readings, Schedule, Sensors
from oed.files.tables.cells import Table
from oed.files.tables.detection_limits import measured_values
from oed.files.tables.sites import READING_KEYS, SENSOR_KEYS, sensor_table

if TYPE_CHECKING:
    from oed.core.model_error import ModelError
    from oed.core.noise_model import NoiseModel

MOST_CANDIDATES = 1_000_000
# The share of the domain's extent beyond which a group is no longer one borehole.
_WIDE_GROUP = 0.05


class InstalledFile(TableFile):
    """Sensors that are in place, which may have a noise of their own."""

    noise: Positive | None = None

    def readings(
        self, context: BuildContext, key: str, optional: Sequence[str], known: Sequence[str]
    ) -> Table:
        """Read the file as measured values, in which the name of a known sensor gives a place."""
        with self.named(key):
            table = sensor_table(
                self.file, context.domain.table_dimension, self.options(), True, optional, {*known}
            )
            return noted(table, context, key)


class SensorsTable(TableKeys):
    """The candidates, from an even lattice or a table, and the sensors that are in place."""

    lattice: list[Count] | None = None
    noise: Positive | None = None
    correlation_time: Positive | None = None
    correlated_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    cost: NonNegative | None = None
    existing: InstalledFile | list[InstalledFile] | None = None
    collected: InstalledFile | None = None
    forbidden: Zones = Field(default_factory=list)
    outside: Literal["error", "drop"] = "error"

    @model_validator(mode="after")
    def _check_source(self) -> "SensorsTable":
        if not self.existing or self.lattice or self.file:
            self._require_one(
                ("lattice", "file"), "needs either a lattice or a file. Give exactly one."
            )
        if self.lattice is not None and self.noise is None:
            raise InputError("sensors.noise is missing. Give a reading's standard deviation.")
        if math.prod(self.lattice or ()) > MOST_CANDIDATES:
            raise InputError(
                f"sensors.lattice gives more than the limit of {MOST_CANDIDATES:,} candidates. "
                "Use a coarser one."
            )
        if self.correlated_share and not self.correlation_time:
            raise InputError("sensors.correlated_share needs sensors.correlation_time. Add it.")
        self.check_file_keys()
        return self

    def noise_model(self, error: "ModelError | None") -> "NoiseModel":
        """Return how the readings' errors are correlated, with any error of the model."""
        from oed.core.noise_model import NoiseModel

        share = self.correlated_share or NoiseModel.correlated_share
        return NoiseModel(self.correlation_time, share, error)

    def candidates(self, context: BuildContext, check: SensorCheck, needs_costs: bool) -> Sensors:
        """Return the sensors of the lattice or of the file."""
        is_priced = self.cost is not None
        if self.file is None and self.lattice is None:  # There are only existing sensors.
            return Sensors(np.zeros((0, context.dimension)), 1.0)
        if self.file is None:
            sensors = self._lattice(context)
            check(sensors)
        else:
            rows = self.rows(context, "sensors.file", (), context.columns(*SENSOR_KEYS))
            sensors = self._checked(context, check, rows, noise=self.noise, cost=self.cost)[1]
            is_priced |= "cost" in rows
            _warn_of_wide_groups(rows, sensors, context, "sensors")
        if needs_costs and not is_priced:
            raise InputError(
                "design.money is given, but no site has a cost. Set sensors.cost, or give the "
                "table a column 'cost', or name yours: sensors.columns = { cost = \"...\" }."
            )
        return sensors

    def with_existing(
        self, candidates: Sensors, context: BuildContext, check: SensorCheck, schedule: Schedule
    ) -> Sensors:
        """Return the candidates, then the sensors that are in place."""
        assert self.existing is not None
        sources = (
            {"sensors.existing": self.existing}
            if isinstance(self.existing, InstalledFile)
            else {f"sensors.existing[{n}]": source for n, source in enumerate(self.existing)}
        )
        for number, (key, source) in enumerate(sources.items()):
            with context.at(key):
                prefix = f"E{number + 1}-" if number else "E"
                installed = self._installed(source, context, check, key, prefix)
            candidates = _joined(candidates, installed, context, schedule)
        return candidates

    def collected_readings(
        self, context: BuildContext, check: SensorCheck, candidates: Sensors
    ) -> Readings:
        """Return the data that are already in hand."""
        assert self.collected is not None
        optional = context.columns(*READING_KEYS)
        rows = self.collected.readings(context, "sensors.collected", optional, candidates.names)
        own = self.collected.noise
        like = candidates.replace(noise=own) if own else candidates
        rows, sensors = self._checked(
            context, check, rows, noise=own or self.noise, like=like, prefix="C"
        )
        context.marks["Read"] = Layer("Already read", "points", [sensors.points], "#adb5bd", "D")
        return Readings(sensors, *measured_values(rows))

    def layers(self, domain: Domain) -> list[Layer]:
        """Return the forbidden zones, for the site map."""
        area = Area.of(self.forbidden, domain, "sensors.forbidden")
        return area.layers("Forbidden", "#d62828", filled=True)

    def _installed(
        self,
        source: InstalledFile,
        context: BuildContext,
        check: SensorCheck,
        key: str,
        prefix: str,
    ) -> Sensors:
        """Return a table's rows or, if it has a column `existing`, those that this marks."""
        rows = source.rows(context, key, (), context.columns(*READING_KEYS, "existing"))
        defaults = {"noise": source.noise or self.noise, "existing": "existing" not in rows}
        sensors = self._checked(context, check, rows, cost=0.0, prefix=prefix, **defaults)[1]
        _warn_of_wide_groups(rows, sensors, context, key)
        if not sensors.existing.any():
            raise InputError(f"{rows.source} marks no row as existing. Remove sensors.existing.")
        return sensors.take(sensors.existing)

    def _lattice(self, context: BuildContext) -> Sensors:
        assert self.lattice is not None and self.noise is not None
        check_point(self.lattice, context.dimension, "sensors.lattice")
        low, high = context.box
        sensors = Sensors.lattice(self.lattice, high - low, self.noise, low)
        sensors = sensors.take(context.domain.holds(sensors.points))
        if not len(sensors):
            raise InputError("sensors.lattice has no point in the domain. Use a finer one.")
        return sensors if self.cost is None else sensors.replace(cost=self.cost)

    def _checked(
        self, context: BuildContext, check: SensorCheck, rows: Table, **defaults: Any
    ) -> tuple[Table, Sensors]:
        """Return the rows that the model can read, and their sensors."""
        sensors = context.domain.sensors(rows, **defaults)
        inside = context.domain.holds(sensors.points)
        if not inside.all():
            row = int(np.argmin(inside))
            where = context.domain.describe_outside(sensors, row)
            complaint = f"{rows.place(row)}: sensor '{sensors.names[row]}' {where}"
            if self.outside == "error" or not inside.any():
                way_out = ', or set sensors.outside = "drop"' if inside.any() else " and units"
                raise InputError(f"{complaint} Check its coordinates{way_out}.")
            context.warnings.append(f"{complaint} Left out {(~inside).sum()} such row(s).")
            rows, sensors = rows.take(inside), sensors.take(inside)
        check_rows(check, rows, sensors)
        return rows, sensors

    def permitted(self, sensors: Sensors, context: BuildContext) -> Sensors:
        """Return the sensors, less the candidates in forbidden zones."""
        if not self.forbidden:
            return sensors
        area = Area.of(self.forbidden, context.domain, "sensors.forbidden")
        barred = np.isin(sensors.site, sensors.site[area.holds(sensors.points)]) & ~sensors.existing
        if (barred | sensors.existing).all():
            raise InputError("sensors.forbidden covers every candidate. Shrink it, or add some.")
        context.understood["sensors.forbidden"] = (
            f"{len(set(sensors.site[barred]))} site(s) left out"
        )
        return sensors.take(~barred)


def _warn_of_wide_groups(rows: Table, sensors: Sensors, context: BuildContext, key: str) -> None:
    """A column `Group` may well hold the geology, and would tie unrelated wells together."""
    if "group" not in rows or sensors.window is not None:
        return
    low, high = context.box
    plan = sensors.points[:, :2]
    gaps = np.linalg.norm(plan - plan[sensors.first_rows][sensors.site], axis=1)
    if gaps.max() > _WIDE_GROUP * (high - low).max():
        context.warnings.append(
            f"{rows.source}: the group '{sensors.group[int(np.argmax(gaps))]}' spans "
            f"{gaps.max():.4g}, yet is chosen and paid for as one site. If the column means "
            f'something else, set {key}.columns = {{ group = "" }}.'
        )


def _joined(
    candidates: Sensors, installed: Sensors, context: BuildContext, schedule: Schedule
) -> Sensors:
    """Add existing sensors. One that is listed among the candidates too is not a candidate."""
    low, high = context.box
    slack = 1e-6 * (high - low).max()
    for site in sorted(set(candidates.group) & set(installed.group)):
        one, other = (
            table.points[table.group.index(site), :2] for table in (candidates, installed)
        )
        if np.abs(one - other).max() > slack:
            raise InputError(
                f"sensors.existing and the candidates both have a '{site}', in different places. "
                "Rename one."
            )
    candidates = candidates.take(~np.isin(candidates.group, installed.group))
    if not len(candidates):
        return installed
    return Sensors.concatenate([schedule.expand(candidates), schedule.expand(installed)])
