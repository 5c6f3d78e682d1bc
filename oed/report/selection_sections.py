"""What is special to a design from a Jacobian or an ensemble, in its report and `result.json`."""

from typing import Any

import numpy as np

from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.core.arrays import Mask, Vector
from oed.design.ensemble import AVERAGE_LABEL
from oed.design.ensemble_search import TOLERATED_OPTIMISM
from oed.design.selection import Selection
from oed.design.site_comparison import SiteComparison, parameter_errors
from oed.report.decision import Headline
from oed.report.figures import MUTED
from oed.report.page import Page
from oed.report.publisher import ASSUMPTIONS, OPENING, section, summary
from oed.report.ranking import draw_ranking, ranking_height
from oed.report.summaries import stored
from oed.report.wording import counted, number, sentence_case, with_unit

_SHRINKAGES = {
    "none": "None",
    "noise": "The noise's variance times 10",
    "diagonal": "Covariances shrunk towards their diagonal",
}


@section(Selection, order=ASSUMPTIONS - 1)
def add_realisations(page: Page, selection: Selection) -> None:
    """Say whether an ensemble is large enough, and how its figures were measured."""
    if (found := selection.validation) is None:
        return
    verdict = (
        f"are too few to support this budget. About {found.needed:,} would."
        if found.needed
        else "are enough to support this budget."
    )
    failed = f" {counted(len(found.failed), 'run')} failed." if found.failed else ""
    page.section(
        "Are there enough realisations?",
        f"The {found.realisations:,} realisations {verdict}{failed}",
    )
    page.text(
        "A search fits the accidents of an ensemble. So it was repeated in each of "
        f"{found.folds} folds, and the errors above are those of plain regression in the "
        "realisations that a fold had not seen. Without shrinkage, the variance that comes out is "
        f"{number(found.optimism)} times what the ensemble claims; up to {TOLERATED_OPTIMISM} "
        "counts as enough. A share of the gain is that of the folds' sites in the same place of "
        "the order; a negative one is lost in their scatter. What is lost without a site, or with "
        "its stand-in, comes from all the realisations, and serves only to rank them."
    )
    order = selection.data_worth.order[: len(found.frequency)]
    if order:
        page.table(
            ["Site", "Folds"],
            [[site, round(found.frequency[site] * found.folds)] for site in order],
            f"How many of the {found.folds} folds chose each site too. One that few chose owes its "
            "place to a few realisations, or has a near twin.",
            beside=True,
        )
    if len(found.held_out) > 1:
        page.table(
            ["Shrinkage", "Held-out error"],
            [
                [_SHRINKAGES[name] + " (used)" * (name == found.shrinkage), value]
                for name, value in found.held_out.items()
            ],
            f"The {selection.problem.criterion.label} for each way to steer the search.",
            beside=True,
        )


@section(LinearizedSetup, Selection | None, order=ASSUMPTIONS + 1)
def add_model_assumptions(page: Page, setup: LinearizedSetup, selection: Selection | None) -> None:
    """Add the prior, which noise was used, and what was taken as exact."""
    if selection is None:
        page.section("Assumptions")
    page.definitions(setup.assumptions())


@summary(Selection)
def realisations_summary(selection: Selection) -> dict[str, Any]:
    """Return an ensemble's cross-validation, or the average variance of a Jacobian's unknowns."""
    problem, sensors = selection.problem, selection.problem.sensors
    if selection.validation is not None:
        keys = "realisations failed folds shrinkage held_out optimism needed frequency"
        is_average = problem.criterion.label == AVERAGE_LABEL
        return {
            "average_variance": selection.value if is_average else None,
            "prior_average_variance": selection.prior_value if is_average else None,
            "ensemble": stored(selection.validation, keys),
        }
    if problem.jacobian is None or problem.prior is None:
        return {}
    rows = sensors.existing | np.isin(sensors.site, selection.sites)
    variance = before = problem.prior.variance().mean()
    if rows.any():
        readings = problem.jacobian[rows] / sensors.noise[rows, None]
        variance = parameter_errors(readings, problem.prior, 1, 0)[0]
    return {"average_variance": variance, "prior_average_variance": before}


@summary(LinearizedSetup)
def assumptions_summary(setup: LinearizedSetup) -> dict[str, Any]:
    """Return the assumptions in words."""
    return {"assumptions": setup.assumptions()}


@section(SiteComparison, order=OPENING)
def add_site_comparison(page: Page, comparison: SiteComparison) -> None:
    """Add how the first design does, and the figures of each."""
    page.answer = sites_answer(comparison)
    basis = "errors in held-out realisations" if comparison.held_out else "exact for the Jacobian"
    page.section("The designs", f"The figures are {basis}. 'first-order' is the greedy choice.")
    caption = "A mark for each design. The grey line is with the existing sensors alone."
    with page.plot(caption, height=ranking_height(comparison.designs)) as axes:
        draw_site_scores(axes, comparison)
    page.columns(sites_table(comparison))


def sites_answer(comparison: SiteComparison) -> str:
    """Say what the first design achieves, and how it stands among the others."""
    scores, (line, values, is_random) = comparison.designs, _figures(comparison)
    first, losses = scores[0], -values if line.is_gain else values
    of = f" of “{first.forecasts[0].name}”" if len(first.forecasts) == 1 else ""
    against = f", against {line.amount(line.before)} without it" * (len(first.forecasts) < 2)
    answer = f"With '{first.name}' the {line.label}{of} is {line.amount(line.after)}{against}."
    if count := int(is_random.sum()):
        beaten = (losses[0] < losses[is_random]).sum()
        answer += f" That is better than {beaten} of {counted(count, 'random design')}."
    best = int(np.argmin(np.where(is_random, np.inf, losses)))
    if losses[0] - losses[best] > 1e-3 * abs(losses[0]):
        answer += f" '{scores[best].name}' does better, with {line.amount(values[best])}."
    return answer


def sites_table(comparison: SiteComparison) -> dict[str, Any]:
    """Return the columns of the named designs, and of the median of the random ones."""
    scores, (line, values, is_random) = comparison.designs, _figures(comparison)

    def column(figures: Any) -> list[float]:
        figures = np.array(figures)
        return [*figures[~is_random], *([np.median(figures[is_random])] if is_random.any() else [])]

    names = [score.name for score in scores if score.kind != "random"]
    columns = {
        "Design": names + [f"random (median of {is_random.sum()})"] * bool(is_random.any()),
        "New sites": list(map(round, column([len(score.sites) for score in scores]))),
        sentence_case(line.axis_label): column(values),
    }
    for same in zip(*(score.forecasts for score in scores), strict=True):
        title = f"Std of {with_unit(same[0].name, same[0].unit)}"
        columns[title] = column([forecast.std_design for forecast in same])
    return columns


def draw_site_scores(axes: Any, comparison: SiteComparison) -> None:
    """Draw each design's figure, and today's."""
    line, values, _ = _figures(comparison)
    draw_ranking(axes, comparison.designs, values.tolist(), [None] * len(values), line.axis_label)
    axes.axvline(line.before, color=MUTED, linestyle="--")


def _figures(comparison: SiteComparison) -> tuple[Headline, Vector, Mask]:
    """Return the first design's headline, that figure for each design, and which are random."""
    before, is_gain = comparison.existing_value, comparison.is_gain
    lines = [
        Headline.over(score.forecasts, comparison.criterion, before, score.value, is_gain)
        for score in comparison.designs
    ]
    is_random = np.array([score.kind == "random" for score in comparison.designs])
    return lines[0], np.array([line.after for line in lines]), is_random


@summary(SiteComparison)
def site_comparison_summary(comparison: SiteComparison) -> dict[str, Any]:
    """Return each design's figures."""
    keys = "name kind sites value average_variance relative_error"
    forecast_keys = "name std_existing std_design error90"
    return {
        "pde_solves": 0,
        **stored(comparison, "warnings existing_value"),
        "designs": [
            stored(score, keys) | {"forecasts": [stored(f, forecast_keys) for f in score.forecasts]}
            for score in comparison.designs
        ],
    }
