"""`model.kind = "periodic-transport"`: a live network, for `oed track`."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.overrides import Overrides
from oed.config.problem_file import open_setup
from oed.config.setup import Setup
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.files.tables.reader import read_table
from oed.files.tables.sites import sensors_from
from oed.tracking.model.fourier import FourierBasis
from oed.tracking.model.parameters import Parameters
from oed.tracking.model.periodic import PeriodicTransport
from oed.tracking.model.sensor_network import Network
from oed.tracking.track_tables import PeriodicDocument, parameter_values
from oed.tracking.tracking_problem import TrackingProblem
from oed.tracking.twin import Twin


class PeriodicSetup(Setup):
    """A problem file that describes a live network."""

    document = PeriodicDocument
    tables: PeriodicDocument

    @cached_property
    def problem(self) -> Problem:
        raise InputError(
            f"{self.path} describes a live network, which has no candidates and no fixed unknown. "
            "Use `oed track` to filter or simulate its readings, and `oed track --place` to place "
            "its sensors; in Python, oed.load_tracking."
        )

    @cached_property
    def tracking(self) -> TrackingProblem:
        """The tracking problem."""
        domain, table, track = self.tables.domain, self.tables.model, self.tables.track
        with self.at():
            guess = Parameters(**parameter_values(table), noise=self.tables.sensors.noise)
            model = PeriodicTransport(
                domain.size,
                table.modes,
                guess,
                origin=domain.origin,
                background=table.background,
                background_std=table.background_std or 0.0,
            )
            if table.background_std and guess.level is None:
                model = model.with_parameters(replace(guess, level=_field_std(model)))
            return TrackingProblem(
                model,
                self._network(model.basis),
                track.step,
                continuous=track.continuous,
                regions=[region.build() for region in track.regions],
                learn=track.learn,
                bounds={name: (low, high) for name, (low, high) in track.bounds.items()},
                learning=track.learning.build(TrackingProblem.learning),
                moving=track.moving.build(TrackingProblem.moving),
                gate=track.gate,
            )

    def twin(self, seed: int) -> Twin:
        """Return the experiment that `[simulation]` describes."""
        simulation, problem = self.tables.simulation, self.tracking
        with self.at("simulation"):
            truth = latest = simulation.build(problem.model.parameters)
            changes = {}
            for change in sorted(simulation.changes, key=lambda change: change.time):
                changes[change.time] = latest = change.build(latest)
            return Twin(problem, truth, changes=changes, seed=seed)

    def describe(self) -> dict[str, Any]:
        problem, network = self.tracking, self.tracking.network
        model, basis = problem.model, problem.model.basis
        self.twin(0)
        return super().describe() | {
            "filter": "Kalman-Bucy" if problem.continuous else "Kalman",
            "modes": basis.modes,
            "shortest_wavelength": 2 * np.pi / np.linalg.norm(basis.waves, axis=1).max(),
            "parameters": model.parameters.as_dict(),
            "field_std": _field_std(model),
            "learned": problem.learn,
            "sensors": network.as_sensors(),
            "moving": [network.names[sensor] for sensor in network.mobile],
            "regions": len(problem.regions) or "the whole domain",
            "step": problem.step,
        }

    def _network(self, basis: FourierBasis) -> Network:
        given = self.tables.sensors
        columns = {"radius": given.radius, "speed": given.speed}
        if given.file is not None:
            return self._read_network(given.file, basis, columns)
        points: Any = given.points
        if given.lattice is not None:
            points = Sensors.lattice(given.lattice, basis.size, given.noise, basis.origin).points
        return Network(points, within=given.within, radius=given.radius, speed=given.speed)

    def _read_network(self, path: Path, basis: FourierBasis, defaults: dict[str, Any]) -> Network:
        given = self.tables.sensors
        table = read_table(path, ("x", "y"), ("name", "noise", *defaults))
        if unread := ", ".join(f"'{table.headers[column]}'" for column in table.unread()):
            self.warnings.append(
                f"{path}: nothing is made of the column(s) {unread}. Those that are read are x, y, "
                f"name, noise, {' and '.join(defaults)}."
            )
        sensors = sensors_from(table, 2, noise=given.noise)
        for row, (name, point) in enumerate(zip(sensors.names, sensors.points, strict=True)):
            basis.check_inside(f"{table.place(row)}: sensor '{name}'", point)
        columns = {}
        for key, default in defaults.items():
            if isinstance(default, list):
                raise InputError(f"sensors.{key} is a list. Make it a column of {path.name}.")
            columns[key] = table.numbers(key, default)
            table.require(columns[key] >= 0, key, "is negative. Give 0 or more")
        return Network(
            sensors.points,
            names=sensors.names,
            relative_noise=sensors.noise / given.noise,
            within=given.within,
            radius=columns["radius"],
            speed=columns["speed"],
        )


def _field_std(model: PeriodicTransport) -> float:
    """Return the standard deviation of the waves together."""
    return float(np.sqrt(2 * model.spectrum().stationary_variance().sum()))


def as_live(setup: Setup) -> PeriodicSetup:
    """Refuse a problem of any other kind."""
    if not isinstance(setup, PeriodicSetup):
        raise InputError(
            f'{setup.path}: model.kind is "{setup.tables.model.kind}", and tracking needs '
            '"periodic-transport". `oed example live-network DIR` gives a file to start from.'
        )
    return setup


def load_tracking(path: str | Path, overrides: Overrides = ()) -> TrackingProblem:
    """Read a problem of the kind `periodic-transport`. The arguments are those of `load`."""
    setup = as_live(open_setup(path, overrides))
    problem = setup.tracking
    setup.issue_warnings()
    return problem
