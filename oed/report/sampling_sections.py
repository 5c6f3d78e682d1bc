"""The report of a sampled posterior: quantile bands, hyper-parameters and the chains' health."""

from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.inference.sampling.chain_statistics import evenly, scalars
from oed.inference.sampling.samples import PosteriorSamples
from oed.priors.hyper import Jeffreys
from oed.report.charts import whole_ticks
from oed.report.figures import ACCENT, MUTED, PALETTE
from oed.report.inference_sections import add_fit
from oed.report.page import Page
from oed.report.publisher import OPENING, section
from oed.report.scene import Scene
from oed.report.wording import counted, duration, number, percent

_LABELS = {
    "range": "range",
    "variance": "variance of the field",
    "noise_variance": "noise variance",
}
_SAMPLERS = {
    "surrogate": "The chains ran on a polynomial chaos surrogate of the model.",
    "model": "The chains ran on the true model.",
    "corrected": "The chains ran on a polynomial chaos surrogate, and the true model accepted or "
    "undid each move. So the surrogate's error costs time, but does not bias the result.",
}
_SHOWN_COORDINATES = 8
_SECTION_POINTS = 200


@section(Scene, Readings, PosteriorSamples, order=OPENING)
def add_samples(
    page: Page,
    problem: Problem | Scene,
    readings: Readings,
    samples: PosteriorSamples,
    truth: Vector | None = None,
) -> None:
    """Add the field's quantiles, each prior beside its posterior, and the checks."""
    scene = Scene.of(problem)
    page.answer = page.answer or samples_answer(scene, samples)
    page.warnings(samples.warnings)
    before, after = number(samples.prior_average_variance), number(samples.average_variance)
    page.facts(
        {
            "Readings": len(readings.values),
            "Average variance": f"{before} → {after}",
            "Largest R-hat": f"{samples.max_rhat:.3f}",
            "Effective draws": round(samples.least_effective_size),
            "Converged": samples.converged,
        }
    )
    _add_field(page, scene, readings, samples, truth)
    _add_hyper_parameters(page, readings, samples)
    _add_coordinates(page, samples)
    if len(readings.values):
        add_fit(page, readings, samples.predicted)
    _add_checks(page, samples)


def samples_answer(scene: Scene, samples: PosteriorSamples) -> str:
    """Say in a few sentences what the data taught."""
    sentences = [
        *([] if samples.converged else ["The chains have not converged."]),
        f"The readings take the average variance of the {scene.field_name} from "
        f"{number(samples.prior_average_variance)} to {number(samples.average_variance)}.",
    ]
    if "range" in samples.draws:
        low, high = map(number, np.quantile(samples.draws["range"], [0.05, 0.95]))
        sentences.append(f"With 90% probability its range lies between {low} and {high}.")
    return " ".join(sentences)


def draw_bands(axes: Any, position: Vector, quantiles: Matrix, prior: Matrix) -> None:
    """Draw the posterior's median and its 50% and 90% bands, within the prior's 90% band."""
    axes.fill_between(position, *prior[[0, 4]], color=MUTED, alpha=0.15, lw=0, label="prior, 90%")
    for pair, alpha, label in (([0, 4], 0.25, "90%"), ([1, 3], 0.45, "50%")):
        axes.fill_between(
            position, *quantiles[pair], color=PALETTE[0], alpha=alpha, lw=0, label=label
        )
    axes.plot(position, quantiles[2], color=PALETTE[0], label="median")


def plot_traces(page: Page, name: str, chains: Matrix) -> None:
    """Add the paths of the first few chains."""
    caption = f"Some chains of {name}. They should overlap, with no drift."
    with page.plot(caption, wide=True, height=2.4) as axes:
        shown = evenly(chains.shape[1], 500)
        axes.plot(shown, chains[:4, shown].T, linewidth=0.7, alpha=0.8)
        axes.set(xlabel="draw")


def _add_field(
    page: Page, scene: Scene, readings: Readings, samples: PosteriorSamples, truth: Vector | None
) -> None:
    points, name = scene.space.points, scene.field_name
    page.section(f"The {name}")
    nodes, axis = _middle_line(points)
    where = "" if points.shape[1] == 1 else " along a line through the middle of the domain"
    with page.plot(f"Quantile bands of the {name}{where}.", wide=True) as axes:
        position = points[nodes, axis]
        draw_bands(axes, position, samples.quantiles[:, nodes], samples.prior_quantiles[:, nodes])
        if truth is not None:
            axes.plot(position, truth[nodes], color=ACCENT, linestyle="--", label="truth")
        axes.set(xlabel=[*scene.axis_names, "time"][axis], ylabel=name)
        axes.legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))
    if points.shape[1] == 1:
        return
    sensors = readings.sensors.replace(existing=False)
    limits = (samples.quantiles[0].min(), samples.quantiles[-1].max())
    options: dict[str, Any] = {"label": name, "colours": "cividis", "limits": limits}
    scene.map(page, samples.quantiles[2], "The median.", sensors=sensors, **options)
    scene.map(
        page, np.sqrt(samples.variance), "The standard deviation.", label="standard deviation"
    )
    scene.map(page, samples.quantiles[0], "The 5% quantile at each point.", **options)
    scene.map(page, samples.quantiles[-1], "The 95% quantile at each point.", **options)


def _middle_line(points: Matrix) -> tuple[Vector, int]:
    """Return the nodes nearest to the line through the centre along the longest axis."""
    axis = int(np.argmax(np.ptp(points, axis=0)))
    if points.shape[1] == 1:
        return np.argsort(points[:, 0]), axis
    from scipy.spatial import cKDTree

    line = np.tile(points[cKDTree(points).query(points.mean(axis=0))[1]], (_SECTION_POINTS, 1))
    line[:, axis] = np.linspace(points[:, axis].min(), points[:, axis].max(), _SECTION_POINTS)
    nodes = np.unique(cKDTree(points).query(line)[1])
    return nodes[np.argsort(points[nodes, axis])], axis


def _add_hyper_parameters(page: Page, readings: Readings, samples: PosteriorSamples) -> None:
    names = [name for name in _LABELS if name in samples.draws]
    if not names:
        return
    page.section(
        "The hyper-parameters",
        "Where a posterior looks like its prior, the readings say little of that quantity.",
    )
    levels, family = np.linspace(0, 1, 2001)[1:-1], samples.basis.family
    law = samples.settings.noise_law()
    stated = np.mean(readings.sensors.noise**2) if len(readings.values) else 1.0
    priors = {
        "range": family.range.quantile(levels).reshape(len(levels), -1)[:, 0],
        "variance": family.variance_at(levels),
        "noise_variance": stated * law.quantile(levels) if isinstance(law, Jeffreys) else levels,
    }
    rows = []
    for name in names:
        draws, prior = samples.draws[name].ravel(), priors[name]
        ends = np.quantile(draws, [0.001, 0.995])
        if name != "noise_variance":
            ends = np.array([min(ends[0], prior[0]), max(ends[1], np.quantile(prior, 0.99))])
        with page.plot(f"The {_LABELS[name]}, before and after.", height=2.8) as axes:
            _draw_density(axes, draws, ends)
            inside = (prior >= ends[0]) & (prior <= ends[1])
            axes.plot(
                prior[inside], np.gradient(levels, prior)[inside], color=ACCENT, label="prior"
            )
            axes.set(xlabel=_LABELS[name], ylabel="density")
            axes.locator_params(nbins=5)
            axes.legend()
        spans = (np.quantile(values, [0.05, 0.5, 0.95]) for values in (prior, draws))
        rows.append([_LABELS[name], *(_span(*quantiles) for quantiles in spans)])
    page.table(["Quantity", "Prior", "Posterior"], rows, "Medians, with 90% intervals")


def _span(low: float, middle: float, high: float) -> str:
    return f"{number(middle)} ({number(low)} to {number(high)})"


def _draw_density(axes: Any, draws: Vector, ends: Any) -> None:
    counts, edges = np.histogram(draws, 40, tuple(ends))
    density = counts / (len(draws) * np.diff(edges))
    axes.stairs(density, edges, fill=True, color=PALETTE[0], alpha=0.6, label="posterior")


def _add_coordinates(page: Page, samples: PosteriorSamples) -> None:
    eta = samples.draws["eta"].reshape(-1, samples.basis.size)
    page.section(
        "What the readings taught",
        "The field is a sum of modes, from the broadest to the finest. Each has a coordinate that "
        "is standard normal beforehand. Its information gain is the Kullback-Leibler divergence "
        "of its posterior from that prior.",
    )
    with page.plot("The information gained by each coordinate.") as axes:
        axes.bar(np.arange(1, eta.shape[1] + 1), np.nan_to_num(samples.information, posinf=0.0))
        axes.set(xlabel="coordinate", ylabel="information gain (nats)")
        whole_ticks(axes)
    with page.plot("The leading coordinates: each posterior, and the prior in red.") as axes:
        shown = eta[:, :_SHOWN_COORDINATES].T
        edges = np.linspace(min(-3.5, shown.min()), max(3.5, shown.max()), 71)
        for row, draws in enumerate(shown, start=1):
            density = np.histogram(draws, edges, density=True)[0]
            scale = 0.85 / max(density.max(), 0.4)
            normal = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
            axes.stairs(
                row - scale * density, edges, baseline=row, fill=True, color=PALETTE[0], alpha=0.6
            )
            axes.plot(edges, row - scale * normal, color=ACCENT, linewidth=0.9)
        axes.set(xlabel="value", ylabel="coordinate", yticks=np.arange(1, len(shown) + 1))
        axes.invert_yaxis()


def _add_checks(page: Page, samples: PosteriorSamples) -> None:
    settings, audit, surrogate = samples.settings, samples.audit, samples.surrogate
    page.section(
        "How far to trust it",
        f"{_SAMPLERS[settings.sampler]} {counted(settings.chains, 'chain')} kept "
        f"{counted(settings.draws, 'draw')} each, and accepted {percent(samples.acceptance)} of "
        "their moves.",
    )
    omitted = samples.basis.representation_error()[-1] ** 2
    rows = [
        [f"Prior variance outside the {counted(samples.basis.size, 'mode')}", percent(omitted)],
        ["Its effect on the readings, over the noise", number(audit.truncation_error, 2)],
        ["Stretching of the coordinates (1 is none)", number(samples.stretching)],
    ]
    if surrogate is not None:
        built = f"{surrogate.terms:,} terms, {surrogate.runs:,} runs, {duration(surrogate.seconds)}"
        rows += [
            ["Surrogate", built],
            ["Its relative error on held-out runs", number(surrogate.error, 2)],
            ["The same, over the stated noise", number(surrogate.error_over_noise, 2)],
            ["Its error at posterior draws, over the noise", number(audit.surrogate_error, 2)],
            ["Draws beyond the held-out runs", percent(audit.beyond or 0.0)],
        ]
    page.table(["Check", "Result"], rows)
    chains, sizes = dict(scalars(samples.draws)), samples.effective_size
    slowest = min(sizes, key=sizes.__getitem__)
    plot_traces(page, f"{slowest}, which mixes most slowly", chains[slowest])
    every = [
        [name, values.mean(), values.std(), f"{samples.rhat[name]:.3f}", round(sizes[name])]
        for name, values in chains.items()
    ]
    columns = ["Quantity", "Mean", "Std", "R-hat", "Effective draws"]
    page.table(columns, every, "Every quantity that was sampled", fold=True)
