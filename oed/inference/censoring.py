"""Readings that are known only to lie below a limit, by expectation propagation (EP).

Each is replaced by the Gaussian reading that leaves the posterior with the mean and the variance
that the inequality would. A limit far above what is expected thus says nothing, and one far below
it acts as a precise reading.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.special import erfcx, log_ndtr, ndtri_exp

from oed.core.arrays import Block, Matrix, Vector
from oed.core.errors import InputError
from oed.core.model_protocol import ForwardMap, Linearization
from oed.core.noise_model import NoiseModel
from oed.core.sensors import Readings

UNCONVERGED = (
    "The treatment of the readings below their detection limits did not converge, so the "
    "posterior near them is doubtful. Check their limits and their noise."
)

_SWEEPS = 200
_TOLERANCE = 1e-5  # in standard deviations
_DAMPING = 0.5
# Beyond these scores of a limit, it is all but certain or its moments are lost to rounding.
_SCORES = (-1e3, 6.0)
_GIBBS_SWEEPS = 3
# Two inequalities count as one by this power of their correlation. Against rejection sampling it
# gives variances within about a tenth, from identical readings to independent ones.
_ALIKE = 3


@dataclass(frozen=True, eq=False)
class PseudoReadings:
    """The Gaussian stand-ins for censored readings.

    Attributes:
        shift: Each one's value less its limit.
        variance: What is added to the variance of its noise.
        log_correction: What turns their log density into the log probability of the inequalities.
    """

    shift: Vector
    variance: Vector
    log_correction: float
    converged: bool


def propagate(precision: Matrix, pull: Vector) -> PseudoReadings:
    """Return the stand-ins for x < 0, where x has the density exp(-x' precision x / 2 - pull' x).

    So x is the censored readings less their limits, given all the other readings.
    """
    scale = 1 / np.sqrt(np.diag(precision))
    precision, pull = precision * np.outer(scale, scale), pull * scale
    # Each stand-in's precision, and that times its value.
    tightness, moment = np.zeros((2, len(pull)))
    before = np.full((2, len(pull)), np.inf)
    for _ in range(_SWEEPS):
        covariance = la.cho_solve(_factor(precision + np.diag(tightness)), np.eye(len(pull)))
        mean, variance = covariance @ (moment - pull), np.diag(covariance)
        repeats = _repeats(covariance, tightness)
        # The cavity: what is known of a reading without its own inequality, or any repeat of it.
        cavity = 1 / np.maximum(1 / variance - repeats * tightness, 1e-10 / variance)
        centre, spread = cavity * (mean / variance - repeats * moment), np.sqrt(cavity)
        score = np.clip(-centre / spread, *_SCORES)
        hazard = _hazard(score)
        narrowing = hazard * (hazard + score)
        added = repeats * cavity * (1 - narrowing) / narrowing
        shift = -spread * (score + 1 / (hazard + score))
        now = np.array([mean, np.sqrt(variance)])
        converged = bool((np.abs(now - before) <= _TOLERANCE * now[1]).all())
        if converged:
            break
        before = now
        tightness += _DAMPING * (1 / added - tightness)
        moment += _DAMPING * (shift / added - moment)
    total = cavity + added / repeats
    overlap = -((shift - centre) ** 2 / total + np.log(total * repeats / added)) / 2
    logs = (log_ndtr(-centre / spread) - overlap) / repeats + np.log(
        2 * math.pi * added * scale**2
    ) / 2
    return PseudoReadings(shift * scale, added * scale**2, float(logs.sum()), converged)


def _repeats(covariance: Matrix, tightness: Vector) -> Vector:
    """Return how many times each inequality is in effect stated, itself included.

    Plain EP takes a well's tenth non-detect for news, and becomes too sure. Power EP with this
    count is exact for identical inequalities (Cunningham, Hennig and Lacoste-Julien).
    """
    spread = np.sqrt(np.diag(covariance))
    alike = (covariance / np.outer(spread, spread)).clip(0, 1) ** _ALIKE
    # One that binds less than this one repeats it only in part.
    force = tightness * spread**2 + 1e-300
    return (alike * np.minimum(force / force[:, None], 1)).sum(axis=1)


def impute(precision: Matrix, pull: Vector, rng: np.random.Generator) -> Vector:
    """Return one draw of that x: from EP's Gaussian, then mended by Gibbs sweeps."""
    found = propagate(precision, pull)
    factor = _factor(precision + np.diag(1 / found.variance))
    draw = la.cho_solve(factor, found.shift / found.variance - pull)
    draw += la.solve_triangular(factor[0], rng.standard_normal(len(pull)))
    for row in np.tile(np.arange(len(pull)), _GIBBS_SWEEPS):
        spread = precision[row, row] ** -0.5
        centre = draw[row] - spread**2 * (precision[row] @ draw + pull[row])
        level = log_ndtr(-centre / spread) - rng.standard_exponential()
        draw[row] = centre + spread * ndtri_exp(level)
    return draw


@dataclass(frozen=True, eq=False)
class CensoredMap:
    """Readings whose squared misfit is the exact likelihood of independent errors, for samplers.

    A censored one becomes its limit plus noise sqrt(-2 log P(reading < limit)).
    """

    forward: ForwardMap
    readings: Readings

    def __call__(self, field: Vector, /) -> "_CensoredLinearization":
        at, rows = self.forward(field), self.readings.censored
        limits, noise = self.readings.values[rows], self.readings.sensors.noise[rows]
        score = np.minimum((limits - at.readings[rows]) / noise, _SCORES[1])
        misfit = censored_misfit(-score)
        values, slopes = at.readings.copy(), np.ones(len(rows))
        values[rows], slopes[rows] = limits + noise * misfit, _hazard(score) / misfit
        return _CensoredLinearization(at, values, slopes[:, None])


@dataclass(frozen=True, eq=False)
class _CensoredLinearization:
    inner: Linearization
    readings: Vector
    slopes: Matrix

    def apply_jacobian(self, directions: Block) -> Block:
        return self.slopes * self.inner.apply_jacobian(directions)

    def apply_adjoint(self, multipliers: Block) -> Block:
        return self.inner.apply_adjoint(self.slopes * multipliers)


def censored_misfit(excess: Matrix) -> Matrix:
    """Return the Gaussian misfit that is as unlikely as a reading below its limit.

    Args:
        excess: The prediction less the limit, over the noise.
    """
    return np.sqrt(-2 * log_ndtr(-excess))


def check_independent(readings: Readings, noise: NoiseModel) -> None:
    """Refuse censored readings whose likelihood a sampler cannot write down."""
    if readings.censored.any() and not noise.is_plain:
        raise InputError(
            "A sampler takes readings below a detection limit only with independent noise. Use the "
            "method laplace, or remove `model.error` and `sensors.correlation_time`."
        )


def _hazard(score: Vector) -> Vector:
    """Return the normal density over its distribution function, without underflow."""
    return math.sqrt(2 / math.pi) / erfcx(-score / math.sqrt(2))


def _factor(precision: Matrix) -> tuple[Matrix, bool]:
    try:
        return la.cho_factor(precision)
    except la.LinAlgError:
        raise InputError(
            "Only readings below their detection limits bear on a flat trend, which leaves it "
            "without a lower bound. Give the trend a std."
        ) from None
