"""What is published of a live network, and of a placement."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Circle, Rectangle

from oed.core.arrays import Matrix, Vector
from oed.files.tables.writer import write_table
from oed.report.figures import INK
from oed.report.maps import deviation, draw_field, draw_sensors
from oed.report.notebook import Display, display_of, made_from
from oed.report.page import Page
from oed.report.publisher import OPENING, output, section, summary
from oed.report.wording import coordinate, counted, number
from oed.tracking.filters.steady import SteadyState
from oed.tracking.live.records import drawing_space
from oed.tracking.live.runs import Run
from oed.tracking.model.parameters import ALL_NAMES, POSITIVE, Parameters
from oed.tracking.model.state_layout import StateLayout
from oed.tracking.placement import Placement
from oed.tracking.tracker import Tracker
from oed.tracking.tracking_problem import TrackingProblem
from oed.tracking.twin import Twin

_PANELS = (
    ("drift_x", "drift_y"),
    *((name,) for name in ALL_NAMES if not name.startswith("drift")),
)
_TRUTH: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}


@summary(Run)
def run_summary(run: Run) -> dict[str, Any]:
    """Return a run's figures as they now stand."""
    return run.summary() | {"warnings": run.warnings()}


@section(Run, order=OPENING)
def add_run(page: Page, live: Run) -> None:
    """Add the whole report, with the counts of a stream's rows if there are any."""
    run, tracker, rows = live.twin or live.tracker, live.tracker, live.summary().get("rows", {})
    variance = tracker.variance
    where = "in the regions of interest" if tracker.problem.regions else "over the domain"
    page.answer = (
        f"After {counted(tracker.history.steps, 'step')}, at time {tracker.time:.10g}, "
        f"the variance {where} is {number(variance)}."
    )
    facts: dict[str, Any] = {
        "Steps": tracker.history.steps,
        "Variance": variance,
        "Misfit": tracker.misfit,
    }
    if isinstance(run, Twin):
        figures = run.summary()
        facts["Mean squared error"] = figures["mse"]
        if tracker.problem.learn:
            start, end = (number(figures[f"parameter_error_{at}"], 2) for at in ("start", "end"))
            page.answer += f" The parameter error went from {start} to {end}."
    if tracker.problem.model.background_std:
        facts["Background"] = "{} ± {}".format(*map(number, tracker.background))
    facts |= {f"Rows {kind}": count for kind, count in rows.items()}
    page.facts(facts)
    add_tracking(page, run)


def add_tracking(page: Page, run: Tracker | Twin) -> None:
    """Add a run's sensor paths, field, errors and parameter traces to a page."""
    if _tracker(run).time is None:
        page.text("No readings have come yet.")
        return
    _add_maps(page, run)
    _add_errors(page, run)
    _add_parameters(page, run)


@summary(TrackingProblem, Placement)
def placement_summary(problem: TrackingProblem, placement: Placement) -> dict[str, Any]:
    """Return the positions, and the variance before and after."""
    short = "The search stopped before its tolerance. Try another --seed."
    waves_only = (
        "The placement and its variances are for the waves alone. `level`, `local` and "
        "`background_std` play no part in them."
    )
    is_partial = StateLayout(problem.model, problem.network).size > problem.model.basis.modes
    is_partial |= problem.model.parameters.has_local
    return {
        "converged": placement.converged,
        "warnings": [short] * (not placement.converged) + [waves_only] * is_partial,
        "variance": placement.variance,
        "start_variance": placement.start_variance,
        "pde_solves": 0,
        "sensors": problem.network.as_sensors(placement.points),
    }


@output(TrackingProblem, Placement, files=["design.csv"])
def write_placement(folder: Path, problem: TrackingProblem, placement: Placement) -> None:
    """Write a row for each sensor."""
    write_table(folder / "design.csv", _placement_columns(problem, placement))


@section(TrackingProblem, Placement, order=OPENING)
def add_placement(page: Page, problem: TrackingProblem, placement: Placement) -> None:
    """Add the uncertainty at steady state, before and after."""
    page.answer = _placement_answer(problem, placement)
    page.section("Uncertainty", "Both maps take the model's parameters to be right.")
    with page.plot("At the start.") as axes:
        _draw_steady(axes, problem, problem.network.points)
    with page.plot("Placed.") as axes:
        _draw_steady(axes, problem, placement.points)
    _add_positions(page, problem, placement.points)


@display_of.register
def _of_placement(placement: Placement) -> Display:
    problem = made_from(placement, "oed.tracking.place", "Its `points` are the positions.")
    figures = {"map": lambda axes: _draw_steady(axes, problem, placement.points)}
    answer, columns = _placement_answer(problem, placement), _placement_columns(problem, placement)
    warnings = placement_summary(problem, placement)["warnings"]
    return Display(answer, columns, figures, _positions(problem, placement.points), warnings)


def _placement_columns(problem: TrackingProblem, placement: Placement) -> dict[str, Any]:
    network, (x, y) = problem.network, placement.points.T
    noise = problem.model.parameters.noise * network.relative_noise
    return {"name": network.names, "x": x, "y": y, "noise": noise, "radius": network.radius}


def _placement_answer(problem: TrackingProblem, placement: Placement) -> str:
    return (
        f"Placing {counted(len(problem.network.mobile), 'sensor')} takes the variance from "
        f"{number(placement.start_variance)} to {number(placement.variance)}."
    )


def _draw_steady(axes: Any, problem: TrackingProblem, points: Matrix) -> None:
    step = None if problem.continuous else problem.step
    covariance = SteadyState(problem.model, problem.network, step, points).covariance
    variance = problem.model.variance(covariance, drawing_space(problem).points)
    _draw_uncertainty(axes, problem, variance, points)


def _tracker(run: Tracker | Twin) -> Tracker:
    return run.tracker if isinstance(run, Twin) else run


def _add_maps(page: Page, run: Tracker | Twin) -> None:
    tracker = _tracker(run)
    problem, model = tracker.problem, tracker.problem.model
    page.section("The field and the sensors", f"As they are at time {tracker.time:.10g}.")
    space = drawing_space(problem)
    mean, variance = tracker.predict(space.points)
    caption = "Each sensor's path, from a ring to a dot, over the uncertainty that remains."
    dashes = " Dashes mark the regions of interest." if problem.regions else ""
    with page.plot(caption + dashes, wide=True, height=5.2) as axes:
        _draw_uncertainty(axes, problem, variance, tracker.positions)
        paths = np.concatenate([problem.network.points[None], tracker.history["positions"]])
        for path in paths.transpose(1, 0, 2):
            # A line across the map would misstate a step over the periodic edge.
            leaps = (np.abs(np.diff(path, axis=0)) > model.basis.size / 2).any(axis=1)
            broken = np.insert(path, np.flatnonzero(leaps) + 1, np.nan, axis=0)
            axes.plot(*broken.T, color="white", linewidth=1.2)
        axes.scatter(*paths[0].T, s=30, facecolors="none", edgecolors="white")
    fields, level = {"The estimate.": mean}, tracker.background[0]
    if isinstance(run, Twin):
        fields = {"The true field.": run.true_field(space.points)} | fields
    reach = max(np.abs(field - level).max() for field in fields.values()) or 1.0
    limits = (level - reach, level + reach)
    for caption, field in fields.items():
        with page.plot(caption) as axes:
            draw_field(axes, space, field, label="value", limits=limits, colours="RdBu_r")
            _draw_regions(axes, problem, INK)
            draw_sensors(axes, problem.network.as_sensors(tracker.positions))
    _add_positions(page, problem, tracker.positions)


def _draw_uncertainty(axes: Any, problem: TrackingProblem, variance: Vector, at: Matrix) -> None:
    space = drawing_space(problem)
    std = deviation(variance)
    draw_field(axes, space, std, label="standard deviation", limits=(0, std.max()))
    _draw_regions(axes, problem, "white")
    draw_sensors(axes, problem.network.as_sensors(at), names=True)


def _draw_regions(axes: Any, problem: TrackingProblem, colour: str) -> None:
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    style: dict[str, Any] = {"fill": False, "edgecolor": colour, "linestyle": "--"}
    for region in problem.regions:
        x, y = region.at
        if region.size is None:
            axes.add_patch(Circle((x, y), region.radius or 0.0, **style))
        else:
            width, height = region.size
            axes.add_patch(Rectangle((x - width / 2, y - height / 2), width, height, **style))


def _add_positions(page: Page, problem: TrackingProblem, points: Matrix) -> None:
    page.columns(_positions(problem, points), "Positions")


def _positions(problem: TrackingProblem, points: Matrix) -> dict[str, Any]:
    extent = problem.model.basis.size.max()
    x, y = ([coordinate(value, extent) for value in axis] for axis in points.T)
    return {"Sensor": problem.network.names, "x": x, "y": y}


def _times(tracker: Tracker) -> tuple[Vector, str]:
    """Return the history's times and their label. A clock that starts far off is set back."""
    times = tracker.history["time"]
    if abs(times[0]) > 100 * max(times[-1] - times[0], tracker.problem.step):
        return times - times[0], f"time since {times[0]:.10g}"
    return times, "time"


def _add_errors(page: Page, run: Tracker | Twin) -> None:
    tracker = _tracker(run)
    (times, clock), history = _times(tracker), tracker.history
    page.section("Error over time", f"Each point is a mean over {counted(history.width, 'step')}.")
    with page.plot("The squared error of the field, weighted by region.", height=2.8) as axes:
        if isinstance(run, Twin):
            axes.plot(times, run.history["squared_error"], linewidth=0.7, label="true")
        axes.plot(times, history["variance"], label="expected by the filter")
        axes.set(xlabel=clock, yscale="log")
        axes.legend()
    caption = "Misfit: the squared error of predicted readings, over what the filter expects."
    with page.plot(caption, height=2.8) as axes:
        axes.plot(times, history["misfit"], linewidth=0.7)
        axes.axhline(1, color=INK, linestyle="--", linewidth=1)
        axes.set(xlabel=clock, yscale="log")


def _add_parameters(page: Page, run: Tracker | Twin) -> None:
    tracker = _tracker(run)
    problem, (times, clock) = tracker.problem, _times(tracker)
    guess, latest = problem.model.parameters, tracker.filter.parameters
    traces = tracker.history["parameters"]
    columns = {"First guess": guess, "Now": latest}
    truths = run.history["truth"] if isinstance(run, Twin) else None
    if isinstance(run, Twin):
        columns["Truth"] = run.truth
    if truths is not None and {"anisotropy", "angle"} <= set(problem.learn):
        columns["Now"] = latest.aligned_with(columns["Truth"])
        traces = np.array([_aligned(*pair) for pair in zip(traces, truths, strict=True)])
    page.section("Parameters", "" if truths is None else "Dashes mark the true values.")
    tables = [entry.as_dict() for entry in columns.values()]
    rows = [[name, *(table.get(name) for table in tables)] for name in guess.as_dict()]
    page.table(["Parameter", *columns], rows)
    for panel in filter(set(problem.learn).intersection, _PANELS):
        with page.plot(f"The {panel[0].removesuffix('_x')}.", height=2.3) as axes:
            for name in panel:
                (line,) = axes.plot(times, traces[:, ALL_NAMES.index(name)], label=name)
                if truths is not None and name in tables[-1]:
                    axes.plot(
                        times, truths[:, ALL_NAMES.index(name)], color=line.get_color(), **_TRUTH
                    )
            axes.set(xlabel=clock, yscale="log" if panel[0] in POSITIVE else "linear")
            if len(panel) > 1:
                axes.legend(ncols=2)


def _aligned(estimate: Vector, truth: Vector) -> Vector:
    return Parameters.from_vector(estimate).aligned_with(Parameters.from_vector(truth)).vector()
