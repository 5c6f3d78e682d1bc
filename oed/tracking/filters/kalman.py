"""The Kalman and Kalman-Bucy filters, with their tangents.

Over a step the state goes to A x + w and the readings are F x + H u + noise, where A, and the
covariances of w and u, are block-diagonal (see `Transition`). With S the covariance of the
readings, C their covariance with the new state and K = C S^-1,

    m <- A m + K (y - F m)        P <- A P A' + Var(w) - K W' - W K',   W = C - K S / 2.

This is Joseph's form multiplied out, so an error in K enters P only to second order. A tangent
of P obeys the same line with the derivatives of A P A', Var(w), C and S. So means and
covariances are kept in stacks: entry 0 is the filter, and each further entry a tangent. A step
costs modes^2 x sensors for each entry; no two square matrices are ever multiplied.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import ComputationError, InputError
from oed.tracking.model.fourier import multiply
from oed.tracking.model.parameters import ALL_NAMES, MEAN_NAMES, Parameters, parameter_indices
from oed.tracking.model.periodic import PeriodicTransport
from oed.tracking.model.sensor_network import Network
from oed.tracking.model.state_layout import StateLayout
from oed.tracking.model.transition import (
    Transition,
    averaged_transition,
    sampled_transition,
)

MAX_BYTES = 2**31


@dataclass(frozen=True, eq=False)
class Innovation:
    """What one step's readings said, given all the earlier ones.

    Attributes:
        used: The sensors whose readings were taken in.
        whitened: Their errors of prediction, times S^-1/2: white noise if the model is right.
        log_likelihood: The logarithm of their density.
        score: Its derivatives, in the order of the filter's tangents.
        information: The covariance of the score (Fisher's information).
    """

    used: Indices
    whitened: Vector
    log_likelihood: float
    score: Vector
    information: Matrix


def check_size(modes: int, sensors: int, tangents: int) -> None:
    """Refuse a filter whose stacks would not fit in a modest memory."""
    needed = 8 * (1 + tangents) * (modes**2 + 8 * sensors * (modes + sensors))
    if needed > MAX_BYTES:
        raise InputError(
            f"{modes} modes with {sensors} sensors and {tangents} tangents need "
            f"{needed / 2**30:.1f} GiB, and the limit is {MAX_BYTES / 2**30:.0f}. "
            "Use fewer modes or fewer moving sensors."
        )


class KalmanFilter:
    """The law of the field given readings at instants. It starts from the stationary law.

    Args:
        model: The dynamics. Assign to `parameters` to change them between steps.
        network: The sensors.
        parameter_tangents: The names of the parameters by which to carry derivatives.
        position_tangents: Whether to carry derivatives by x and y of each sensor that can move.
            They follow those by the parameters, and shift a sensor's whole path.

    Attributes:
        layout: What the state holds: the waves first, and then any level and local variation.
        means: The state's mean, and then its derivatives.
        covariances: The state's covariance, and then its derivatives.
        log_likelihood: The marginal likelihood of all readings so far, as a logarithm.
    """

    _transition = staticmethod(sampled_transition)

    def __init__(
        self,
        model: PeriodicTransport,
        network: Network,
        *,
        parameter_tangents: Iterable[str] = (),
        position_tangents: bool = False,
    ) -> None:
        self.model, self.network = model, network
        self.layout = StateLayout(model, network)
        self._by = parameter_indices(parameter_tangents)
        for name in (ALL_NAMES[index] for index in self._by):
            if name in MEAN_NAMES or name not in model.parameters.as_dict():
                raise InputError(f"The filter has no tangent by '{name}'. Leave it out.")
        self._moving = network.mobile if position_tangents else network.mobile[:0]
        # The part of a stack that depends on the dynamics directly: the filter and these tangents.
        self._dynamic = slice(1 + len(self._by))
        modes, tangents = self.layout.size, len(self._by) + 2 * len(self._moving)
        check_size(modes, len(network), tangents)
        self.means: Matrix = np.zeros((1 + tangents, modes))
        self.covariances: Matrix = np.zeros((1 + tangents, modes, modes))
        self.log_likelihood = 0.0
        self._add_to_diagonals(self.layout.spectrum(model, self._by).stationary_variance())
        means = self.layout.means
        self.covariances[0, means, means] = self.layout.mean_covariance(model.parameters)

    @property
    def mean(self) -> Vector:
        """The mean of the state."""
        return self.means[0]

    @property
    def covariance(self) -> Matrix:
        """The covariance of the state."""
        return self.covariances[0]

    @property
    def parameters(self) -> Parameters:
        """The parameters that the next step will use."""
        return self.model.parameters

    @parameters.setter
    def parameters(self, parameters: Parameters) -> None:
        self.model = self.model.with_parameters(parameters)

    def step(
        self,
        duration: float,
        values: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        gate: float = math.inf,
    ) -> Innovation:
        """Move on by `duration`, and take in a reading of each sensor.

        Args:
            values: NaN where a reading is missing.
            positions: Where the sensors are; by default, where the network starts.
            gate: Leave out a reading that is more standard deviations from its prediction.
        """
        readings, points = self._checked(duration, values, positions)
        spectrum = self.layout.spectrum(self.model, self._by)
        transition = self._transition(spectrum, duration)
        rows = self._observation_stack(points)
        predicted, spread, cross = self._predict_readings(transition, rows, duration)
        errors = -predicted
        errors[0] += readings - self.model.background
        used = np.flatnonzero(np.abs(errors[0]) <= gate * np.sqrt(np.abs(spread[0].diagonal())))
        if len(used) < len(readings):
            errors, spread, cross = errors[:, used], spread[:, used][:, :, used], cross[:, used]
        whitener = _inverse_factor(spread[0])
        self._propagate(transition, spectrum.rate[1:] * duration)
        if len(used):
            self._correct(errors, spread, cross, whitener)
        innovation = _innovation(used, errors, spread, whitener)
        self.log_likelihood += innovation.log_likelihood
        return innovation

    def state(self) -> dict[str, Any]:
        """Return, as plain data, all that `restore` needs to go on from here."""
        return {
            "parameters": self.parameters.vector(),
            "means": self.means.copy(),
            "covariances": self.covariances.copy(),
            "log_likelihood": self.log_likelihood,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to what `state` returned."""
        self.parameters = Parameters.from_vector(state["parameters"])
        self.means[:], self.covariances[:] = state["means"], state["covariances"]
        self.log_likelihood = state["log_likelihood"]

    def _noise_variances(self, duration: float) -> Vector:
        return (self.parameters.noise * self.network.relative_noise) ** 2

    def _checked(
        self, duration: float, values: ArrayLike, positions: ArrayLike | None
    ) -> tuple[Vector, Matrix]:
        readings = np.asarray(values, dtype=float)
        points = self.network.points if positions is None else np.asarray(positions, dtype=float)
        count = len(self.network)
        if not 0 < duration < math.inf:
            raise InputError(f"A step lasts {duration}. Time must move forward.")
        if readings.shape != (count,) or np.isinf(readings).any():
            raise InputError(f"Give {count} finite values, with NaN for a missing reading.")
        if points.shape != (count, 2) or not np.isfinite(points).all():
            raise InputError(f"Give a finite x and y for each of the {count} sensors.")
        return readings, points

    def _observation_stack(self, points: Matrix) -> Matrix:
        """Return H and its derivatives."""
        rows = np.zeros((len(self.means), len(points), self.means.shape[1]))
        rows[0] = self.layout.rows(points)
        if len(self._moving):
            slopes = self.layout.slopes(rows[0, self._moving])
            entries = np.arange(self._dynamic.stop, len(rows)).reshape(-1, 2)
            rows[entries, self._moving[:, None]] = slopes
        return rows

    def _apply(self, factors: Matrix, stack: Matrix) -> Matrix:
        """Multiply a stack of rows by a block-diagonal operator, by the product rule."""
        result = multiply(factors[0], stack)
        result[1 : len(factors)] += multiply(factors[1:, None], stack[0])
        return result

    def _predict_readings(
        self, transition: Transition, rows: Matrix, duration: float
    ) -> tuple[Matrix, Matrix, Matrix]:
        """Return the stacks of F m, S and C'."""
        seen = self._apply(transition.seen.conj(), rows)
        weighted = _times_transpose(seen, self.covariances, symmetric=True)
        spread = _times_transpose(weighted, seen)
        spread += _times_transpose(self._apply(transition.seen_variance, rows), rows)
        noise = np.diag(self._noise_variances(duration))
        spread[0] += noise
        given, mobile = self.parameters, self.network.mobile
        spread[0, mobile, mobile] += given.local_variance
        for entry, index in enumerate(self._by, start=1):
            if (name := ALL_NAMES[index]) == "noise":
                spread[entry] += 2 * noise / given.noise
            elif name == "subgrid":
                spread[entry, mobile, mobile] += 2 * given.as_dict()[name]
        cross = self._apply(transition.decay, weighted) + self._apply(transition.covariance, rows)
        return _times_transpose(self.means[:, None], seen)[:, 0], spread, cross

    def _propagate(self, transition: Transition, exponent_slopes: Matrix) -> None:
        """Set m to A m and P to A P A' + Var(w)."""
        self.means = self._apply(transition.decay, self.means[:, None])[:, 0]
        decay = transition.decay[0]
        blocks = multiply(decay[:, None, None], np.eye(2)).transpose(0, 2, 1).copy()
        for covariance in self.covariances:
            half = (blocks @ covariance.reshape(len(decay), 2, -1)).reshape(covariance.shape)
            np.multiply(decay, half.view(complex), out=covariance.view(complex))
        for tangent, slope in zip(self.covariances[1:], exponent_slopes, strict=False):
            if slope.any():
                change = multiply(slope, self.covariance)
                tangent -= change + change.T
        self._add_to_diagonals(transition.variance)

    def _add_to_diagonals(self, variances: Matrix) -> None:
        np.einsum("tii->ti", self.covariances[self._dynamic])[:] += variances.repeat(2, axis=1)

    def _correct(self, errors: Matrix, spread: Matrix, cross: Matrix, whitener: Matrix) -> None:
        gain = whitener.T @ (whitener @ cross[0])
        weights = whitener.T @ (whitener @ errors[0])
        self.means += errors @ gain
        self.means[1:] += weights @ cross[1:] - (spread[1:] @ weights) @ gain
        dgemm = scipy.linalg.blas.dgemm
        for covariance, half in zip(self.covariances, cross - spread @ gain / 2, strict=True):
            left, right = np.concatenate([gain, half]), np.concatenate([half, gain])
            dgemm(-1.0, left.T, right.T, 1.0, covariance.T, trans_b=True, overwrite_c=True)
        self.covariances[0] = (self.covariance + self.covariance.T) / 2


class KalmanBucyFilter(KalmanFilter):
    """The filter in continuous time, for a signal dY = H v dt + noise dZ.

        dm = B m dt + P H' (dY - H m dt) / noise^2      P' = B P + P B' + Q - P H' H P / noise^2

    A step's value is the increment of Y divided by the duration: the signal's mean over the step.
    The step conditions on it exactly, so that it is stable however stiff B is, and solves these
    equations to second order in P. Likewise the score tends to (H dm/dtheta)' (dY - H m dt) /
    noise^2. The arguments are those of `KalmanFilter`.
    """

    _transition = staticmethod(averaged_transition)

    def _noise_variances(self, duration: float) -> Vector:
        return super()._noise_variances(duration) / duration


def _times_transpose(first: Matrix, second: Matrix, symmetric: bool = False) -> Matrix:
    """Return the stack of X Y' from the stacks of X and Y, by the product rule."""
    transposed = second if symmetric else second.transpose(0, 2, 1)
    result = first[0] @ transposed
    result[1:] += (first[1:].reshape(-1, first.shape[2]) @ transposed[0]).reshape(result[1:].shape)
    return result


def _inverse_factor(spread: Matrix) -> Matrix:
    try:
        return np.linalg.inv(np.linalg.cholesky(spread))
    except np.linalg.LinAlgError:
        raise ComputationError(
            "The covariance of the readings is singular: some sensors repeat each other, and "
            "their noise is lost in rounding. Give a larger noise, or a lower bound on it."
        ) from None


def _innovation(used: Indices, errors: Matrix, spread: Matrix, whitener: Matrix) -> Innovation:
    white = errors @ whitener.T
    slopes = (whitener @ spread[1:] @ whitener.T).reshape(len(spread) - 1, len(used) ** 2)
    excess = np.outer(white[0], white[0]) - np.eye(len(used))
    exponent = (white[0] @ white[0] + len(used) * math.log(2 * math.pi)) / 2
    return Innovation(
        used=used,
        whitened=white[0],
        log_likelihood=float(np.log(whitener.diagonal()).sum() - exponent),
        score=slopes @ excess.ravel() / 2 - white[1:] @ white[0],
        information=white[1:] @ white[1:].T + slopes @ slopes.T / 2,
    )
