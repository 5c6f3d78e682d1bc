"""A kernel prior's parameters by maximum likelihood."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.core.settings import check_choice
from oed.core.tunable import TunableValue
from oed.inference.likelihood import (
    Likelihood,
    LikelihoodFit,
    maximize_likelihood,
    require_readings,
)
from oed.inference.linear_gaussian import LinearGaussian
from oed.parallel.team import Progress
from oed.priors.stationary import KernelPrior
from oed.priors.trend import TrendPrior

PARAMETERS = ("std", "range", "noise")

_RANGE_TOLERANCE = 0.03
_USUAL_TRIALS = 10
_WIDEST_FACTOR = 1e4


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The most likely parameters, and the posterior that they give.

    Attributes:
        range: One value per axis.
        noise_factor: What the readings' stated noise was multiplied by.
        profile: For each range tried, its first component and the best log likelihood there.
    """

    posterior: LinearGaussian
    std: float
    range: Vector
    noise_factor: float
    log_likelihood: float
    profile: Matrix
    warnings: tuple[str, ...]
    converged: bool


def fit_kernel(
    posterior: LinearGaussian,
    estimate: Collection[str] = ("std", "range"),
    *,
    progress: Progress | None = None,
) -> KernelFit:
    """Maximise the marginal likelihood of the readings, with no model solve.

    Each trial range costs one covariance product a reading; the rest is algebra on the readings'
    own covariance. Ranges per axis keep their ratios. Trend coefficients are integrated out.

    Args:
        posterior: Readings under a `KernelPrior`, with or without trends.
        estimate: Any of `std`, `range` and `noise`, a common factor on the readings' noise.
    """
    from scipy.optimize import minimize_scalar

    kernel = posterior.fluctuation
    if not isinstance(kernel, KernelPrior):
        raise InputError("Only a kernel prior can be fitted. Use an oed.priors.KernelPrior.")
    for name in estimate:
        check_choice("A parameter to estimate", name, PARAMETERS)
    data, start = posterior.data_space, {"std": kernel.std, "noise": 1.0}
    require_readings(len(data.residual), estimate, int((data.trend_precision == 0).sum()))
    free = {
        name: TunableValue(value, least=value / _WIDEST_FACTOR, most=value * _WIDEST_FACTOR)
        for name, value in start.items()
        if name in estimate
    }
    trials = {0.0: _fit_scales(posterior, posterior.gram / kernel.std**2, start, free)}
    low, high = _stretch_limits(kernel)

    def loss(log_stretch: float) -> float:
        stretched = kernel.replace(std=1.0, range=kernel.range * math.exp(log_stretch))
        gram = LinearGaussian(stretched, posterior.batches).gram
        nearest = trials[min(trials, key=lambda tried: abs(tried - log_stretch))].values
        guess = {name: replace(old, value=nearest[name]) for name, old in free.items()}
        trials[log_stretch] = _fit_scales(posterior, gram, start, guess)
        if progress:
            progress("Fitting the range", len(trials) - 1, max(len(trials), _USUAL_TRIALS))
        return -trials[log_stretch].log_likelihood

    bracketed = True
    if "range" in estimate:
        options = {"xatol": _RANGE_TOLERANCE}
        bracketed = minimize_scalar(loss, bounds=(low, high), options=options).success
        if progress:
            progress("Fitting the range", len(trials) - 1, len(trials) - 1)
    stretch = max(trials, key=lambda tried: trials[tried].log_likelihood)
    best, margin = trials[stretch], 3 * _RANGE_TOLERANCE
    at_limit = ["range"] * ("range" in estimate and not low + margin < stretch < high - margin)
    warnings = [
        f"The most likely {name} lies at the limit of the search, so the readings do not "
        "determine it. Check its unit, or hold it fixed."
        for name in (*at_limit, *best.at_limit)
    ]
    std, noise_factor = (start | best.values).values()
    fitted = kernel.replace(std=std, range=kernel.range * math.exp(stretch))
    trends = posterior.trend_prior.trends
    batches = [batch.with_noise_factor(noise_factor) for batch in posterior.batches]
    profile = [(kernel.range[0] * math.exp(s), trials[s].log_likelihood) for s in sorted(trials)]
    return KernelFit(
        LinearGaussian(
            TrendPrior(fitted, trends) if trends else fitted, batches, noise=posterior.noise_model
        ),
        fitted.std,
        fitted.range,
        noise_factor,
        best.log_likelihood,
        np.array(profile),
        (*warnings, *best.warnings),
        converged=bool(bracketed and best.converged),
    )


def _stretch_limits(kernel: KernelPrior) -> tuple[float, float]:
    """Return log factors on the range, from about half a cell to four times the domain."""
    extent = np.ptp(kernel.space.points, axis=0) / kernel.range
    spanned = extent[extent > 0]
    if not spanned.size:
        raise InputError("The range of a field with one unknown cannot be estimated.")
    spacing = (spanned.prod() / kernel.space.size) ** (1 / spanned.size)
    return math.log(spacing / 2), math.log(4 * spanned.max())


def _fit_scales(
    posterior: LinearGaussian,
    unit_gram: Matrix,
    fixed: dict[str, float],
    free: dict[str, TunableValue],
) -> LikelihoodFit:
    """Return the best std and noise factor for one range."""
    data, noise = posterior.stated_data_space, posterior.noise.covariance()

    def gaussian(values: Mapping[str, float]) -> tuple[Vector, Matrix]:
        std, factor = {**fixed, **values}.values()
        return data.residual, std**2 * unit_gram + factor**2 * noise

    trends = data.trend_readings, data.trend_precision
    start = Likelihood(gaussian, free, *trends, posterior.readings.censored)
    if not free:
        return LikelihoodFit({}, {}, -start.loss, True, (), ())
    return maximize_likelihood(start, tolerance=1e-3)[1]
