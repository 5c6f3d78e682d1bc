"""Transient Darcy flow: a pumping test, or any diffusion with an unknown coefficient."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.core.model_protocol import ForwardMap
from oed.core.sensors import Schedule, Sensors
from oed.core.unknowns import Unknowns
from oed.fem.mesh import Mesh
from oed.fem.probes import probe_matrix
from oed.models.groundwater.aquifer import MeshAquifer
from oed.models.groundwater.boundary_flows import elastic_storage
from oed.models.groundwater.conditions import FixedHead, Flux, Scenario, Well
from oed.models.groundwater.element_flow import edge_flow
from oed.models.groundwater.leaks import Leak
from oed.models.groundwater.mesh_network import MeshNetwork, nodal
from oed.models.groundwater.network import Stresses, TimeStep
from oed.models.groundwater.terms import Stencil, Term, incidence
from oed.models.groundwater.time_levels import TimeLevels, row_kronecker

_LONGEST_SPAN = 1e9
_MOST_STEPS = 100
# For each node and time level: the heads, and nearly two blocks of 32 directions.
_SWEEP_BYTES = 450


class TransientDarcy(MeshAquifer):
    """S du/dt - div((floor + b exp(m)) grad u) = f, with sensors that read u at several times.

    The wells start at time 0. One run through all the time levels counts as one solve. The
    arguments that are not listed here are those of `Darcy`.

    Args:
        times: When each sensor is read, unless its row has a time or a window of its own. That
            must end between the first and the last of these.
        storage: S, as one value or one for each node.
        initial: The head at time 0, as one value or one for each node; or "steady", for the
            steady flow with the wells off.
        floor: The known part of the coefficient.
        steps: Time steps for each doubling of the time. The error falls as its square.
    """

    def __init__(
        self,
        mesh: Mesh,
        fixed_heads: Sequence[FixedHead] = (),
        wells: Sequence[Well] = (),
        fluxes: Sequence[Flux] = (),
        *,
        times: ArrayLike,
        storage: ArrayLike = 1.0,
        initial: ArrayLike | str = 0.0,
        floor: float = 0.0,
        steps: int = 4,
        source: Vector | float = 0.0,
        thickness: Vector | float | None = None,
        leaks: Sequence[Leak] = (),
        scenarios: Sequence[Scenario] = (),
        unknowns: Unknowns | None = None,
    ) -> None:
        self.times = _checked_times(times)
        if not 0 <= floor < np.inf:
            raise InputError(f"`floor` is {floor}. Give a number of 0 or more.")
        if not (isinstance(steps, int | np.integer) and 1 <= steps <= _MOST_STEPS):
            raise InputError(f"`steps` is {steps}. Give a whole number from 1 to {_MOST_STEPS}.")
        self.levels = TimeLevels(self.times[0], self.times[-1], steps)
        self.storage, self.floor = nodal(mesh, storage, "storage"), floor
        if not (self.storage > 0).all():
            raise InputError("`storage` must be positive everywhere.")
        network = MeshNetwork(mesh, fixed_heads, leaks, thickness, None, unknowns)
        super().__init__(network, fixed_heads, wells, fluxes, source, leaks, scenarios)
        windows = tuple((time, time) for time in self.times.tolist())
        self.schedule = Schedule(self.schedule.scenarios, windows)
        known = network.edges.geometry @ np.full(len(mesh.cells), float(floor))
        link = Term("aquifer", edge_flow, network.flow.stencil, {"conductance": known}, True)
        self._always = [*self.natural, link] if floor else self.natural
        self._start = TimeStep(self._checked_initial(initial))
        nodes = np.arange(network.size)
        inputs = {"multiplier": network.map_to("storage", nodes)}
        stencil = Stencil(incidence(len(nodes), nodes), {"head": nodes}, inputs, {"before": nodes})
        capacity = self.storage * mesh.space.volumes
        self._stored = {
            lead: Term("storage", elastic_storage, stencil, {"capacity": lead * capacity}, True)
            for lead in self.levels.leads[1:]
        }

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        return super().inputs | {"storage": ()}

    def observe(self, sensors: Sensors) -> ForwardMap:
        sensors = self.schedule.expand(sensors)
        windows = np.zeros((0, 2)) if sensors.window is None else sensors.window
        self._check_windows(windows, sensors.names)
        labels = [f"Sensor '{name}'" for name in sensors.names]
        in_space = probe_matrix(self.mesh, sensors.points, labels)
        in_time = self.levels.weights(windows)
        return self._observe(sensors, row_kronecker(in_time, in_space), in_time)

    def heads(self, field: Vector, scenario: str | None = None) -> Matrix:
        """Return the head at each of `times` and each node, shape (times, nodes)."""
        heads = np.array([step.at.now for step in self._solved(field, scenario)])
        return self.levels.weights(np.array(self.schedule.windows)) @ heads

    def solve_bytes(self) -> float:
        """Return the memory of a factor for each length of step, and of the sweeps."""
        factors = len(self._stored) * self.network.pattern.symmetric_bytes
        return factors + _SWEEP_BYTES * len(self.levels.leads) * self.network.size

    def _time_steps(self, scenario: str | None) -> list[TimeStep]:
        sources, levels = [*self._always, *self.pumping[scenario]], self.levels
        by_lead = {
            lead: self.network.stresses([*sources, stored]) for lead, stored in self._stored.items()
        }
        return [self._start] + [
            TimeStep(by_lead[lead], [(level, weight / lead) for level, weight in history])
            for lead, history in zip(levels.leads[1:], levels.history[1:], strict=True)
        ]

    def _checked_initial(self, initial: ArrayLike | str) -> Stresses:
        if not isinstance(initial, str):
            return self.network.given(nodal(self.mesh, initial, "initial"))
        if initial != "steady":
            raise InputError(f"`initial` cannot be {initial!r}. Give a head, or 'steady'.")
        if not (self.fixed_heads or self.leaks):
            raise InputError(
                "`initial` is 'steady', but nothing sets the level of the steady head. Add "
                "to `fixed_heads`, or give the initial head as a number."
            )
        self.network.check_level()
        return self.network.stresses(self._always)

    def _check_windows(self, windows: Matrix, names: Sequence[str]) -> None:
        first, last = self.times[0], self.times[-1]
        start, end = windows.T
        early = (end > 0) & (end < first * (1 - 1e-9))
        outside = (start < 0) | early | (end > last * (1 + 1e-9))
        if outside.any():
            row = int(np.argmax(outside))
            time = start[row] if start[row] < 0 else end[row]
            advice = "The wells start at 0." if time < 0 else "Add that time to them."
            raise InputError(
                f"Sensor '{names[row]}' is read at time {time:g}, but `times` run from "
                f"{first:g} to {last:g}. {advice}"
            )


def _checked_times(times: ArrayLike) -> Vector:
    values = np.sort(np.asarray(times, dtype=float), axis=None)
    if not (len(values) and values[0] > 0 and np.isfinite(values).all()):
        raise InputError("`times` needs at least one time, and each must be after 0.")
    if not np.diff(values).all():
        twice = values[np.argmin(np.diff(values))]
        raise InputError(f"`times` holds {twice:g} twice. Remove one.")
    if values[-1] > _LONGEST_SPAN * values[0]:
        raise InputError(
            f"The last of `times` is over {_LONGEST_SPAN:g} times the first. Leave out the "
            "earliest."
        )
    return values
