"""From the outcomes of a comparison to its scores and its warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oed.core.arrays import Indices, Matrix
from oed.core.errors import ComputationError
from oed.core.problem import Problem
from oed.design.calibration import NONLINEAR, bound90, field_warning, forecast_warning
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.outcomes import Outcomes, failure_warning, mean_and_error
from oed.design.results import Basis, Comparison, ForecastScore, Score
from oed.design.scoring import Scorer
from oed.inference.prior_fit import is_fitted

# A truth's squared distance from the mean, or the mesh's squared error in the readings, counts as
# a cause beyond this factor of what the prior or the noise allows.
_SUSPECT = 2.0


def summarise(
    scorer: Scorer,
    outcomes: Outcomes,
    basis: Basis,
    solves: int,
    seconds: float,
    cause: str | None = None,
) -> Comparison:
    """Score each design, and pair it draw by draw with the first.

    Args:
        cause: What to say if the first design's errors belie its variance. None if they cannot.
    """
    problem, space, truth = scorer.problem, scorer.problem.prior.space, scorer.truth
    variance, squared = (outcomes.column(key) / space.volume for key in ("trace", "squared_error"))
    whole = problem.noise.with_unresolved
    variance, squared = (
        whole(variance),
        squared if truth and truth.squared_error else whole(squared),
    )
    value = outcomes.column("psi") * problem.criterion.scale(space)
    relative, unconverged = outcomes.column("relative_error"), outcomes.column("unconverged")
    scores = [
        Score(
            entry.name,
            entry.kind,
            entry.sensors,
            *mean_and_error(variance[n]),
            *mean_and_error(variance[n] - variance[0]),
            *mean_and_error(relative[n]),
            *mean_and_error(relative[n] - relative[0]),
            float(squared[n].mean()),
            float(value[n].mean()),
            *mean_and_error(value[n] - value[0]),
            int(unconverged[n].sum()),
            mean_and_error(squared[n])[1],
        )
        for n, entry in enumerate(scorer.entries)
    ]
    warnings, failed = [], len(outcomes.failures)
    if isinstance(problem.criterion, ForecastVariance) and basis != "frozen":
        errors, stated = outcomes.column("forecast_error"), outcomes.column("forecast_variance")
        titles = problem.criterion.titles(errors.shape[1], problem.schedule)
        scores = _with_forecasts(scores, titles, errors, stated, failed)
        for n, (name, _) in enumerate(titles if cause else ()):
            warnings += forecast_warning(name, stated[0, n], errors[0, n], cause or "")
    if cause:
        warnings += field_warning(f"'{scores[0].name}'", variance[0], squared[0], cause)
    draws = variance.shape[1]
    warnings += _warnings(problem, scores, draws, basis)
    if basis != "frozen":  # A design's own warning counts the failures of its quick comparison.
        warnings += failure_warning(
            {"comparison": outcomes.failures}, bounded=bool(scores[0].forecasts)
        )
    return Comparison(
        designs=tuple(scores),
        basis=basis,
        draws=draws,
        prior_average_variance=float(
            whole(outcomes.column("prior_trace")[0].mean() / space.volume)
        ),
        posterior_variance=outcomes.field("variance", space),
        truth=truth.field if truth else None,
        estimate=outcomes.field("estimate", space) if truth else None,
        warnings=tuple(warnings),
        pde_solves=solves,
        seconds=seconds,
        failed_draws=failed,
    )


def likely_cause(scorer: Scorer) -> str | None:
    """Say why errors would belie the stated variance, and what to try. None if it is exact."""
    problem, truth = scorer.problem, scorer.truth
    if truth is None:
        return None if problem.is_linear else NONLINEAR
    draw, rows, causes = scorer.draw(0), scorer.entries[0].rows, []
    width = np.nan_to_num(scorer.spread(draw)) ** 2 / draw.prior.trace()
    fit, mesh = _remedies(problem)
    if not 1 / _SUSPECT < width < _SUSPECT:
        causes.append(
            f"the true field lies {width**0.5:.2g} times as far from the prior's mean as the prior "
            f"expects: check `prior.mean` and `prior.std`, or {fit}"
        )
    if (miss := _mesh_error(scorer, rows)) > _SUSPECT:
        causes.append(
            f"the mesh's error in the readings is {miss**0.5:.2g} times their noise: {mesh}"
        )
    if not causes:
        return (
            "One field can do that by chance. Otherwise the likely cause is ground that is rougher "
            f"or smoother than the prior: try another `prior.range`, or {fit}."
        )
    return f"The likely cause is that {'. Also, '.join(causes)}."


def _remedies(problem: Problem) -> tuple[str, str]:
    """Return what to do of a wrong prior, and of a coarse mesh, that is not done already."""
    return (
        "fit the prior to ground that is more like this"
        if is_fitted(problem.prior)
        else "estimate the prior with `prior.fit`",
        "allow for it with `model.error`, or raise `domain.cells`"
        if problem.noise.model_error is None
        else "raise `model.error_refine` or `domain.cells`",
    )


def _mesh_error(scorer: Scorer, rows: Indices) -> float:
    """Return the mean square of the finer model's readings less the problem's, over the noise."""
    truth = scorer.truth
    if truth is None or truth.model is None:
        return 0.0
    try:
        coarse = scorer.forward(scorer.draw(0).field).readings
    except ComputationError:  # The inversions never need the model at so rough a field.
        return 0.0
    miss = scorer.experiment(0).data - scorer.errors(0) - coarse - scorer.noise.mean
    return float(np.mean((miss[rows] / scorer.noise.std[rows]) ** 2))


def _with_forecasts(
    scores: Sequence[Score],
    titles: Sequence[tuple[str, str]],
    errors: Matrix,
    variances: Matrix,
    failed: int,
) -> list[Score]:
    """Add the real errors, which are by design, forecast and draw, to the scores."""
    distances, scored = np.linalg.norm(errors, axis=1), []
    for score, own, stated, distance in zip(scores, errors, variances, distances, strict=True):
        forecasts = tuple(
            ForecastScore(
                name,
                unit,
                std=float(np.sqrt(stated[n].mean())),
                rms_error=float(np.sqrt(np.mean(own[n] ** 2))),
                mean_error=float(np.abs(own[n]).mean()),
                error90=bound[0] if (bound := bound90(own[n], failed)) else None,
            )
            for n, (name, unit) in enumerate(titles)
        )
        mean, se = mean_and_error(distance)
        gap, gap_se = mean_and_error(distance - distances[0])
        scored.append(
            replace(
                score,
                forecast_error=mean,
                forecast_error_se=se,
                forecast_error_gap=gap,
                forecast_error_gap_se=gap_se,
                forecasts=forecasts,
            )
        )
    return scored


def _warnings(problem: Problem, scores: Sequence[Score], draws: int, basis: Basis) -> list[str]:
    warnings, first = [], scores[0]
    if basis == "truth" and first.relative_error > 1:
        keys = {"`prior.fit`": is_fitted(problem.prior), "`model.error`": problem.noise.model_error}
        untried = " and ".join(key for key, is_set in keys.items() if not is_set)
        advice = f"Try {untried}." if untried else "Where readings teach little, chance does that."
        warnings.append(
            f"The estimate from '{first.name}' is further from the true field than the prior mean "
            f"is, so these readings mislead. {advice}"
        )
    if unconverged := sum(score.unconverged for score in scores):
        warnings.append(
            f"{unconverged} of {draws * len(scores)} inversions did not converge to a minimum. "
            "They are included at the best field that was found, and counted for each design."
        )
    sizes = {len(score.sensors.site_names) for score in scores if score.kind == "given"}
    if len(sizes) > 1:
        warnings.append(
            f"The given designs differ in size. Any baselines have the size of '{first.name}', or "
            "the same money if only that limits the design."
        )
    return warnings
