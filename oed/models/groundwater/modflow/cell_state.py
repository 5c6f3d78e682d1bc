"""What follows from each cell's head: how full it is, and whether it is wet and open to the sky."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.core.unknowns import Unknowns
from oed.models.groundwater.jets import Value, maximum, value_of, where
from oed.models.groundwater.modflow.cell_flows import fraction
from oed.models.groundwater.modflow.cell_grid import VERTICAL
from oed.models.groundwater.modflow.description import ModflowInput
from oed.models.groundwater.terms import Nodal

# An empty cell keeps this share of its conductance, or nothing would settle its head.
_FILM = 1e-9
# A parabola rounds this share of a least saturation on either side, or MAP points would lie on it.
_CORNER = 0.2


class CellState:
    """Functions of all the nodes' heads. The cells come first, and other nodes count as full.

    In the standard formulation a dry cell's head is held at its bottom.

    Attributes:
        size: The number of nodes.
        beds: For each lake bed that lies on a cell: the cell, the lake's node, and the bed's level.
    """

    def __init__(self, model: ModflowInput, size: int, unknowns: Unknowns | None) -> None:
        self.grid, self.flow, self.size, self.unknowns = model.grid, model.flow, size, unknowns
        others = (0, size - len(self.grid))
        self.convertible = np.pad(self.flow.convertible, others)
        self.bottom = np.pad(self.grid.bottom, others)
        self.thickness = np.pad(self.grid.thickness, others, constant_values=1.0)
        self.can_dry = self.flow.formulation == "standard" and bool(self.convertible.any())
        self.beds: tuple[Indices, Indices, Vector] | None = None
        self._topless = None if self.flow.topless is None else np.pad(self.flow.topless, others)
        self._floor: tuple[Vector, Vector] | None = None
        self._dries_at = np.where(self.can_dry & self.convertible, self.bottom, -np.inf)
        above = np.flatnonzero(self.grid.below >= 0)
        self._stack = [
            above[self.grid.layer[above] == n] for n in np.unique(self.grid.layer[above])
        ]

    def map_to(self, name: str, cells: Indices, package: Any = "") -> Any:
        """Return the map from the unknowns to an input in these cells, or None if it is exact."""
        return None if self.unknowns is None else self.unknowns.map_to(name, cells, package)

    def keep_wet(self, solved: Sequence[Vector], share: float) -> None:
        """Let each cell that is wet in all these heads keep a least saturation.

        A cell draws most from its neighbours at about half their level, and beyond that the heads
        would jump. So it keeps a share of that level, though always less than it has here.
        """
        own = np.min([self.saturation(heads) for heads in solved], axis=0)
        lowest, faces = np.min(solved, axis=0), self.grid.faces
        one, other = faces.cells[(faces.kind != VERTICAL) & (own[faces.cells] > 0).all(axis=1)].T
        around = lowest.copy()
        np.maximum.at(around, np.r_[one, other], lowest[np.r_[other, one]])
        least = np.minimum(share * self.saturation(around), (1 + share) / 2 * own)
        self._floor = least, np.minimum(_CORNER * least, (own - least) / 2) + _FILM
        self._dries_at = np.where(least > 0, -np.inf, self._dries_at)

    def saturation(self, heads: Value) -> Value:
        """Return the share of each node that conducts."""
        share = fraction(heads, self.bottom, self.thickness, self.flow.rounding)
        if self._topless is not None:
            above = (heads - self.bottom) * (1 / self.thickness)
            share = where(self._topless & (value_of(above) > 1), above, share)
        if self._floor is not None:
            least, width = self._floor
            near = maximum(width - maximum(share - least, least - share), 0.0) * (least > 0)
            share = maximum(share, least) + near * near * (0.25 / width)
        return where(self.convertible, share if self.can_dry else share + _FILM, 1.0)

    def saturated_thickness(self, heads: Value) -> Value:
        return self.saturation(heads) * self.thickness

    def wet(self, heads: Value) -> Vector:
        """Return 0 for a cell that has dropped out of the model, and else 1."""
        return 1.0 - (value_of(heads) <= self._dries_at)

    def wetness(self) -> Nodal | float:
        """Return the argument `wet`, for a stencil that watches `cell`."""
        return Nodal(self.wet, "cell") if self.can_dry else 1.0

    def shelter(self, heads: Value) -> Vector:
        """Return the number of wet cells above each cell."""
        wet, count = self.wet(heads), np.zeros(self.size)
        for upper in self._stack:
            count[self.grid.below[upper]] = count[upper] + wet[upper]
        return count

    def rank(self, heads: Value) -> Vector:
        """Return `shelter` for a wet cell, and else -1."""
        return np.where(self.wet(heads) > 0, self.shelter(heads), -1.0)

    def columns(self, cells: Indices, sinks: bool = True) -> tuple[Indices, Indices]:
        """Return each cell in which a boundary may come to act, after the number of its entry.

        Where cells can go dry it `sinks` to the highest wet one. That is the one whose `rank`
        equals the `shelter` of the cell that the file names.
        """
        entries, reached = [np.arange(len(cells))], [cells]
        while sinks and self.can_dry and len(reached[-1]):
            lower = np.where(self.convertible[reached[-1]], self.grid.below[reached[-1]], -1)
            entries.append(entries[-1][lower >= 0])
            reached.append(lower[lower >= 0])
        return np.concatenate(entries), np.concatenate(reached)

    def reach(self, *, open_sky: bool = False) -> dict[str, Any]:
        """Return `rank` and `shelter`, for a stencil that watches `cell` and `named`."""
        if not (self.can_dry or (open_sky and self.beds is not None)):
            return {"rank": 0.0, "shelter": 0.0}
        rank = self.exposed if open_sky else self.rank
        return {"rank": Nodal(rank, "cell"), "shelter": Nodal(self.shelter, "named")}

    def exposed(self, heads: Value) -> Vector:
        """Return `rank`, or -1 for a cell that a lake covers."""
        result = self.rank(heads)
        if self.beds is not None:
            cells, lakes, level = self.beds
            result[cells[value_of(heads)[lakes] > level]] = -1.0
        return result
