"""Report sections on fitted kernels, trends, cross-validation and excursion sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oed.core.sensors import Sensors
from oed.files.store.posterior_npz import PosteriorFields
from oed.inference.cross_validation import CrossValidation, TrendScore
from oed.inference.excursion import Excursion, ExcursionEstimate
from oed.inference.kernel_fit import KernelFit
from oed.inference.linear_diagnostics import LinearDiagnostics
from oed.inference.linear_gaussian import LinearGaussian
from oed.report.figures import INK
from oed.report.page import Page
from oed.report.publisher import FINDINGS, section
from oed.report.wording import number, percent, with_error


@section(LinearDiagnostics, order=FINDINGS + 10)
def add_diagnostics(page: Page, found: LinearDiagnostics) -> None:
    """Add whichever of the fitted kernel, the trends and the checks there are."""
    if found.fit:
        add_kernel_fit(page, found.fit)
    if found.posterior.trend_prior.names:
        add_coefficients(page, found.posterior)
    checks = {"Leave-one-out": found.leave_one_out, "K-fold": found.k_fold}
    if made := {name: check for name, check in checks.items() if check}:
        add_cross_validation(page, found.posterior.readings.sensors, made, found.ranking)


def add_kernel_fit(page: Page, fit: KernelFit) -> None:
    """Add the kernel's most likely parameters."""
    page.section("The kernel, by maximum likelihood")
    ranges = map(number, fit.range if np.ptp(fit.range) else fit.range[:1])
    page.facts({"Std": fit.std, "Range": " / ".join(ranges), "Noise factor": fit.noise_factor})
    if len(fit.profile) > 1:
        with page.plot("The log likelihood at each range tried.") as axes:
            axes.semilogx(*fit.profile.T, "o-")
            axes.set(xlabel="range", ylabel="log likelihood")


def add_coefficients(page: Page, posterior: LinearGaussian) -> None:
    """Add the posterior of the trends' coefficients."""
    found = posterior.coefficients
    rows = zip(posterior.trend_prior.names, found.mean, found.std, strict=True)
    page.section("Trends")
    page.table(["Trend", "Coefficient", "Std"], rows)


def add_cross_validation(
    page: Page, sensors: Sensors, checks: dict[str, CrossValidation], ranking: Sequence[TrendScore]
) -> None:
    """Add residuals under their names, and any trend models in order of merit."""
    page.section(
        "Cross-validation",
        "Each fold of readings is predicted from the rest. Where the prior and the noise are "
        "right, standardised residuals have a spread near 1.",
    )
    page.table(
        ["Folds", "RMS residual", "Standardised spread", "Log score"],
        [
            [name, check.rmse, np.sqrt(np.mean(check.standardized**2)), check.log_score]
            for name, check in checks.items()
        ],
    )
    for name, check in checks.items():
        with page.plot(f"{name}: residuals.") as axes:
            draw_values(axes, sensors, check.residuals, "reading less prediction")
    if ranking:
        page.table(
            ["Trend model", "K-fold RMS", "Leave-one-out RMS", "Log score", "Coefficients"],
            [
                [s.name, s.k_fold.rmse, s.leave_one_out.rmse, s.k_fold.log_score, _coefficients(s)]
                for s in ranking
            ],
            "Trend models, ranked by their k-fold residuals",
        )


@section(PosteriorFields, Excursion, ExcursionEstimate)
def add_excursion(
    page: Page, fields: PosteriorFields, target: Excursion, found: ExcursionEstimate
) -> None:
    """Add an excursion set's coverage and volume."""
    space = fields.space
    page.section(
        f"Where the field is {target.side} {target.threshold:g}",
        "The Vorob'ev expectation holds the most probable cells, up to the expected volume. Its "
        "deviation is the volume in which it is expected to differ from the true set.",
    )
    page.facts(
        {
            "Expected volume": found.expected_volume,
            "Share of the domain": percent(found.expected_volume / space.volume),
            "Vorob'ev level": found.level,
            "Vorob'ev deviation": found.deviation,
        }
    )
    caption = "The chance of being in the set."
    page.map(space, found.coverage, caption, label="probability", colours="magma_r", limits=(0, 1))
    inside = found.expectation.astype(float)
    page.map(space, inside, "Vorob'ev expectation.", label="share", colours="Blues", limits=(0, 1))
    if found.volumes.size:
        low, high = np.quantile(found.volumes, (0.05, 0.95))
        caption = f"The set's volume: 90% of the draws lie from {number(low)} to {number(high)}."
        with page.plot(caption) as axes:
            axes.hist(found.volumes, bins=20)
            axes.set(xlabel="volume", ylabel="posterior draws")


def draw_values(axes: Any, sensors: Sensors, values: Any, label: str) -> None:
    """Draw a signed value at each sensor."""
    if sensors.points.shape[1] == 1:
        axes.plot(sensors.points[:, 0], values, "o")
        axes.set(xlabel="x", ylabel=label)
        return
    reach = np.abs(values).max() or 1.0
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "ec": INK, "lw": 0.3, "s": 26}
    axes.figure.colorbar(axes.scatter(*sensors.points[:, :2].T, c=values, **style), label=label)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.locator_params(axis="x", nbins=3)


def _coefficients(score: TrendScore) -> str:
    found = zip(score.trends, score.coefficients.mean, score.coefficients.std, strict=True)
    return "; ".join(f"{name} {with_error(mean, std)}" for name, mean, std in found)
