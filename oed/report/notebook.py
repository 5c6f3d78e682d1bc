"""What `plot`, `to_frame` and a notebook show of a problem or a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import matplotlib.style

from oed.core.arrays import Vector
from oed.core.display import source_of
from oed.core.errors import InputError, suggest
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.design.laplace_check import LaplaceCheck
from oed.design.results import Comparison, Design
from oed.design.selection import Selection
from oed.design.site_comparison import SiteComparison
from oed.design.survey.routes import Route
from oed.fem.spacetime import SpaceTime
from oed.files.store.posterior_npz import PosteriorFields
from oed.inference.inversion import Inference
from oed.inference.sampling.samples import PosteriorSamples
from oed.report.comparison_sections import comparison_answer, draw_scores, score_rows
from oed.report.decision import Decision
from oed.report.decision_sections import decision_answer, network_map, site_table
from oed.report.figures import STYLE
from oed.report.laplace_sections import (
    draw_laplace_check,
    laplace_answer,
    laplace_columns,
    laplace_table,
)
from oed.report.maps import deviation, draw_field, draw_sensors
from oed.report.network_map import NetworkMap
from oed.report.outputs import design_columns
from oed.report.page import Page
from oed.report.retirement_sections import draw_retirement
from oed.report.route_report import draw_routes, route_answer, route_columns, stop_table
from oed.report.scene import Scene
from oed.report.selection_sections import (
    draw_site_scores,
    site_comparison_summary,
    sites_answer,
    sites_table,
)
from oed.report.summaries import score_figures
from oed.report.wording import number
from oed.report.worth_sections import draw_returns

_MOST_ROWS = 20


@dataclass(frozen=True)
class Display:
    """What an object shows of itself.

    Attributes:
        columns: The table that `to_frame` gives.
        figures: A function that draws each kind of figure, the default first.
        brief: The table of the HTML form, as people read it.
    """

    answer: str
    columns: dict[str, Any]
    figures: dict[str, Callable[[Any], None]]
    brief: dict[str, Any] | None = None
    warnings: Sequence[str] = ()


def plot(shown: object, kind: str | None, axes: Any) -> Any:
    """Draw one of an object's figures, and return the axes."""
    figures = display_of(shown).figures
    if kind is not None and kind not in figures:
        raise InputError(f"There is no figure {kind!r} of this. {suggest(str(kind), figures)}")
    with matplotlib.style.context(STYLE):
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(figsize=(6.4, 5.6), layout="compressed")[1]
        figures[kind or next(iter(figures))](axes)
    return axes


def to_frame(result: object) -> Any:
    """Return a result's main table."""
    import pandas

    frame = pandas.DataFrame(display_of(result).columns)
    return (
        frame.sort_values("order", kind="stable", ignore_index=True) if "order" in frame else frame
    )


def to_html(result: object) -> str | None:
    """Return the answer, the warnings and the start of the main table, or None to use `repr`."""
    try:
        display = display_of(result)
    except InputError:
        return None
    page = Page("", display.answer)
    page.warnings(display.warnings)
    if display.brief:
        rows = list(zip(*display.brief.values(), strict=True))
        more = f"The first {_MOST_ROWS} of {len(rows):,} rows" * (len(rows) > _MOST_ROWS)
        page.table(list(display.brief), rows[:_MOST_ROWS], more)
    return page.fragment()


@singledispatch
def display_of(shown: object) -> Display:
    """Return what to show. Each class registers its own function."""
    raise NotImplementedError(type(shown))


@display_of.register
def _of_problem(problem: Problem) -> Display:
    scene = Scene.of(problem)
    figures: dict[str, Any] = {"map": partial(_draw_plan, NetworkMap.of(scene))}
    figures |= _field_figures(scene.space, scene.prior_mean, scene.prior_variance, scene.field_name)
    return Display("", {}, figures)


@display_of.register(Design)
@display_of.register(Selection)
def _of_decision(found: Design | Selection) -> Display:
    scene = _scene_behind(found) if isinstance(found, Design) else None
    decision, figures = Decision.of(found, scene), dict[str, Any]()
    if plan := network_map(decision, scene, source_of(found) if scene is None else None):
        figures["map"] = partial(_draw_plan, plan)
    draw_curve = draw_retirement if decision.retires else draw_returns
    figures["worth"] = lambda axes: draw_curve(axes, decision)
    if isinstance(found, Design) and scene:
        sensors = scene.with_existing(found.sensors)
        figures["std"] = partial(_draw_std, scene.space, found.posterior_variance, sensors)
    answer, columns = decision_answer(decision, scene), design_columns(found, scene)
    return Display(answer, columns, figures, site_table(decision), found.warnings)


@display_of.register
def _of_comparison(comparison: Comparison) -> Display:
    scene, records = _scene_behind(comparison), list(map(score_figures, comparison.designs))
    figures = {"ranking": lambda axes: draw_scores(axes, scene, comparison.designs)}
    titles, rows = score_rows(scene, comparison.designs)
    brief = dict(zip(titles, zip(*rows, strict=True), strict=True))
    answer = comparison_answer(scene, comparison)
    return Display(answer, _score_columns(records), figures, brief, comparison.warnings)


@display_of.register
def _of_site_comparison(comparison: SiteComparison) -> Display:
    records = site_comparison_summary(comparison)["designs"]
    figures = {"ranking": lambda axes: draw_site_scores(axes, comparison)}
    answer, brief = sites_answer(comparison), sites_table(comparison)
    return Display(answer, _score_columns(records), figures, brief, comparison.warnings)


def _score_columns(records: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: [record[key] for record in records] for key in records[0] if key != "forecasts"}


@display_of.register(Inference)
@display_of.register(PosteriorSamples)
def _of_posterior(found: Inference | PosteriorSamples) -> Display:
    if isinstance(found, Inference):
        fields = PosteriorFields.of(found.posterior)
    else:
        fields = PosteriorFields.cut(found.basis.family.space, found.mean, found.variance)
    answer = (
        f"{'' if found.converged else 'This did not converge. '}The readings take the average "
        f"variance from {number(found.prior_average_variance)} to {number(found.average_variance)}."
    )
    points = fields.space.points
    has_time = isinstance(fields.space, SpaceTime)
    axes = [*"xyz"[: points.shape[1] - has_time], *["time"] * has_time]
    columns = dict(zip(axes, points.T, strict=False))
    columns |= {"mean": fields.mean, "std": deviation(fields.variance)}
    figures = _field_figures(fields.space, fields.mean, fields.variance)
    return Display(answer, columns, figures, warnings=found.warnings)


@display_of.register
def _of_route(route: Route) -> Display:
    travel, candidates = made_from(route, "Survey.plan", "Use oed.report.draw_routes.")
    figures = {"map": lambda axes: draw_routes(axes, [route], travel, candidates, None)}
    brief = stop_table(route, candidates)
    return Display(route_answer(route, travel), route_columns(route), figures, brief)


@display_of.register
def _of_laplace_check(check: LaplaceCheck) -> Display:
    figures = {"variances": lambda axes: draw_laplace_check(axes, check)}
    columns, brief = laplace_columns(check), laplace_table(check)
    return Display(laplace_answer(check), columns, figures, brief, check.warnings)


def made_from(result: object, makers: str, remedy: str) -> Any:
    """Return what the function that made a result noted of its problem."""
    if (source := source_of(result)) is None:
        raise InputError(
            f"This result does not know its problem: only one that {makers} returned does, and "
            f"no copy. {remedy}"
        )
    return source


def _scene_behind(result: object) -> Scene:
    remedy = 'Use oed.report.Result("Title", problem, result).'
    return Scene.of(made_from(result, "oed.optimize or oed.compare", remedy))


def _field_figures(
    space: Space, mean: Vector, variance: Vector, name: str = "mean"
) -> dict[str, Any]:
    return {
        "mean": lambda axes: draw_field(axes, space, mean, label=name, colours="cividis"),
        "std": partial(_draw_std, space, variance, None),
    }


def _draw_plan(plan: NetworkMap, axes: Any) -> None:
    plan.draw(axes, plan.views[0])


def _draw_std(space: Space, variance: Vector, sensors: Sensors | None, axes: Any) -> None:
    std = deviation(variance[: space.size])
    draw_field(axes, space, std, label="standard deviation")
    if sensors is not None:
        draw_sensors(axes, sensors)
