"""The unknowns of a MODFLOW model: where each acts, and what is uncertain by default."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from oed.config.context import BuildContext
from oed.config.models.modflow.modflow_tables import ModflowUnknownTable
from oed.config.unknowns_table import build_unknowns
from oed.core.arrays import Indices, Mask, Matrix
from oed.core.errors import InputError
from oed.core.space import Space
from oed.core.unknowns import UnknownBlock
from oed.models.groundwater.modflow.boundary_terms import LEVELS, MULTIPLIERS
from oed.models.groundwater.modflow.cell_space import CellSpace
from oed.models.groundwater.modflow.description import ModflowInput
from oed.models.groundwater.modflow.model import modflow_inputs
from oed.priors.joint import IndependentPrior, JointPrior, joint_prior
from oed.priors.layered import LayeredPrior
from oed.priors.vecchia import VecchiaPrior

_AREAL = ("recharge", "evapotranspiration")
_NEIGHBOURS = 30


def default_unknowns(model: ModflowInput) -> dict[str, dict[str, Any]]:
    """Return the tables that hold where a problem file has none."""
    inputs, extent = modflow_inputs(model), np.ptp(model.grid.centres[:, :2], axis=0).max()
    distance = float(f"{max(extent / 3, 3 * np.sqrt(np.median(model.grid.area))):.2g}")
    tables: dict[str, dict[str, Any]] = {
        "k": {"std": 0.7, "range": distance, "smoothness": 0.5},
        "kv": {"std": 1.0, "range": distance, "smoothness": 0.5},
        "recharge": {"std": 0.25},
        "conductance": {"std": 0.7, "by": "package"},
        "storage": {"std": 0.5, "by": "layer"},
    }
    return {name: table for name, table in tables.items() if name in inputs}


class GridPlaces:
    """The `InputPlaces` of a MODFLOW model, whose nodes are its active cells."""

    def __init__(self, model: ModflowInput, tables: Mapping[str, ModflowUnknownTable]) -> None:
        self._model, self._grid, self._tables = model, model.grid, tables
        self.inputs_of_model = modflow_inputs(model)
        self._fields: dict[Any, VecchiaPrior] = {}

    @property
    def zone_points(self) -> Matrix:
        return self._grid.centres[:, :2]

    def nominal(self, name: str) -> float | None:
        flow = self._model.flow
        values = {"k": flow.k, "kv": flow.kv if flow.leakance is None else None}.get(name)
        return None if values is None or np.ptp(values) else float(values[0])

    def layer_numbers(self, name: str) -> Indices:
        return np.where(
            np.isin(self._grid.layer, self._grid.layer[self._acts(name)]), self._grid.layer, 0
        )

    def field_unknown(self, name: str, std: float, range: float | list[float]) -> UnknownBlock:
        """One or two ranges give each layer a field of its own, and three give one 3-D field."""
        grid, ranges = self._grid, np.atleast_1d(range)
        if len(ranges) > (2 if name in _AREAL else 3):
            raise InputError(f"`range` has {len(ranges)} numbers, which is too many for '{name}'.")
        if name in _AREAL:
            columns = np.unique(grid.centres[:, :2], axis=0, return_inverse=True)[1].ravel()
        else:
            acts = self._acts(name)
            columns = np.where(acts, np.cumsum(acts) - 1, -1)
        space = CellSpace.over(grid, columns)
        points = space.points - space.points.min(axis=0)
        layers = np.zeros(space.size, dtype=np.intp)
        if len(ranges) < 3:
            points = points[:, :2].round(6)
            if name not in _AREAL:
                layers = np.unique(grid.layer[columns >= 0], return_inverse=True)[1]
        # Layers, and inputs with the same range, share one field's factor, which is slow to find.
        points, place = np.unique(points, axis=0, return_inverse=True)
        table = self._tables[name]
        smoothness = table.smoothness or 2 - points.shape[1] / 2
        key = points.tobytes(), *ranges, smoothness, table.nugget, table.angle
        if key not in self._fields:
            self._fields[key] = VecchiaPrior(
                Space(points, np.ones(len(points))),
                0.0,
                1.0,
                np.broadcast_to(ranges, points.shape[1]),
                table.angle,
                smoothness=smoothness,
                nugget=table.nugget,
                neighbours=_NEIGHBOURS,
            )
        prior = LayeredPrior(space, self._fields[key], place.ravel(), layers, std)
        return UnknownBlock(name, prior, columns=columns)

    def prior(self, context: BuildContext) -> JointPrior:
        """Return the joint prior. Its target is the horizontal conductivity, or else the first."""
        ordered = dict(sorted(self._tables.items(), key=lambda item: item[0] != "k"))
        target, *others = build_unknowns(ordered, self, context)
        if target.parts:
            # A number for each package has no place of its own, so each takes a share of the cells.
            spread = np.arange(len(self._grid)) * target.size // len(self._grid)
            space = CellSpace.over(self._grid, spread if target.columns is None else target.columns)
            target = replace(target, prior=IndependentPrior(space, ordered[target.name].std))
        return joint_prior(target, *others)

    def _acts(self, name: str) -> Mask:
        """Return the cells in which an input may act."""
        model, acts = self._model, np.zeros(len(self._grid) + 1, dtype=bool)
        if name in ("k", "kv", "storage"):
            return ~acts[:-1]
        lists = [
            package.steps
            for package in model.packages
            if MULTIPLIERS.get(package.kind) == name or (name == "heads" and package.kind in LEVELS)
        ]
        if name == "conductance":
            lists += [stream.steps for stream in model.streams] + [
                [one.beds] for one in model.lakes
            ]
        for entries in {entries for steps in lists for entries in steps}:
            acts[entries.cells] = True
        # Where cells go dry, recharge and streams move down.
        while model.flow.formulation == "standard" and name != "heads":
            lower = self._grid.below[acts[:-1] & model.flow.convertible]
            if acts[lower[lower >= 0]].all():
                break
            acts[lower] = True
        return acts[:-1]
