"""`oed.optimize` and `oed.compare`: the design layer's own, for a problem or a problem file."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike
from pydantic import ValidationError

from oed.config.complaints import explain
from oed.config.context import BuildContext
from oed.config.design_table import DesignTable, ForecastTable, point_forecast
from oed.config.domains import Domain
from oed.config.field_setup import FieldSetup
from oed.config.models.darcy_setup import aquifer_forecast
from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.overrides import REPLACES, apply_overrides
from oed.config.problem_file import changed_setup, open_setup
from oed.config.schema import FileContext
from oed.config.setup import Setup
from oed.core.arrays import Mask
from oed.core.criterion import AverageVariance, Criterion
from oed.core.display import source_of, with_source
from oed.core.errors import InputError, respell, suggest
from oed.core.model_protocol import ForwardMap
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings
from oed.design import comparison
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.optimize import optimize as optimize_problem
from oed.design.results import Comparison, Design
from oed.design.scoring import Truth
from oed.design.selection import Selection
from oed.fem.spacetime import SpaceTime
from oed.files.grids.grid import GridOptions
from oed.models.groundwater.darcy import Darcy
from oed.parallel.interface import Progress
from oed.parallel.journal import Journal
from oed.parallel.relay import reissue

FilePath: TypeAlias = str | PathLike[str]
Layout: TypeAlias = Design | Selection | Sensors | FilePath

_CRITERION_KEYS = ("criterion", "region", "forecast")


def optimize(
    problem: Problem | FilePath,
    *,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> Design:
    """Choose the sites that make the problem's criterion best, on average over the prior.

    For example, `oed.optimize("site.toml", budget=5, forecast={"flow_to": "river"})`. One seed
    gives one design, on any number of cores or ranks.

    For the file of a Jacobian or an ensemble, it returns the `Selection` of `oed.select`.

    Args:
        problem: A problem, or the path of a problem file.
        jobs: The number of local processes; by default, one for each usable core.
        comm: An mpi4py communicator to use instead. Every rank calls, and gets the design.
        progress: Called with a label, the steps done and the steps in all.
        journal: An `oed.Checkpoint`, in which to save progress and from which to resume.
        settings: Keys of the `[design]` table, such as `budget`, in place of the problem's own.
            `criterion` may also be a `Criterion`, `forecast` a map such as `model.observe(points)`,
            and `region` a weight for each unknown.
    """
    opened = _opened(problem, settings)
    if isinstance(opened, LinearizedSetup):
        opened.constraints()
        return _with_warnings(opened.select(jobs, progress), opened, opened)
    problem = _prepared("optimize", opened, settings)
    setup = source_of(problem)
    if setup:
        setup.check_model()
    with setup.at() if setup else nullcontext():
        design = optimize_problem(
            problem, seed=seed, jobs=jobs, comm=comm, progress=progress, journal=journal
        )
    return _with_warnings(design, setup, problem)


def compare(
    problem: Problem | FilePath,
    designs: Layout | Sequence[Layout] | Mapping[str, Layout],
    *,
    draws: int = 50,
    random: int = 30,
    baselines: bool = True,
    truth: Truth | ArrayLike | FilePath | None = None,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> Comparison:
    """Score designs by full inversions of fresh prior draws, or of one true field.

    The problem's existing sensors join every design. The baselines have as many sites as the first
    design, with as many tests and visits, and keep to the problem's money and spacing.

    For the file of a Jacobian or an ensemble, which has no model to invert, it scores the designs
    on the linearized problem, and returns a `SiteComparison`. Sites are then matched by name.

    Args:
        designs: Results of `optimize`, any sensors or, with a problem from a file, the paths of
            tables. As a mapping, they get its names.
        random: The number of random designs.
        baselines: Whether to add the space-filling and the first-order design.
        truth: A field to use in place of the draws or, with a problem from a file, a FIELD's path.
        problem, jobs, comm, progress, journal, settings: As for `optimize`.
    """
    opened = _opened(problem, settings)
    counts: dict[str, Any] = {"draws": draws, "random": random, "baselines": baselines}
    if isinstance(designs, str | PathLike | Design | Selection | Sensors):
        designs = [designs]
    if isinstance(opened, LinearizedSetup):
        if truth is not None:
            raise opened.no_truth()
        if not isinstance(designs, Mapping):
            designs = {f"design {number}": one for number, one in enumerate(designs, start=1)}
        masks = {name: _sites(opened, design) for name, design in designs.items()}
        scores = opened.compare(masks, jobs, progress, seed=seed, **counts)
        return _with_warnings(scores, opened, opened)
    problem = _prepared("compare", opened, settings)
    setup = source_of(problem)
    given: Any
    if isinstance(designs, Mapping):
        given = {name: _layout(setup, design) for name, design in designs.items()}
    else:
        given = [_layout(setup, design) for design in designs]
    if isinstance(truth, str | PathLike):
        truth = _reader(setup, truth).truth(Path(truth), GridOptions())
    team: dict[str, Any] = {"jobs": jobs, "comm": comm, "progress": progress, "journal": journal}
    found = comparison.compare(problem, given, truth=truth, seed=seed, **counts, **team)
    return _with_warnings(found, setup, problem)


def _with_warnings(result: Any, setup: Setup | None, source: object) -> Any:
    """Return a result that knows its source, with the warnings about the input after its own."""
    warnings = [*result.warnings]
    if setup is not None:
        warnings = [respell(text, setup.full_key) for text in (*warnings, *setup.warnings)]
    return with_source(replace(result, warnings=tuple(dict.fromkeys(warnings))), source)


def _opened(problem: Problem | FilePath, keys: dict[str, Any]) -> Problem | Setup:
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


def _prepared(function: str, problem: Problem | Setup, keys: dict[str, Any]) -> Problem:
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


def _layout(setup: FieldSetup | None, design: Layout) -> Design | Sensors:
    if isinstance(design, str | PathLike):
        return _reader(setup, design).read_design(Path(design))
    return design.sensors if isinstance(design, Selection) else design


def _sites(setup: LinearizedSetup, design: Layout) -> Mask:
    if isinstance(design, str | PathLike):
        return setup.read_design(Path(design))
    sensors = design if isinstance(design, Sensors) else design.sensors
    return setup.named_sites(sensors.names, lambda _, cause: setup.error(f"A design {cause}."))


def _reader(setup: FieldSetup | None, path: object) -> FieldSetup:
    if setup is None:
        raise InputError(
            f"{path} can be read only for a problem that comes from a file. Read it with "
            "oed.files, and give the result."
        )
    return setup
