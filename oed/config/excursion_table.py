"""The `[excursion]` table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, model_validator

from oed.config.schema import TomlTable
from oed.core.arrays import Mask
from oed.core.errors import InputError
from oed.core.prior_protocol import Prior
from oed.core.space import Space
from oed.fem.spacetime import SpaceTime

if TYPE_CHECKING:
    from oed.inference.excursion import Excursion, ExcursionEstimate


def between(space: Space, bottom: float | None, top: float | None) -> Mask:
    """Return the unknowns from `bottom` up to `top` along the last axis."""
    level = space.points[:, -1]
    low, high = -np.inf if bottom is None else bottom, np.inf if top is None else top
    return (low <= level) & (level < high)


class ExcursionTable(TomlTable):
    """The set to find, between two levels of the last axis, and the draws of its volume."""

    above: float | None = None
    below: float | None = None
    bottom: float | None = None
    top: float | None = None
    samples: Annotated[int, Field(ge=0, le=100_000)] = 200

    @model_validator(mode="after")
    def _check_side(self) -> "ExcursionTable":
        complaint = "needs a threshold, as above or as below. Give exactly one."
        self._require_one(("above", "below"), complaint)
        return self

    def build(self, space: Space) -> "Excursion":
        """Return the set."""
        from oed.inference.excursion import Excursion

        region = between(space, self.bottom, self.top)
        if not region.any():
            raise InputError(
                "No cell lies between excursion.bottom and excursion.top. Give elevations."
            )
        if self.above is not None:
            return Excursion(self.above, "above", region)
        assert self.below is not None
        return Excursion(self.below, "below", region)

    def estimate(self, space: Space, posterior: Prior, seed: int) -> "ExcursionEstimate":
        """Return what a posterior says of the set, as whole fields. Every rank must call this."""
        held = posterior.space
        region = 1.0 * between(space, self.bottom, self.top)
        region = (
            held.hold(region) if isinstance(held, SpaceTime) else held.scatter(held.padded(region))
        )
        target = replace(self.build(space), region=region > 0)
        found = target.estimate(posterior, samples=self.samples, seed=seed)
        coverage = held.on_target(found.coverage)
        return replace(found, coverage=coverage, expectation=coverage >= found.level)
