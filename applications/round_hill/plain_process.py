"""A Gaussian process on the concentration itself, which knows no physics.

It is given every chance: a constant mean, and its own scales along the wind, across it and in
time, all by maximum marginal likelihood. Readings average it over their windows.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import erf

import oed

# Standard deviation, scales along and across the wind and in time, and the noise factor.
STARTS = [(100.0, along, 10.0, 300.0, 1.0) for along in (30.0, 100.0, 300.0)]


def covariance(left: oed.Sensors, right: oed.Sensors, parameters: np.ndarray) -> np.ndarray:
    """Return the squared-exponential kernel, averaged exactly over both time windows."""
    std, along, across, duration, _ = parameters
    offsets = (left.points[:, None] - right.points) / [along, across]
    (ours, row), (theirs, column) = (
        np.unique(sensors.window / duration, axis=0, return_inverse=True)
        for sensors in (left, right)
    )
    lags = ours[:, None, :, None] - theirs[None, :, None, :]
    integral = np.sqrt(np.pi / 2) * lags * erf(lags / np.sqrt(2)) + np.exp(-(lags**2) / 2)
    in_time = (integral * [[-1, 1], [1, -1]]).sum(axis=(2, 3)) / (np.diff(ours) * np.diff(theirs).T)
    in_space = np.exp(-np.square(offsets).sum(axis=2) / 2)
    return std**2 * in_space * in_time[np.ix_(row.ravel(), column.ravel())]


def fit_and_predict(readings: oed.Readings, places: oed.Sensors) -> tuple[np.ndarray, dict]:
    """Return the prediction at the places, and the fitted parameters."""
    sensors, values = readings.sensors, readings.values

    def condition(logs: np.ndarray) -> tuple[float, float, np.ndarray]:
        parameters = np.exp(logs)
        noise = np.diag((parameters[-1] * sensors.noise) ** 2)
        factor = cho_factor(covariance(sensors, sensors, parameters) + noise)
        weights = cho_solve(factor, np.ones(len(values)))
        mean = weights @ values / weights.sum()
        pull = cho_solve(factor, values - mean)
        loss = (values - mean) @ pull / 2 + np.log(np.sqrt(2 * np.pi) * np.diag(factor[0])).sum()
        return loss, mean, pull

    bounds = np.log([(1, 1e4), (1, 1e4), (1, 1e3), (3, 1e5), (1e-2, 1e2)])
    fits = [minimize(lambda x: condition(x)[0], np.log(start), bounds=bounds) for start in STARTS]
    best = min(fits, key=lambda fit: fit.fun).x
    loss, mean, pull = condition(best)
    names = ("std", "along_m", "across_m", "time_s", "noise_factor")
    found = dict(zip(names, np.exp(best), strict=True)) | {"log_likelihood": -loss}
    return mean + covariance(places, sensors, np.exp(best)) @ pull, found
