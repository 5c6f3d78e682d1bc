"""Tables of sensors and of readings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import InputError, nearest
from oed.core.sensors import FLOW_TO, HEAD, LOG_CONDUCTIVITY, Readings, Sensors
from oed.files.tables.cells import AXES, Table, TableOptions
from oed.files.tables.column_search import MissingColumnError
from oed.files.tables.dates import is_date
from oed.files.tables.detection_limits import measured_values, spelled_values
from oed.files.tables.names import with_names
from oed.files.tables.reader import read_table
from oed.files.tables.writer import write_table

READING_KEYS = ("name", "noise", "group", "scenario", "time", "start", "end", "measures")
SENSOR_KEYS = (*READING_KEYS, "cost", "existing")


def read_sensors(
    path: Path | str,
    dimension: int,
    *,
    noise: float | None = None,
    cost: float | None = None,
    existing: bool = False,
    options: TableOptions | None = None,
) -> Sensors:
    """Read sensors from CSV, TSV or xlsx. The keywords fill absent columns and empty cells."""
    table = sensor_table(path, dimension, options)
    return sensors_from(table, dimension, noise=noise, cost=cost, existing=existing)


def read_readings(
    path: Path | str,
    dimension: int,
    *,
    noise: float | None = None,
    options: TableOptions | None = None,
) -> Readings:
    """Read measured values: a table of sensors with a column `value`."""
    table = sensor_table(path, dimension, options, values=True)
    return Readings(sensors_from(table, dimension, noise=noise), *measured_values(table))


def sensor_table(
    path: Path | str,
    dimension: int,
    options: TableOptions | None = None,
    values: bool = False,
    optional: Sequence[str] = (),
    known: Collection[str] = (),
) -> Table:
    """Read the cells of a table of sensors, or with `values` of readings.

    Args:
        known: The names of sensors, for which a table may leave the coordinates out.
    """
    axes, needed = AXES[:dimension], ["value"] if values else []
    optional = list(optional or (READING_KEYS if values else SENSOR_KEYS))
    if values and "time" in optional:
        optional.append("date")
    try:
        return read_table(path, [*axes, *needed], optional, options)
    except MissingColumnError as missing:
        if not known:
            raise
        try:
            others = [key for key in (*axes, *optional) if values or key != "name"]
            table = read_table(path, needed or ["name"], others, options, guess_names=False)
        except MissingColumnError:
            if values:
                raise
            raise missing from None
        table = table if "name" in table.columns else with_names(table, known)
        if "name" not in table.columns or any(axis in table for axis in axes):
            raise
        return table


def sensors_from(
    table: Table,
    dimension: int,
    *,
    noise: float | None = None,
    cost: float | None = None,
    existing: bool = False,
    prefix: str = "S",
    like: Sensors | None = None,
) -> Sensors:
    """Return a table's sensors. Rows without a name get `prefix` and their number.

    A row without coordinates has those of the sensor in `like` with its name. A row without a
    noise has that of the sensor there with its name or position, if any.
    """
    points = _points(table, dimension, like)
    names = [name or f"{prefix}{row + 1}" for row, name in enumerate(table.texts("name"))]
    group = [own or name for own, name in zip(table.texts("group"), names, strict=True)]
    scenario = table.texts("scenario") if "scenario" in table else None
    if scenario:
        table.require(np.array(scenario) != "", "scenario", "is empty. Name the row's scenario")
    window = _windows(table)
    if "value" not in table.columns:
        _check_names(table, names, points, scenario, window)
    flags = np.where(np.array(table.texts("existing")) == "", np.nan, table.flags("existing"))
    installed = np.nan_to_num(_by_site(table, "existing", flags, group), nan=existing) > 0
    return Sensors(
        points,
        _noise(table, names, points, noise, like),
        names,
        group=group,
        cost=_costs(table, group, installed, cost),
        existing=installed,
        scenario=scenario,
        window=window,
        measures=_measures(table, names, like),
    )


def _measures(table: Table, names: list[str], like: Sensors | None) -> list[str]:
    """Return what each row measures: by default what its namesake in `like` does, or a head."""
    known = dict(zip(like.names, like.measured, strict=True)) if like and like.measures else {}
    kinds = []
    for name, text in zip(names, table.texts("measures"), strict=True):
        plain = " ".join(text.split())
        if plain.lower().startswith(FLOW_TO):
            kinds.append(FLOW_TO + plain[len(FLOW_TO) :])
        else:
            kinds.append(plain.lower() or known.get(name, HEAD))
    if "value" not in table.columns:
        return [LOG_CONDUCTIVITY if kind == "conductivity" else kind for kind in kinds]
    complaint = f"is 'conductivity'. Give its natural logarithm, and write '{LOG_CONDUCTIVITY}'"
    table.require(np.array(kinds) != "conductivity", "measures", complaint)
    return kinds


def write_sensors(
    path: Path | str, sensors: Sensors, extra: Mapping[str, Any] | None = None
) -> None:
    """Write sensors as CSV that `read_sensors` reads back, with any further columns."""
    write_table(path, {**_positions(sensors), **sensor_columns(sensors), **(extra or {})})


def write_readings(path: Path | str, readings: Readings) -> None:
    """Write readings as CSV that `read_readings` reads back."""
    columns = sensor_columns(readings.sensors.replace(cost=1.0, existing=False))
    values = spelled_values(readings.values, readings.censored)
    write_table(path, {**_positions(readings.sensors), "value": values, **columns})


def sensor_columns(sensors: Sensors) -> dict[str, Any]:
    """Return the noise, and each other column that says more than its default."""
    columns: dict[str, Any] = {"noise": sensors.noise}
    if sensors.scenario is not None:
        columns["scenario"] = sensors.scenario
    if sensors.window is not None:
        start, end = sensors.window.T
        instant = start == end
        for key, times, rows in (
            ("time", start, instant),
            ("start", start, ~instant),
            ("end", end, ~instant),
        ):
            if rows.any():
                columns[key] = [
                    time if row else None for time, row in zip(times, rows, strict=True)
                ]
    if sensors.measures is not None:
        columns["measures"] = sensors.measures
    if sensors.layer.any():
        columns["layer"] = sensors.layer
    if sensors.screen.any():
        for key, side in (("screen_top", 0.5), ("screen_bottom", -0.5)):
            ends = sensors.points[:, -1] + side * sensors.screen
            columns[key] = np.where(sensors.screen > 0, ends, None)  # type: ignore[call-overload]
    if sensors.group != sensors.names:
        columns["group"] = sensors.group
    if (sensors.cost != 1).any():
        columns["cost"] = sensors.cost
    if sensors.existing.any():
        columns["existing"] = sensors.existing
    return columns


def _positions(sensors: Sensors) -> dict[str, Any]:
    return {"name": sensors.names, **dict(zip(AXES, sensors.points.T, strict=False))}


def _points(table: Table, dimension: int, like: Sensors | None) -> Matrix:
    if like is None or "name" not in table.columns:
        return table.points(dimension)
    places: dict[str, set[tuple[float, ...]]] = {}
    for name, point in zip(like.names, like.points.tolist(), strict=True):
        places.setdefault(name, set()).add(tuple(point))
    cells = zip(*(table.cells(axis) for axis in AXES[:dimension]), strict=True)
    is_given = np.array([any(cell != "" for cell in row) for row in cells])
    points, names = np.empty((len(table), dimension)), table.texts("name")
    points[is_given] = table.take(is_given).points(dimension)
    for row in np.flatnonzero(~is_given).tolist():
        found = places.get(names[row], ())
        if len(found) != 1:
            meant = None if found else nearest(names[row], places)
            raise table.complaint(
                row,
                "name",
                f"holds '{names[row]}', which is the name of {len(found) or 'no'} known sensors. "
                + (f"Write '{meant}', or give" if meant else "Give")
                + " the row its coordinates",
            )
        (points[row],) = found
    return points


def _with_dates(table: Table) -> Table:
    """Let a column `date` stand for `time`, or join it to one that holds the time of day."""
    clocks = table.texts("time")
    has_times = any(key in table for key in ("start", "end")) or any(
        c and ":" not in c for c in clocks
    )
    if "date" not in table or has_times or any(map(is_date, clocks)):
        return table
    column, dates = table.columns["date"], table.texts("date")
    complaint = "holds no date. Write it as 2024-05-31, or head a column of numbers 'time'"
    table.require(np.array([is_date(date) or not date for date in dates]), "date", complaint)
    rows = [
        (
            line,
            [*cells[:column], f"{date} {clock}".strip(), *cells[column + 1 :]] if date else cells,
        )
        for (line, cells), date, clock in zip(table.rows, dates, clocks, strict=True)
    ]
    return replace(table, rows=rows).with_column("time", column)


def _windows(table: Table) -> Matrix | None:
    table = _with_dates(table)
    if not any(key in table for key in ("time", "start", "end")):
        return None
    time, start, end = (table.times(key, np.nan) for key in ("time", "start", "end"))
    instant = ~np.isnan(time)
    alone = np.isnan(start) & np.isnan(end)
    table.require(alone | ~instant, "time", "stands beside a start or an end. Give only one kind")
    start, end = np.where(instant, time, start), np.where(instant, time, end)
    for key, values in (("time" if "time" in table else "start", start), ("end", end)):
        table.require(~np.isnan(values), key, "is empty. Give a time, or a start and an end")
    complaint = (
        "is not after the start, so the window is empty. For an instant, use a column 'time'"
    )
    table.require(instant | (end > start), "end", complaint)
    return np.column_stack([start, end])


def _check_names(
    table: Table,
    names: list[str],
    points: Matrix,
    scenario: list[str] | None,
    window: Matrix | None,
) -> None:
    """Refuse a row given twice, and one name for two boreholes, which would tie them together."""
    first_of_name: dict[str, int] = {}
    first_of_row: dict[tuple[Any, ...], int] = {}
    grouped = table.texts("group")
    for row, name in enumerate(names):
        when = () if window is None else tuple(window[row])
        twin = first_of_row.setdefault((name, *points[row], scenario and scenario[row], when), row)
        namesake = first_of_name.setdefault(name, row)
        if twin != row:
            raise InputError(
                f"{table.place(row)}: sensor '{name}' repeats line {table.rows[twin][0]}. "
                "Remove one row, or give it a name of its own."
            )
        if not (when or grouped[row]) and (points[row, :2] != points[namesake, :2]).any():
            raise InputError(
                f"{table.place(row)}: the name '{name}' stands for another position on line "
                f"{table.rows[namesake][0]}. Rename one, or join them with a column 'group'."
            )


def _by_site(table: Table, key: str, values: Vector, group: list[str]) -> Vector:
    """Spread a value given in some rows of a site, and NaN in the others, to all its rows."""
    given: dict[str, float] = {}
    for row in np.flatnonzero(~np.isnan(values)):
        if given.setdefault(group[row], values[row]) != values[row]:
            cause = f"differs from an earlier row of '{group[row]}'. Give one value for the site"
            raise table.complaint(int(row), key, cause)
    return np.array([given.get(site, np.nan) for site in group])


def _costs(table: Table, group: list[str], installed: Mask, default: float | None) -> Vector:
    if "cost" not in table:
        return np.full(len(table), 1.0 if default is None else default)
    costs = _by_site(table, "cost", table.numbers("cost", np.nan), group)
    fallback = np.where(installed, 0.0, np.nan if default is None else default)
    costs = np.where(np.isnan(costs), fallback, costs)
    table.require(~np.isnan(costs), "cost", "is empty. Fill it in, or set `cost`")
    table.require(costs >= 0, "cost", "is negative. Give a cost of zero or more")
    return costs


def _noise(
    table: Table, names: list[str], points: Matrix, default: float | None, like: Sensors | None
) -> Vector:
    noise = table.numbers("noise", np.nan)
    if like is not None and len(like):
        known: dict[Any, float] = {}
        for name, point, value in zip(like.names, map(tuple, like.points), like.noise, strict=True):
            known[name, point] = known[name] = known[point] = value
        for row in np.flatnonzero(np.isnan(noise)):
            name, point = names[row] if "name" in table.columns else "", tuple(points[row])
            noise[row] = known.get((name, point), known.get(name, known.get(point, np.nan)))
        if default is None and np.ptp(like.noise) == 0:
            default = like.noise[0]
    if default is not None:
        noise[np.isnan(noise)] = default
    table.require(
        ~np.isnan(noise),
        "noise",
        "gives no value. Add the standard deviation, or set `noise`",
    )
    table.require(noise > 0, "noise", "is not positive. Give the reading's standard deviation")
    return noise
