"""How designs fare against each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oed.core.problem import Problem
from oed.design.results import Comparison, Score
from oed.report.decision import LITTLE
from oed.report.page import Page
from oed.report.publisher import OPENING, section
from oed.report.ranking import design_groups, draw_ranking, ranking_height
from oed.report.scene import Scene
from oed.report.wording import counted, number, percent, sentence_case, with_error, with_unit

_REAL_ERROR = "mean forecast error"
_BASELINES = {
    "random": "Random layouts are drawn from the candidates, under the same constraints.",
    "space-filling": "The space-filling one spreads its sensors evenly.",
    "first-order": "The first-order one adds sensors one by one, with the model linearised at the "
    "prior mean, as is usual in groundwater work.",
}


@section(Scene, Comparison)
def add_comparison(page: Page, problem: Problem | Scene, comparison: Comparison) -> None:
    """Add the scatter of error against variance, the table of scores, and any true field."""
    scene, scores = Scene.of(problem), comparison.designs
    page.answer = page.answer or comparison_answer(scene, comparison)
    page.warnings(comparison.warnings)
    quick = comparison.basis == "frozen"
    heading = "A quick comparison, on the linearised model" if quick else "The comparison"
    page.section(heading, _method(scene, comparison))
    _plot_ranking(page, scene, scores)
    if scores[0].forecast_error is None:
        _plot_scatter(page, scores, " Linearised model." if quick else "")
    else:
        _list_forecasts(page, scores)
    caption = (
        "A relative error of 1 is no better than the prior mean. The squared error is near the "
        "average variance where the Gaussian approximation holds."
    )
    if comparison.draws > 1:
        caption += (
            " ± is one standard error; for a difference, that of the draw-by-draw difference."
        )
    page.table(*score_rows(scene, scores), caption)
    randoms = _ranked_randoms(scene, scores)
    if len(randoms) > 2:
        rows = [_row(scene, score.name, score, scores[0]) for score in randoms]
        page.table(_columns(scene, scores[0]), rows, "Every random layout", fold=True)
    if comparison.truth is not None and comparison.estimate is not None:
        _add_truth(page, scene, comparison)


def score_rows(scene: Scene, scores: Sequence[Score]) -> tuple[list[str], list[list[Any]]]:
    """Return the titles and rows of a table of the named designs, and of two random ones."""
    rows = [_row(scene, score.name, score, scores[0]) for score in scores if score.kind != "random"]
    if randoms := _ranked_randoms(scene, scores):
        picks = {"best": randoms[0], "median": randoms[len(randoms) // 2]}
        rows += [_row(scene, f"{word} random", pick, scores[0]) for word, pick in picks.items()]
    return _columns(scene, scores[0]), rows


def comparison_answer(scene: Scene, comparison: Comparison) -> str:
    """Say in a sentence or two how the best given design did."""
    given = [score for score in comparison.designs if score.kind == "given"]
    given = given or list(comparison.designs)
    best = min(given, key=lambda score: _loss(scene, score))
    basis = "the true field" if comparison.basis == "truth" else counted(comparison.draws, "draw")
    subject = f"'{best.name}'"
    if len(given) > 1:
        subject += f" is the best of the {len(given)} given designs. It"
    sentences = [
        f"On {basis}, {subject} {_outcome(scene, best)}.",
        verdict(scene, comparison, best),
    ]
    if teaches_little(scene, comparison):
        sentences.append("Even so, the readings would teach little.")
    return " ".join(filter(None, sentences))


def teaches_little(scene: Scene, comparison: Comparison) -> bool | None:
    """Whether every given design leaves most of the field's variance, if that is the criterion."""
    if not scene.is_average_variance:
        return None
    given = [score for score in comparison.designs if score.kind == "given"]
    before = comparison.prior_average_variance
    return all(max(s.average_variance / before, s.relative_error**2) > LITTLE for s in given)


def _outcome(scene: Scene, score: Score) -> str:
    """Return what a design achieves, with the error that came out beside what was stated."""
    if len(score.forecasts) == 1:
        forecast = score.forecasts[0]
        if forecast.error90 is None:
            miss = f"{number(forecast.mean_error)} {forecast.unit}".strip()
            return f"misses “{forecast.name}” by {miss} on average"
        miss = f"{number(forecast.error90)} {forecast.unit}".strip()
        return f"gets “{forecast.name}” to within {miss} nine times in ten"
    if score.forecast_error is not None:
        return f"has a {_REAL_ERROR} of {number(score.forecast_error)}"
    text = f"brings {scene.goal} to {scene.amount(score.value)}"
    came_out = f", where the squared error that came out is {number(score.squared_error)}"
    return text + came_out * scene.is_average_variance


def _figure(score: Score) -> tuple[float, float, float | None]:
    """Return what ranks a design, its difference from the first, and that one's standard error."""
    if score.forecast_error is None:
        return score.value, score.value_gap, score.value_gap_se
    return score.forecast_error, score.forecast_error_gap or 0.0, score.forecast_error_gap_se


def _measure(scene: Scene, score: Score) -> str:
    return scene.measure if score.forecast_error is None else _REAL_ERROR


def verdict(scene: Scene, comparison: Comparison, score: Score, opening: str = "It") -> str:
    """Say how one design stands among the random ones, if there are any."""
    randoms = _ranked_randoms(scene, comparison.designs)
    if not randoms:
        return ""
    beaten = sum(_loss(scene, other) > _loss(scene, score) for other in randoms)
    share = "all" if beaten == len(randoms) else f"{beaten} of"
    margin = advantage(scene, score, randoms)
    if len(randoms) == 1:
        return f"{opening} does {margin} than the one random layout."
    return (
        f"{opening} beats {share} {counted(len(randoms), 'random layout')}, "
        f"and does {margin} than a typical one."
    )


def margins(scene: Scene, comparison: Comparison) -> dict[str, str]:
    """Return how the first design stands against each kind of baseline, as headline figures."""
    first, basis = comparison.designs[0], " (quick test)" * (comparison.basis == "frozen")
    facts = {}
    for kind in _BASELINES:
        baselines = [score for score in comparison.designs if score.kind == kind]
        if baselines:
            _, gap, error = _figure(baselines[0])
            close = len(baselines) == 1 and abs(gap) < 2 * (error or 0)
            margin = advantage(scene, first, baselines)
            facts[f"Against {kind}{basis}"] = "too close to call" if close else margin
    return facts


def advantage(scene: Scene, score: Score, others: Sequence[Score]) -> str:
    """Return, say, '12% better', against the median of other designs."""
    typical = float(np.median([_loss(scene, other) for other in others]))
    gain = (typical - _loss(scene, score)) / abs(typical) if typical else 0
    if abs(gain) < 5e-4:
        return "no better"
    return f"{percent(abs(gain))} {'better' if gain > 0 else 'worse'}"


def _loss(scene: Scene, score: Score) -> float:
    return _figure(score)[0] * (-1 if scene.is_gain else 1)


def _ranked_randoms(scene: Scene, scores: Sequence[Score]) -> list[Score]:
    randoms = [score for score in scores if score.kind == "random"]
    return sorted(randoms, key=lambda score: _loss(scene, score))


def _method(scene: Scene, comparison: Comparison) -> str:
    draws = counted(comparison.draws, "fresh draw")
    linearised = f"The model is linearised at each of {draws}, and not inverted, so this is only"
    opening = {
        "frozen": "The model is linear, so these figures are exact."
        if scene.is_linear
        else f"{linearised} a first look. The command oed compare runs full inversions.",
        "draws": f"Every design is scored by full inversions of the same {draws} from the prior, "
        "which no design was trained on.",
        "truth": "Every design is scored by a full inversion of data from one true field. One "
        "field proves little: errors, above all, may rank differently on the next.",
    }[comparison.basis]
    kinds = {score.kind for score in comparison.designs}
    return " ".join([opening, *(text for kind, text in _BASELINES.items() if kind in kinds)])


def _plot_scatter(page: Page, scores: Sequence[Score], remark: str) -> None:
    if not np.isfinite([score.relative_error for score in scores]).any():
        return
    caption = "Error against variance, a mark for each design. Lower left is better."
    with page.plot(caption + remark, height=3.8) as axes:
        groups, handles = design_groups(scores), []
        for _, members, style in groups:
            points = [(scores[at].average_variance, scores[at].relative_error) for at in members]
            handles.append(axes.scatter(*zip(*points, strict=True), **style))
        axes.set(xlabel="average variance", ylabel="relative error of the estimate")
        axes.locator_params(nbins=6)
        labels = [label for label, _, _ in groups]
        axes.figure.legend(handles, labels, loc="outside lower center", ncols=2)


def _plot_ranking(page: Page, scene: Scene, scores: Sequence[Score]) -> None:
    if len(scores) < 2:
        return
    side = "Right" if scene.is_gain else "Left"
    caption = f"The {_measure(scene, scores[0])} of each design. {side} is better."
    if any(_figure(score)[2] for score in scores):
        caption += f" A bar is two standard errors of the difference from '{scores[0].name}'."
    with page.plot(caption, height=ranking_height(scores)) as axes:
        draw_scores(axes, scene, scores)


def draw_scores(axes: Any, scene: Scene, scores: Sequence[Score]) -> None:
    """Draw what ranks each design, with its standard error."""
    values, _, errors = zip(*map(_figure, scores), strict=True)
    draw_ranking(axes, scores, values, errors, _measure(scene, scores[0]))


def _list_forecasts(page: Page, scores: Sequence[Score]) -> None:
    rows = [
        (score.name, with_unit(each.name, each.unit), each.error90, each.rms_error, each.std)
        for score in scores
        for each in (score.forecasts if score.kind != "random" else ())
    ]
    columns = ["Design", "Forecast", "90% error", "RMS error", "Linearised std"]
    caption = (
        "The errors that came out, beside the standard deviation that an inversion would state. "
        "Where the two differ, trust the errors."
    )
    page.table(columns, rows, caption, fold=None)


def _columns(scene: Scene, first: Score) -> list[str]:
    variance = [] if scene.is_average_variance else ["Average variance"]
    return [
        *(
            "Design",
            "Sensors",
            sentence_case(_measure(scene, first)),
            f"Difference from '{first.name}'",
        ),
        *(*variance, "Relative error", "Squared error", "Not converged"),
    ]


def _row(scene: Scene, name: str, score: Score, first: Score) -> list[Any]:
    variance = with_error(score.average_variance, score.average_variance_se)
    value, difference, error = _figure(score)
    gap = "+" * bool(difference > 0) + with_error(difference, error)
    return [
        *(name, len(score.sensors.site_names)),
        variance if scene.is_average_variance else value,
        "" if score is first else gap,
        *([] if scene.is_average_variance else [variance]),
        *(with_error(score.relative_error, score.relative_error_se), score.squared_error),
        score.unconverged,
    ]


def _add_truth(page: Page, scene: Scene, comparison: Comparison) -> None:
    truth, first = np.asarray(comparison.truth), comparison.designs[0]
    page.section("The true field and its estimate")
    options: dict[str, Any] = {"limits": (truth.min(), truth.max())}
    scene.map_field(page, truth, "The true field.", **options)
    caption = f"The most probable field, given the readings of '{first.name}'."
    sensors = scene.with_existing(first.sensors)
    scene.map_field(page, comparison.estimate, caption, sensors=sensors, **options)


@section(Scene, Comparison, order=OPENING)
def add_given_designs(page: Page, scene: Scene, comparison: Comparison) -> None:
    """Add the headline figures, a map of each given design, and what the first leaves unknown."""
    first = comparison.designs[0]
    page.facts({f"{sentence_case(_measure(scene, first))} of '{first.name}'": _figure(first)[0]}
               | margins(scene, comparison))  # fmt: skip
    for score in [score for score in comparison.designs if score.kind == "given"][:4]:
        caption = f"'{score.name}': {counted(len(score.sensors.site_names), 'sensor')}."
        where: dict[str, Any] = {"candidates": scene.candidates, "layers": scene.layers}
        scene.map(page, None, caption, sensors=score.sensors, names=True, **where)
    if comparison.posterior_variance is not None:
        page.section("What is left uncertain")
        after = f"The posterior standard deviation with '{first.name}'."
        sensors = scene.with_existing(first.sensors)
        scene.map_uncertainty(page, comparison.posterior_variance, sensors, after)
