"""What an inversion says of its own reliability: its forecasts' intervals, and its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.sensors import Readings
from oed.inference.forecasting import AnyPosterior, ForecastDraws
from oed.inference.inversion import Inference
from oed.inference.residual_checks import Z90
from oed.report.charts import plot_misses
from oed.report.figures import MUTED
from oed.report.page import Page
from oed.report.publisher import DIAGNOSTICS, OPENING, section, summary
from oed.report.wording import counted, number, percent

_MOST_PLOTS = 4
_MOST_IN_ANSWER = 2


@dataclass(frozen=True, eq=False)
class NamedForecasts:
    """Draws of forecasts, with the name and the unit of each."""

    titles: Sequence[tuple[str, str]]
    found: ForecastDraws

    def records(self) -> list[dict[str, Any]]:
        """Return each forecast as `result.json` holds it."""
        found, medians = self.found, self.found.quantile(0.5)
        return [
            {
                "name": name,
                "unit": unit,
                "value": found.estimate[row],
                "median": medians[row],
                "std": found.draws[row].std(ddof=1),
                "interval90": found.interval90[row],
                "draws": found.draws.shape[1],
            }
            for row, (name, unit) in enumerate(self.titles)
        ]


@summary(NamedForecasts, AnyPosterior, order=DIAGNOSTICS)
def forecasts_summary(forecasts: NamedForecasts, inference: AnyPosterior) -> dict[str, Any]:
    """Return the forecasts, and count their solves with the inversion's."""
    return {
        "forecasts": forecasts.records(),
        "warnings": forecasts.found.warnings,
        "pde_solves": inference.pde_solves + forecasts.found.pde_solves,
    }


@section(NamedForecasts, AnyPosterior, order=OPENING + 1)
def add_forecast_intervals(page: Page, forecasts: NamedForecasts, inference: AnyPosterior) -> None:
    """Add each forecast's interval. It opens the answer, unless the inversion stopped short."""
    records, draws = forecasts.records(), forecasts.found.draws
    rows = []
    for record in records:
        low, high = record["interval90"]
        # The ends of a narrow interval must not round to the same figure.
        spread = abs(record["median"]) / (high - low) if high > low else 1.0
        digits = int(np.clip(3 + np.log10(max(spread, 1.0)), 3, 9))
        figures = (number(v, digits) for v in (record["value"], record["median"], low, high))
        rows.append([record["name"], *figures, record["unit"]])
    intervals = [
        f"With 90% probability, {name} is from {low} to {f'{high} {unit}'.strip()}."
        for name, _, _, low, high, unit in (rows if len(rows) <= _MOST_IN_ANSWER else ())
    ]
    page.answer = " ".join(
        [*intervals, page.answer] if inference.converged else [page.answer, *intervals]
    )
    page.section(
        "The forecasts",
        f"Each interval holds 90% of {counted(draws.shape[1], 'field')} that were drawn from the "
        "posterior and run through the model. Where the model is not linear, the forecast of "
        "the estimated field need not lie in the middle.",
    )
    page.table(["Forecast", "Estimated field", "Median", "5%", "95%", "Unit"], rows)
    for record, values in zip(records[:_MOST_PLOTS], draws, strict=False):
        with page.plot(f"The draws of {record['name']}, and their 90% interval.") as axes:
            axes.axvspan(*record["interval90"], color=MUTED, alpha=0.15, linewidth=0)
            axes.hist(values, bins=25)
            axes.set(xlabel=record["unit"] or "value", ylabel="draws")
            axes.locator_params(nbins=5)


@summary(Inference, order=DIAGNOSTICS)
def adjustment_summary(inference: Inference) -> dict[str, Any]:
    """Return what examples of similar ground say of the estimate, if they have corrected it."""
    found = inference.adjustment
    if found is None:
        return {}
    figures = {"examples": len(found.readings), "map_weight": found.map_weight}
    return {"adjustment": figures | {"prior_error": found.prior_error, "error": found.error}}


@section(Inference, order=DIAGNOSTICS - 1)
def add_adjustment(page: Page, inference: Inference) -> None:
    """Add how the estimate differs from the most probable field, and why."""
    found, space = inference.adjustment, inference.posterior.space
    if found is None:
        return
    shift = space.volumes @ (inference.posterior.mean - inference.most_probable) / space.volume
    page.section(
        "The estimate is corrected by similar ground",
        "The most probable field is smooth, so it must be biased to give the readings of rough "
        f"ground. The same sensors were tried on {counted(len(found.readings), 'field')} from "
        f"prior.fit, and the bias found there is removed: on average the estimate moves by "
        f"{number(shift, 2)}. On those fields its squared error on the mesh is "
        f"{number(found.error)}, against {number(found.prior_error)} with no readings. To run a "
        "model that matches the readings, take map_point from posterior.npz, and not mean.",
    )


@summary(AnyPosterior, Readings)
def checks_summary(inference: AnyPosterior, readings: Readings) -> dict[str, Any]:
    """Return the tests of the residuals."""
    checks = inference.checks
    if checks is None:
        return {}
    figures = {
        "passed": checks.cause is None,
        "cause": checks.cause,
        "chi_squared": checks.chi_squared,
        "degrees_of_freedom": checks.freedom,
        "p_value": checks.p_value,
        "noise_factor": checks.noise_factor,
        "prior_factor": checks.prior_factor,
        "serial_correlation": checks.serial_correlation,
        "leave_one_out_coverage90": checks.coverage90,
        "leave_one_out_errors": checks.left_out_errors,
        "leave_one_out_stds": checks.left_out_stds,
    }
    return {"censored": int(readings.censored.sum()), "checks": figures}


@section(AnyPosterior, Readings, order=DIAGNOSTICS - 1)
def add_checks(page: Page, inference: AnyPosterior, readings: Readings) -> None:
    """Add the readings, held against what the prior and the stated noise expect of them."""
    checks = inference.checks
    if checks is None or checks.coverage90 is None:
        return
    verdict = "They disagree; see the warning above." if checks.cause else "No test finds fault."
    if below := int(readings.censored.sum()):
        verdict += (
            f" For the {counted(below, 'reading')} below a detection limit, only that is used."
        )
    page.section(
        "Do the readings bear out the noise and the prior?",
        f"Each reading is predicted from all the others, and all are tested together. {verdict}",
    )
    rows: list[list[Any]] = [
        ["Chi-squared", checks.chi_squared, f"about {checks.freedom}"],
        ["Left-out readings in their 90% interval", percent(checks.coverage90), "about 90%"],
        [
            "Their typical error, in standard deviations",
            np.mean(checks.scores**2) ** 0.5,
            "about 1",
        ],
    ]
    if checks.serial_correlation is not None:
        rows.append(["Correlation of successive misfits", checks.serial_correlation, "0 or less"])
    page.table(["Test", "Found", "Expected"], rows, beside=True)
    caption = "Each reading less its prediction. Nine in ten should lie in the band."
    scores = checks.left_out_errors / checks.left_out_stds
    plot_misses(page, scores, Z90, caption, "standard deviations")
