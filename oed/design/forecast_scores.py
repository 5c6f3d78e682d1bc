"""How well each forecast is known: beforehand, with the existing sensors, and with a design."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from oed.core.arrays import Mask, Matrix
from oed.core.capabilities import solve_bytes_of
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.design.calibration import FEWEST_TRUTHS, bound90, forecast_warning
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.linearized_forecasts import ForecastAtTruth, score_linear_forecasts
from oed.design.linearized_scores import has_one_jacobian
from oed.design.outcomes import Outcomes, Record, TruthBatch, collect
from oed.design.results import ForecastUncertainty
from oed.design.scoring import Scorer
from oed.parallel.tally import tally
from oed.parallel.team import Team

_TRUTHS = 400
# The cost of a truth is judged from this many, or from twice `samples` if that is fewer.
_FIRST_TRUTHS = 40
# What the truths may cost by default, in solves times nodes: a few minutes of one core.
_WORK = 1e9
_BYTES_PER_NODE = 1000
# A forecast that the unknowns cannot change still has errors of about this share of its value.
_ROUNDING = 1e-9
_LABEL = "Measuring the forecast's error"
NOT_LINEAR = (
    "The likely cause is that the forecast is far from linear over the prior's spread. Rely on "
    "the 90% error, which is measured; `design.truths` makes it more precise."
)


@dataclass(frozen=True)
class ForecastAssessment:
    """The record of each forecast, with what went wrong on the way.

    Attributes:
        failures: The model's message for each truth on which it failed.
    """

    forecasts: tuple[ForecastUncertainty, ...] = ()
    warnings: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()


def assess_forecasts(problem: Problem, design: Mask, seed: int, team: Team) -> ForecastAssessment:
    """Measure the criterion's forecasts, if it has any, on truths that no choice rests on."""
    criterion, sensors = problem.criterion, problem.sensors
    if not isinstance(criterion, ForecastVariance):
        return ForecastAssessment()
    existing = sensors.existing[sensors.first_rows]
    designs = [design] if np.array_equal(design, existing) else [design, existing]
    outcomes = _run(Scorer.of_sites(problem, designs, seed, "held-out truth"), criterion, team)
    values = criterion.forecast(problem.prior.mean).readings
    prior_variances = outcomes.column("forecast_prior_variance")[0]
    variances, errors = outcomes.column("forecast_variance"), outcomes.column("forecast_error")
    failed = len(outcomes.failures)
    truths = 0 if problem.settings.truths == 0 else errors.shape[-1] + failed

    forecasts, warnings = [], []
    for n, (name, unit) in enumerate(criterion.titles(len(values), problem.schedule)):
        bound, today = (bound90(errors[number, n], failed) for number in (0, -1))
        forecasts.append(
            ForecastUncertainty(
                name=name,
                unit=unit,
                value=float(values[n]),
                std_prior=_root_mean(prior_variances[n]),
                std_existing=_root_mean(variances[-1, n]),
                std_design=_root_mean(variances[0, n]),
                error90_existing=today[0] if today else None,
                error90=bound[0] if bound else None,
                error90_range=bound[1] if bound else None,
                truths=truths,
                rms_error=_root_mean(errors[0, n] ** 2) if bound else None,
                shares_prior=_shares(outcomes, "prior_parts", n),
                shares=_shares(outcomes, "parts", n),
                shares_existing=_shares(outcomes, "parts", n, design=-1),
            )
        )
        if bound and bound[0] > _ROUNDING * abs(values[n]):
            warnings += forecast_warning(name, variances[0, n], errors[0, n], NOT_LINEAR)
    warnings += _shortfalls(problem, outcomes, forecasts[0])
    return ForecastAssessment(tuple(forecasts), tuple(warnings), tuple(outcomes.failures))


def _run(scorer: Scorer, criterion: ForecastVariance, team: Team) -> Outcomes:
    """Try as many truths as `design.truths` asks for, or else as are affordable."""
    problem, wanted = scorer.problem, scorer.problem.settings.truths
    if has_one_jacobian(problem):
        # A truth takes a solve for its readings, and one for its forecasts.
        draws = range(
            max(_affordable(problem, 2), _FIRST_TRUTHS) if wanted is None else wanted or 1
        )
        whole = [TruthBatch(draws, range(len(scorer.entries)))]
        measure = partial(score_linear_forecasts, scorer, criterion)
        outcomes = collect(team, measure, whole, _LABEL, "forecasts")
        # One failure spoils the whole batch, so the truths are then tried one by one.
        if not (outcomes.failures and isinstance(problem.prior, FactoredPrior)):
            return outcomes

    measure = partial(_invert, scorer, criterion)
    first = min(_FIRST_TRUTHS, 2 * problem.settings.samples) if wanted is None else wanted
    # The standard deviations need draws even if error90 is not asked for.
    first = first or min(problem.settings.samples, FEWEST_TRUTHS - 1)
    outcomes = collect(team, measure, scorer.batches(range(first)), _LABEL, "forecasts")
    if wanted is None:
        count = _FIRST_TRUTHS
        if outcomes.records[0]:
            count = _affordable(problem, outcomes.column("solves").sum(axis=0).mean())
        if rest := scorer.batches(range(first, count)):
            outcomes += collect(team, measure, rest, _LABEL, "further forecasts")
    return outcomes


def _affordable(problem: Problem, solves: float) -> int:
    """Return the default number of truths. Counts decide and not the clock, so it is repeatable."""
    # A sweep through time counts as one solve, and takes at least a step for each reading's time.
    space, times = problem.prior.space, len(problem.schedule.windows) or 1
    held = solve_bytes_of(problem.model) or 0
    nodes = max(times * space.total(space.size), held / _BYTES_PER_NODE)
    return min(_TRUTHS, int(_WORK / (nodes * max(solves, 1))))


def _invert(scorer: Scorer, criterion: ForecastVariance, batch: TruthBatch) -> list[Record]:
    """Return the error of the forecasts at each design's MAP point, and their variances."""
    experiment, prior = scorer.experiment(batch.draws[0]), scorer.problem.prior
    linearized, records = ForecastAtTruth(scorer, criterion, experiment), []
    for design in batch.designs:
        record, readings = linearized.variances(design), len(scorer.entries[design].rows)
        estimate, converged, steps, misfit = prior.mean, True, 0, np.zeros(readings)
        with tally() as counted:
            if readings and scorer.problem.settings.truths != 0:
                # A user does not know which member of a family of priors the truth came from.
                found = scorer.estimate(design, experiment.data, prior)
                estimate, converged, steps = found.point.field, found.converged, found.iterations
                misfit = -found.point.residual
        values = criterion.values(estimate)
        if law := scorer.discrepancy(criterion, design):
            values = values + law.expected(misfit)
        record["forecast_error"] = (values - linearized.values)[:, None].tolist()
        # A user's own model may count no solves.
        solves = max(counted.solves, readings * steps) + readings
        records.append(record | {"unconverged": not converged, "solves": solves})
    return records


def _root_mean(values: Matrix) -> float:
    return float(np.sqrt(values.mean()))


def _shares(outcomes: Outcomes, key: str, forecast: int, design: int = 0) -> dict[str, float]:
    parts = [record[key] for record in outcomes.records[design] if key in record]
    names = parts[0] if parts else ()  # An earlier checkpoint has them for the first design alone.
    sums = {name: sum(own[name][forecast] for own in parts) for name in names}
    return {name: part / (sum(sums.values()) or 1.0) for name, part in sums.items()}


def _shortfalls(problem: Problem, outcomes: Outcomes, forecast: ForecastUncertainty) -> list[str]:
    truths, wanted = forecast.truths or 0, problem.settings.truths
    advice = "Set `design.truths` to 100 or more."
    if truths < FEWEST_TRUTHS:
        reason = "the model is slow, so there were" if wanted is None else "there were"
        return [
            f"The forecast's error was not measured: {reason} {truths} "
            f"held-out truths, and it takes {FEWEST_TRUTHS}. Its standard deviations are "
            f"linearised, and may understate it. {advice}"
        ]
    if forecast.error90_range is None:
        return [
            f"The forecast's error has no 90% bound, because the model failed on "
            f"{len(outcomes.failures)} of {truths} held-out truths. Make its solver more robust, "
            "or narrow the prior if such ground is not plausible."
        ]
    warnings = []
    if np.isinf(forecast.error90_range[1]):
        warnings.append(
            f"The 90% error is rough: {truths} held-out truths set no upper limit on it. "
            + ("Make the model's solver more robust." if outcomes.failures else advice)
        )
    if unconverged := int(outcomes.column("unconverged").sum()):
        warnings.append(
            f"{unconverged} inversions of held-out truths stopped short of a minimum. The 90% "
            "error counts them at the best field found, as an inversion of real data would."
        )
    return warnings
