"""What drives groundwater flow: fixed heads, given fluxes and wells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Mask, Vector
from oed.core.errors import InputError
from oed.fem.mesh import Mesh
from oed.fem.probes import bump, describe_outside, locate


@dataclass(frozen=True)
class FixedHead:
    """u = `head` on a named `side`, or on all nodes within `radius` of `at`.

    Forecasts and the water balance call it by its `name`, or else by its side.
    """

    head: float
    side: str | None = None
    at: Sequence[float] | None = None
    radius: float | None = None
    name: str | None = None

    @property
    def title(self) -> str:
        return self.name or self.side or "fixed heads"

    def nodes(self, mesh: Mesh, label: str) -> Indices:
        """Return the nodes that it holds."""
        if self.side is not None and self.at is None and self.radius is None:
            return np.unique(_side(mesh, self.side, label))
        if self.side is not None or self.at is None or self.radius is None:
            raise InputError(f"{label} needs either a side, or both 'at' and 'radius'.")
        centre = np.atleast_1d(np.asarray(self.at, dtype=float))
        if centre.shape != (mesh.dimension,):
            raise InputError(f"{label}: 'at' needs {mesh.dimension} coordinates.")
        distances = np.linalg.norm(mesh.points - centre, axis=1)
        # A node right on the circle must not come and go with the units or the origin.
        inside = np.flatnonzero(distances <= self.radius * (1 + 1e-6))
        if len(inside):
            return inside
        if locate(mesh, centre[None])[0][0] < 0:
            raise InputError(f"{label} {describe_outside(mesh, centre)} Check its coordinates.")
        raise InputError(
            f"{label} holds no node: the nearest is {distances.min():.3g} away, and its radius is "
            f"{self.radius:.3g}. Enlarge the radius, or refine the mesh."
        )


@dataclass(frozen=True)
class Flux:
    """Water entering through a named `side`, at `rate` for each unit of the side's area."""

    side: str
    rate: float

    def load(self, mesh: Mesh, label: str) -> Vector:
        """Return the inflow at each node."""
        facets = _side(mesh, self.side, label)
        return mesh.lump(facets, self.rate * mesh.facet_areas(facets))


@dataclass(frozen=True)
class Well:
    """A source of total `rate` (positive injects), spread over `radius` or at a point."""

    at: Sequence[float]
    rate: float
    radius: float | None = None

    def load(self, mesh: Mesh, label: str) -> Vector:
        """Return the inflow at each node."""
        return self.rate * bump(mesh, self.at, self.radius, label)


@dataclass(frozen=True)
class Scenario:
    """A pumping test: `wells` that run besides the model's own while every sensor is read."""

    name: str
    wells: Sequence[Well] = ()


def fixed_values(mesh: Mesh, fixed_heads: Sequence[FixedHead]) -> tuple[Mask, Vector]:
    """Return which nodes are held, and their heads."""
    holders, heads = fixed_holders(mesh, fixed_heads)
    return holders != "", heads


def fixed_holders(mesh: Mesh, fixed_heads: Sequence[FixedHead]) -> tuple[Any, Vector]:
    """Return the title of what holds each node, or "", and its head. The later of two holds."""
    holders, heads = np.full(len(mesh.points), "", dtype=object), np.zeros(len(mesh.points))
    for number, condition in enumerate(fixed_heads, start=1):
        label = f"`fixed_heads`: entry {number}"
        if not np.isfinite(condition.head):
            raise InputError(f"{label} has a head of {condition.head}. Give a number.")
        nodes = condition.nodes(mesh, label)
        holders[nodes], heads[nodes] = condition.title, condition.head
    return holders, heads


def total_load(mesh: Mesh, wells: Sequence[Well], fluxes: Sequence[Flux] = ()) -> Vector:
    """Return the inflow at each node from all wells and fluxes."""
    load = np.zeros(len(mesh.points))
    groups: dict[str, Sequence[Well | Flux]] = {"`wells`: well": wells, "`fluxes`: entry": fluxes}
    for key, sources in groups.items():
        for number, source in enumerate(sources, start=1):
            label = f"{key} {number}"
            if not np.isfinite(source.rate):
                raise InputError(f"{label} has a rate of {source.rate}. Give a number.")
            load += source.load(mesh, label)
    return load


def _side(mesh: Mesh, name: str, label: str) -> Indices:
    try:
        return mesh.boundary(name)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
