"""`model.kind = "modflow"`."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.field_setup import FieldSetup
from oed.config.map_layer import Layer
from oed.config.mean_flow import MeanFlow, implausible_heads
from oed.config.models.modflow.modflow_check import compare_with_saved
from oed.config.models.modflow.modflow_domain import ModflowDomain
from oed.config.models.modflow.modflow_tables import ModflowDocument, ModflowUnknownTable
from oed.config.models.modflow.modflow_unknowns import GridPlaces, default_unknowns
from oed.config.models.modflow.run_time import design_time
from oed.config.site_system import domain_system, settled_system
from oed.core.arrays import Mask, Vector
from oed.core.criterion import Criterion
from oed.core.errors import ComputationError, InputError
from oed.core.model_protocol import ForwardMap
from oed.core.sensors import Sensors
from oed.files.grids.grid import GridOptions
from oed.files.modflow.any_version import read_modflow
from oed.models.groundwater.modflow.model import Modflow, ModflowRun
from oed.priors.joint import JointPrior

_UNITS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
_UNITS |= {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "yr"}
_SHORT = 3.0
_QUANTITIES = {"k": "conductivity", "kv": "vertical conductivity"}
_SYMBOLS = {
    "chd": ("Fixed head", "#5e60ce", "s"),
    "ghb": ("General head", "#80b918", "s"),
    "drn": ("Drain", "#9c6644", "s"),
    "riv": ("River", "#1f6fb2", "s"),
    "sfr": ("Stream", "#1f6fb2", "s"),
    "lak": ("Lake", "#48cae4", "s"),
    "wel": ("Pumping well", "#f4a261", "v"),
    "maw": ("Pumping well", "#f4a261", "v"),
}


class ModflowSetup(FieldSetup):
    """A MODFLOW model as it is. The unknowns multiply its inputs."""

    document = ModflowDocument
    report_module = "oed.report.modflow_output"
    tables: ModflowDocument
    domain: ModflowDomain
    model: Modflow
    prior: JointPrior
    is_logarithm = True

    def __init__(self, path: Path, tables: Any, inputs: set[Path], comm: Any = None) -> None:
        super().__init__(path, tables, inputs, comm)
        table, self._started = tables.model, time.process_time()
        with self.at("model.simulation"):
            self.loaded = read_modflow(
                table.simulation, crs=table.crs, origin=table.origin, rotation=table.rotation
            )
            self._as_given = Modflow(self.loaded.model, times=table.times)
        if table.times and self._as_given.is_steady:
            raise self.error("The model is one steady state. Remove this key.", "model.times")
        self._seconds: dict[int | None, float] = {}
        self.inputs.update(self.loaded.files)
        self.is_steady = self._as_given.is_steady
        self.warnings += self.loaded.model.remarks
        target = self._target
        self.field_name = f"log-multiplier of the {_QUANTITIES.get(target, target)}"
        if target == "heads":
            self.field_name, self.is_logarithm = "offset of the boundary heads", False

    @property
    def length_unit(self) -> str:
        return super().length_unit if self.crs else _UNITS.get(self.loaded.model.length_unit, "")

    def build_domain(self) -> ModflowDomain:
        crs = domain_system(self.loaded.crs, None, "model.crs")
        domain = ModflowDomain(self.loaded.model.grid, crs, lambda: self._wet)
        domain.crs = settled_system(crs, self.tables, domain.box, "model.crs")
        return domain

    def build_prior(self) -> JointPrior:
        return GridPlaces(self.loaded.model, self._unknowns).prior(self.context)

    def build_model(self) -> Modflow:
        table = self.tables.model
        return Modflow(
            self.loaded.model,
            self.prior.space,
            table.times,
            given=self._run if self._forecasts_later else self._until_read,
            least_thickness=table.least_thickness,
        )

    def build_sensors(self) -> Sensors:
        sensors, table = super().build_sensors(), self.tables.sensors
        if not (table.every or table.lattice):
            return sensors
        # The head of a fixed cell is known, so a candidate there is worth nothing.
        cells = self.domain.grid.cells_at(sensors.points)
        return sensors.take(sensors.existing | ~np.isin(cells, self._as_given.network.always_fixed))

    def build_forecast(self, entries: list[Any]) -> ForwardMap:
        times = self.loaded.model.times
        return self.model.forecast(*(entry.build(self.domain, times) for entry in entries))

    def build_criterion(self) -> Criterion:
        model, design = self.loaded.model, self.tables.design
        length, period = _UNITS.get(model.length_unit, ""), _UNITS.get(model.time_unit, "")
        flow = f"{length}3/{period}" if length and period else ""
        entries = [
            entry.model_copy(update={"unit": entry.unit or (length if entry.at else flow)})
            for entry in design.forecast
        ]
        context, target = self.context, self.prior.space.target
        if design.region and target.size != self.space.size:
            raise InputError("design.region needs a field to average. Give [unknowns.k] a `range`.")
        with_units = design.model_copy(update={"forecast": entries})
        return with_units.build_criterion(context, self.prior, self.build_forecast)

    def check_sensors(self, sensors: Sensors) -> None:
        self._as_given.observe(sensors)
        for row in np.flatnonzero(~self.domain.holds(sensors.points))[:1]:
            where = self.domain.describe_outside(sensors, row)
            raise InputError(f"Sensor '{sensors.names[row]}' {where}")

    def read_field(self, path: Path, options: GridOptions) -> Vector:
        space, k = self.prior.space, self.loaded.model.flow.k
        if space.blocks[0].name != "k" or space.blocks[0].parts:
            raise InputError(f"{path} is a conductivity field, so [unknowns.k] needs a `range`.")
        return space.padded(self.domain.log_values(path, options) - np.log(np.where(k > 0, k, 1.0)))

    @cached_property
    def mean_flow(self) -> MeanFlow:
        model, heads = self.loaded.model, self._run.heads()
        levels = np.r_[model.grid.top, model.grid.bottom, model.initial]
        width = float(np.ptp(self.domain.box, axis=0)[:2].max())
        wet = heads[~np.isnan(heads)]
        self.warnings += (
            implausible_heads(wet, levels.min(), levels.max(), width) if len(wet) else []
        )
        return MeanFlow(heads, self._run.water_balance())

    def describe(self) -> dict[str, Any]:
        facts, model = super().describe(), self.loaded.model
        saved, warnings = compare_with_saved(
            self.loaded, self._run, self.problem.sensors.noise.min()
        )
        self.warnings += warnings
        if not self.tables.unknowns:
            facts["unknowns"] = "the defaults, which any [unknowns] table replaces"
        loading, one_solve = time.process_time() - self._started, self._one_solve()
        steps = (self._run if self._forecasts_later else self._until_read).steps
        return {key: value for key, value in facts.items() if not key.startswith("prior")} | {
            "version": self.loaded.version,
            "formulation": model.flow.formulation,
            "packages": dict(self.model.kinds),
            "stress_periods": int(model.times.period[-1]) + 1,
            "time_steps": len(model.times),
            **self.mean_flow.describe(),
            **saved,
            **design_time(self.problem, loading, one_solve, len(steps), steps[-1]),
        }

    def full_key(self, argument: str) -> str | None:
        return self._counterparts.get(argument) or super().full_key(argument)

    def layers(self) -> list[Layer]:
        model, cells = self.loaded.model, {}  # type: ignore[var-annotated]
        lists = [
            (one.stands_for or one.kind, one.steps)
            for one in model.packages
            if one.kind in _SYMBOLS
        ]
        lists += [("sfr", one.steps) for one in model.streams]
        for kind, steps in (*lists, *((one.kind, [one.beds]) for one in model.lakes)):
            cells.setdefault(_SYMBOLS[kind], []).extend(one.cells for one in dict.fromkeys(steps))
        drawn = []
        for (label, colour, marker), found in cells.items():
            own = np.setdiff1d(np.concatenate(found), [-1])
            if marker == "v":
                points = np.unique(model.grid.centres[own, :2], axis=0)
                drawn.append(Layer(label, "points", [points], colour, marker))
            else:
                outlines = model.grid.outlines[np.unique(model.grid.outline[own])]
                drawn.append(Layer(label, "polygons", list(outlines), colour))
        return [*super().layers(), *drawn]

    def multipliers(self, name: str, values: Vector) -> Vector | None:
        """Return a block of the unknowns for each cell, or None if the input is exact."""
        matrix = self.prior.space.map_to(name, np.arange(len(self.domain.grid)))
        return None if matrix is None else matrix @ values

    @cached_property
    def _unknowns(self) -> dict[str, ModflowUnknownTable]:
        defaults = default_unknowns(self.loaded.model).items()
        return self.tables.unknowns or {name: ModflowUnknownTable(**own) for name, own in defaults}

    @property
    def _counterparts(self) -> dict[str, str]:
        """What stands here for the keys of other kinds that general advice names."""
        table = f"unknowns.{self._target}"
        return {
            "prior.std": f"{table}.std",
            "prior.range": f"{table}.range",
            "prior.mean": "the values in the model's own files",
            "prior.fit": "a variogram of your own data",
            "model.error": "a larger sensors.noise",
            "cells": "the model's own grid",
        }

    @property
    def _target(self) -> str:
        return "k" if "k" in self._unknowns else next(iter(self._unknowns))

    @cached_property
    def _until_read(self) -> ModflowRun:
        """The model as its files give it, as far as the last reading."""
        return self._solve(self._as_given.read_steps[-1])

    @cached_property
    def _run(self) -> ModflowRun:
        is_whole = len(self._until_read.steps) == len(self.loaded.model.times)
        return self._until_read if is_whole else self._solve(None)

    def _solve(self, last: int | None) -> ModflowRun:
        started = time.process_time()
        try:
            run = self._as_given.run(last=last)
        except ComputationError as error:
            raise self.error(f"the model cannot be solved as it is. {error}") from None
        self._seconds[last] = time.process_time() - started
        return run

    def _one_solve(self) -> float:
        """Return the processor's seconds for the steps that the readings and forecasts need."""
        last = self._as_given.read_steps[-1]
        if self._seconds[last] < _SHORT:  # Most of that was the loading of compiled kernels.
            self._solve(last)
        whole = self._seconds.get(None, self._seconds[last])
        return whole if self._forecasts_later else self._seconds[last]

    @property
    def _forecasts_later(self) -> bool:
        """Whether a forecast needs time steps after the last reading."""
        ends = self.loaded.model.times.ends
        times = [ends[-1] if one.time is None else one.time for one in self.tables.design.forecast]
        return max(times, default=0.0) > ends[self._as_given.read_steps[-1]]

    @cached_property
    def _wet(self) -> Mask:
        model, run = self.loaded.model, self._until_read
        wet = [run.heads(step) > model.grid.bottom for step in self._as_given.read_steps]
        return np.any(wet, axis=0) | ~model.flow.convertible
