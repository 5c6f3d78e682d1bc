"""What the kinds `pest` and `ensemble` share: a problem that comes linearized, with no model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from oed.config.models.pest.named_sensors import NamedNetwork
from oed.config.models.pest.output_names import OutputNames
from oed.config.overrides import Overrides
from oed.config.problem_file import open_setup
from oed.config.setup import Setup
from oed.core.arrays import Mask, Vector
from oed.core.criterion import AverageVariance, Criterion
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.settings import check_count
from oed.design.constraints import Constraints
from oed.design.criteria.information import InformationGain
from oed.design.linearized import LinearizedProblem
from oed.design.memory import in_gib, selection_bytes
from oed.design.selection import Selection, select
from oed.design.site_comparison import SiteComparison, compare_sites
from oed.files.gis.crs import CoordinateSystem
from oed.files.pest.control import ControlFile, read_control
from oed.files.pest.words import nearest_name
from oed.files.store.result_json import sensor_records
from oed.files.tables.cells import TableOptions
from oed.files.tables.reader import read_table
from oed.parallel.interface import Progress
from oed.parallel.team import open_team

_OTHER_UNITS = 1e4
_SELECT_KEYS = ("budget", "money", "penalty", "spacing", "method", "exchange")


class LinearizedSetup(Setup, ABC):
    """A problem file whose model is known by the named values that it gave."""

    has_parameters: ClassVar[bool]

    @property
    @abstractmethod
    def outputs(self) -> OutputNames:
        """The values that may be read or forecast."""

    @abstractmethod
    def build(self) -> LinearizedProblem:
        """Read the model's values, and return the problem."""

    @abstractmethod
    def assumptions(self) -> dict[str, str]:
        """Return what the figures take for granted, under a heading each."""

    @cached_property
    def linearized(self) -> LinearizedProblem:
        """The problem that `select` searches."""
        with self.at():
            units = self.outputs.spread(self.tables.design.units, "design.units")
            named = {shown: units[name] for name, shown in self.forecasts.items() if name in units}
            return replace(self.build(), forecast_units=named)

    @cached_property
    def problem(self) -> Problem:
        raise self.error(
            f'model.kind = "{self.tables.model.kind}" has no model that can be run, and so only '
            "`oed check`, `oed design` and `oed compare` take it. In Python, use "
            "oed.load_linearized.",
            "model.kind",
        )

    @cached_property
    def control(self) -> ControlFile | None:
        """The PEST control file, if one is named."""
        if self.tables.model.control is None:
            return None
        with self.at("model.control"):
            control = read_control(self.tables.model.control, with_parameters=self.has_parameters)
        self.inputs.update(control.tables)
        covariance = control.option("obscov", "observation_covariance", "obscov_filename")
        if control.correlated_groups or covariance:
            self.warnings.append(
                f"{control.path.name} gives a covariance for its observations, which is not used. "
                "Their errors are taken as independent, which overstates what they teach if they "
                "are not: raise sensors.existing_noise to allow for it."
            )
        return control

    @cached_property
    def forecasts(self) -> dict[str, str]:
        """The outputs that are forecast, each with the name that results give it."""
        given = self.tables.design.forecast
        if given is None:
            names = self.control.forecasts if self.control else []
            return {name: name for name in self.outputs.select(names, "++forecasts")}
        typed = {pattern.lower(): pattern for pattern in given}
        names = self.outputs.select(given, "design.forecast")
        return {name: typed.get(name, self.outputs.shown(name)) for name in names}

    @cached_property
    def network(self) -> NamedNetwork:
        """The candidates and the existing readings."""
        tables = self.tables
        with self.at():
            network = NamedNetwork(
                tables.sensors,
                self.outputs,
                list(self.forecasts),
                tables.model.crs,
                tables.design.settings(),
            )
        self.warnings += network.warnings
        self.understood |= network.understood
        for layer in network.forbidden.layers("Forbidden", "#d62828", filled=True):
            self.marks[layer.label] = layer
        return network

    @property
    def crs(self) -> CoordinateSystem | None:
        return self.network.crs

    def criterion(self, members: OutputNames, variances: Callable[[], Vector]) -> Criterion | None:
        """Return the criterion, or None for the forecasts'.

        Args:
            members, variances: What the average variance is taken over, and their prior variances.
        """
        design = self.tables.design
        name = design.criterion or ("forecast" if self.forecasts and not design.region else "")
        if name == "forecast" and not self.forecasts:
            raise InputError("design.forecast is missing. Name one of the model's outputs.")
        if name in ("forecast", "information"):
            return InformationGain() if name == "information" else None
        inside = set(members.select(design.region or ["*"], "design.region"))
        region = np.array([name in inside for name in members.names], dtype=float)
        own = region * variances()
        if own.any() and own.max() > _OTHER_UNITS * np.median(own[own > 0]):
            self.warnings.append(
                "The average variance is mostly that of a few, such as "
                f"'{members.names[int(own.argmax())]}'. They "
                "may be in other units than the rest. Set design.forecast or design.region."
            )
        return AverageVariance(region if design.region else None)

    def constraints(self) -> Constraints:
        """Return the design's constraints, checked before the model's values are read."""
        sensors, settings = self.network.sensors, self.tables.design.settings()
        if sensors.existing.all() and settings.budget != 0:
            raise self.error(
                "There is no candidate: every output has a weight or is a forecast. Add "
                "observations of weight 0 to the run. Or set sensors.existing = [] to choose "
                "among these afresh, or design.budget = 0 to rank them.",
                "sensors.candidates",
            )
        with self.at():
            return Constraints(sensors, settings)

    def select(self, jobs: int | None = 1, progress: Progress | None = None) -> Selection:
        """Choose the sites that the `[design]` table asks for."""
        design, problem = self.tables.design, self.linearized
        keys = {key: value for key, value in design if key in _SELECT_KEYS}
        with self.at():
            return select(problem, **keys, jobs=jobs, progress=progress)

    def compare(
        self, designs: Mapping[str, Mask], jobs: int | None, progress: Progress | None, **keys: Any
    ) -> SiteComparison:
        """Score designs under the `[design]` table, with the other `keys` of `compare_sites`."""
        check_count("`draws`", keys["draws"])
        check_count("`random`", keys["random"], least=0)
        if not designs:
            raise InputError("There is no design to compare. Give at least one.")
        problem, settings = self.linearized, self.tables.design.settings()
        with self.at(), open_team(jobs, progress=progress) as team:
            return compare_sites(problem, designs, settings, team, **keys)

    def no_truth(self) -> InputError:
        """Return the error for a comparison on a true field."""
        return self.error("`truth` needs a model that can be run, and this has none. Leave it out.")

    def read_design(self, path: Path, options: TableOptions | None = None) -> Mask:
        """Return the `named_sites` of a table."""
        table = read_table(path, ["name"], (), options)
        names = table.texts("name")
        return self.named_sites(names, lambda row, cause: table.complaint(row, "name", cause))

    def named_sites(self, names: Sequence[str], error: Callable[[int, str], InputError]) -> Mask:
        """Return the existing sites, and those that are named, by site or by a reading.

        Args:
            error: Makes the error for a name, from its position and its fault.
        """
        sensors = self.network.sensors
        sites = dict(zip(map(str.lower, sensors.names), sensors.site.tolist(), strict=True))
        sites |= {name.lower(): site for site, name in enumerate(sensors.site_names)}
        design = sensors.existing[sensors.first_rows]
        for row, name in enumerate(map(str.lower, names)):
            if name not in sites:
                cause = f"holds '{name}', which is not a candidate. {nearest_name(name, sites)}"
                raise error(row, cause.rstrip("."))
            design[sites[name]] = True
        return design

    def describe(self) -> dict[str, Any]:
        problem, design = self.linearized, self.tables.design
        sensors = problem.sensors
        if design.is_limited:
            self.constraints()
        self.warnings += problem.warnings
        return super().describe() | {
            "nodes": 0,
            "candidates": sensor_records(sensors.take(~sensors.existing)),
            "sites": len(set(sensors.site[~sensors.existing])),
            "existing": sensor_records(sensors.take(sensors.existing)),
            "forecasts": list(self.forecasts.values()),
            "criterion": problem.criterion.label,
            "memory_gib": in_gib(selection_bytes(problem)),
            **{key.lower().replace(" ", "_"): text for key, text in self.assumptions().items()},
            **self.understood,
        }

    def noise_assumptions(self) -> dict[str, str]:
        """Say which noise was used for the existing readings, and which for the candidates."""
        sensors, texts = self.network.sensors, {}
        for role, counts in self.network.noise_sources.items():
            noise = sensors.noise[sensors.existing == (role == "existing")]
            span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (noise.min(), noise.max())))
            each = [f"{source} ({count:,})" for source, count in counts.items()]
            texts[f"Noise of {role}"] = (
                f"{span}, from {' and '.join(each if each[1:] else counts)}."
            )
        return texts


def load_linearized(path: str | Path, overrides: Overrides = ()) -> LinearizedProblem:
    """Read a problem file of the kind `pest` or `ensemble`, for `select`.

    Args:
        overrides: As for `load`.
    """
    setup = open_setup(path, overrides)
    if not isinstance(setup, LinearizedSetup):
        raise setup.error("It has a model to run. Use oed.load, and LinearizedProblem.from_model.")
    problem = setup.linearized
    return replace(problem, warnings=(*setup.warnings, *problem.warnings))
