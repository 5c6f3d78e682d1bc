"""The `[inversion]`, `[excursion]` and `[survey]` tables."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from oed.arrays import Mask
from oed.design.survey.travel import CostMap, Travel
from oed.errors import InputError
from oed.fem.space import Space
from oed.files.grids.field import read_grid
from oed.files.schema import Count, InputFile, NonNegative, Point, Positive, Table
from oed.inference.excursion import Excursion


def between(space: Space, bottom: float | None, top: float | None) -> Mask:
    """Return the unknowns from `bottom` up to `top` along the last axis."""
    level = space.points[:, -1]
    low, high = -np.inf if bottom is None else bottom, np.inf if top is None else top
    return (low <= level) & (level < high)


class InversionTable(Table):
    """What `oed infer` estimates and cross-validates.

    `folds` is a number of k-means clusters, or the header of a column of the data. Each of
    `models` lists some of the prior's trends.
    """

    estimate: list[Literal["std", "range", "noise"]] = []  # noqa: RUF012
    folds: Annotated[int, Field(ge=2)] | str = 10
    models: dict[str, list[str]] = {}  # noqa: RUF012
    keep_state: bool = True


class ExcursionTable(Table):
    """The set to find, between two levels of the last axis, and the draws of its volume."""

    above: float | None = None
    below: float | None = None
    bottom: float | None = None
    top: float | None = None
    samples: Annotated[int, Field(ge=0, le=100_000)] = 200

    @model_validator(mode="after")
    def _check_side(self) -> "ExcursionTable":
        if (self.above is None) == (self.below is None):
            raise InputError("excursion needs a threshold, as above or as below. Give exactly one.")
        return self

    def build(self, space: Space) -> Excursion:
        """Return the set."""
        region = between(space, self.bottom, self.top)
        if not region.any():
            raise InputError("No cell lies between excursion.bottom and .top. Give elevations.")
        if self.above is not None:
            return Excursion(self.above, "above", region)
        assert self.below is not None
        return Excursion(self.below, "below", region)


class SurveyTable(Table):
    """A day in the field. The cost of a unit of length is `pace` times the cost map's value."""

    base: Point
    budget: Positive
    pace: Positive = 1.0
    cost_map: InputFile | None = None
    station_cost: NonNegative = 0.0
    lookahead: Annotated[int, Field(ge=0)] = 20
    radius: Positive | None = None
    stations: Count | None = None

    def build(self) -> Travel:
        """Return the day's limits and costs."""
        pace = self.pace if self.cost_map is None else self._read_map(self.cost_map)
        return Travel(self.base, self.budget, pace, self.station_cost)

    def _read_map(self, path: InputFile) -> CostMap:
        grid = read_grid(path).reduced(2)
        widths = [np.diff(edges) for edges in grid.edges]
        if not (grid.placed and all(np.allclose(width, width[0]) for width in widths)):
            raise InputError(f"{path} has no coordinates of its own. Give an ESRI ASCII grid.")
        if (grid.values <= 0).any():
            raise InputError(
                f"{path} holds {np.nanmin(grid.values):g}. Costs must be positive; mark ground "
                "that cannot be crossed with the NODATA value."
            )
        corner = [edges[0] for edges in grid.edges]
        return CostMap(self.pace * grid.values, corner, [width[0] for width in widths])
