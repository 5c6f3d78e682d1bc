"""The tables that a command is given beside the problem file: measured data, and designs."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from oed.config.context import BuildContext
from oed.config.domains import CellDomain
from oed.config.row_check import SensorCheck, check_rows
from oed.config.sensors_table import SensorsTable
from oed.config.zones import Area
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.sensors import Readings, Sensors
from oed.design.campaign.well_problem import campaign_readings
from oed.files import ubc
from oed.files.tables.cells import Table, TableOptions
from oed.files.tables.detection_limits import measured_values
from oed.files.tables.reader import read_table
from oed.files.tables.sites import READING_KEYS, SENSOR_KEYS, sensor_table
from oed.inference.conditioning import same_readings


@dataclass(frozen=True, eq=False)
class DataFiles:
    """Reads tables of sensors, which take what they leave out from the problem's candidates.

    Attributes:
        problem: The problem before any collected data.
    """

    context: BuildContext
    defaults: SensorsTable
    problem: Problem
    check: SensorCheck

    def readings(
        self, path: Path, options: TableOptions | None, collected: Readings | None
    ) -> Readings:
        """Read measured data, which must not repeat those that are `collected`."""
        table, sensors = self._read(path, options, values=True)
        readings = self.scheduled(path, Readings(sensors, *measured_values(table)))
        if collected is not None:
            slack = 1e-6 * np.ptp(self.context.space.points, axis=0).max()
            again = same_readings(readings.sensors, collected.sensors, slack)
            again &= np.isin(readings.values, collected.values)
            complaint = "repeats a reading of sensors.collected, and would count twice. Remove one"
            table.require(~again, "value", complaint)
        return readings

    def scheduled(self, path: Path, readings: Readings) -> Readings:
        """Give readings the model's one time and scenario, or refuse them if it has several."""
        sensors = self.problem.schedule.expand(readings.sensors)
        if len(sensors) != len(readings.sensors):
            raise InputError(
                "the model is read at several times or in several scenarios, and the table does "
                "not say which. Add 'time', or 'start' and 'end', or 'scenario'.",
                file=path,
            )
        return Readings(sensors, readings.values, readings.censored)

    def design(self, path: Path, options: TableOptions | None, problem: Problem) -> Sensors:
        """Read the new sensors of a design for `problem`, with every reading that each takes."""
        table, sensors = self._read(path, options, values=False)
        design = _as_candidates(sensors, problem, own_noise="noise" in table)
        pumped = np.array(sensors.group)[table.flags("pumped") > 0].tolist()
        wells = design.take(
            ~np.isin(design.group, problem.sensors.take(problem.sensors.existing).group)
        )
        forbidden = Area.of(self.defaults.forbidden, self.context.domain, "sensors.forbidden")
        if broken := _broken_constraints(wells, problem, forbidden):
            self.context.warnings.append(
                f"{path} breaks constraints that the baselines keep: {'; '.join(broken)}."
            )
        if not pumped:
            return design
        with self.context.at("design"):
            return campaign_readings(problem, wells, list(dict.fromkeys(pumped)))

    def field_book(self, path: Path) -> Readings:
        """Read a day's readings. Stations that were skipped, and so have no value, are left out."""
        table, sensors = self._read(path, TableOptions(incomplete="drop"), values=True)
        return Readings(sensors, *measured_values(table))

    def folds(self, path: Path, header: str) -> list[str]:
        """Return the column of the data that gives each reading's fold."""
        if self._is_ubc(path):
            raise InputError(f"{path} has no column '{header}'. Make inversion.folds a number.")
        table = read_table(path, ["value", "fold"], options=TableOptions(columns={"fold": header}))
        table.require(np.array(table.texts("fold")) != "", "fold", "is empty. Name the row's fold")
        return table.texts("fold")

    def _is_ubc(self, path: Path) -> bool:
        domain = self.context.domain
        return isinstance(domain, CellDomain) and domain.dimension == 3 and ubc.is_ubc_table(path)

    def _read(
        self, path: Path, options: TableOptions | None, values: bool
    ) -> tuple[Table, Sensors]:
        dimension = self.context.domain.table_dimension
        if self._is_ubc(path):
            table = ubc.ubc_table(path, values=values, options=options)
        else:
            optional = self.context.columns(*(READING_KEYS if values else (*SENSOR_KEYS, "pumped")))
            known = set(self.problem.sensors.names)
            table = sensor_table(path, dimension, options, values, optional, known)
        if not values:  # A design may have any further columns.
            table = replace(table, options=replace(table.options, ignore=["*"]))
        table = self.context.adopt(table, self.context.is_steady)
        noise, cost = self.defaults.noise, None if values else self.defaults.cost or 0.0
        sensors = self.context.domain.sensors(table, self.problem.sensors, noise=noise, cost=cost)
        check_rows(self.check, table, sensors)
        return table, sensors


def _as_candidates(design: Sensors, problem: Problem, own_noise: bool) -> Sensors:
    """Give each row of a design the readings of the candidate that it names, if it names one.

    Existing sensors are left out, since they join every design anyway.
    """
    candidates = problem.sensors
    if not len(design) or design.window is not None or design.scenario is not None:
        return problem.schedule.expand(design)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(candidates.names):
        rows_of[name].append(row)
    slack = 1e-6 * np.ptp(candidates.points, axis=0).max()
    parts = []
    for row, name in enumerate(design.names):
        namesakes = np.array(rows_of[name], dtype=np.intp)
        gaps = np.linalg.norm(candidates.points[namesakes] - design.points[row], axis=1)
        known = candidates.take(namesakes[gaps <= slack])
        if not len(known):
            known = problem.schedule.expand(design.take(np.array([row])))
        parts.append(known.replace(noise=design.noise[row]) if own_noise else known)
    whole = Sensors.concatenate(parts)
    return whole.take(~whole.existing)


def _broken_constraints(design: Sensors, problem: Problem, forbidden: Area) -> list[str]:
    """Say which of the constraints that bind the baselines a design does not keep."""
    settings, broken = problem.settings, []
    for row in np.flatnonzero(forbidden.holds(design.points))[:1]:
        broken.append(f"'{design.names[row]}' lies in sensors.forbidden")
    cost = design.cost[design.first_rows].sum()
    if settings.money is not None and cost > settings.money * (1 + 1e-9):
        broken.append(f"it costs at least {cost:g}, which is more than design.money")
    existing = problem.sensors.take(problem.sensors.existing)
    sites = [*design.group, *existing.group]
    tree = scipy.spatial.cKDTree(np.vstack([design.points, existing.points]))
    pairs = tree.query_pairs(settings.spacing * (1 - 1e-6)) if settings.spacing else ()
    close = [(sites[i], sites[j]) for i, j in pairs if i < len(design) and sites[i] != sites[j]]
    if close:
        broken.append("'{}' lies within design.spacing of '{}'".format(*min(close)))
    return broken
