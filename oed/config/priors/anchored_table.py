"""`prior.kind = "anchored"`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from oed.config.context import BuildContext
from oed.config.map_layer import Layer
from oed.config.prior_table import PriorTable
from oed.config.schema import Positive, PositivePerAxis, per_axis
from oed.core.prior_protocol import Prior
from oed.core.space import Space


class AnchoredTable(PriorTable):
    """A smooth field, held near known values. Each anchor is its coordinates, then its value."""

    diffusion: PositivePerAxis
    alpha: Positive
    radius: Positive
    anchors: Annotated[list[list[float]], Field(min_length=1)]

    def build(self, context: BuildContext, space: Space) -> Prior:
        from oed.priors.anchored import AnchoredPrior

        diffusion = per_axis(self.diffusion, context.mesh.dimension, "prior.diffusion")
        return AnchoredPrior(context.mesh, self.anchors, diffusion, self.alpha, self.radius)

    def layers(self) -> list[Layer]:
        positions = np.array(self.anchors)[:, :-1]
        return [Layer("Known value", "points", [positions], colour="#f2c14e", marker="D")]
