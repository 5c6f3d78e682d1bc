"""Reports that hold the Laplace posterior against a sampled one."""

from typing import Any

import numpy as np

from oed.core.sensors import Readings
from oed.design.laplace_check import LaplaceCheck
from oed.inference.sampling.whole_field import FieldSamples
from oed.report.figures import MUTED
from oed.report.maps import deviation
from oed.report.page import Page
from oed.report.publisher import OPENING, section
from oed.report.sampling_sections import plot_traces
from oed.report.scene import Scene
from oed.report.wording import counted, number, percent, with_error


@section(LaplaceCheck)
def add_laplace_check(page: Page, check: LaplaceCheck) -> None:
    """Add designs ranked by their sampled variance, beside their Laplace variance."""
    page.warnings(check.warnings)
    sets = counted(len(check.designs[0].sampled), "shared data set")
    caption = f"Average posterior variance over {sets}, with the chains' standard error"
    page.columns(laplace_table(check), caption)
    with page.plot("Each design on each data set. On the line, Laplace is right.") as axes:
        draw_laplace_check(axes, check)


def laplace_columns(check: LaplaceCheck) -> dict[str, Any]:
    """Return each design's means over the data sets, with the least sampled variance first."""
    scores = sorted(check.designs, key=lambda score: score.sampled.mean())
    return {
        "name": [score.name for score in scores],
        "sampled": [score.sampled.mean() for score in scores],
        "sampled_se": [np.linalg.norm(score.sampled_se) / len(score.sampled) for score in scores],
        "laplace": [score.laplace.mean() for score in scores],
        "ratio": [score.ratio for score in scores],
        "max_rhat": [score.max_rhat.max() for score in scores],
    }


def laplace_table(check: LaplaceCheck) -> dict[str, Any]:
    """Return the columns of the report's table."""
    found = laplace_columns(check)
    return {
        "Rank": range(1, len(check.designs) + 1),
        "Design": found["name"],
        "Sampled": list(map(with_error, found["sampled"], found["sampled_se"])),
        "Laplace": found["laplace"],
        "Its rank": np.argsort(np.argsort(found["laplace"], kind="stable")) + 1,
        "Sampled / Laplace": found["ratio"],
        "Largest R-hat": [f"{rhat:.3f}" for rhat in found["max_rhat"]],
    }


def laplace_answer(check: LaplaceCheck) -> str:
    """Say how far Laplace is from sampling, and whether the two choose the same design."""
    found = laplace_columns(check)
    ratio = number(sum(found["sampled"]) / sum(found["laplace"]))
    answer = (
        f"{'' if check.converged else 'The chains have not converged. '}"
        f"The sampled variance is {ratio} times Laplace's."
    )
    if len(check.designs) == 1:
        return answer
    best, chosen = found["name"][0], found["name"][np.argmin(found["laplace"])]
    if best == chosen:
        return f"{answer} Both put '{best}' first."
    return f"{answer} Sampling puts '{best}' first, and Laplace '{chosen}'."


def draw_laplace_check(axes: Any, check: LaplaceCheck) -> None:
    """Draw each posterior's sampled variance against Laplace's."""
    values = np.concatenate([[score.sampled, score.laplace] for score in check.designs])
    ends = [values.min(), values.max()]
    axes.plot(ends, ends, color=MUTED, linewidth=1)
    for score in check.designs:
        axes.errorbar(score.laplace, score.sampled, score.sampled_se, fmt="o", label=score.name)
    axes.set(xlabel="Laplace variance", ylabel="sampled variance")
    axes.legend()


@section(Scene, Readings, FieldSamples, order=OPENING)
def add_field_samples(page: Page, scene: Scene, readings: Readings, samples: FieldSamples) -> None:
    """Add the sampled mean and spread of one posterior, beside Laplace's."""
    page.answer = page.answer or field_answer(scene, samples)
    page.warnings(samples.warnings)
    page.facts(
        {
            "Sampled variance": with_error(samples.average_variance, samples.average_variance_se),
            "Laplace variance": samples.laplace_average_variance,
            "Largest R-hat": f"{samples.max_rhat:.3f}",
            "Effective draws": round(samples.least_effective_size),
            "Converged": samples.converged,
        }
    )
    sensors, name = readings.sensors.replace(existing=False), scene.field_name
    means = {"The sampled mean.": samples.mean, "The MAP point.": samples.laplace_mean}
    spreads = {
        "The sampled standard deviation.": deviation(samples.variance),
        "Laplace's standard deviation.": np.sqrt(samples.laplace_variance),
    }
    page.section(f"The {name}, by sampling and by Laplace")
    for pair, label, colours in (
        (means, name, "cividis"),
        (spreads, "standard deviation", "viridis"),
    ):
        both = np.concatenate(list(pair.values()))
        options = {"label": label, "colours": colours, "limits": (both.min(), both.max())}
        for caption, values in pair.items():
            scene.map(page, values, caption, sensors=sensors, **options)
    page.section("The chains", f"They accepted {percent(samples.acceptance)} of their proposals.")
    plot_traces(page, "the squared distance from the MAP point", samples.draws["distance"])


def field_answer(scene: Scene, samples: FieldSamples) -> str:
    """Say how far Laplace is from the sampled posterior."""
    sampled = with_error(samples.average_variance, samples.average_variance_se)
    return (
        f"{'' if samples.converged else 'The chains have not converged. '}"
        f"The sampled average variance of the {scene.field_name} is {sampled}, where Laplace's "
        f"method gives {number(samples.laplace_average_variance)}."
    )
