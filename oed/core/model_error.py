"""What a coarse model gets wrong, learnt by running a finer one beside it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.criterion import AverageVariance
from oed.core.errors import ComputationError
from oed.core.model_protocol import ForwardMap, Model
from oed.core.prior_protocol import Prior
from oed.core.sensors import Sensors


def quantities(sensors: Sensors) -> list[tuple[Any, ...]]:
    """Return what each row reads, leaving its time aside: the place, the scenario and the kind."""
    scenarios = sensors.scenario or [None] * len(sensors)
    places = map(tuple, np.column_stack([sensors.points, sensors.layer, sensors.screen]))
    return list(zip(places, scenarios, sensors.measured, strict=True))


def reading_identities(sensors: Sensors) -> list[tuple[Any, ...]]:
    """Return what each row reads, and when."""
    windows = [()] * len(sensors) if sensors.window is None else map(tuple, sensors.window)
    return list(zip(quantities(sensors), windows, strict=True))


@dataclass(frozen=True, eq=False)
class ModelError:
    """Samples of fine less coarse readings: Kaipio and Somersalo's approximation error.

    Attributes:
        fields: Given a sample's number, returns its field for each model, the fine one first.
        unresolved: The field's variance below the coarse mesh, averaged over the domain.
        resolved_share: The share of the coarse prior's variance that is not also in `unresolved`.
        forecasts: The maps to the problem's forecasts, if it has any, the fine one first.
        examples_of: The prior, if the fields are examples of real ground and not its draws.
        adjustments: What those examples have taught of the MAP point's bias, by table of sensors.
    """

    fine: Model
    coarse: Model
    fields: Callable[[int], tuple[Vector, Vector]]
    count: int
    unresolved: float = 0.0
    resolved_share: float = 1.0
    forecasts: tuple[ForwardMap, ForwardMap] | None = None
    examples_of: Prior | None = None
    adjustments: dict[Any, Any] = field(default_factory=dict, repr=False)
    _known: dict[Any, Vector] = field(default_factory=dict, repr=False)

    @cached_property
    def coarse_fields(self) -> Matrix:
        """The coarse model's field for each sample, as rows."""
        return np.array([self.fields(index)[1] for index in range(self.count)])

    def of_readings(self, sensors: Sensors) -> Matrix:
        """Return a row of samples for each reading. New readings cost two solves a sample."""
        keys = reading_identities(sensors)
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            table = sensors.take(np.array(list(new.values())))
            found = self._differences(self.fine.observe(table), self.coarse.observe(table))
            self._known.update(zip(new, found, strict=True))
        return np.array([self._known[key] for key in keys]).reshape(len(keys), self.count)

    def of_forecasts(self, forecast: ForwardMap) -> Matrix | None:
        """Return a row of samples for each forecast, or None if these are not the problem's."""
        if self.forecasts is None or forecast is not self.forecasts[1]:
            return None
        if "forecasts" not in self._known:
            self._known["forecasts"] = self._differences(*self.forecasts)
        return self._known["forecasts"]

    def _differences(self, fine: ForwardMap, coarse: ForwardMap) -> Matrix:
        columns = []
        for index in range(self.count):
            detailed, smooth = self.fields(index)
            try:
                columns.append(fine(detailed).readings - coarse(smooth).readings)
            except ComputationError as error:
                raise ComputationError(
                    f"The model failed for field {index + 1} of those that estimate its error. "
                    f"{error}"
                ) from error
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeVariance(AverageVariance):
    """The average variance with the part below the mesh, so that all of a design's figures agree.

    Args:
        volume: That of the domain, or of the region.
    """

    error: ModelError
    volume: float

    def value(self, uncertainty: Any) -> Any:
        return self.error.unresolved * self.volume + self.error.resolved_share * uncertainty

    def gradient(self, uncertainty: Any) -> Any:
        return np.full_like(uncertainty, self.error.resolved_share)
