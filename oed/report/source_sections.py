"""The report of a source inversion: where and when, each source, parameters and forecasts."""

import numpy as np

from oed.fem.spacetime import SpaceTime
from oed.inference.sources import Marginals
from oed.report.page import Page
from oed.report.publisher import section
from oed.report.scene import Scene
from oed.report.source_output import SourceResults
from oed.report.wording import number

_MOST_MAPS = 6


def source_answer(scene: Scene, results: SourceResults) -> str:
    """Say where the estimate peaks."""
    peak = results.peak
    place = ", ".join(f"{peak[axis]:.7g}" for axis in "xyz" if axis in peak)
    when = f" at time {peak['time']:.7g}" if "time" in peak else ""
    return (
        f"The estimated {scene.field_name} is strongest at ({place}){when}, where it is "
        f"{number(peak['mean'])} ± {number(peak['std'], 2)}."
    )


@section(Scene, SourceResults)
def add_source_results(page: Page, scene: Scene, results: SourceResults) -> None:
    """Add a section for each result beyond the inversion."""
    page.answer = f"{source_answer(scene, results)} {page.answer}".strip()
    if isinstance(scene.space, SpaceTime):
        _add_history(page, scene.space, results)
    if results.parts:
        page.section("Each source", "The readings see only the sum. The priors divide it.")
        for name, part in list(results.parts.items())[:_MOST_MAPS]:
            scene.map(page, part.mean, f"The estimate of {name}.", label=scene.field_name)
    if results.parameters:
        _add_parameters(page, results)
    if results.maps is not None:
        _add_maps(page, results, results.maps)
    if results.forecast is not None:
        page.section("Forecast", "The concentration, without a monitor's noise.")
        columns = results.forecast_columns()
        for key in columns.keys() - {"name", "mean", "std"}:
            columns[key] = [f"{value:.7g}" for value in columns[key]]
        page.columns(columns, "Every forecast, as in forecast.csv")


def _add_history(page: Page, space: SpaceTime, results: SourceResults) -> None:
    volumes, posterior = space.spatial.volumes, results.posterior
    shown = np.unique(np.linspace(0, len(space.times) - 1, 40).round().astype(int))
    totals = posterior.functionals(np.kron(np.eye(len(space.times))[:, shown], volumes[:, None]))
    page.section("When it was released")
    with page.plot(
        "The release over the whole domain, ± 2 standard deviations.", wide=True
    ) as axes:
        times, spread = space.times[shown], 2 * totals.std
        axes.fill_between(times, totals.mean - spread, totals.mean + spread, alpha=0.2)
        axes.plot(times, totals.mean, label="estimate")
        axes.plot(
            space.times, space.slices(posterior.prior.mean) @ volumes, ":", label="prior mean"
        )
        axes.set(xlabel="time", ylabel="release rate")
        axes.legend()


def _add_parameters(page: Page, results: SourceResults) -> None:
    estimate = results.estimate
    if estimate is None:
        page.section("Estimated parameters", "These come from the saved state, and are held.")
        page.table(["Parameter", "Estimate"], results.parameters.items())
        return
    page.section(
        "Estimated parameters",
        f"They raise the log marginal likelihood from {estimate.start_log_likelihood:.1f} to "
        f"{estimate.log_likelihood:.1f}. The rest of this page takes them as exact.",
    )
    rows = [
        (n, estimate.start[n], value, estimate.errors[n]) for n, value in estimate.values.items()
    ]
    page.table(["Parameter", "Start", "Estimate", "Standard error"], rows)


def _add_maps(page: Page, results: SourceResults, maps: Marginals) -> None:
    more = "The later maps are in concentration.vtu." if len(maps.mean) > _MOST_MAPS else ""
    page.section("Concentration", more)
    space, sensors = results.model.mesh.space, results.posterior.readings.sensors
    for row, time in enumerate(results.map_times[:_MOST_MAPS]):
        page.map(space, maps.mean[row], f"At time {time:.7g}.", label="concentration")
        spread = np.sqrt(maps.variance[row])
        page.map(space, spread, "Its uncertainty.", label="standard deviation", sensors=sensors)
