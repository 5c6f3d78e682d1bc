"""The `[design]` table."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from oed.config.context import BuildContext
from oed.config.domains import Domain
from oed.config.map_layer import Layer
from oed.config.schema import (
    Count,
    NonNegative,
    OneOrMore,
    Point,
    Positive,
    TomlTable,
    check_point,
    key_error,
)
from oed.config.zones import Area, PlanPoint, Zones
from oed.core.criterion import AverageVariance, Criterion
from oed.core.errors import InputError
from oed.core.model_protocol import ForwardMap
from oed.core.prior_protocol import Prior
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings, ForecastScale, Freeze, Hessian, Method, Trace
from oed.fem.spacetime import SpaceTime

if TYPE_CHECKING:
    from oed.design.criteria.forecast_variance import ForecastVariance

_FORECAST_COLOUR = "#ff8fab"


class ForecastTable(TomlTable):
    """The head `at` a point, the flow to a river or a fixed head, or the flow across a line."""

    at: Point | None = None
    flow_to: str | int | None = None
    flow_across: Annotated[list[PlanPoint], Field(min_length=2)] | None = None
    scenario: str | None = None
    name: str | None = None
    unit: str = ""

    @model_validator(mode="after")
    def _check_kind(self) -> "ForecastTable":
        complaint = "needs exactly one of 'at', 'flow_to' and 'flow_across'."
        self._require_one(("at", "flow_to", "flow_across"), complaint)
        return self

    def title(self, reading: str) -> str:
        """Return the forecast's `name`, or describe it, given what a sensor reads."""
        if self.at is not None:
            what = f"{reading} at {_place(self.at)}"
        elif self.flow_across is not None:
            what = f"flow across {_place(self.flow_across[0])} to {_place(self.flow_across[-1])}"
        else:
            what = f"flow to {self.flow_to}"
        return self.name or what + (f" in {self.scenario}" if self.scenario else "")


def _place(point: Sequence[float]) -> str:
    return f"({', '.join(f'{coordinate:.10g}' for coordinate in point)})"


def point_forecast(entries: list[ForecastTable], dimension: int) -> Sensors:
    """Return sensors that would read the forecasts, which must all be at points."""
    if any(entry.at is None or entry.scenario for entry in entries):
        raise InputError("Flows and scenarios need a Darcy model. Give a point with 'at'.")
    for entry in entries:
        check_point(entry.at or (), dimension, "design.forecast")
    return Sensors([entry.at or [] for entry in entries], 1.0, ["forecast"] * len(entries))


class TestsTable(TomlTable):
    """The keys of `PumpingTests`."""

    count: Count = 1
    rate: float
    radius: Positive | None = None
    cost: NonNegative = 0.0
    drawdown: Positive | None = None


class VisitsTable(TomlTable):
    """The keys of `Visits`."""

    cost: NonNegative = 0.0
    count: Count | None = None


class DesignKeys(TomlTable):
    """What the `[design]` of every kind has: the constraints, and the name of the criterion."""

    budget: Annotated[int, Field(ge=0, le=10**12)] | None = None
    money: Positive | None = None
    penalty: Positive | None = None
    spacing: NonNegative = DesignSettings.spacing
    exchange: bool = DesignSettings.exchange
    criterion: Literal["average-variance", "forecast", "information"] | None = None

    @property
    def is_limited(self) -> bool:
        """Whether it says how large a design may be."""
        return (self.budget, self.money, self.penalty) != (None, None, None)

    def settings(self) -> DesignSettings:
        """Return the table as settings for `optimize`."""
        names = {entry.name for entry in fields(DesignSettings)}
        return DesignSettings(**self.model_dump(include=names))


class DesignTable(DesignKeys):
    """The keys of `DesignSettings`, with its defaults, and those of the criterion."""

    method: Method = DesignSettings.method
    samples: Count = DesignSettings.samples
    probes: Count = DesignSettings.probes
    trace: Trace = DesignSettings.trace
    hessian: Hessian = DesignSettings.hessian
    plain: bool = DesignSettings.plain
    freeze: Freeze = DesignSettings.freeze
    tolerance: Positive = DesignSettings.tolerance
    truths: Annotated[int, Field(ge=0, le=100_000)] | None = None
    tests: TestsTable | None = None
    visits: VisitsTable | None = None
    forecast_scale: ForecastScale = DesignSettings.forecast_scale
    region: Zones = Field(default_factory=list)
    forecast: OneOrMore[ForecastTable] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_together(self) -> "DesignTable":
        self.settings()
        if self.criterion == "forecast" and not self.forecast:
            raise key_error("forecast", "is missing. Add one, such as { at = [100.0, 200.0] }.")
        if self.region and self.forecast and self.criterion is None:
            raise key_error("criterion", "must choose between the region and the forecast. Add it.")
        if len({entry.at is None for entry in self.forecast}) > 1:
            raise key_error("forecast", "mixes heads and flows, whose variances cannot be added.")
        return self

    def titled(self, forecast: ForwardMap, reading: str) -> "ForecastVariance":
        """Return a map to the forecasts, under their names and units."""
        from oed.design.criteria.forecast_variance import ForecastVariance

        names = [entry.title(reading) for entry in self.forecast]
        return ForecastVariance(forecast, names, [entry.unit for entry in self.forecast])

    def build_criterion(
        self,
        context: BuildContext,
        prior: Prior,
        forecast: Callable[[list[ForecastTable]], ForwardMap],
        reading: str = "value",
    ) -> Criterion:
        """Return the criterion that is named, or else the one that the other keys imply."""
        from oed.design.criteria.information import InformationGain

        name = self.criterion or ("forecast" if self.forecast else "average-variance")
        for key, owner in (("forecast", "forecast"), ("region", "average-variance")):
            if getattr(self, key) and name != owner:
                context.warnings.append(f'design.{key} plays no part in the criterion "{name}".')
        if name == "information":
            return InformationGain()
        if name == "forecast":
            with context.at("design.forecast"):
                return self.titled(forecast(self.forecast), reading)
        if not self.region:
            return AverageVariance()
        inside = Area.of(self.region, context.domain, "design.region").holds(context.space.points)
        if not inside.any():
            raise InputError(
                "design.region holds no node. Check its coordinates, enlarge it or refine the mesh."
            )
        context.understood["design.region"] = f"{inside.sum()} nodes"
        space, weights = prior.space, inside.astype(float)
        return AverageVariance(space.hold(weights) if isinstance(space, SpaceTime) else weights)

    def layers(self, domain: Domain) -> list[Layer]:
        """Return the region and the forecasts, for the site map."""
        area = Area.of(self.region, domain, "design.region")
        layers = area.layers("Region of interest", _FORECAST_COLOUR, filled=False)
        if points := [entry.at for entry in self.forecast if entry.at]:
            layers.append(Layer("Forecast", "points", [np.array(points)], _FORECAST_COLOUR, "*"))
        if lines := [np.array(entry.flow_across) for entry in self.forecast if entry.flow_across]:
            layers.append(Layer("Forecast", "lines", lines, _FORECAST_COLOUR))
        return layers
