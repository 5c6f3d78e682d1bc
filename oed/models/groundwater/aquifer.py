"""What steady and transient flow on a mesh have in common."""

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Vector
from oed.core.errors import InputError, suggest
from oed.core.model_protocol import ForwardMap
from oed.core.pumping import REST, PumpedWells, is_test
from oed.core.sensors import FLOW_TO, HEAD, LOG_CONDUCTIVITY, Schedule, Sensors
from oed.core.unknowns import check_input
from oed.fem.probes import probe_matrix
from oed.models.groundwater.conditions import FixedHead, Flux, Scenario, Well, total_load
from oed.models.groundwater.leaks import Leak
from oed.models.groundwater.measurements import WithSamples, outlets_read, with_gauges
from oed.models.groundwater.mesh_network import MeshNetwork, nodal
from oed.models.groundwater.network import NetworkRun, SolvedStep, TimeStep
from oed.models.groundwater.network_readings import NetworkForward, ReadingGroup, outflow_terms
from oed.models.groundwater.terms import Term


class MeshAquifer(ABC):
    """An aquifer's sources and pumping scenarios, as terms of its network.

    Attributes:
        natural: The terms of recharge and of given fluxes.
        pumping: For each scenario, and for None, the terms of the wells that run.
        loads: For each of those, the inflow at each node from all these terms.
    """

    def __init__(
        self,
        network: MeshNetwork,
        fixed_heads: Sequence[FixedHead],
        wells: Sequence[Well],
        fluxes: Sequence[Flux],
        source: Vector | float,
        leaks: Sequence[Leak],
        scenarios: Sequence[Scenario],
    ) -> None:
        self.network, mesh = network, network.mesh
        self.mesh = mesh
        self.fixed_heads, self.wells, self.fluxes = tuple(fixed_heads), tuple(wells), tuple(fluxes)
        self.leaks, self.scenarios = tuple(leaks), tuple(scenarios)
        self.schedule = Schedule(scenarios=tuple(scenario.name for scenario in scenarios))
        if len(set(self.schedule.scenarios)) < len(scenarios):
            raise InputError("`scenarios`: two have the same name. Rename one.")
        self.recharge = nodal(mesh, source, "recharge")
        recharge, pumped = self.recharge * mesh.space.volumes, total_load(mesh, wells)
        self.loads: dict[str | None, Vector] = {
            None: recharge + pumped + total_load(mesh, (), fluxes)
        }
        self.natural = network.source("recharge", recharge, "recharge")
        for flux in fluxes:
            self.natural += network.source("given fluxes", flux.load(mesh, ""), "flux", flux.side)
        own = network.source("wells", pumped, "pumping", "wells")
        self.pumping = dict.fromkeys(self.loads, own)
        self._pumped: PumpedWells | None = None
        for scenario in scenarios:
            try:
                load = total_load(mesh, scenario.wells)
            except InputError as error:
                cause = str(error).removeprefix("`wells`: ")
                raise InputError(f"`scenarios`: '{scenario.name}': {cause}") from None
            self.loads[scenario.name] = self.loads[None] + load
            self.pumping[scenario.name] = own + network.source(
                "wells", load, "pumping", scenario.name
            )
        for block in network.unknowns.blocks[1:] if network.unknowns else ():
            check_input(block.name, self.inputs)

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        """The inputs that could be made uncertain, each with the boundaries that share it."""
        leaks = [leak.name for leak in self.leaks]
        tests = [scenario.name for scenario in self.scenarios if scenario.wells]
        packages = {
            "flux": [flux.side for flux in self.fluxes],
            "conductance": leaks,
            "pumping": ["wells", *tests] if self.wells else tests,
            "heads": [head.title for head in self.fixed_heads] + leaks,
        }
        present = {name: tuple(dict.fromkeys(own)) for name, own in packages.items() if own}
        return {"recharge": (), **present} if self.recharge.any() else present

    @abstractmethod
    def observe(self, sensors: Sensors) -> ForwardMap:
        """Return the map from the unknowns to the heads that these sensors read."""

    @abstractmethod
    def heads(self, field: Vector, scenario: str | None = None) -> Vector:
        """Return the head at each node, with a row for each time if the model has several."""

    @abstractmethod
    def _time_steps(self, scenario: str | None) -> list[TimeStep]:
        """Return the steps of a run with the wells of a scenario, or with the model's own alone."""

    def with_tests(self, pumped: PumpedWells) -> Self:
        """Return the same aquifer, in which any well can be pumped."""
        model = copy.copy(self)
        model._pumped = pumped
        model.pumping = {REST: self.pumping[None]} | {
            name: self.pumping[name] for name in self.loads
        }
        model.schedule = replace(self.schedule, scenarios=self.schedule.scenarios or (REST,))
        return model

    def dry_heads(self, sensors: Sensors) -> Vector:
        """Return the aquifer's bottom at each sensor, or -inf if it is confined."""
        if self.network.water_table is None:
            return np.full(len(sensors), -np.inf)
        return probe_matrix(self.mesh, sensors.points) @ self.network.water_table.bottom

    def measurable(self) -> list[str]:
        """Return what a reading may measure."""
        return [HEAD, LOG_CONDUCTIVITY, *(FLOW_TO + name for name in self._outlets())]

    def check_scenario(self, name: str | None, label: str) -> None:
        """Refuse a scenario that the model does not have."""
        if name and name not in self.pumping and is_test(name) and self._pumped is not None:
            tests = self._pumped.tests
            well = Well(self._pumped.position(name).tolist(), tests.rate, tests.radius)
            # The rate of a test is metered, so no unknown multiplies it.
            test = self.network.source("wells", well.load(self.mesh, f"The test '{name}'"), "test")
            self.pumping[name] = self.pumping[None] + test
        if name not in self.pumping:
            known = self.schedule.scenarios
            advice = suggest(str(name), known) if known else "Add it to `scenarios`."
            raise InputError(f"{label} names the scenario '{name}', which is unknown. {advice}")

    def water_balance(self, field: Vector, scenario: str | None = None) -> dict[str, float]:
        """Return the net inflow from each source, leak and fixed head. They sum to zero.

        Through time it is that of the last step, with the water that comes out of `storage`.
        """
        solved, network = self._solved(field, scenario)[-1], self.network
        terms = solved.step.stresses.terms
        flows = dict.fromkeys(("recharge", "wells", "given fluxes", "storage"), 0.0)
        for term in terms:
            if term.name in flows and term not in network.leaks:
                flows[term.name] -= term.total(solved.at)
        balance = {name: flow for name, flow in flows.items() if flow}
        for name in self._outlets():
            gauge = self._outflow(solved.step, name)
            balance[name] = balance.get(name, 0.0) - sum(term.total(solved.at) for term in gauge)
        return balance

    def _outlets(self) -> list[str]:
        names = [leak.name for leak in self.leaks] + [head.title for head in self.fixed_heads]
        return list(dict.fromkeys(names))

    def _outflow(self, step: TimeStep, outlet: str) -> list[Term]:
        """Return the terms whose sum leaves by a leak or a fixed head."""
        terms, network = step.stresses.terms, self.network
        leaks = [term for term in network.leaks if term.name == outlet and term in terms]
        return outflow_terms(terms, leaks, 1.0 * (network.holders == outlet))

    def _observe(self, sensors: Sensors, probes: Any, in_time: Any = None) -> ForwardMap:
        """Return the map to the readings.

        Args:
            probes: The matrix that takes the sensors' heads from any scenario.
            in_time: The weights of the time steps in each reading, if there are several.
        """
        in_time = sp.csr_matrix(np.ones((len(sensors), 1)) if in_time is None else in_time)
        if (sampled := sensors.measured == LOG_CONDUCTIVITY).any():
            others = self._observe(sensors.take(~sampled), probes[~sampled], in_time[~sampled])
            return WithSamples(others, probe_matrix(self.mesh, sensors.points[sampled]), sampled)
        outlets = outlets_read(sensors, self.measurable())
        rows: dict[str | None, list[int]] = defaultdict(list)
        for row, scenario in enumerate(sensors.scenario or [None] * len(sensors)):
            self.check_scenario(scenario, f"Sensor '{sensors.names[row]}'")
            rows[scenario].append(row)
        groups = []
        for scenario, own in (rows or {None: []}).items():
            heads = ReadingGroup(self._time_steps(scenario), probes[own], np.array(own, np.intp))
            groups.append(
                with_gauges(heads, [outlets[r] for r in own], in_time[own], self._outflow)
            )
        return NetworkForward(self.network, groups)

    def _solved(self, field: Vector, scenario: str | None) -> list[SolvedStep]:
        """Solve for all the unknowns, or for the field alone with the other inputs as given."""
        self.check_scenario(scenario, "The head")
        if self.network.unknowns is not None and len(field) == self.network.size:
            field = self.network.unknowns.padded(field)
        return NetworkRun(self.network, field).solve(self._time_steps(scenario))
