"""Whether the readings bear out the stated noise and the prior, and if not, what to change."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from oed.core.arrays import Vector
from oed.core.noise import Noise
from oed.core.noise_model import SHRINKAGE, NoiseModel, instrument_series
from oed.core.sensors import Readings, Sensors
from oed.core.streams import stream
from oed.inference.predictive import Predictive

Cause: TypeAlias = Literal[
    "outlier",
    "correlated noise",
    "noise too small",
    "prior too narrow",
    "noise or prior too small",
    "noise too large",
    "prior too wide",
]

Z90 = float(ndtri(0.95))

# Each test's chance of a false alarm.
_LEVEL = 2e-3
# With many readings any error is significant, so a factor must also be large enough to matter.
_TOO_SMALL, _TOO_LARGE = 1.2, 0.5
_LEAST_CORRELATION = 0.2
_ROUGH_FIT = 4.0  # chi-squared for each degree of freedom
_CLEAR = 2.0  # nats by which one explanation must beat another
_COARSE = " If the mesh is coarse, allow for its error with `model.error`."
_FACTORS = np.exp(np.arange(-140, 281) / 20)


@dataclass(frozen=True, eq=False)
class ResidualChecks:
    """The readings, held against what the prior and the stated noise expect of them.

    For a nonlinear model it is linearized at the MAP point.

    Attributes:
        chi_squared: The readings' squared distance from the prior's prediction. It should be
            near `freedom`.
        p_value: The chance of a larger one.
        noise_factor: The most likely factor on the noise, for the prior as it is.
        prior_factor: The most likely factor on the prior's spread, for the noise as it is.
        serial_correlation: That of successive misfits of one instrument, beyond what is stated.
        left_out_errors: Each reading less its prediction from all the others. It is NaN for a
            censored one, and for one that alone fixes a flat trend.
        left_out_stds: The standard deviations that those errors should have.
        noise: The standard deviation of each reading's error, with any error of the model.
        cause: The likeliest cause of a disagreement, if there is one.
        warning: The same in words, with the key to try.
    """

    chi_squared: float
    freedom: int
    p_value: float
    noise_factor: float
    prior_factor: float
    serial_correlation: float | None
    left_out_errors: Vector
    left_out_stds: Vector
    noise: Vector
    cause: Cause | None
    warning: str | None

    @property
    def scores(self) -> Vector:
        """The leave-one-out errors over their standard deviations, where there are any."""
        scores = self.left_out_errors / self.left_out_stds
        return scores[np.isfinite(scores)]

    @property
    def coverage90(self) -> float | None:
        """The share of readings that lie in the 90% interval which the others give."""
        return float(np.mean(np.abs(self.scores) <= Z90)) if len(self.scores) else None


def check_residuals(
    predictive: Predictive, readings: Readings, stated: NoiseModel
) -> ResidualChecks:
    """Test the readings as a whole, each on its own, and each instrument's in time."""
    law = predictive.completed(readings.censored, stream(0, "censored readings"))
    scales, (errors, stds) = _Scales(law), _left_out(law, readings)
    correlation, pairs = _serial_correlation(law, readings.sensors)
    tested, scores = scales, errors / stds
    if stated.model_error is not None:
        least, most = _sizes_of_model_error(law.noise, readings.sensors.noise)
        tested = _Scales(law.with_noise_factor(float(np.clip(scales.noise_factor, least, most))))
        scores = np.divide(*_left_out(law.with_noise_factor(most), readings))

    scores = np.nan_to_num(np.abs(scores))
    worst = int(np.argmax(scores))
    is_serial = correlation > max(_LEAST_CORRELATION, -ndtri(_LEVEL) / math.sqrt(pairs or 1))
    cause = "correlated noise" if is_serial else tested.cause()
    # An outlier stands out even when the other readings set the scale, and they fit roughly.
    spread = max(1.0, (tested.chi_squared - scores[worst] ** 2) / max(tested.freedom - 1, 1))
    stands_out = 2 * ndtr(-scores[worst] / math.sqrt(spread)) * len(scores) < _LEVEL
    if stands_out and spread < _ROUGH_FIT and not is_serial:
        cause = "outlier"

    mesh = "" if stated.model_error else _COARSE
    noise = f"`sensors.noise` (or the table's noise) by a factor of {scales.noise_factor:.2g}"
    prior = f"`prior.std` by a factor of {scales.prior_factor:.2g}"
    findings: dict[Cause | None, str] = {
        "outlier": f"the reading of '{readings.sensors.names[worst]}' is {scores[worst]:.3g} "
        "standard deviations from what the others predict. Check its value, position and unit",
        "correlated noise": f"successive misfits at a site have the correlation {correlation:.2f}, "
        "so its readings count for more than they should. "
        f"{'Raise' if stated.correlation_time else 'Set'} `sensors.correlation_time`, or look for "
        "a process that the model lacks",
        "noise too small": "the misfits are larger than the noise allows, so the result is too "
        f"sure. Raise {noise}",
        "prior too narrow": "only a field that the prior all but rules out matches the readings. "
        f"Check their units and `prior.mean`, or raise {prior}",
        "noise or prior too small": "the readings vary more than both allow, so the result is too "
        f"sure. Check their units. Raise {noise}, or {prior}, or shorten `prior.range`",
        "noise too large": "the misfits are much smaller than the noise, so the result is less "
        f"sure than it could be. Lower {noise}",
        "prior too wide": "the readings vary much less than the prior expects, so the result is "
        f"less sure than it could be. Lower {prior}",
    }
    warning = cause and (
        f"The data do not fit the prior and the stated noise (chi-squared is "
        f"{scales.chi_squared:.4g} for {len(scores)} readings): {findings[cause]}."
        f"{mesh if cause in ('noise too small', 'noise or prior too small') else ''}"
    )
    return ResidualChecks(
        chi_squared=scales.chi_squared,
        freedom=scales.freedom,
        p_value=scales.p_value,
        noise_factor=scales.noise_factor,
        prior_factor=scales.prior_factor,
        serial_correlation=correlation if pairs else None,
        left_out_errors=errors,
        left_out_stds=stds,
        noise=law.noise.std,
        cause=cause,
        warning=warning,
    )


class _Scales:
    """The likelihood of a factor on the noise, and of one on the prior's spread.

    Along the modes the residuals are independent, so each likelihood is a cheap sum. It is
    tabulated, since it is often flat or has two peaks.
    """

    def __init__(self, law: Predictive) -> None:
        white = law.noise.whiten(law.residual)
        along, proper = law.modes.T @ white, np.isfinite(law.signal)
        rest, unseen = float(np.square(white - law.modes @ along).sum()), len(white) - len(along)
        squares, signal = along[proper] ** 2, law.signal[proper]
        self.freedom = len(signal) + unseen
        self.chi_squared = float((squares / (1 + signal)).sum()) + rest
        self.p_value = float(chdtrc(self.freedom, self.chi_squared)) if self.freedom else 1.0

        def log_likelihood(noise: Vector, prior: Vector) -> Vector:
            variances = noise[:, None] ** 2 + prior[:, None] ** 2 * signal
            seen = (squares / variances + np.log(variances)).sum(axis=1)
            return -(seen + rest / noise**2 + unseen * np.log(noise**2)) / 2

        # The slight penalty keeps a factor at 1 where the readings say nothing of it.
        one = np.ones(1)
        start = log_likelihood(one, one) + 1e-3 * np.abs(np.log(_FACTORS))
        by_noise = log_likelihood(_FACTORS, one) - start
        by_prior = log_likelihood(one, _FACTORS) - start
        self.noise_factor, self._noise_gain = float(_FACTORS[by_noise.argmax()]), by_noise.max()
        self.prior_factor, self._prior_gain = float(_FACTORS[by_prior.argmax()]), by_prior.max()

    def cause(self) -> Cause | None:
        """Return the likeliest scale that is wrong, by likelihood-ratio tests."""
        least = ndtri(_LEVEL) ** 2 / 2
        noise = self._noise_gain * (self.noise_factor > _TOO_SMALL)
        prior = self._prior_gain * (self.prior_factor > _TOO_SMALL)
        if max(noise, prior) > least or (self.p_value < _LEVEL / 2 and max(noise, prior) > 0):
            if abs(noise - prior) < _CLEAR and min(noise, prior) > 0:
                return "noise or prior too small"
            return "noise too small" if noise > prior else "prior too narrow"
        noise = self._noise_gain * (self.noise_factor < _TOO_LARGE)
        prior = self._prior_gain * (self.prior_factor < _TOO_LARGE)
        if max(noise, prior) > least:
            return "noise too large" if noise > prior else "prior too wide"
        return None


def _left_out(law: Predictive, readings: Readings) -> tuple[Vector, Vector]:
    """Return each reading less its prediction from the others, and that error's stated size."""
    precision = law.precision_diagonal()
    usable = ~readings.censored & (precision * law.noise.std**2 > 1e-14)
    stds = np.where(usable, precision, np.nan) ** -0.5
    return law.pull * stds**2, stds


def _sizes_of_model_error(noise: Noise, instruments: Vector) -> tuple[float, float]:
    """Return the least and the most factor on the noise that a sample of the model error needs.

    That error is not Gaussian: a mesh fails much more on some fields than on others. Each sample
    is measured by the covariance that the others give, from its leverage.
    """
    leverage = np.square(noise.whiten(noise.shared)).sum(axis=0)
    own_share = np.mean((instruments / noise.within_sites.std) ** 2)
    of_instruments = own_share * (len(noise) - leverage.sum())
    of_samples = len(leverage) / (1 - SHRINKAGE) * leverage / (1 - leverage)
    factors = np.sqrt((of_instruments + of_samples) / len(noise))
    return min(float(factors.min()), 1.0), max(float(factors.max()), 1.0)


def _serial_correlation(law: Predictive, sensors: Sensors) -> tuple[float, int]:
    """Return the correlation of each instrument's successive misfits, and the number of pairs."""
    series, times = instrument_series(sensors)
    order = np.lexsort((times, series))
    misfit, follows = law.misfit(law.residual[:, None])[order, 0], np.diff(series[order]) == 0
    earlier, later = misfit[:-1][follows], misfit[1:][follows]
    size = float(np.linalg.norm(earlier) * np.linalg.norm(later))
    return (float(earlier @ later) / size if size else 0.0), len(later)
