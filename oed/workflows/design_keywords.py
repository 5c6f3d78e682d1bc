"""The keys of `[design]` as keywords: put in place in a problem file, or in a problem."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from oed.config.context import BuildContext
from oed.config.design_table import DesignTable, ForecastTable, point_forecast
from oed.config.domains import Domain
from oed.config.models.darcy_setup import aquifer_forecast
from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.overrides import REPLACES, apply_overrides
from oed.config.problem_file import changed_setup, open_setup
from oed.config.schema import FileContext
from oed.config.setup import Setup
from oed.config.validation_errors import explain
from oed.core.criterion import AverageVariance, Criterion
from oed.core.display import source_of, with_source
from oed.core.errors import InputError, suggest
from oed.core.model_protocol import ForwardMap
from oed.core.problem import Problem
from oed.core.settings import DesignSettings
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.fem.spacetime import SpaceTime
from oed.models.groundwater.darcy import Darcy
from oed.parallel.relay import reissue

FilePath: TypeAlias = str | PathLike[str]

_CRITERION_KEYS = ("criterion", "region", "forecast")


def open_with(problem: Problem | FilePath, keys: dict[str, Any]) -> Problem | Setup:
    """Return a path's setup, with those of the keys in place that a problem file could hold."""
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | PathLike):
        raise InputError(
            "Give an oed.Problem, or the path of a problem file. For a LinearizedProblem, call "
            "oed.select."
        )
    setup = open_setup(Path(problem), overrides := _as_overrides(keys))
    for name in keys if isinstance(setup, LinearizedSetup) else ():
        if f"design.{name}" not in overrides:
            raise setup.error(
                f"Give `{name}` as the file would hold it. For an object of the library, use "
                "oed.LinearizedProblem and oed.select."
            )
    return setup


def _as_overrides(keys: dict[str, Any]) -> dict[str, Any]:
    written = (name for name in keys if name not in _CRITERION_KEYS or _is_written(keys[name]))
    return {f"design.{name}": keys[name] for name in written}


def problem_with(function: str, problem: Problem | Setup, keys: dict[str, Any]) -> Problem:
    """Return the problem with the keys in place, as its criterion and its settings."""
    known = [*DesignTable.known_keys(), *(entry.name for entry in fields(DesignSettings))]
    for name in keys.keys() - set(known):
        raise InputError(
            f"{function}() has no setting '{name}'. {suggest(name, dict.fromkeys(known))}"
        )
    goal = {name: value for name, value in keys.items() if name in _CRITERION_KEYS}
    objects = {name: value for name, value in goal.items() if not _is_written(value)}
    if isinstance(problem, Setup):
        problem, keys = with_source(problem.problem, problem), {}
    elif goal and not objects and source_of(problem):
        setup = changed_setup(source_of(problem), _as_overrides(keys))
        problem, keys = with_source(setup.problem, setup), {}
    elif goal and not objects:
        problem = replace(problem, criterion=_written_criterion(problem, goal))
    given = {name: value for name, value in keys.items() if name not in goal}
    settings = replace(problem.settings, **_displaced(given) | given)
    criterion = _given_criterion(function, goal) if objects else problem.criterion
    return with_source(replace(problem, settings=settings, criterion=criterion), source_of(problem))


def _displaced(given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that the given ones stand in place of, as they do after `--set`."""
    keys = (f"design.{name}" for name, value in given.items() if value is not None)
    return {other.partition(".")[2]: None for key in keys for other in REPLACES.get(key, ())}


def _is_written(value: Any) -> bool:
    """Whether a criterion's key has a value as in a problem file, and no object of the library."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    return first is None or isinstance(first, str | PathLike | Mapping | list | tuple)


def _given_criterion(function: str, goal: dict[str, Any]) -> Criterion:
    match {name: value for name, value in goal.items() if value is not None}:
        case {"criterion": Criterion() as criterion, **rest} if not rest:
            return criterion
        case {"forecast": forecast, **rest} if rest in ({}, {"criterion": "forecast"}):
            if callable(forecast):
                return ForecastVariance(forecast)
        case {"region": region, **rest} if rest in ({}, {"criterion": "average-variance"}):
            return AverageVariance(region)
    raise InputError(
        f"{function}() takes `criterion`, `forecast` and `region` as a problem file has them. Or "
        "give just one: a Criterion, a map such as model.observe(points), or a weight for each "
        "unknown."
    )


def _written_criterion(problem: Problem, goal: dict[str, Any]) -> Criterion:
    """Return the criterion that a `[design]` table would give a problem which has no file."""
    document: dict[str, Any] = {}
    apply_overrides(document, goal)
    try:
        table = DesignTable.model_validate(document, context=FileContext(Path.cwd()))
    except ValidationError as error:
        raise explain(error, document, DesignTable) from None
    model, space = problem.model, problem.prior.space.whole.target

    def forecast(entries: list[ForecastTable]) -> ForwardMap:
        if isinstance(model, Darcy):
            return model.forecast(*map(aquifer_forecast, entries))
        points = point_forecast(entries, problem.sensors.points.shape[1])
        return model.observe(problem.schedule.expand(points))

    domain = Domain(space.spatial if isinstance(space, SpaceTime) else space)
    context = BuildContext(domain, False, False, lambda key: nullcontext())
    reading = "head" if isinstance(model, Darcy) else "value"
    criterion = table.build_criterion(context, problem.prior, forecast, reading)
    reissue(context.warnings)
    return criterion
