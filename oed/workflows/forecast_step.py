"""The step that gives an inversion's forecasts their intervals."""

from oed.config.field_setup import FieldSetup
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.inference.forecasting import AnyPosterior, draw_forecasts
from oed.inference.inversion import Inference
from oed.inference.sampling.options import LEAST_DRAWS
from oed.report.inference_checks import NamedForecasts
from oed.workflows.method import Runner


def named_forecasts(
    job: Runner, setup: FieldSetup, problem: Problem, readings: Readings, inference: AnyPosterior
) -> NamedForecasts | None:
    """Return posterior draws of the problem's forecasts, if it has any."""
    target = problem.criterion
    if not isinstance(target, ForecastVariance):
        if problem.model is not setup.model or setup.forecast is None:
            return None
        target = setup.tables.design.titled(setup.forecast, setup.reading_name)
    draws = setup.tables.sampling and setup.tables.sampling.forecast_draws
    if draws == 0:
        return None
    if not isinstance(inference, Inference) and (
        inference.fields is None or len(inference.fields) < LEAST_DRAWS
    ):
        job.warn("The chains kept too few fields to give the forecasts an interval. Sample anew.")
        return None
    found = draw_forecasts(
        problem, readings, inference, target.forecast, draws=draws, seed=job.seed, **job.team
    )
    return NamedForecasts(target.titles(len(found.estimate), problem.schedule), found)
