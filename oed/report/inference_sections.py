"""The report of an inversion: the field, its uncertainty, and the fit to the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from oed.core.arrays import Vector
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.files.store.posterior_npz import PosteriorFields
from oed.inference.inversion import Inference
from oed.inference.laplace import LaplacePosterior
from oed.inference.residual_checks import Z90
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.whole_field import FieldSamples
from oed.report.assumptions import input_name
from oed.report.charts import plot_misses, plot_spectrum
from oed.report.decision import LITTLE
from oed.report.figures import MUTED
from oed.report.page import Page
from oed.report.publisher import DIAGNOSTICS, DIAGNOSTICS_TITLE, OPENING, section, summary
from oed.report.scene import Scene
from oed.report.wording import counted, number, percent


def add_inference(
    page: Page,
    problem: Problem | Scene,
    readings: Readings,
    inference: Inference,
    estimate: PosteriorFields | None = None,
) -> None:
    """Add the estimated field, its uncertainty, and how well it fits the readings."""
    add_estimate(page, Scene.of(problem), readings, inference, estimate)
    with page.folded(DIAGNOSTICS_TITLE):
        add_spectrum(page, inference)


@section(Scene, Readings, Inference, PosteriorFields | None, order=OPENING)
def add_estimate(
    page: Page,
    scene: Scene,
    readings: Readings,
    inference: Inference,
    estimate: PosteriorFields | None,
) -> None:
    """Add the answer, the maps, any other unknowns, and the fit to the readings."""
    estimate = estimate or PosteriorFields.of(inference.posterior)
    if inference.checks:
        readings = replace(readings, sensors=readings.sensors.replace(noise=inference.checks.noise))
    page.answer = page.answer or inference_answer(scene, readings, inference)
    page.warnings(inference.warnings)
    change = number(inference.average_variance)
    if np.isfinite(inference.prior_average_variance):
        change = f"{number(inference.prior_average_variance)} → {change}"
    page.facts(
        {
            "Readings": len(readings.values),
            "Average variance": change,
            "Typical miss / noise": number(_typical_miss(readings, inference.predicted), 2),
            "Converged": inference.converged,
        }
    )
    sensors = readings.sensors.replace(existing=False)
    kind = "most probable" if inference.adjustment is None else "expected"
    _map_estimate(page, scene, replace(readings, sensors=sensors), estimate.mean, kind)
    _list_unknowns(page, estimate)
    page.section("How sure it is", "" if scene.is_linear else _LAPLACE)
    after = "After: the posterior standard deviation."
    scene.map_uncertainty(page, estimate.variance, sensors, after)
    add_fit(page, readings, inference.predicted)
    _list_readings(page, readings, inference.predicted)


@section(Inference, order=DIAGNOSTICS)
def add_spectrum(page: Page, inference: Inference) -> None:
    """Add how the search for the most probable field ended, and the spectrum there."""
    if isinstance(inference.posterior, LaplacePosterior):
        steps = counted(inference.iterations, "Newton step")
        page.section("The inversion", f"It stopped after {steps}: {inference.reason}.")
        plot_spectrum(page, inference.posterior.eigenvalues)


@summary(Inference)
def teaching_summary(inference: Inference) -> dict[str, bool]:
    """Return whether the readings leave most of the field's variance."""
    return {"teaches_little": _teaches_little(inference)}


_LAPLACE = (
    "The posterior is approximated by a Gaussian around the most probable field (Laplace's "
    "method). Where the model is far from linear, that can understate the error."
)


def inference_answer(scene: Scene, readings: Readings, inference: Inference) -> str:
    """Say in a sentence or two what the data taught."""
    before, after = inference.prior_average_variance, inference.average_variance
    change = f"to {number(after)}"
    if np.isfinite(before):
        change = f"by {percent(1 - after / before)}, from {number(before)} {change}"
    miss = number(_typical_miss(readings, inference.predicted), 2)
    return (
        f"{'' if inference.converged else 'The inversion did not converge. '}"
        f"The {counted(len(readings.values), 'reading')} cut the average variance of the "
        f"{scene.uncertain_name} {change}. The estimate typically misses them by {miss} times "
        "their noise."
    ) + f" So they teach little of the {scene.quantity}." * _teaches_little(inference)


def _teaches_little(inference: Inference) -> bool:
    return bool(inference.average_variance > LITTLE * inference.prior_average_variance)


@section(PosteriorFields, FieldSamples | PosteriorSamples, order=OPENING + 2)
def add_sampled_unknowns(
    page: Page, estimate: PosteriorFields, samples: FieldSamples | PosteriorSamples
) -> None:
    """Add the other unknowns, by the mean and the spread of their chains."""
    _list_unknowns(page, estimate)


def _list_unknowns(page: Page, estimate: PosteriorFields) -> None:
    rows = []
    for record in estimate.unknowns:
        ends = record["mean"] + Z90 * record["std"] * np.array([0, -1, 1])
        kind = "offset"
        if record["kind"] == "multiplier":
            scale = 1.0 if record["value"] is None else record["value"] / record["estimate"]
            ends, kind = scale * np.exp(ends), "multiplier" if record["value"] is None else "value"
        name = input_name(record["name"]) + f", {record['part']}" * (record["part"] != "all")
        rows.append([name, kind, *ends, percent(record["std"] / record["prior_std"])])
    if rows:
        page.section("The other unknowns")
        page.table(["Unknown", "As its", "Estimate", "5%", "95%", "Std left of the prior's"], rows)


def add_fit(page: Page, readings: Readings, predicted: Vector) -> None:
    """Add a section that holds the predicted readings against the measured ones."""
    misses = _misses(readings, predicted)
    page.section("How well it fits the data")
    with page.plot("Each reading, as measured and as the estimate predicts it.") as axes:
        ends = [readings.values.min(), readings.values.max()]
        axes.plot(ends, ends, color=MUTED, linewidth=1)
        below = readings.censored
        axes.scatter(readings.values[~below], predicted[~below], s=18, zorder=3)
        if below.any():
            axes.scatter(
                readings.values[below], predicted[below], marker="<", label="below a limit"
            )
            axes.legend()
        axes.set(xlabel="measured", ylabel="predicted")
        axes.locator_params(nbins=5)
    caption = "Each miss, in units of its noise. Nearly all should lie within the band."
    plot_misses(page, misses, 2, caption, "(predicted - measured) / noise")


def _misses(readings: Readings, predicted: Vector) -> Vector:
    """A prediction misses a reading below a detection limit only by exceeding that limit."""
    misses = (predicted - readings.values) / readings.sensors.noise
    return np.where(readings.censored, np.maximum(misses, 0), misses)


def _typical_miss(readings: Readings, predicted: Vector) -> float:
    misses = _misses(readings, predicted)
    detected = misses if readings.censored.all() else misses[~readings.censored]
    return float(np.sqrt(np.mean(detected**2)))


def _map_estimate(page: Page, scene: Scene, readings: Readings, mean: Vector, kind: str) -> None:
    caption = f"The {kind} {scene.plain_field_name}, given the readings."
    scene.map_field(page, mean, caption, sensors=readings.sensors, layers=scene.layers)
    if np.ptp(scene.prior_mean) > 0:
        reach = float(np.abs(mean - scene.prior_mean).max()) or 1.0
        options: dict[str, Any] = {
            "label": f"change in {scene.uncertain_name}",
            "colours": "RdBu_r",
            "limits": (-reach, reach),
        }
        caption = "What the readings changed: the estimate less the prior mean."
        scene.map(page, mean - scene.prior_mean, caption, **options)


def _list_readings(page: Page, readings: Readings, predicted: Vector) -> None:
    sensors = readings.sensors
    misses = _misses(readings, predicted)
    columns: dict[str, Any] = {"Sensor": sensors.names}
    if sensors.scenario is not None:
        columns["Scenario"] = sensors.scenario
    if sensors.window is not None:
        columns["Time"] = [" to ".join(dict.fromkeys(f"{t:g}" for t in w)) for w in sensors.window]
    columns["Measured"] = [
        f"{'<' * int(below)}{value:.7g}"
        for value, below in zip(readings.values, readings.censored, strict=True)
    ]
    columns["Predicted"] = [f"{value:.7g}" for value in predicted]
    columns |= {"Noise": sensors.noise, "Miss / noise": [f"{miss:.2f}" for miss in misses]}
    rows = [[column[row] for column in columns.values()] for row in np.argsort(-np.abs(misses))]
    page.table(list(columns), rows, "Every reading, the worst fit first", fold=True)
