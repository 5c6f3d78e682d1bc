"""A linear model on a grid: its exact posterior with its checks, and a survey's next day."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from oed.config.grid_setup import GridSetup
from oed.config.setup import Setup
from oed.core.errors import InputError
from oed.core.sensors import Readings
from oed.design.survey.stations import Survey
from oed.files.store.linear_state import load_posterior
from oed.files.store.posterior_npz import PosteriorFields
from oed.files.store.source_state import STATE_FILE
from oed.files.store.survey_cache import cached_products
from oed.inference.inversion import check_linear
from oed.inference.kernel_fit import KernelFit, fit_kernel
from oed.inference.linear_diagnostics import LinearDiagnostics, diagnose_linear
from oed.inference.linear_gaussian import LinearGaussian
from oed.report import Result, Scene
from oed.report.outputs import SavedPosterior
from oed.report.route_report import SurveyDay
from oed.workflows.forecast_step import named_forecasts
from oed.workflows.method import InferenceRequest, Method, Runner

_LEAST_READINGS_TO_FIT = 20


def by_conditioning(job: Runner, setup: GridSetup, request: InferenceRequest) -> Result:
    """Find the exact posterior, fit the kernel, and cross-validate."""
    table = setup.tables.inversion
    folds = table.folds
    if isinstance(folds, str):
        if request.extend or setup.collected:
            raise InputError(
                f"{setup.path}: `folds` names a column, which earlier readings do not "
                "have. Make it a number, or give all the readings in one table."
            )
        folds = setup.files.folds(request.path, folds)
    earlier = _starting_posterior(setup, request.extend)
    job.claim(LinearDiagnostics, PosteriorFields, SavedPosterior)
    job.progress("Inverting", 0, 1)
    stated = _add_new(job, setup, earlier, request.readings, request.path)
    job.progress("Inverting", 1, 1)
    with setup.at():
        found = diagnose_linear(
            stated, table.estimate, folds, table.models, seed=job.seed, progress=job.progress
        )
    fitted = found.posterior
    scene = Scene.of(replace(setup.problem, prior=fitted.prior), field_name=setup.field_name)
    parts = _posterior_parts(job, setup, stated, fitted)
    parts.append(named_forecasts(job, setup, setup.problem, fitted.readings, found.inference))
    return Result("What the data say", scene, fitted.readings, found, found.inference, *parts)


def plan_day(job: Runner, setup: Setup, data: Sequence[Path], extend: Path | None) -> Result:
    """Condition on the readings so far, and plan the next route."""
    if not isinstance(setup, GridSetup):
        raise InputError(f'{setup.path}: a survey needs model.kind = "gravity" or "linear".')
    travel, table = setup.travel, setup.tables.survey
    days = [(setup.files.field_book(path), path) for path in data]
    stated = _starting_posterior(setup, extend)
    job.claim(SurveyDay, PosteriorFields, SavedPosterior)
    for readings, path in days:
        stated = _add_new(job, setup, stated, readings, path)
    with setup.at():
        fit = _fit(job, setup, stated)
        fitted = fit.posterior if fit else stated
        warnings = filter(None, [check_linear(fitted).warning] if fitted.batches else [])
        model, sensors, progress = setup.model, setup.sensors, job.progress
        products = cached_products(model, fitted, sensors, job.warn, progress)
        survey = Survey(model, fitted, sensors, setup.target, progress=progress, products=products)
        route = survey.plan(
            travel, lookahead=table.lookahead, radius=table.radius, stations=table.stations
        )
    day = SurveyDay(route, travel, survey.candidates, fitted, fit)
    parts = _posterior_parts(job, setup, stated, fitted)
    return Result("The next day's route", day, *parts, warnings=warnings)


def _posterior_parts(
    job: Runner, setup: GridSetup, stated: LinearGaussian, fitted: LinearGaussian
) -> list[object]:
    saved = SavedPosterior(stated) if setup.tables.inversion.keep_state else None
    return [PosteriorFields.of(fitted), setup.target, setup.find_excursion(fitted, job.seed), saved]


def _fit(job: Runner, setup: GridSetup, stated: LinearGaussian) -> KernelFit | None:
    estimate = setup.tables.inversion.estimate
    if not (estimate and stated.batches):
        return None
    if len(stated.gram) < _LEAST_READINGS_TO_FIT:
        job.warn(f"The kernel is used as given until there are {_LEAST_READINGS_TO_FIT} readings.")
        return None
    return fit_kernel(stated, estimate, progress=job.progress)


def _starting_posterior(setup: GridSetup, folder: Path | None) -> LinearGaussian:
    """Return the saved posterior or the prior, with the readings of `sensors.collected`."""
    noise = setup.problem_before_data.noise
    if folder is None:
        prior = setup.problem.prior
        return prior if isinstance(prior, LinearGaussian) else LinearGaussian(prior, noise=noise)
    saved = load_posterior(
        folder / STATE_FILE if folder.is_dir() else folder, setup.prior, setup.model
    )
    saved = LinearGaussian(saved.prior, saved.batches, saved.crosses, noise=noise)
    if setup.collected is None:
        return saved
    new = _not_held(saved, setup.collected)
    return saved.add(setup.model, new) if len(new.values) else saved


def _add_new(
    job: Runner, setup: GridSetup, posterior: LinearGaussian, readings: Readings, source: Path
) -> LinearGaussian:
    """Add the readings that the posterior does not hold yet, so that none counts twice."""
    new = _not_held(posterior, readings)
    if repeated := len(readings.values) - len(new.values):
        job.warn(
            f"{source}: {repeated} of its readings are known already, with the same position "
            "and value. They count once."
        )
    return posterior.add(setup.model, new) if len(new.values) else posterior


def _not_held(posterior: LinearGaussian, readings: Readings) -> Readings:
    held = set(_identities(posterior.readings)) if posterior.batches else set()
    is_new = np.array([identity not in held for identity in _identities(readings)])
    return readings.take(is_new)


def _identities(readings: Readings) -> list[tuple[float, ...]]:
    """Positions are rounded, as a spreadsheet does when it saves them again."""
    rows = np.column_stack([readings.sensors.points, readings.values, readings.censored])
    return [tuple(float(f"{cell:.9g}") for cell in row) for row in rows]


LINEAR = Method(
    by_conditioning,
    lambda setup: isinstance(setup, GridSetup),
    priority=10,
    tables=("inversion", "excursion"),
    options=("extend",),
)
