"""Problem files whose unknown is a field with a prior, read by candidate sensors."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

from oed.config.context import BuildContext
from oed.config.data_files import DataFiles
from oed.config.design_table import ForecastTable, point_forecast
from oed.config.domains import Domain, DomainShortcuts, MeshDomain
from oed.config.field_tables import FieldDocument
from oed.config.map_layer import Layer
from oed.config.mean_flow import MeanFlow
from oed.config.priors.fit_keys import fit_record
from oed.config.setup import Document, Setup
from oed.core.arrays import Matrix, Vector
from oed.core.capabilities import check_measures, is_linear, schedule_of
from oed.core.criterion import AverageVariance, Criterion
from oed.core.errors import InputError
from oed.core.model_error import ModelError, WholeVariance
from oed.core.model_protocol import ForwardMap, Model
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.problem import Problem
from oed.core.sensors import Readings, Schedule, Sensors
from oed.core.space import Space
from oed.core.unknowns import taken_as_exact
from oed.design.constraints import Constraints
from oed.design.memory import Workload, in_gib
from oed.design.scoring import Truth
from oed.fem.spacetime import SpaceTime
from oed.files.gis.crs import CoordinateSystem
from oed.files.grids.grid import GridOptions
from oed.files.store.result_json import sensor_records
from oed.files.tables.cells import TableOptions
from oed.inference.conditioning import after_readings
from oed.inference.excursion import Excursion, ExcursionEstimate
from oed.parallel.machine import Resources

_Part = TypeVar("_Part")


class FieldSetup(Setup, DomainShortcuts):
    """Joins what each table builds into a `Problem`, and builds each part when it is asked for.

    A kind supplies `build_domain` and `build_model`, and overrides what differs.

    Attributes:
        field_name: What reports call the unknown.
        reading_name: What they call the value that a sensor reads.
        is_logarithm: Whether the unknown is the logarithm of what a FIELD file holds.
        is_steady: Whether a table's times are mere remarks.
    """

    document: ClassVar[type[Document]] = FieldDocument
    field_name = "field"
    reading_name = "value"
    is_logarithm = False
    is_steady = False

    # What a kind may override

    def build_domain(self) -> Domain:
        raise NotImplementedError

    def build_model(self) -> Model:
        raise NotImplementedError

    def build_prior(self) -> Prior:
        prior = self.tables.prior.build(self.context, self.space_of_unknowns())
        if not (isinstance(prior, FactoredPrior) or is_linear(self.model)):
            raise InputError(
                f'prior.kind = "{self.tables.prior.kind}" is for linear models. Use "matern" with '
                'a `smoothness`, or "exponential".'
            )
        return prior

    def space_of_unknowns(self) -> Space:
        """Return the domain's space or, for a field that changes with time, the model's."""
        return self.space

    def build_sensors(self) -> Sensors:
        needs_costs = self.tables.design.money is not None
        table = self.tables.sensors
        sensors = table.candidates(self.context, self.check_sensors, needs_costs)
        if table.existing:
            sensors = table.with_existing(sensors, self.context, self.check_sensors, self.schedule)
        return table.permitted(sensors, self.context)

    def build_forecast(self, entries: list[ForecastTable]) -> ForwardMap:
        """Return the map to the forecasts. Any model can forecast what a sensor would read."""
        return self.model.observe(self.schedule.expand(point_forecast(entries, self.dimension)))

    def build_criterion(self) -> Criterion:
        # The model's error is known for this very map, so it is not built twice.
        return self.tables.design.build_criterion(
            self.context, self.prior, lambda _: cast(ForwardMap, self.forecast), self.reading_name
        )

    def build_problem(self) -> Problem:
        # The prior comes last, as it takes the longest and a slip elsewhere should not wait.
        model, sensors, settings = self.model, self.sensors, self.tables.design.settings()
        return Problem(model, self.prior, sensors, settings, self.build_criterion())

    def build_model_error(self) -> ModelError | None:
        """Return what the model cannot resolve, if the file asks for that."""
        return None

    def check_sensors(self, sensors: Sensors) -> None:
        """Refuse a sensor that the model cannot read."""
        check_measures(self.model, sensors)
        self.model.observe(self.schedule.expand(sensors))

    def check_model(self) -> None:
        """Add a warning if the model makes little sense at the prior mean."""

    @property
    def mean_flow(self) -> MeanFlow | None:
        """The flow of water at the prior mean, if the model has one."""
        return None

    # The parts

    @cached_property
    def domain(self) -> Domain:  # type: ignore[override]
        return self._part("domain", self.build_domain)

    @cached_property
    def model(self) -> Model:
        return self._part("model", self.build_model)

    @cached_property
    def prior(self) -> Prior:
        return self._part("prior", self.build_prior)

    @cached_property
    def sensors(self) -> Sensors:
        return self._part("sensors", self.build_sensors)

    @cached_property
    def forecast(self) -> ForwardMap | None:
        """The map to the forecasts of `design.forecast`, whatever the criterion."""
        entries = self.tables.design.forecast
        return (
            self._part("design.forecast", lambda: self.build_forecast(entries)) if entries else None
        )

    @cached_property
    def context(self) -> BuildContext:
        remarks = self.warnings, self.understood, self.marks, self.fits, self.fields
        dates = self.tables.dates and self.tables.dates.build()
        return BuildContext(
            self.domain, self.is_logarithm, self.is_steady, self.at, *remarks, dates
        )

    @property
    def crs(self) -> CoordinateSystem | None:
        return self.domain.crs

    @property
    def has_mesh(self) -> bool:
        """Whether the field lives on the mesh of a `[domain]` table."""
        return isinstance(self.domain, MeshDomain)

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.model)

    @cached_property
    def target(self) -> Excursion | None:
        """The set to find, if the file names one."""
        with self.at():
            return self.tables.excursion and self.tables.excursion.build(self.space)

    @cached_property
    def problem_before_data(self) -> Problem:
        """The problem, without the data of `sensors.collected`."""
        self.target  # noqa: B018 - a slip there should not wait for the inversion
        with self.at():
            problem = self.build_problem()
            error, criterion = self.build_model_error(), problem.criterion
        if error and isinstance(criterion, AverageVariance):
            volume = 1 / criterion.scale(problem.prior.space)
            criterion = WholeVariance(criterion.region, error=error, volume=volume)
        noise = self.tables.sensors.noise_model(error)
        with self.at():
            return problem if noise.is_plain else replace(problem, criterion=criterion, noise=noise)

    @cached_property
    def collected(self) -> Readings | None:
        """The data that are in hand, and so part of the problem's prior."""
        table = self.tables.sensors
        if table.collected is None:
            return None
        with self.at("sensors.collected"):
            readings = table.collected_readings(self.context, self.check_sensors, self.sensors)
            return self.files.scheduled(table.collected.file, readings)

    @cached_property
    def problem(self) -> Problem:
        problem = self.problem_before_data
        if self.collected is None:
            return problem
        with self.at("sensors.collected"):
            problem, inference = after_readings(problem, self.collected)
        self.warnings += [f"sensors.collected: {text}" for text in inference.warnings]
        return problem

    @cached_property
    def files(self) -> DataFiles:
        problem = self.problem_before_data

        def check_with_tests(sensors: Sensors) -> None:
            problem.model.observe(problem.schedule.expand(sensors))

        check = check_with_tests if problem.settings.tests else self.check_sensors
        return DataFiles(self.context, self.tables.sensors, problem, check)

    def _part(self, key: str, build: Callable[[], _Part]) -> _Part:
        with self.at(key):
            return build()

    # What the commands ask

    def check_design(self) -> None:
        """Refuse constraints that no design can meet."""
        if self.tables.design.is_limited:
            # Without collected data the prior is not needed, and a slip should not wait for it.
            sensors = self.sensors if self.collected is None else self.problem.sensors
            with self.at():
                Constraints(sensors, self.tables.design.settings())

    def describe(self) -> dict[str, Any]:
        self.check_design()
        sensors, prior, table = self.problem.sensors, self.problem.prior, self.tables.prior
        existing, mean = sensors.take(sensors.existing), prior.space.on_target(prior.mean)
        exact = taken_as_exact(self.problem.model, prior.space)
        return {
            **super().describe(),
            "unknown": self.field_name,
            **self.domain.describe(),
            "prior": table.kind if table else type(prior).__name__,
            "prior_mean": {"min": mean.min(), "max": mean.max()},
            **(fit_record(self.fits[0]) if self.fits else {}),
            "candidates": sensor_records(sensors.take(~sensors.existing)),
            **({"existing": sensor_records(existing)} if len(existing) else {}),
            "readings": len(sensors),
            "noise": {"min": sensors.noise.min(), "max": sensors.noise.max()},
            "design": {k: value for k, value in self.resolved()["design"].items() if value != []},
            "memory_gib": in_gib(Workload.of(self.problem).peak_bytes(1, Resources(0))),
            **({"taken_as_exact": exact} if exact else {}),
            **self.understood,
        }

    def layers(self) -> list[Layer]:
        """Return what the site map shows besides the sensors."""
        tables, domain = self.tables, self.domain
        layers = [*tables.sensors.layers(domain), *tables.design.layers(domain)]
        return [*layers, *self.marks.values(), *(tables.prior.layers() if tables.prior else [])]

    def read_readings(self, path: Path, options: TableOptions | None = None) -> Readings:
        """Read measured data. A row without a noise has that of its candidate."""
        return self.files.readings(path, options, self.collected)

    def read_design(self, path: Path, options: TableOptions | None = None) -> Sensors:
        """Read a design's new sensors, with every reading that each takes."""
        return self.files.design(path, options, self.problem)

    def read_field(self, path: Path, options: GridOptions) -> Vector:
        """Return a FIELD file's values of the unknowns."""
        space = self.problem_before_data.prior.space.whole
        points = space.spatial.points if isinstance(space, SpaceTime) else space.target.points
        return self._read_at(points, path, options)

    def _read_at(self, points: Matrix, path: Path, options: GridOptions) -> Vector:
        space = self.problem_before_data.prior.space.whole
        values = self.domain.read_field(path, points, options, self.is_logarithm)
        return space.hold(values) if isinstance(space, SpaceTime) else space.padded(values)

    def truth(self, path: Path, options: GridOptions, refine: int = 2) -> Truth | Vector:
        """Return a FIELD file as the `truth` of `compare`. A mesh is refined for its data."""
        return self.read_field(path, options)

    def find_excursion(self, posterior: Prior, seed: int) -> ExcursionEstimate | None:
        """Return what a posterior says of the `target`, if there is one."""
        return self.tables.excursion.estimate(self.space, posterior, seed) if self.target else None


def as_field(setup: Setup) -> FieldSetup:
    """Refuse a kind that has no field with a prior."""
    if not isinstance(setup, FieldSetup):
        setup.problem  # noqa: B018 - it explains why there is none
    return cast(FieldSetup, setup)
