"""The network of an aquifer on a mesh of linear elements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from oed.core.arrays import Indices, Vector
from oed.core.errors import ComputationError, InputError
from oed.core.unknowns import Unknowns
from oed.fem.assembly import Edges
from oed.fem.mesh import Mesh
from oed.models.groundwater.boundary_flows import given_flow
from oed.models.groundwater.conditions import FixedHead, fixed_holders
from oed.models.groundwater.damped_newton import damped_newton
from oed.models.groundwater.element_flow import ElementFlow
from oed.models.groundwater.jacobian_pattern import JacobianPattern
from oed.models.groundwater.leaks import Leak, Leakage
from oed.models.groundwater.network import Settled, StepBalance, Stresses
from oed.models.groundwater.ramps import WaterTable
from oed.models.groundwater.terms import Stencil, Term, incidence

_PICARD_STEPS = 3


class MeshNetwork:
    """A `FlowNetwork` whose links are the mesh's edges. The log-conductivity leads the unknowns.

    Attributes:
        heads: Those of the `fixed` nodes, and zero elsewhere.
        holders: For each node, the name of the fixed head that holds it, if any.
        cell_thickness: That of a confined aquifer, and 1 under a water table.
    """

    def __init__(
        self,
        mesh: Mesh,
        fixed_heads: Sequence[FixedHead],
        leaks: Sequence[Leak],
        thickness: Vector | float | None,
        bottom: Vector | float | None,
        unknowns: Unknowns | None,
    ) -> None:
        if mesh.dimension == 3 and not (thickness is None and bottom is None):
            raise InputError("A 3-D mesh has its own thickness and bottom. Remove those keys.")
        depths = None if thickness is None else nodal(mesh, thickness, "thickness")
        if depths is not None and depths.min() <= 0:
            raise InputError(
                f"`thickness` is {depths.min():g} at {_place(mesh, np.argmin(depths))}. "
                "Make it positive, or leave that part out of the domain."
            )
        self.mesh, self.size, self.unknowns = mesh, len(mesh.points), unknowns
        self.unknown_count = self.size if unknowns is None else unknowns.size
        self.holders, self.heads = fixed_holders(mesh, fixed_heads)
        is_fixed = self.holders != ""
        self.fixed = np.flatnonzero(is_fixed)
        self.edges, self.leakage = Edges(mesh), Leakage(mesh, leaks, is_fixed, self.heads)
        self.water_table = None if bottom is None else self._water_table(bottom, depths)
        is_plain = depths is None or self.water_table is not None
        self.cell_thickness = 1.0 if is_plain else self.edges.cell_mean @ depths
        self.pattern = JacobianPattern(self.edges.ends, is_fixed, mesh.dimension)
        self.flow = ElementFlow.on(
            self.edges, self.cell_thickness, self.water_table, self.unknown_count
        )
        self.leaks = self.leakage.terms(self.map_to)
        self._offset = self.map_to("heads", self.fixed, self.holders[self.fixed])

    @property
    def is_linear(self) -> bool:
        """Whether the flows are linear in the heads."""
        return self.water_table is None and self.leakage.is_linear

    def map_to(self, name: str, nodes: Indices, packages: Any = "") -> Any:
        """Return the map from the unknowns to an input at these nodes, or None if it is exact."""
        return None if self.unknowns is None else self.unknowns.map_to(name, nodes, packages)

    def source(self, name: str, load: Vector, unknown: str, package: str = "") -> list[Term]:
        """Return the term for an inflow at each node, unless that is zero."""
        nodes = np.flatnonzero(load)
        inputs = {"multiplier": self.map_to(unknown, nodes, package)}
        stencil = Stencil(incidence(self.size, nodes), inputs=inputs)
        return [Term(name, given_flow, stencil, {"rate": load[nodes]}, True)] if len(nodes) else []

    def stresses(self, terms: Sequence[Term]) -> Stresses:
        """Return the aquifer's own flows and fixed heads, with some more terms."""
        every = (self.flow, *self.leaks, *terms)
        return Stresses(every, self.fixed, self.heads[self.fixed], self._offset)

    def given(self, heads: Vector) -> Stresses:
        """Return the step whose heads are given, but for the fixed ones."""
        nodes = np.arange(self.size)
        offset = None if self._offset is None else incidence(self.size, self.fixed) @ self._offset
        return Stresses((), nodes, np.where(self.holders != "", self.heads, heads), offset)

    def check_level(self) -> None:
        """Refuse an aquifer whose steady heads are not determined."""
        held = np.r_[self.fixed, self.leakage.nodes]
        if not len(held):
            raise InputError(
                "`fixed_heads` is empty, so nothing sets the level of the head. Add one, such "
                'as { side = "left", head = 0.0 }, or a river.'
            )
        _check_parts(self.mesh, self.edges, held)

    def settle(self, balance: StepBalance, before: Vector | None) -> Settled:
        """Solve by Picard and then damped Newton steps.

        The start depends on the unknowns alone, so results do not depend on the order of calls.
        """

        def picard(heads: Vector, lagged: dict[Any, Vector] | None = None) -> Vector:
            return heads + balance.correction(*balance.linearize(heads, lagged or {}))

        table, heads = self.water_table, balance.held(self.heads if before is None else before)
        if before is None and table is None:
            heads = picard(heads)
        elif before is None and table is not None:
            wet = np.full(self.size, table.typical)
            for _ in range(_PICARD_STEPS):
                heads = picard(heads, {table.saturated: wet})
                wet = (wet + 3 * table.saturated(heads)) / 4
        settled = damped_newton(balance, heads, picard)
        if settled is None:
            raise ComputationError(
                "The heads did not settle. The wells may take more water than can reach them."
            )
        return settled

    def _water_table(self, bottom: Vector | float, depths: Vector | None) -> WaterTable:
        base = nodal(self.mesh, bottom, "bottom")
        held = np.r_[self.fixed, self.leakage.nodes]
        wet = np.r_[self.heads[self.fixed], self.leakage.stage] - base[held]
        if len(wet) and wet.max() < 0:
            raise InputError(
                "`bottom` lies above every fixed head and river, so the aquifer is dry. "
                "Check that they share a datum."
            )
        # Outlets right at the bottom give no scale, and aquifers are much thinner than wide.
        thin = 1e-3 * np.ptp(self.mesh.points, axis=0).max()
        return WaterTable(base, depths, np.median(wet[wet > 0]) if wet.any() else thin)


def nodal(mesh: Mesh, value: ArrayLike, key: str) -> Vector:
    """Return a number for each node."""
    values = np.asarray(value, dtype=float)
    if values.shape not in {(), (len(mesh.points),)} or not np.isfinite(values).all():
        raise InputError(f"`{key}` needs one number, or one for each of {len(mesh.points)} nodes.")
    return np.broadcast_to(values, len(mesh.points))


def _check_parts(mesh: Mesh, edges: Edges, held: Indices) -> None:
    part = connected_components(edges.difference.T @ edges.difference, directed=False)[1]
    adrift = np.flatnonzero(~np.isin(part, part[held]))
    if len(adrift):
        nodes = np.flatnonzero(part == part[adrift[0]])
        raise InputError(
            f"A part of the domain has no fixed head and no river, so nothing sets the level of "
            f"its head: {len(nodes)} nodes, around {_place(mesh, nodes[len(nodes) // 2])}. "
            "Give it one, or leave it out of the domain."
        )


def _place(mesh: Mesh, node: Any) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in mesh.points[node]) + ")"
