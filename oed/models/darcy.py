"""Steady Darcy flow on the embedded back end."""

from collections.abc import Sequence

import numpy as np

from oed.arrays import Vector
from oed.errors import InputError
from oed.fem.assembly import Edges, System
from oed.fem.conductance import Conductance
from oed.fem.mesh import Mesh
from oed.fem.probes import probe_matrix
from oed.linalg.solver import SparseSolver
from oed.models.darcy_equation import DarcyEquation
from oed.models.flow_conditions import FixedHead, Flux, Well, fixed_values, total_load
from oed.models.implicit import ImplicitLinearization
from oed.models.protocol import ForwardMap
from oed.parallel.tally import count_solves
from oed.sensors import Sensors


class Darcy:
    """-div(exp(m) grad u) = f, with sensors that read the head u at points.

    No water crosses the boundary where nothing else is said. exp(m) is taken at the centre of
    each cell, and `source` is a part of f given at the nodes.
    """

    def __init__(
        self,
        mesh: Mesh,
        fixed_heads: Sequence[FixedHead] = (),
        wells: Sequence[Well] = (),
        fluxes: Sequence[Flux] = (),
        *,
        source: Vector | float = 0.0,
    ) -> None:
        if not fixed_heads:
            raise InputError(
                "model.fixed_heads is empty, so nothing sets the level of the head. Add one, such "
                'as { side = "left", head = 0.0 }.'
            )
        self.mesh = mesh
        self.fixed_heads = tuple(fixed_heads)
        self.wells = tuple(wells)
        self.fluxes = tuple(fluxes)
        fixed, self._heads = fixed_values(mesh, fixed_heads)
        self._fixed = np.flatnonzero(fixed)
        self._load = total_load(mesh, wells, fluxes) + source * mesh.space.volumes
        self._edges = Edges(mesh)
        self._system = System(self._edges, fixed)
        self._solver = SparseSolver(self._system.pattern, mesh.dimension)

    def observe(self, sensors: Sensors) -> ForwardMap:
        labels = [f"Sensor '{name}'" for name in sensors.names]
        probes = probe_matrix(self.mesh, sensors.points, labels)
        return lambda field: ImplicitLinearization(self._solve(field), probes)

    def heads(self, field: Vector) -> Vector:
        """Return the head at each node, for a log-conductivity at each node."""
        return self._solve(field).state

    def _solve(self, field: Vector) -> DarcyEquation:
        conductance = Conductance(self._edges, field)
        factor = self._solver.factor(self._system.entries(conductance.value))
        difference = self._edges.difference
        sources = self._load - difference.T @ (conductance.value * (difference @ self._heads))
        sources[self._fixed] = self._heads[self._fixed]
        count_solves()
        return DarcyEquation(conductance, factor, self._fixed, factor.solve(sources))
