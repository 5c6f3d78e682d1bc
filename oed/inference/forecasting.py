"""Intervals of forecasts, from posterior draws that are run through the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from oed.core.arrays import Matrix, Vector, column_chunks
from oed.core.errors import ComputationError, InputError
from oed.core.model_protocol import ForwardMap
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.core.settings import check_count
from oed.core.streams import stream
from oed.inference.fingerprints import job_facts
from oed.inference.inversion import Inference
from oed.inference.laplace import LaplacePosterior
from oed.inference.map_point import find_map
from oed.inference.sampling.chain_statistics import evenly
from oed.inference.sampling.options import LEAST_DRAWS
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.whole_field import FieldSamples
from oed.inference.sensitivity import DIRECT_LIMIT
from oed.parallel.interface import Progress
from oed.parallel.journal import Journal
from oed.parallel.tally import tally
from oed.parallel.team import open_team

AnyPosterior: TypeAlias = Inference | FieldSamples | PosteriorSamples

_MOST_DRAWS, _FEW_DRAWS = 200, 40
# By default, draws x unknowns x times x readings of a nonlinear model stay near this.
_WORK = 2e7
_TOLERANCE = 0.02
_TOGETHER = 5  # draws in one item of work, and so in one file of a checkpoint


@dataclass(frozen=True, eq=False)
class ForecastDraws:
    """The forecasts of fields that are drawn from a posterior.

    Attributes:
        estimate: Each forecast at the posterior's mean or MAP point.
        draws: A row for each forecast, and a column for each draw.
    """

    estimate: Vector
    draws: Matrix
    warnings: tuple[str, ...]
    pde_solves: int

    def quantile(self, level: float) -> Vector:
        """Return the value of each forecast that a further draw falls below with this chance."""
        return np.quantile(self.draws, level, axis=1, method="weibull")

    @property
    def interval90(self) -> Matrix:
        """A row for each forecast, with its 5% and its 95% quantile."""
        return np.column_stack([self.quantile(0.05), self.quantile(0.95)])


def draw_forecasts(
    problem: Problem,
    readings: Readings,
    inference: AnyPosterior,
    forecast: ForwardMap,
    *,
    draws: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
) -> ForecastDraws:
    """Run draws from the posterior of `infer` through a forecast, such as `model.observe(points)`.

    A linear model's draws are exact. A nonlinear one's are by randomized maximum likelihood: each
    is the MAP point for another draw of the prior and of the noise. Unlike a draw of the Laplace
    posterior, it matches the readings. A sampler's draws are taken from its chains.

    Args:
        draws: By default 200, or as few as 40 for a large nonlinear model. Chains have up to 400.
        jobs, comm, progress, journal: As for `optimize`.
    """
    if draws is not None:
        check_count("`draws`", draws, LEAST_DRAWS)
    centre, draws, draw = _source_of_draws(problem, readings, inference, draws)
    space = problem.prior.space
    detected = readings.take(~readings.censored)

    def misfit(field: Vector) -> Vector:
        if not len(noise):
            return np.zeros(0)
        predicted = problem.model.observe(detected.sensors)(field).readings + noise.mean
        return noise.whiten(detected.values - predicted)

    def run(index: int) -> list[Any] | str:
        rng = stream(seed, "forecast draws", index)
        try:
            field, converged = draw(index, rng)
            values = forecast(field).readings
            return [values + (mesh.draw(misfit(field), rng) if mesh else 0.0), converged]
        except ComputationError as error:
            return str(error)

    data = readings.sensors, readings.values, readings.censored
    with open_team(jobs, comm, progress, journal, group=space.comm) as team, tally() as counted:
        team.claim("forecasts", lambda: job_facts(problem, seed=seed, draws=draws, data=data))
        noise = problem.noise.at(detected.sensors)
        mesh = problem.noise.of_forecast(forecast, noise)
        estimate = forecast(centre).readings
        estimate = estimate + (mesh.expected(misfit(centre)) if mesh else 0.0)
        parts = [range(draws)[part] for part in column_chunks(draws, _TOGETHER)]
        done = team.map(lambda part: [*map(run, part)], parts, "Drawing forecasts", task="draws")
    results = [result for part in done for result in part]
    failures = [result for result in results if isinstance(result, str)]
    kept = [result for result in results if not isinstance(result, str)]
    if 2 * len(kept) < draws:
        raise ComputationError(
            f"The model failed on {len(failures)} of {draws} posterior draws, so the forecasts "
            f"have no interval. The first failure was: {failures[0]}"
        )
    warnings = []
    if failures:
        warnings.append(
            f"The model failed on {len(failures)} of {draws} posterior draws, so the forecasts' "
            f"intervals leave out ground like that. The first failure was: {failures[0]}"
        )
    if short := sum(not converged for _, converged in kept):
        warnings.append(
            f"{short} of {draws} posterior draws stopped short of matching the readings, which "
            "may widen the forecasts' intervals. Check the noise, or narrow the prior."
        )
    values = np.column_stack([value for value, _ in kept])
    return ForecastDraws(estimate, values, tuple(warnings), counted.solves)


def _source_of_draws(
    problem: Problem, readings: Readings, found: AnyPosterior, draws: int | None
) -> tuple[Vector, int, Callable[[int, np.random.Generator], tuple[Vector, bool]]]:
    """Return the estimate, the number of draws, and what gives each and says if it converged."""
    if isinstance(found, Inference):
        posterior, count = found.posterior, draws or _affordable_draws(problem, readings)
        if isinstance(posterior, LaplacePosterior):
            return found.most_probable, count, lambda _, rng: _randomized_map(posterior, rng)
        return posterior.mean, count, lambda _, rng: (posterior.sample(rng)[:, 0], True)
    if found.fields is None or len(found.fields) < LEAST_DRAWS:
        raise InputError(
            f"The chains kept fewer than {LEAST_DRAWS} fields, too few for a forecast's interval. "
            "Sample again, with more `draws`."
        )
    fields = found.fields[evenly(len(found.fields), draws or len(found.fields))]
    centre = found.laplace_mean if isinstance(found, FieldSamples) else found.mean
    return centre, len(fields), lambda index, _: (fields[index], True)


def _affordable_draws(problem: Problem, readings: Readings) -> int:
    """Return the default number of draws. Sizes decide and not the clock, so it is repeatable."""
    if problem.is_linear:
        return _MOST_DRAWS
    space, windows = problem.prior.space, readings.sensors.window
    steps = 1 if windows is None else len(np.unique(windows[:, 1]))
    size = space.total(space.size) * steps * min(len(readings.values), DIRECT_LIMIT)
    return int(np.clip(_WORK / size, _FEW_DRAWS, _MOST_DRAWS))


def _randomized_map(posterior: LaplacePosterior, rng: np.random.Generator) -> tuple[Vector, bool]:
    """Return the MAP point for a prior that is centred on a draw, and for data with more noise."""
    inverse, prior, basis = posterior.inverse_problem, posterior.prior, posterior.basis
    white = prior.white_noise(rng, 1)
    offset = prior.apply_factor(white)[:, 0]
    data = inverse.data + rng.standard_normal(len(inverse.data)) / np.sqrt(inverse.precision)
    shifted = replace(inverse, forward=lambda field: inverse.forward(field + offset), data=data)
    # To first order the readings undo the share of the draw that they inform.
    informed = posterior.eigenvalues / (1 + posterior.eigenvalues)
    start = posterior.white_mean - basis @ (informed * prior.space.dot(basis, white[:, 0]))
    found = find_map(shifted, start, tolerance=_TOLERANCE)
    return found.point.field + offset, found.converged
