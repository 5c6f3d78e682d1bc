"""A MODFLOW model, solved with its own discrete equations and differentiated exactly."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Indices, Mask, Vector
from oed.core.capabilities import ModelCapabilities
from oed.core.errors import InputError, suggest
from oed.core.model_protocol import ForwardMap
from oed.core.pumping import REST, PumpedWells, is_test
from oed.core.sensors import FLOW_TO, HEAD, LOG_CONDUCTIVITY, Schedule, Sensors
from oed.core.unknowns import Unknowns, check_input
from oed.models.groundwater.measurements import WithSamples, outlets_read, with_gauges
from oed.models.groundwater.modflow.boundary_terms import LEVELS, MULTIPLIERS
from oed.models.groundwater.modflow.cell_grid import VERTICAL
from oed.models.groundwater.modflow.cell_probes import cell_weights, step_weights
from oed.models.groundwater.modflow.description import Entries, ModflowInput
from oed.models.groundwater.modflow.grid_network import GridNetwork, GridStresses
from oed.models.groundwater.network import NetworkRun, SolvedStep, TimeStep
from oed.models.groundwater.network_readings import LastRun, NetworkForward, ReadingGroup
from oed.models.groundwater.terms import Term
from oed.models.groundwater.time_levels import row_kronecker


@dataclass(frozen=True, eq=False)
class CellForecast:
    """The head in the cell that holds a point, or its fall since the time `since`.

    Args:
        at: x, y and the elevation.
        time: By default the model's last.
    """

    at: Sequence[float]
    time: float | None = None
    since: float | None = None


@dataclass(frozen=True, eq=False)
class PackageForecast:
    """The flow out of the aquifer to a package, during the time step that holds `time`.

    Args:
        package: Its name, or a kind such as "riv" for all the packages of that kind.
        boundname: Count only the entries of this name.
        cells: Count only the entries in these cells, given as a mask.
    """

    package: str
    time: float | None = None
    boundname: str | None = None
    cells: Mask | None = None


class Modflow(ModelCapabilities):
    """Groundwater flow through a MODFLOW grid, with sensors that read the heads of cells.

    A sensor stands at x and y on the map, and at an elevation. By default it is read at the end of
    every stress period. In a cell that has gone dry, it reads that cell's bottom.

    Args:
        model: The model, as `read_modflow` gives it.
        unknowns: Multipliers of the model's `inputs`. Their `columns` are by active cell.
        times: When sensors are read, if not at those ends.
        given: A run with every input exact. Each solve starts from it, and so is shorter.
        least_thickness: In the standard formulation, a cell that holds water throughout that run
            never goes dry, and conducts over at least about this share of its water there.
    """

    def __init__(
        self,
        model: ModflowInput,
        unknowns: Unknowns | None = None,
        times: Sequence[float] | None = None,
        *,
        given: "ModflowRun | None" = None,
        least_thickness: float = 0.0,
    ) -> None:
        self.input, self.grid = model, model.grid
        for block in unknowns.blocks if unknowns else ():
            check_input(block.name, self.inputs)
        self.network = GridNetwork(model, unknowns, given.solved if given else (), least_thickness)
        self._pumped: PumpedWells | None = None
        self._last = LastRun()
        if not self.is_steady:
            ends = sorted(set(times or model.times.ends[model.times.period_ends].tolist()))
            self.schedule = Schedule(windows=tuple((end, end) for end in ends))
            step_weights(model.times, np.array(self.schedule.windows), ["A sensor"] * len(ends))

    @property
    def is_steady(self) -> bool:
        """Whether the model is one steady state, so that readings need no time."""
        return bool(self.input.times.steady.all() and self.input.times.period[-1] == 0)

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        """The inputs that could be made uncertain, each with the packages that share it."""
        return modflow_inputs(self.input)

    def observe(self, sensors: Sensors) -> ForwardMap:
        sensors = self.schedule.expand(sensors)
        labels = [f"Sensor '{name}'" for name in sensors.names]
        in_space = cell_weights(
            self.input, sensors.points, sensors.screen, labels, self.network.size
        )
        if (sampled := sensors.measured == LOG_CONDUCTIVITY).any():
            return self._with_samples(sensors, in_space[sampled][:, : len(self.grid)], sampled)
        last = np.full((len(sensors), 2), self.input.times.ends[-1])
        windows = last if sensors.window is None or self.is_steady else sensors.window
        in_time, outlets = (
            step_weights(self.input.times, windows, labels),
            outlets_read(sensors, self.measurable()),
        )
        scenarios, groups = np.array(sensors.scenario or [REST] * len(sensors)), []
        for scenario in dict.fromkeys(scenarios.tolist() or [REST]):
            rows = np.flatnonzero(scenarios == scenario)
            steps = self._steps(scenario)[: in_time[rows].indices.max(initial=0) + 1]
            own = in_time[rows][:, : len(steps)]
            heads = ReadingGroup(steps, row_kronecker(own, in_space[rows]), rows)
            groups.append(with_gauges(heads, [outlets[row] for row in rows], own, self.outflow))
        return NetworkForward(self.network, groups, self._last)

    def forecast(self, *forecasts: CellForecast | PackageForecast) -> ForwardMap:
        """Return the map from the unknowns to these forecasts, for `ForecastVariance`."""
        times, network, label = self.input.times, self.network, ["The forecast"]
        rows, gauges, last = [], [], 0
        for one in forecasts:
            time = times.ends[-1] if one.time is None else one.time
            in_time = step_weights(times, np.full((1, 2), time), label)
            if isinstance(one, PackageForecast):
                step = max(in_time.indices.max(), 1)
                rows.append(sp.csr_matrix((1, len(network.steps) * network.size)))
                gauges.append([(step, term) for term in self._gauge(one, network.steps[step])])
            else:
                if one.since is not None:
                    in_time = step_weights(times, np.full((1, 2), one.since), label) - in_time
                point = cell_weights(
                    self.input, np.array([one.at]), np.zeros(1), label, network.size
                )
                rows.append(row_kronecker(in_time, point))
                gauges.append([])
            last = max(last, in_time.indices.max(initial=1))
        heads = sp.vstack(rows, format="csr")[:, : (last + 1) * network.size]
        probes = sp.hstack([heads, sp.identity(len(rows))], format="csr")
        group = ReadingGroup(network.steps[: last + 1], probes, np.arange(len(rows)), gauges)
        return NetworkForward(network, [group], self._last)

    def measurable(self) -> list[str]:
        """Return what a reading may measure."""
        return [HEAD, LOG_CONDUCTIVITY, *(FLOW_TO + name for name in self.kinds)]

    def with_tests(self, pumped: PumpedWells) -> Self:
        """Return the same model, in which any well can be pumped."""
        model = copy.copy(self)
        model._pumped, model.schedule = pumped, replace(self.schedule, scenarios=(REST,))
        return model

    def dry_heads(self, sensors: Sensors) -> Vector:
        """Return the bottom of each sensor's cell, or -inf if that is confined."""
        cells = self.grid.cells_at(sensors.points)
        return np.where(self.input.flow.convertible[cells], self.grid.bottom[cells], -np.inf)

    @cached_property
    def read_steps(self) -> Indices:
        """The time steps that hold the times at which sensors are read."""
        ends = self.input.times.ends
        times = np.array([end for _, end in self.schedule.windows] or ends[-1:])
        return np.searchsorted(ends, times * (1 - 1e-9)).clip(max=len(ends) - 1)

    def run(self, unknowns: Vector | None = None, last: int | None = None) -> "ModflowRun":
        """Solve the time steps up to the `last`, by default all, with the inputs as given."""
        values = np.zeros(self.network.unknown_count) if unknowns is None else unknowns
        steps = self.network.steps[: None if last is None else last + 2]
        return ModflowRun(self, NetworkRun(self.network, values).solve(steps))

    def heads(self, field: Vector) -> Vector:
        """Return each active cell's head when it is last read, or NaN where it has gone dry."""
        return self.run(field, self.read_steps[-1]).heads()

    def solve_bytes(self) -> float:
        return (self.read_steps[-1] + 2.0) * (
            self.network.pattern.factor_bytes + 600 * self.network.size
        )

    def outflow(
        self, step: TimeStep, name: str, choose: PackageForecast | None = None
    ) -> list[Term]:
        """Return the terms whose sum is the flow from the aquifer to a package in a time step."""
        stresses, size = step.stresses, self.network.size
        if not isinstance(stresses, GridStresses):
            raise InputError(
                "The model gives no flow before its first time step ends. Read it later."
            )
        is_cell, held = 1.0 * (np.arange(size) < len(self.grid)), np.zeros(size)
        weighted = [
            (one.term, one.term.stencil.scatter.T @ is_cell * _chosen(one.entries, choose)[one.row])
            for one in stresses.packages
            if one.term.name == name
        ]
        for holder, entries in stresses.holders:
            own = entries.cells >= 0
            held[entries.cells[own]] = _chosen(entries, choose)[own] if holder == name else 0.0
        if held.any():
            weighted += [(term, -(term.stencil.scatter.T @ held)) for term in stresses.links]
        return [term.weighted(weights) for term, weights in weighted if weights.any()]

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The kind of each package that exchanges water with the aquifer, by name."""
        model = self.input
        kinds = {
            one.name: one.stands_for or one.kind for one in model.packages if one.kind != "hfb"
        }
        kinds |= dict.fromkeys((stream.name for stream in model.streams), "sfr")
        return kinds | {lakes.name: lakes.kind for lakes in model.lakes}

    def _gauge(self, forecast: PackageForecast, step: TimeStep) -> list[Term]:
        wanted = forecast.package.lower()
        names = [name for name, kind in self.kinds.items() if kind == wanted]
        names = [wanted] if wanted in self.kinds else names
        if not names:
            advice = suggest(wanted, dict.fromkeys([*self.kinds, *self.kinds.values()]))
            raise InputError(f"The model has no package '{forecast.package}'. {advice}")
        terms = [term for name in names for term in self.outflow(step, name, forecast)]
        if not terms:
            known = {
                name
                for one in cast(GridStresses, step.stresses).packages
                if one.term.name in names
                for name in one.entries.names or ()
            }
            advice = "Check its time, its boundname and its zone."
            if forecast.boundname and known - {""}:
                advice = suggest(forecast.boundname, sorted(known - {""})[:30])
            raise InputError(
                f"The forecast takes no active entry of '{forecast.package}'. {advice}"
            )
        return terms

    def _steps(self, scenario: str) -> list[TimeStep]:
        """Return the steps at rest or of a test, whose well runs in every transient step if any."""
        steps, pumped = self.network.steps, self._pumped
        if scenario == REST:
            return steps
        if pumped is None or not is_test(scenario):
            raise InputError(f"A MODFLOW model has no scenario '{scenario}'. Remove that column.")
        point, label = pumped.position(scenario)[None], [f"The well of '{scenario}'"]
        cells = cell_weights(self.input, point, np.zeros(1), label, self.network.size).indices
        well, steady = self.network.metered_well(cells, pumped.tests.rate), self.input.times.steady
        tested = {one: replace(one, terms=(*one.terms, well)) for one in self.network.stresses}
        return steps[:1] + [
            step if is_steady and not steady.all() else replace(step, stresses=tested[own])
            for step, own, is_steady in zip(steps[1:], self.network.stresses, steady, strict=True)
        ]

    def _with_samples(self, sensors: Sensors, on_cells: sp.csr_matrix, sampled: Mask) -> ForwardMap:
        to_cells = self.network.state.map_to("k", np.arange(len(self.grid)))
        if to_cells is None:
            raise InputError(
                "A sample of the conductivity says nothing while that is exact. Add 'k'."
            )
        given = on_cells @ np.log(np.maximum(self.input.flow.k, np.finfo(float).tiny))
        return WithSamples(
            self.observe(sensors.take(~sampled)), on_cells @ to_cells, sampled, given
        )


@dataclass(frozen=True, eq=False)
class ModflowRun:
    """The solution of a model: its initial heads, and then each time step."""

    model: Modflow
    solved: Sequence[SolvedStep]

    @property
    def steps(self) -> Sequence[SolvedStep]:
        return self.solved[1:]

    def heads(self, step: int = -1) -> Vector:
        """Return the head of each active cell, or NaN where it has gone dry."""
        now = self.steps[step].at.now
        return np.where(self.model.network.state.wet(now) > 0, now, np.nan)[: len(self.model.grid)]

    def water_balance(self, step: int = -1) -> dict[str, float]:
        """Return the net inflow to the aquifer from each package and from storage."""
        model, solved = self.model, self.steps[step]
        balance = {
            name: -sum(term.total(solved.at) for term in model.outflow(solved.step, name))
            for name in model.kinds
        }
        stored = [term for term in solved.step.stresses.terms if term.name == "storage"]
        if stored:
            flows = np.sum(
                [term.stencil.scatter @ term.flows(solved.at) for term in stored], axis=0
            )
            balance["storage"] = -float(np.delete(flows, solved.step.stresses.fixed).sum())
        return balance


def modflow_inputs(model: ModflowInput) -> dict[str, tuple[str, ...]]:
    """Return the inputs of a model that could be made uncertain, with the packages of each."""
    inputs: dict[str, tuple[str, ...]] = {"k": ()}
    if (model.grid.faces.kind == VERTICAL).any():
        inputs["kv"] = ()
    pairs = [(MULTIPLIERS[one.kind], one.name) for one in model.packages if one.kind in MULTIPLIERS]
    pairs += [("conductance", one.name) for one in model.streams]
    pairs += [("conductance", one.name) for one in model.lakes]
    pairs += [("heads", one.name) for one in model.packages if one.kind in LEVELS]
    for name, package in pairs:
        inputs[name] = (*inputs.get(name, ()), package)
    if model.storage is not None and not model.times.steady.all():
        inputs["storage"] = ()
    return inputs


def _chosen(entries: Entries, forecast: PackageForecast | None) -> Mask:
    chosen = np.ones(len(entries.cells), dtype=bool)
    if forecast is not None and forecast.boundname is not None:
        chosen &= np.array(entries.names or [""] * len(chosen)) == forecast.boundname.lower()
    if forecast is not None and forecast.cells is not None:
        chosen &= forecast.cells[entries.cells]
    return chosen
