"""`prior.kind = "gaussian-process"`."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from oed.config.context import BuildContext
from oed.config.intervals import Ranges, Spread, build_prior
from oed.config.map_layer import Layer
from oed.config.prior_table import PriorTable
from oed.config.schema import Count, Point, Positive, PositivePerAxis, TomlTable
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space
from oed.priors.correlations import KernelName


class GaussianProcessTable(PriorTable):
    """A stationary process, which `near` and `radius` confine to a place or to a road."""

    mean: float = 0.0
    std: Spread
    range: Ranges
    time_range: Positive | None = None
    kernel: KernelName = "gaussian"
    smoothness: Positive | None = None
    basis: Literal["mercer", "fourier", "laplacian"] = "mercer"
    features: Count = 200
    seed: int = Field(0, ge=0)
    near: list[Point] | None = Field(None, min_length=1)
    radius: PositivePerAxis | None = None

    @model_validator(mode="after")
    def _check_region(self) -> "GaussianProcessTable":
        if (self.near is None) != (self.radius is None):
            raise InputError("`near` and `radius` go together. Give both, or neither.")
        return self

    def build(self, context: BuildContext, space: Space) -> FactoredPrior:
        from oed.priors.envelope import Near
        from oed.priors.gaussian_process import GaussianProcess
        from oed.priors.uncertain import UncertainPrior

        settings = self.model_dump(exclude={"kind", "near", "radius", "std", "range"})
        envelope = Near(self.near, self.radius) if self.near and self.radius else 1.0
        make = partial(GaussianProcess, space, envelope=envelope, **settings)
        prior: Any
        if isinstance(self.std, TomlTable) or isinstance(self.range, TomlTable):
            prior = build_prior(make, self.range, self.std, context.dimension)
        else:
            prior = make(std=self.std, range=self.range)
        central: Any = prior.central if isinstance(prior, UncertainPrior) else prior
        if central.captured < 0.9:
            context.warnings.append(
                f"The prior's {central.features} features hold only {central.captured:.0%} of its "
                "variance, so the posterior will look too certain. Raise features."
            )
        return prior

    def layers(self) -> list[Layer]:
        if self.near is None:
            return []
        is_road = len(self.near) > 1 and len(self.near[0]) == 2
        corners = [np.array(self.near)]
        return [Layer("Suspected source", "lines" if is_road else "points", corners, "#d1495b")]
