"""The map from the unknowns to a network's heads and flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.core.model_protocol import CurvedLinearization
from oed.models.groundwater.network import FlowNetwork, NetworkRun, SolvedStep, TimeStep
from oed.models.groundwater.network_equation import Gauge, NetworkEquation
from oed.models.groundwater.reciprocity import ReciprocalLinearization, probe_numbers
from oed.models.groundwater.terms import Term
from oed.models.implicit import ImplicitLinearization
from oed.models.stacked import StackedLinearization


@dataclass(frozen=True, eq=False)
class ReadingGroup:
    """The `rows` of the readings that one run through the `steps` gives.

    Attributes:
        probes: The sparse matrix that takes them from each step's heads and then the gauges.
    """

    steps: Sequence[TimeStep]
    probes: Any
    rows: Indices
    gauges: Sequence[Gauge] = ()


class LastRun:
    """The latest solution of a network. Readings and forecasts at one field share its factors."""

    def __init__(self) -> None:
        self._steps: Sequence[SolvedStep] = ()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LastRun, ()

    def solve(
        self, network: FlowNetwork, field: Vector, passes: Sequence[Sequence[TimeStep]]
    ) -> list[list[SolvedStep]]:
        """Return the solution of each series of steps."""
        if self._steps and np.array_equal(self._steps[0].at.unknowns, field):
            run = self._steps[0].balance.run
        else:
            self._steps, run = (), NetworkRun(network, np.array(field))
        solved = []
        for steps in passes:
            solved.append(run.solve(steps, self._steps))
            self._steps = max(self._steps, solved[-1], key=len)
        return solved


@dataclass(frozen=True, eq=False)
class NetworkForward:
    """A `ForwardMap`.

    Attributes:
        last: Shared by the maps of a model whose solves are dear enough to keep one.
    """

    network: FlowNetwork
    groups: Sequence[ReadingGroup]
    last: LastRun | None = None

    def __call__(self, field: Vector, /) -> CurvedLinearization:
        passes = [group.steps for group in self.groups]
        solved = (self.last or LastRun()).solve(self.network, field, passes)
        parts = [
            ImplicitLinearization(NetworkEquation(steps, group.gauges), group.probes)
            for steps, group in zip(solved, self.groups, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        rows = [group.rows for group in self.groups]
        jacobians = {tuple(id(step.jacobian) for step in steps) for steps in solved}
        if len(jacobians) > 1 or any(group.gauges for group in self.groups):
            return StackedLinearization(parts, rows, len(field))
        return ReciprocalLinearization(parts, rows, len(field), self._probe_numbers)

    @cached_property
    def _probe_numbers(self) -> Indices:
        return probe_numbers([one.probes for one in self.groups], [one.rows for one in self.groups])


def outflow_terms(terms: Sequence[Term], outlets: Sequence[Term], held: Vector) -> list[Term]:
    """Return the terms of a gauge for what leaves by some `outlets` and some fixed heads.

    Args:
        terms: All the flows that may reach a fixed node.
        held: 1 at the nodes of those fixed heads. Whatever reaches them leaves the aquifer there.
    """
    weights = [(term, -(term.stencil.scatter.T @ held)) for term in terms]
    weights += [(term, np.ones(term.stencil.scatter.shape[1])) for term in outlets]
    return [term.weighted(own) for term, own in weights if own.any()]
