"""The keys of `result.json`, by name. Scripts read them, so they outlive any renaming."""

from typing import Any

import numpy as np

from oed.core.criterion import Criterion
from oed.core.settings import DesignSettings
from oed.design.results import Comparison, DataWorth, Design, ForecastUncertainty, Score
from oed.design.selection import Selection
from oed.files.store.posterior_npz import PosteriorFields
from oed.inference.cross_validation import CrossValidation
from oed.inference.excursion import ExcursionEstimate
from oed.inference.inversion import Inference
from oed.inference.linear_diagnostics import LinearDiagnostics
from oed.inference.linear_gaussian import Moments
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.whole_field import FieldSamples
from oed.report.comparison_sections import teaches_little
from oed.report.decision import Decision
from oed.report.publisher import summary
from oed.report.scene import Scene

_CRITERION_KEYS = {
    "average variance": "average-variance",
    "variance in the region": "region-variance",
    "forecast variance": "forecast-variance",
    "information gain": "information-gain",
    "relative forecast variance": "relative-forecast-variance",
    "weighted forecast variance": "weighted-forecast-variance",
    "average variance of the simulated values": "average-variance",
}
_COMMON = "converged warnings pde_solves"
_VARIANCES = "average_variance prior_average_variance"


def stored(source: Any, *names: str) -> dict[str, Any]:
    """Return the attributes that are named, with blanks between them, each under its name."""
    return {name: getattr(source, name) for name in " ".join(names).split()}


@summary(Design, Scene)
def design_summary(design: Design, scene: Scene) -> dict[str, Any]:
    """Return a design's figures, without its fields."""
    evaluation = "phase eps psi gradient_norm stationarity accepted unconverged pde_solves"
    return {
        "criterion": _criterion(scene.criterion),
        **stored(design, _COMMON, _VARIANCES, "sensors value value_se prior_value"),
        **stored(design, "bound bound_value bound_model stationarity eigenvalues unconverged"),
        **stored(design, "existing_value squared_error squared_error_se failed_draws shortlisted"),
        "forecasts": [_forecast(forecast) for forecast in design.forecasts],
        "answers": _data_worth(design.answers),
        "settings": _settings(design.settings),
        "quick_comparison": _comparison(design.quick_comparison, scene),
        "evaluations": [stored(entry, evaluation) for entry in design.evaluations],
        "stages": [stored(stage, "eps weights iterations") for stage in design.stages],
        "seconds": design.seconds,
    }


@summary(Selection)
def selection_summary(selection: Selection) -> dict[str, Any]:
    """Return the figures of a selection, which runs no model, under the keys of a design."""
    return {
        "criterion": _criterion(selection.problem.criterion),
        **stored(selection, "converged warnings sensors value existing_value prior_value seconds"),
        "pde_solves": 0,
        "forecasts": [_forecast(forecast) for forecast in selection.forecasts],
        "answers": _data_worth(selection.data_worth),
        "settings": _settings(selection.settings),
    }


@summary(Design | Selection, Scene | None)
def decision_summary(found: Design | Selection, scene: Scene | None) -> dict[str, Any]:
    """Return whether the new sites leave most of the uncertainty."""
    decision = Decision.of(found, scene)
    return {"teaches_little": decision.headline.teaches_little if decision.count else None}


@summary(Comparison, Scene)
def comparison_summary(comparison: Comparison, scene: Scene) -> dict[str, Any]:
    """Return a comparison's figures, with the sensors of each design."""
    designs = [score_figures(score) | {"sensors": score.sensors} for score in comparison.designs]
    little = teaches_little(scene, comparison)
    return _comparison(comparison, scene) | {"designs": designs, "teaches_little": little}


@summary(Inference)
def inference_summary(inference: Inference) -> dict[str, Any]:
    """Return an inference's figures, without its posterior."""
    return stored(inference, _COMMON, _VARIANCES, "predicted reason iterations seconds")


@summary(LinearDiagnostics)
def diagnostics_summary(diagnostics: LinearDiagnostics) -> dict[str, Any]:
    """Return a linear inversion's fitted kernel, trends and cross-validation."""
    posterior, fit = diagnostics.posterior, diagnostics.fit
    return {
        "log_marginal_likelihood": posterior.log_marginal_likelihood(),
        "kernel": fit and stored(fit, "std range noise_factor"),
        "trends": _coefficients(posterior.trend_prior.names, posterior.coefficients),
        "leave_one_out": _check(diagnostics.leave_one_out),
        "k_fold": _check(diagnostics.k_fold),
        "trend_models": [
            {
                "name": score.name,
                "k_fold": _check(score.k_fold),
                "leave_one_out": _check(score.leave_one_out),
                "trends": _coefficients(score.trends, score.coefficients),
            }
            for score in diagnostics.ranking
        ],
    }


@summary(PosteriorFields, ExcursionEstimate | None)
def posterior_summary(fields: PosteriorFields, found: ExcursionEstimate | None) -> dict[str, Any]:
    """Return the unknowns that are single numbers, and any excursion set's figures."""
    excursion = found and stored(found, "expected_volume level deviation volumes")
    return {"unknowns": fields.unknowns, "excursion": excursion}


@summary(Scene)
def scene_summary(scene: Scene) -> dict[str, Any]:
    """Return the inputs whose uncertainty no figure includes."""
    return {"taken_as_exact": scene.exact_inputs}


@summary(PosteriorSamples)
def samples_summary(samples: PosteriorSamples) -> dict[str, Any]:
    """Return a sampling run's figures, without its draws and fields."""
    surrogate, levels = samples.surrogate, {"q05": 0.05, "median": 0.5, "q95": 0.95}
    settings = "sampler modes reference threshold order runs chains draws warmup thin noise_factor"
    return {
        **stored(samples, _COMMON, _VARIANCES, "max_rhat least_effective_size acceptance"),
        **stored(samples, "stretching information rhat effective_size chain_seconds"),
        "audit": stored(samples.audit, "truncation_error surrogate_error likelihood_error beyond"),
        "hyper_parameters": {
            name: {key: np.quantile(draws, level) for key, level in levels.items()}
            for name, draws in samples.draws.items()
            if draws.ndim == 2
        },
        "modes": samples.basis.size,
        "representation_error": samples.basis.representation_error()[-1],
        "surrogate": surrogate
        and stored(surrogate, "error error_over_spread error_over_noise terms runs seconds"),
        "settings": stored(samples.settings, settings),
    }


@summary(FieldSamples)
def field_samples_summary(samples: FieldSamples) -> dict[str, Any]:
    """Return the figures of pCN's check of the Laplace posterior."""
    chains = "max_rhat least_effective_size acceptance seconds"
    return stored(
        samples, _COMMON, _VARIANCES, "average_variance_se laplace_average_variance", chains
    )


def _criterion(criterion: Criterion) -> str:
    return _CRITERION_KEYS.get(criterion.label, criterion.label)


def _settings(settings: DesignSettings) -> dict[str, Any]:
    search = "method samples probes trace hessian plain exchange freeze tolerance truths"
    kept = stored(settings, "budget money penalty spacing", search, "forecast_scale")
    if settings.tests is not None:
        kept["tests"] = stored(settings.tests, "count rate radius cost drawdown")
    if settings.visits is not None:
        kept["visits"] = stored(settings.visits, "cost count")
    return kept


def _forecast(forecast: ForecastUncertainty) -> dict[str, Any]:
    errors = "error90_existing error90 error90_range truths rms_error"
    more = f"{errors} shares_prior shares_existing shares"
    return stored(forecast, "name unit value std_prior std_existing std_design", more)


def _data_worth(worth: DataWorth) -> dict[str, Any]:
    sites = [stored(entry, "site existing loss stand_in stand_in_loss") for entry in worth.worth]
    curves = "order curve random_curve random_match spread_match retirement_order retirement_curve"
    return stored(worth, curves) | {"worth": sites}


def _comparison(comparison: Comparison, scene: Scene) -> dict[str, Any]:
    return {
        "criterion": _criterion(scene.criterion),
        **stored(comparison, _COMMON, "basis draws failed_draws prior_average_variance seconds"),
        "unconverged": sum(score.unconverged for score in comparison.designs),
        "designs": [score_figures(score) for score in comparison.designs],
    }


def score_figures(score: Score) -> dict[str, Any]:
    """Return how one design of a comparison did."""
    forecast = "name unit std rms_error mean_error error90"
    return stored(
        score,
        "name kind average_variance average_variance_se variance_gap variance_gap_se",
        "relative_error relative_error_se error_gap error_gap_se squared_error",
        "value value_gap value_gap_se unconverged squared_error_se",
        "forecast_error forecast_error_se forecast_error_gap forecast_error_gap_se",
    ) | {"forecasts": [stored(each, forecast) for each in score.forecasts]}


def _check(check: CrossValidation | None) -> dict[str, float] | None:
    return stored(check, "rmse log_score") if check else None


def _coefficients(names: tuple[str, ...], found: Moments) -> list[dict[str, Any]]:
    rows = zip(names, found.mean, found.std, strict=True)
    return [{"name": name, "mean": mean, "std": std} for name, mean, std in rows]
