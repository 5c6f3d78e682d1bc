"""`prior.kind = "kernel"`, and its trends."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import model_validator

from oed.config.context import BuildContext
from oed.config.domains import CellDomain
from oed.config.excursion_table import between
from oed.config.prior_table import PriorTable
from oed.config.schema import (
    InputFile,
    Point,
    Positive,
    PositivePerAxis,
    TomlTable,
    check_point,
    key_error,
    per_axis,
)
from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.core.prior_protocol import Prior
from oed.core.space import Space
from oed.fem.spacetime import SpaceTime
from oed.files.grids.grid import GridOptions
from oed.priors.correlations import KernelName, kernel_smoothness

if TYPE_CHECKING:
    from oed.priors.trend import Trend

_SHAPE_KEYS = {
    "constant": (),
    "linear": ("at", "direction"),
    "half-space": ("at", "direction"),
    "cylinder": ("at", "radius"),
    "file": ("file",),
}


class TrendTable(TomlTable):
    """A known shape, whose coefficient has a flat prior unless it is given a `std`."""

    name: str
    shape: Literal["constant", "linear", "half-space", "cylinder", "file"]
    at: Point | None = None
    direction: Point | None = None
    radius: Positive | None = None
    file: InputFile | None = None
    bottom: float | None = None
    top: float | None = None
    mean: float = 0.0
    std: Positive | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> "TrendTable":
        for key in ("at", "direction", "radius", "file"):
            if (getattr(self, key) is None) == (key in _SHAPE_KEYS[self.shape]):
                fault = "is missing for" if getattr(self, key) is None else "has no meaning for"
                raise key_error(key, f'{fault} the shape "{self.shape}".')
        if self.direction is not None and not any(self.direction):
            raise key_error("direction", "is zero. Give a vector such as [0, 0, 1].")
        return self

    def build(self, context: BuildContext, number: int) -> "Trend":
        """Return the trend, which is zero below `bottom` and above `top`."""
        from oed.priors.trend import Trend

        inside = between(context.space, self.bottom, self.top)
        return Trend(self._values(context, number) * inside, self.mean, self.std)

    def _values(self, context: BuildContext, number: int) -> Vector:
        points, key = context.space.points, f"prior.trends[{number}]."
        if self.file is not None:
            return _read_shape(context, self.file)
        if self.at is None:
            return np.ones(len(points))
        if self.direction is None:
            check_point(self.at, min(2, points.shape[1]), key + "at")
            return 1.0 * (np.linalg.norm(points[:, :2] - self.at, axis=1) <= self.radius)
        check_point(self.at, points.shape[1], key + "at")
        check_point(self.direction, points.shape[1], key + "direction")
        distance = (points - self.at) @ self.direction / np.linalg.norm(self.direction)
        return distance if self.shape == "linear" else 1.0 * (distance > 0)


def _read_shape(context: BuildContext, path: InputFile) -> Vector:
    if not isinstance(context.domain, CellDomain):
        raise InputError('A trend from a file needs model.kind = "gravity" or "linear".')
    return context.domain.read_field(path, context.space.points, GridOptions(), logarithm=False)


class KernelTable(PriorTable):
    """A stationary field given by its kernel, for linear models."""

    kernel: KernelName = "matern"
    smoothness: Positive | None = None
    mean: float = 0.0
    std: Positive
    range: PositivePerAxis
    trends: list[TrendTable] = []  # noqa: RUF012

    @model_validator(mode="after")
    def _check_together(self) -> "KernelTable":
        kernel_smoothness(self.kernel, self.smoothness)
        names = [trend.name for trend in self.trends]
        for name in names:
            if names.count(name) > 1:
                raise key_error("trends", f"has two named '{name}'. Rename one.")
        return self

    def build(self, context: BuildContext, space: Space) -> Prior:
        from oed.priors.stationary import KernelPrior
        from oed.priors.trend import TrendPrior

        if isinstance(space, SpaceTime):
            raise InputError(
                'prior.kind = "kernel" is for linear models of a field that does not change with '
                "time. Choose another kind."
            )
        domain = context.domain.grid if isinstance(context.domain, CellDomain) else context.space
        ranges = per_axis(self.range, context.space.points.shape[1], "prior.range")
        prior = KernelPrior(domain, self.mean, self.std, ranges, self.kernel, self.smoothness)
        trends = {trend.name: trend.build(context, n) for n, trend in enumerate(self.trends)}
        return TrendPrior(prior, trends) if trends else prior
