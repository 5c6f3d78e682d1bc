"""The joint posterior of a field's coordinates and hyper-parameters, made nearly Gaussian.

The unknowns are the coordinates eta, standard normal beforehand, and the *levels* of the range,
the variance and the noise variance: the values of their distribution functions, uniform
beforehand. The data fix xi = B(q) eta, so the posterior of (eta, q) is a thin curved ridge.

With the model linearised, the posterior is known: Gaussian in eta for each q, with a marginal
in q that is cheap to tabulate. Chains move in coordinates y in which that approximation is
standard normal. It only shapes the proposals; the density that is sampled uses the real model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy
from scipy.special import ndtr

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import ComputationError
from oed.inference.censoring import censored_misfit
from oed.inference.sampling.chains import Potential
from oed.linalg.compiled import compiled
from oed.priors.hyper import Known, Law
from oed.priors.reference import ReferenceBasis

Residuals: TypeAlias = Callable[[Matrix], Matrix]
"""For each row xi, (prediction - reading) / stated noise. A row is NaN if the model fails."""

# Cells of the tabulated marginals: range, variance, noise.
_CELLS = (40, 40, 200)
# The share of proposals that follow the hyper-prior, in case the approximation misleads.
_DEFENSIVE = 0.05
_WIDEST_TAIL = 2.5
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class JointUnknowns:
    """What rows of y stand for.

    Attributes:
        noise: The noise variance over the stated one.
        base_potential: The part of the potential that does not come from the likelihood.
    """

    range_level: Vector
    variance: Vector
    noise: Vector
    eta: Matrix
    xi: Matrix
    base_potential: Vector


class Hierarchy:
    """The map from y to the unknowns, fitted to the model linearised at its best fit.

    Args:
        noise: The law of the noise variance over the stated one.
        censored: The readings that are known only to lie below their values.
    """

    def __init__(
        self, basis: ReferenceBasis, noise: Law, residuals: Residuals, censored: Mask
    ) -> None:
        self.basis, self.noise, self._censored = basis, noise, censored
        family = basis.family
        free = (family.has_uncertain_range, family.has_uncertain_variance)
        self._free = np.flatnonzero([*free, not isinstance(noise, Known)])
        self.size = basis.size + len(self._free)
        jacobian, offset = _linearise(
            lambda xi: as_gaussian(residuals(xi), censored), basis.size, noise
        )
        self._curvature, self._slope = jacobian.T @ jacobian, -jacobian.T @ offset
        self._marginals = self._tabulate(float(offset @ offset), int((~censored).sum()))

    def unknowns(self, y: Matrix) -> JointUnknowns:
        """Return the unknowns for each row of y."""
        white, potential = y[:, : self.basis.size].copy(), np.zeros(len(y))
        levels = np.full((3, len(y)), 0.5)
        for column, axis in enumerate(self._free, start=self.basis.size):
            levels[axis], log_density = self._marginals[axis].draw(ndtr(y[:, column]))
            potential += log_density
        variance, noise = self.basis.family.variance_at(levels[1]), self.noise.quantile(levels[2])
        change = self.basis.change(levels[0], variance)
        eta, xi = _condition(white, change, noise, self._curvature, self._slope, potential)
        return JointUnknowns(levels[0], variance, noise, eta, xi, potential)

    def potential(self, residuals: Residuals) -> Potential:
        """Return V, such that the posterior of y is exp(-V(y)) N(y; 0, I)."""
        detected = np.count_nonzero(~self._censored)

        def evaluate(y: Matrix) -> Vector:
            unknowns = self.unknowns(y)
            noise = unknowns.noise
            misfit = as_gaussian(residuals(unknowns.xi) / np.sqrt(noise)[:, None], self._censored)
            squares = np.einsum("cr,cr->c", misfit, misfit)
            value = unknowns.base_potential + (squares + detected * np.log(noise)) / 2
            return np.where(np.isfinite(value), value, np.inf)

        return evaluate

    def spread(self) -> Vector:
        """Return how much wider than the approximation the posterior's tails may be.

        Only coordinates that the data narrow can be misjudged, and none is wider than its prior.
        """
        centre = self.unknowns(np.zeros((1, self.size)))
        change = self.basis.change(centre.range_level, centre.variance)[0]
        precision = np.eye(len(change)) + change.T @ self._curvature @ change / centre.noise
        narrowing = np.diag(np.linalg.cholesky(precision))
        return np.concatenate([np.minimum(narrowing, _WIDEST_TAIL), np.ones(len(self._free))])

    def _tabulate(self, squares: float, readings: int) -> list["_Histogram"]:
        """Return the marginals of the three levels under the linearised model."""
        counts = [cells if axis in self._free else 1 for axis, cells in enumerate(_CELLS)]
        ranges, variances, noises = ((np.arange(count) + 0.5) / count for count in counts)
        noise = self.noise.quantile(noises)
        ratio = (self.basis.family.variance_at(variances)[:, None] / noise)[..., None]
        potential = np.empty(counts)
        for row, change in enumerate(self.basis.change(ranges, np.ones(len(ranges)))):
            strengths, axes = np.linalg.eigh(change.T @ self._curvature @ change)
            gain = 1 + ratio * np.maximum(strengths, 0)
            explained = (ratio * (self._slope @ change @ axes) ** 2 / gain).sum(axis=-1)
            volume = np.log(gain).sum(axis=-1) + readings * np.log(noise)
            potential[row] = (volume + (squares - explained) / noise) / 2
        mass = np.exp(potential.min() - potential)
        return [_Histogram(mass.sum(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]


def as_gaussian(residuals: Matrix, censored: Mask) -> Matrix:
    """Return rows of residuals whose squares sum to the likelihood's, censored ones included."""
    if censored.any():
        residuals = residuals.copy()
        residuals[:, censored] = censored_misfit(residuals[:, censored])
    return residuals


class _Histogram:
    """A density on (0, 1) that is constant in each of some equal cells."""

    def __init__(self, mass: Vector) -> None:
        shares = (1 - _DEFENSIVE) * mass / mass.sum() + _DEFENSIVE / len(mass)
        self._cumulative = np.concatenate([[0.0], np.cumsum(shares)])
        self._edges = np.linspace(1e-12, 1 - 1e-12, len(mass) + 1)
        self._log_density = np.log(shares * len(mass))

    def draw(self, uniform: Vector) -> tuple[Vector, Vector]:
        """Return the quantiles at `uniform`, and the logarithm of the density there."""
        cell = self._cumulative[1:-1].searchsorted(uniform)
        return np.interp(uniform, self._cumulative, self._edges), self._log_density[cell]


@compiled
def _condition(
    white: Matrix,
    change: Matrix,
    noise: Vector,
    curvature: Matrix,
    slope: Vector,
    potential: Vector,
) -> tuple[Matrix, Matrix]:
    """Return eta and xi for each row w of `white`, and add to `potential`.

    With R R' = I + B' curvature B / noise, the linearised posterior of eta given q is that of
    R^-T (R^-1 B' slope / noise + w). The potential gains log det R + (|eta|^2 - |w|^2) / 2.
    """
    size = white.shape[1]
    eta, xi = np.empty_like(white), np.empty_like(white)
    for row in range(len(white)):
        b, x = change[row], eta[row]
        r = b.T @ (curvature @ b)
        pull = slope @ b
        for i in range(size):
            for j in range(i + 1):
                total = r[i, j] / noise[row]
                for k in range(j):
                    total -= r[i, k] * r[j, k]
                r[i, j] = np.sqrt(1 + max(total, 0.0)) if i == j else total / r[j, j]
            total = pull[i] / noise[row]
            for k in range(i):
                total -= r[i, k] * x[k]
            x[i] = total / r[i, i]
        x += white[row]
        for i in range(size - 1, -1, -1):
            x[i] /= r[i, i]
            for k in range(i):
                x[k] -= r[i, k] * x[i]
            potential[row] += np.log(r[i, i]) + (x[i] ** 2 - white[row, i] ** 2) / 2
        xi[row] = b @ x
    return eta, xi


def _linearise(residuals: Residuals, size: int, noise: Law) -> tuple[Matrix, Vector]:
    """Return J and r, with residuals near J xi + r around the best fit for standard normal xi."""

    def jacobian(xi: Vector) -> Matrix:
        rows = residuals(np.vstack([xi, xi + _DIFFERENCE_STEP * np.eye(size)]))
        return np.nan_to_num((rows[1:] - rows[0]).T / _DIFFERENCE_STEP)

    def best_fit(start: Vector, scale: float) -> Vector:
        return scipy.optimize.least_squares(
            lambda xi: np.concatenate([residuals(xi[None])[0] / scale, xi]),
            start,
            lambda xi: np.vstack([jacobian(xi) / scale, np.eye(size)]),
            ftol=1e-4,
            max_nfev=50,
        ).x

    xi = np.zeros(size)
    misfit = residuals(xi[None])[0]
    if not np.isfinite(misfit).all():
        raise ComputationError("The model cannot be solved at the prior's mean.")
    # The noise is taken from the misfit, so the early fits are gentle and the last is sharp.
    for _ in range(3 if len(misfit) else 0):
        likely = np.clip(np.mean(misfit**2), noise.quantile(0.0), noise.quantile(1.0))
        xi = best_fit(xi, float(np.sqrt(likely)))
        misfit = residuals(xi[None])[0]
    slopes = jacobian(xi)
    return slopes, misfit - slopes @ xi
