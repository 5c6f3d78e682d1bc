"""`prior.kind = "matern"`, and `"exponential"`, which is its smoothness 1/2."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, model_validator

from oed.config.context import BuildContext
from oed.config.domains import MeshDomain
from oed.config.file_keys import Distributed, distributed
from oed.config.intervals import Ranges, Spread, build_prior
from oed.config.measured import MeasuredFile, Measurements
from oed.config.prior_table import PriorTable
from oed.config.priors.fit_keys import FitSource, fields_at, fit_prior
from oed.config.schema import Count, NonNegative, Positive, PositivePerAxis, key_error, per_axis
from oed.core.arrays import Vector
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space
from oed.priors.covariance_model import SMOOTHEST

if TYPE_CHECKING:
    from oed.priors.vecchia import VecchiaPrior

# A positive logarithm below this is far likelier to be the conductivity itself.
_LIKE_A_CONDUCTIVITY = 0.02
# The error of the sparse factor, as a share of the variance, that earns a warning.
_LARGEST_ERROR = 0.05
# Beside the field's own std, an offset this wide leaves the mean to the measurements.
_FREE_MEAN = 3.0


class MaternKeys(PriorTable):
    """What a stated prior and a fitted one share. Any of the first four asks for a rough prior."""

    smoothness: Annotated[float, Field(gt=0, le=SMOOTHEST)] | None = None
    nugget: NonNegative | None = None
    mean_std: NonNegative | None = None
    neighbours: Count | None = None
    measured: MeasuredFile | None = None

    @model_validator(mode="after")
    def _check_shape(self) -> "MaternKeys":
        if self.kind == "exponential" and self.smoothness is not None:
            raise key_error(
                "smoothness", 'is 0.5 for this kind. Remove it, or use kind = "matern".'
            )
        if (self.nugget or 0) >= 1:
            raise key_error("nugget", "is a share of the variance, std^2. Give one below 1.")
        return self

    def _shape(self) -> dict[str, Any]:
        """Return the keys that were given, of those that only a `VecchiaPrior` has."""
        smoothness = 0.5 if self.kind == "exponential" else self.smoothness
        shape = {"smoothness": smoothness, "nugget": self.nugget, "mean_std": self.mean_std}
        return {key: value for key, value in shape.items() if value is not None}

    def _rough(self, context: BuildContext, check: bool, **arguments: Any) -> "VecchiaPrior":
        from oed.priors.vecchia import VecchiaPrior

        prior = VecchiaPrior(context.space, neighbours=self.neighbours, **arguments)
        if check and prior.covariance_error > _LARGEST_ERROR:
            context.warnings.append(
                f"The prior's covariance is off by up to {prior.covariance_error:.0%} of its "
                "variance. Raise `neighbours`, which is 30 by default, and 50 in 3-D."
            )
        return prior

    def _measurements(self, context: BuildContext) -> Measurements | None:
        return None if self.measured is None else self.measured.read(context, "prior.measured")


class MaternTable(MaternKeys):
    """A stationary field, given by its standard deviation and its ranges, or intervals of them."""

    mean: Distributed = 0.0
    std: Spread
    range: Ranges
    angle: float = 0.0

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*super().known_keys(), "fit"]

    @classmethod
    def schema_for(cls, given: dict[str, Any]) -> type[PriorTable]:
        return FittedTable if "fit" in given else cls

    def build(self, context: BuildContext, space: Space) -> FactoredPrior:
        from oed.priors.matern import MaternPrior

        mean, measured = _read_mean(self.mean, context), self._measurements(context)
        is_elliptic = isinstance(context.domain, MeshDomain) and not (
            self._shape() or self.neighbours
        )
        shape = {"smoothness": 2 - context.dimension / 2, "angle": self.angle} | self._shape()
        # Members of an uncertain prior are many, and are made long after warnings are shown.
        checks = iter([True])

        def member(range: Vector, std: float) -> FactoredPrior:
            prior: FactoredPrior
            if is_elliptic:
                prior = MaternPrior(context.mesh, mean, std, range, self.angle)
            else:
                check = next(checks, False)
                prior = self._rough(context, check, mean=mean, std=std, range=range, **shape)
            return prior if measured is None else measured.applied(prior)

        return build_prior(member, self.range, self.std, context.dimension)


class FittedTable(MaternKeys):
    """A stationary field whose keys are estimated, but for those that are given."""

    fit: FitSource
    mean: Distributed | None = None
    std: Positive | None = None
    range: PositivePerAxis | None = None
    angle: float | None = None

    @model_validator(mode="after")
    def _check_source(self) -> "FittedTable":
        if self.fit == "measured" and self.measured is None:
            raise key_error("measured", "is missing. Name the table of points to fit to.")
        return self

    def build(self, context: BuildContext, space: Space) -> FactoredPrior:
        measured = self._measurements(context)
        mean = None if self.mean is None else _read_mean(self.mean, context)
        held = self._shape() | {"std": self.std, "angle": self.angle}
        if self.range is not None:
            held["range"] = per_axis(self.range, context.dimension, "`range`")
        fit = fit_prior(self.fit, context, measured, mean, held)
        arguments = fit.parameters() | ({} if mean is None else {"mean": mean})
        if self.fit == "measured" and mean is None and self.mean_std is None:
            # The fitted mean came from these same points, which must not count twice.
            arguments["mean_std"] = _FREE_MEAN * fit.std
        prior = self._rough(context, True, is_fitted=True, **arguments)
        return prior if measured is None else measured.applied(prior)

    def examples(self, context: BuildContext) -> list[Vector]:
        mean = (
            None
            if self.mean is None
            else distributed(self.mean, context, "prior.mean", context.is_logarithm)
        )
        return fields_at(self.fit, context, mean, self.std) if isinstance(self.fit, list) else []


def _read_mean(given: Distributed, context: BuildContext) -> Vector | float:
    mean = distributed(given, context, "prior.mean", context.is_logarithm)
    if context.is_logarithm and isinstance(mean, float) and 0 < mean < _LIKE_A_CONDUCTIVITY:
        context.warnings.append(
            f"prior.mean is a natural logarithm, so {mean:g} stands for a conductivity of "
            f"about 1. For a conductivity of {mean:g}, write {math.log(mean):.3g}."
        )
    return mean
