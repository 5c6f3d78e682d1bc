"""A survey's next day: its tables, its figures and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from oed.config.grid_setup import GridSetup
from oed.core.sensors import Sensors
from oed.design.survey.routes import Route
from oed.design.survey.travel import CostMap, Travel
from oed.files.tables.writer import write_table
from oed.inference.kernel_fit import KernelFit
from oed.inference.linear_gaussian import LinearGaussian
from oed.report.columns import places
from oed.report.figures import ACCENT, INK
from oed.report.maps import draw_legend
from oed.report.page import Page
from oed.report.publisher import OPENING, output, section, summary
from oed.report.wording import coordinate, counted, number, percent


@dataclass(frozen=True, eq=False)
class SurveyDay:
    """A route, the posterior that it was planned on, and any `fit` of its kernel."""

    route: Route
    travel: Travel
    candidates: Sensors
    posterior: LinearGaussian
    fit: KernelFit | None


@summary(SurveyDay)
def route_summary(day: SurveyDay) -> dict[str, Any]:
    """Return the route and its gain. Only the kernel's fit iterates: the rest is exact."""
    route, known = day.route, day.posterior
    return {
        "converged": day.fit is None or day.fit.converged,
        "warnings": day.fit.warnings if day.fit else (),
        "pde_solves": 0,
        "readings": len(known.gram),
        "average_variance": known.trace() / known.space.volume,
        "route": route.stations,
        "cost": route.cost,
        "gain": route.gain,
        "unreachable": route.unreachable,
    }


@output(SurveyDay, files=["route.csv", "path.csv"])
def write_route(folder: Path, day: SurveyDay) -> None:
    """Write `route.csv`, with an empty column for the readings, and the way as `path.csv`."""
    write_table(folder / "route.csv", route_columns(day.route))
    write_table(folder / "path.csv", dict(zip("xy", day.route.path.T, strict=False)))


def route_columns(route: Route) -> dict[str, Any]:
    """Return the columns of `route.csv`."""
    stations = route.stations
    return places(stations) | {
        "value": [None] * len(stations),
        "noise": stations.noise,
        "stop": range(1, len(stations) + 1),
        "arrival": route.arrivals,
        "gain": route.gains,
    }


def route_answer(route: Route, travel: Travel, opening: str = "The") -> str:
    """Say how many stations the day has, and what it costs."""
    if not len(route.stations):
        return "Every station within a day's reach has been read, so there is no further route."
    return (
        f"{opening} next route visits {counted(len(route.stations), 'station')} and costs "
        f"{number(route.cost)} of a budget of {number(travel.budget)}."
    )


def stop_table(route: Route, candidates: Sensors) -> dict[str, Any]:
    """Return the columns of the report's table of stops."""
    extent, axes = np.ptp(candidates.points, axis=0).max(), route.stations.points.T
    positions = ([coordinate(at, extent) for at in axis] for axis in axes)
    return {
        "Stop": range(1, len(route.stations) + 1),
        "Name": route.stations.names,
        **dict(zip("xyz", positions, strict=False)),
        "Cost on arrival": route.arrivals,
        "Share of gain": [percent(gain / (route.gain or 1)) for gain in route.gains],
    }


@section(SurveyDay, GridSetup, order=OPENING)
def add_route(page: Page, day: SurveyDay, setup: GridSetup) -> None:
    """Add a day's route as a map and as a table, and what is known so far."""
    route, travel, candidates, known = day.route, day.travel, day.candidates, day.posterior
    read = known.readings.sensors if known.batches else None
    so_far = f"With {counted(len(known.gram), 'reading')} so far, the" if read else "The"
    page.answer = route_answer(route, travel, so_far)
    page.section("The route")
    page.facts({"Stations": len(route.stations), "Cost": route.cost, "Budget": travel.budget})
    if route.unreachable:
        page.text(f"Beyond a day's reach: {counted(route.unreachable, 'candidate')}.")
    if travel.base.size == 2:
        with page.plot("The route, from the base and back.", wide=True, height=5.5) as axes:
            draw_routes(axes, [route], travel, candidates, read)
    page.columns(stop_table(route, candidates), "The stops in order, as in route.csv")
    if read:
        page.section("What is known so far")
        page.map(setup.space, known.mean, "The posterior mean.", label=setup.field_name)
        page.map(setup.space, known.variance() ** 0.5, "Its standard deviation.", sensors=read)


def draw_routes(
    axes: Any, routes: Sequence[Route], travel: Travel, candidates: Sensors, read: Sensors | None
) -> None:
    """Draw routes over the cost map. The stops of a single route are numbered."""
    if isinstance(travel.pace, CostMap):
        _draw_costs(axes, travel.pace)
    axes.scatter(*candidates.points[:, :2].T, s=4, color="#66727f", label="Candidate")
    if read is not None:
        axes.scatter(*read.points[:, :2].T, s=22, marker="P", color=INK, lw=0, label="Read")
    for route in routes:
        (line,) = axes.plot(*route.path.T, lw=1.3, color=ACCENT if len(routes) == 1 else None)
        axes.scatter(*route.stations.points[:, :2].T, s=30, color=line.get_color(), zorder=4)
    for stop, point in enumerate(routes[0].stations.points if len(routes) == 1 else (), start=1):
        axes.annotate(str(stop), point[:2], xytext=(4, 4), textcoords="offset points", fontsize=9)
    axes.scatter(*travel.base, s=160, marker="*", color="gold", ec=INK, zorder=5, label="Base")
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.locator_params(axis="x", nbins=4)
    draw_legend(axes)


def _draw_costs(axes: Any, costs: CostMap) -> None:
    far = costs.origin + costs.cell * costs.pace.shape
    place = {"origin": "lower", "extent": (costs.origin[0], far[0], costs.origin[1], far[1])}
    closed = np.isinf(costs.pace.T)
    pace = np.ma.masked_where(closed, costs.pace.T)
    if pace.max() > pace.min():
        image = axes.imshow(pace, cmap="YlOrBr", norm=LogNorm(), alpha=0.5, **place)
        axes.figure.colorbar(image, label="cost per unit length", fraction=0.04)
    if closed.any():
        axes.imshow(np.ma.masked_where(~closed, closed), cmap="Blues", vmin=0, vmax=2.5, **place)
        axes.scatter([], [], marker="s", color="#94c4df", label="Closed ground")
