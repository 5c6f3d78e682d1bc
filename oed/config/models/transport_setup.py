"""`model.kind = "transport"`."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.context import BuildContext
from oed.config.file_keys import GridFile, distributed
from oed.config.mean_flow import MeanFlow
from oed.config.mesh_setup import MeshSetup
from oed.config.models.aquifer_setup import solve_mean_flow
from oed.config.models.transport_tables import (
    TransportDocument,
)
from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.core.prior_protocol import Prior
from oed.core.problem import Problem
from oed.core.sensors import Readings, Sensors
from oed.core.space import Space
from oed.fem.spacetime import SpaceTime
from oed.files.tables.reader import read_table
from oed.files.tables.sites import sensor_table, sensors_from
from oed.inference.estimation import choose_parameters
from oed.models.groundwater.darcy import Darcy
from oed.models.transport.advection_diffusion import Transport
from oed.models.transport.timing import make_schedule
from oed.models.transport.velocity import Seepage, Wind
from oed.parallel.machine import GIB, usable_memory

_BYTES_PER_VALUE = 32  # J', C J', and two copies in passing


class TransportSetup(MeshSetup):
    """A pollutant, whose unknown is its source or its initial concentration."""

    document = TransportDocument
    tables: TransportDocument
    model: Transport
    reading_name = "concentration"

    @property
    def field_name(self) -> str:  # type: ignore[override]
        return "initial concentration" if self.tables.model.unknown == "initial" else "source"

    def build_model(self) -> Transport:
        table = self.tables.model
        velocity: Any = table.velocity
        if table.wind is not None:
            velocity = read_wind(table.wind, self.context)
        elif table.flow is not None:
            with self.at("model.flow"):
                velocity = Seepage.from_darcy(*self._aquifer, table.flow.porosity)
        keys = ("unknown", "start", "duration", "steps", "diffusivity", "decay", "times", "windows")
        return Transport(self.mesh, velocity=velocity, **{key: getattr(table, key) for key in keys})

    def space_of_unknowns(self) -> Space:
        return self.model.space if isinstance(self.model.space, SpaceTime) else self.space

    def build_prior(self) -> Prior:
        prior = super().build_prior()
        if prior.space.size != self.model.space.size:
            raise InputError(
                'A source that varies with time needs priors of the kind "gaussian-process". '
                'Use those, or set model.unknown = "steady-source".'
            )
        return prior

    def describe(self) -> dict[str, Any]:
        levels = self.model.levels
        self.check_requests()
        self.forecast_sensors([self.sensors])
        period = {"min": levels[0], "max": levels[-1]}
        flow = self.mean_flow.describe() if self.mean_flow else {}
        return super().describe() | {"period": period, "steps": len(levels) - 1} | flow

    @cached_property
    def mean_flow(self) -> MeanFlow | None:
        return solve_mean_flow(self, *self._aquifer) if self.tables.model.flow else None

    def with_collected(self, readings: Readings) -> tuple[Problem, Readings]:
        """Return the problem before any data, and these readings with any already collected."""
        if self.collected is None:
            return self.problem, readings
        both = (self.collected, readings)
        parts = [
            replace(one, sensors=one.sensors.replace(existing=False, cost=1.0)) for one in both
        ]
        return self.problem_before_data, Readings.concatenate(parts)

    def check_requests(self) -> None:
        """Refuse an `[infer]` table that cannot be served."""
        table = self.tables.infer
        if table.maps:
            with self.at("infer.maps"):
                make_schedule(self.model.levels, table.maps, None)
        if table.estimate:
            with self.at("infer.estimate"):
                choose_parameters(self.problem_before_data, table.estimate)

    def check_memory(self, readings: int) -> None:
        """Refuse more readings than there is room for the adjoint solutions of."""
        needed, room = _BYTES_PER_VALUE * readings * self.model.space.size, usable_memory()
        if needed > room:
            raise self.error(
                f"{readings:,} readings of {self.model.space.size:,} unknowns need "
                f"about {needed / GIB:.3g} GiB, and there are {room / GIB:.3g}. Take fewer steps "
                "or cells, or average the readings over longer windows."
            )

    def forecast_sensors(self, measured: list[Sensors]) -> Sensors | None:
        """Return where and when to forecast: at the file's rows, or else at the measured places."""
        table = self.tables.infer
        if table.forecast_file is None and not table.forecast_times:
            return None
        with self.at("infer.forecast_times"):
            schedule = make_schedule(self.model.levels, table.forecast_times or None, None)
        if table.forecast_file is None:
            known = Sensors.concatenate(measured)
            rows = np.sort(np.unique(known.points, axis=0, return_index=True)[1])
            names = [known.names[row] for row in rows]
            return schedule.expand(Sensors(known.points[rows], 1.0, names))
        listed = self.context.adopt(sensor_table(table.forecast_file, self.dimension))
        places = sensors_from(listed, self.dimension, noise=1.0)
        if (places.window is None) != bool(table.forecast_times):
            raise InputError(
                f"{table.forecast_file}: give the times either in this table or as "
                "infer.forecast_times, and not in both."
            )
        places = schedule.expand(places)
        with self.at("infer.forecast_file"):
            self.check_sensors(places)
        return places

    @cached_property
    def _aquifer(self) -> tuple[Darcy, Vector]:
        """The model of `model.flow`, and its log-conductivity at each node."""
        table, key = self.tables.model.flow, "model.flow"
        assert table is not None
        field = distributed(table.permeability, self.context, f"{key}.permeability", logarithm=True)
        field = field if isinstance(table.permeability, GridFile) else np.log(field)
        return table.build(self.context, key), np.full(self.space.size, field)


def read_wind(path: Path, context: BuildContext) -> Wind:
    """Read a table with the columns time, vx[, vy[, vz]]."""
    columns = [f"v{axis}" for axis in "xyz"[: context.dimension]]
    table = context.adopt(read_table(path, ["time", *columns]))
    times = table.times("time")
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise InputError(
            f"{table.place(row)}: the times are out of order: {times[row]:.10g} follows "
            f"{times[row - 1]:.10g}. Sort the rows, and give each time once."
        )
    return Wind(times, np.column_stack([table.numbers(column) for column in columns]))
