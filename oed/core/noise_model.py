"""What a problem says of its readings' errors, beyond the standard deviation of each."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError
from oed.core.model_error import ModelError, quantities
from oed.core.model_protocol import ForwardMap
from oed.core.noise import Noise
from oed.core.sensors import Sensors

# A covariance from few samples is too sure of the combinations that they happen not to span, so
# this share of the model error's variance is taken as each site's own.
SHRINKAGE = 0.2


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Gives the `Noise` of any table of sensors. By default their errors are independent.

    Args:
        correlation_time: The lag at which the slow part of one instrument's errors has the
            correlation 1 / e. An instrument is a site's readings of one kind at one place, in one
            scenario.
        correlated_share: The share of a reading's noise variance that is slow. The rest is new
            in each reading.
        model_error: What the mesh cannot resolve, which is added to the noise.
    """

    correlation_time: float | None = None
    correlated_share: float = 0.9
    model_error: ModelError | None = None

    def __post_init__(self) -> None:
        if self.correlation_time is not None and not self.correlation_time > 0:
            raise InputError(
                f"`correlation_time` is {self.correlation_time}. Give a positive time."
            )
        if not 0 < self.correlated_share < 1:
            raise InputError(
                f"`correlated_share` is {self.correlated_share}. Give a number between 0 and 1."
            )

    @property
    def is_plain(self) -> bool:
        """Whether the errors are independent, with the sensors' own standard deviations."""
        return self.correlation_time is None and self.model_error is None

    @property
    def instruments(self) -> "NoiseModel":
        """The noise without the model's error, for readings that a finer model makes."""
        return replace(self, model_error=None)

    def at(self, sensors: Sensors) -> Noise:
        """Return the law of these readings' errors."""
        if self.is_plain or not len(sensors):
            return Noise.independent(sensors.noise)
        error = self.model_error
        return self.with_samples(sensors, None if error is None else error.of_readings(sensors))

    def with_samples(self, sensors: Sensors, samples: Matrix | None) -> Noise:
        """Return that law, given a row of samples of the model's error for each reading."""
        mean, own = np.zeros((2, len(sensors)))
        shared = np.zeros((len(sensors), 0))
        if samples is not None:
            mean, spread = _mean_and_factor(samples)
            shared = math.sqrt(1 - SHRINKAGE) * spread
            own = SHRINKAGE * np.square(spread).sum(axis=1)
        stated = sensors.noise**2
        slow = self.correlated_share * (own if self.correlation_time is None else own + stated)
        series, times = instrument_series(sensors)
        phase = times / (self.correlation_time or math.inf)
        white = np.sqrt(stated + own - slow)
        return Noise(mean, white, np.sqrt(slow), series, phase, shared)

    def of_forecast(self, forecast: ForwardMap, noise: Noise) -> "ForecastDiscrepancy | None":
        """Return the mesh's error in forecasts, beside readings with this noise, if it has one."""
        samples = self.model_error.of_forecasts(forecast) if self.model_error else None
        if samples is None:
            return None
        mean, factor = _mean_and_factor(samples)
        gain = (
            math.sqrt(1 - SHRINKAGE) * noise.whiten(noise.shared) @ factor.T
            if len(noise)
            else np.zeros((0, len(mean)))
        )
        return ForecastDiscrepancy(mean, gain, np.square(factor).sum(1) - np.square(gain).sum(0))

    def with_unresolved(self, variance: Any) -> Any:
        """Return an average variance on the mesh, with the variance below the mesh included."""
        error = self.model_error
        return variance if error is None else error.unresolved + error.resolved_share * variance


@dataclass(frozen=True, eq=False)
class ForecastDiscrepancy:
    """Fine less coarse forecasts, given the whitened errors of some readings.

    A mesh that gets the readings wrong in one way tends to get the forecasts wrong in one way.

    Attributes:
        gain: Its covariance with those errors: a row for each reading, a column for each forecast.
        variance: What they leave unexplained.
    """

    mean: Vector
    gain: Matrix
    variance: Vector

    def expected(self, errors: Vector) -> Vector:
        """Return its mean."""
        return self.mean + errors @ self.gain

    def draw(self, errors: Vector, rng: np.random.Generator) -> Vector:
        """Return a draw of it."""
        return self.expected(errors) + np.sqrt(self.variance) * rng.standard_normal(len(self.mean))


def _mean_and_factor(samples: Matrix) -> tuple[Vector, Matrix]:
    """Return each row's mean, and a factor of the covariance of one further sample about it."""
    mean, count = samples.mean(axis=1), samples.shape[1]
    return mean, (samples - mean[:, None]) * math.sqrt((1 + 1 / count) / (count - 1))


def instrument_series(sensors: Sensors) -> tuple[Indices, Vector]:
    """Return each reading's instrument and time. Readings without times count as simultaneous."""
    numbers: dict[Any, int] = {}
    keys = zip(sensors.group, quantities(sensors), strict=True)
    times = np.zeros(len(sensors)) if sensors.window is None else sensors.window.mean(axis=1)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys]), times
