"""Does error90 cover nine in ten fresh truths? And on which scale should a forecast be searched?"""

import sys
from importlib.resources import files
from pathlib import Path

import numpy as np

import oed
from oed.report import Page

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from scales import compare_scales
from study import Study

SQUARE = str(files("oed.examples") / "square.toml")
SITE = str(Path(__file__).with_name("problem.toml"))
FORECASTS = {
    "flow": {"flow_to": "bottom", "name": "flow through the square"},
    "head": {"at": [0.43, 0.57], "name": "head in the square"},
}
COARSE = {"domain.cells": [14, 14], "sensors.lattice": [7, 7], "design.samples": 16}
QUICK = {"domain.cells": [8, 6], "sensors.lattice": [4, 4], "design.samples": 4}
QUICK |= {"design.budget": 3, "design.truths": 40, "design.method": "linearised"}


def cases(study: Study) -> dict[str, tuple[str, dict]]:
    """Return each case's problem file, and the changes to it."""
    changes = QUICK if study.quick else {}
    square = {"domain.cells": [16, 16]} | changes
    found = {name: (SQUARE, square | {"design.forecast": f}) for name, f in FORECASTS.items()}
    wells = str(study.data("formats/FASB_well_construction.xlsx").resolve())
    return found | {"two-answers": (SITE, changes | {"sensors.existing.file": wells})}


def fresh_errors(path: str, changes: dict, sites: np.ndarray, seeds: range) -> list[float]:
    """Return the forecast's errors as a user meets them: simulate a truth, infer, and predict."""
    problem, errors = oed.load(path, changes), []
    sensors, forecast = problem.sensors, problem.criterion.forecast
    used = sensors.take(sensors.existing | np.isin(sensors.site, sites))
    network = oed.Problem(problem.model, problem.prior, used)
    for seed in seeds:
        truth = problem.prior.sample(np.random.default_rng(seed))[:, 0]
        readings = oed.simulate(network, field=truth, seed=seed)
        estimate = oed.infer(network, readings).posterior.mean
        errors.append(abs(forecast(estimate).readings[0] - forecast(truth).readings[0]))
    return errors


def check(study: Study, path: str, changes: dict) -> tuple[dict, np.ndarray]:
    """Design, and hold the stated errors against fresh truths."""
    problem, count = oed.load(path, changes), 40 if study.quick else 600
    design = oed.optimize(problem, seed=study.seed, jobs=study.jobs, progress=study.progress)
    seeds = range(study.seed * count, (study.seed + 1) * count)
    parts = [(path, changes, design.sites, seeds[first::10]) for first in range(10)]
    errors = np.concatenate(study.map(fresh_errors, parts, "Inverting fresh truths"))
    (stated,) = design.forecasts
    figures = {
        "value": stated.value,
        "forecast_scale": design.settings.forecast_scale,
        "error90_existing": stated.error90_existing,
        "error90": stated.error90,
        "error90_range": stated.error90_range,
        "truths": stated.truths,
        "fresh_truths": count,
        "coverage": np.mean(errors < stated.error90),
        # The bound and the check each rest on a sample.
        "coverage_se": np.sqrt(0.09 / stated.truths + 0.09 / count),
        "std_design": stated.std_design,
        "coverage_of_std_design": np.mean(errors < 1.645 * stated.std_design),
        "std_at_map_points": np.sqrt(design.value),
        "coverage_of_std_at_map_points": np.mean(errors < 1.645 * np.sqrt(design.value)),
        "rms_error": np.sqrt(np.mean(errors**2)),
    }
    return figures, errors


def add_case(page: Page, name: str, figures: dict, errors: np.ndarray) -> None:
    with page.plot(f"{name.capitalize()}: the share of fresh truths with a smaller error.") as axes:
        axes.ecdf(errors)
        axes.axhline(0.9, color="0.6", linewidth=0.8)
        axes.axvline(figures["error90"], color="C3", label="error90")
        linearised = 1.645 * figures["std_at_map_points"]
        axes.axvline(linearised, color="C2", linestyle=":", label="linearised at MAP points")
        axes.set(xscale="log", xlabel="size of the error", ylabel="share")
        axes.legend()


def main() -> None:
    study = Study.from_command_line(__doc__)
    checked = {name: check(study, *case) for name, case in cases(study).items()}
    result = {name: figures for name, (figures, _) in checked.items()}
    shares = ", ".join(f"{case['coverage']:.1%} ({name})" for name, case in result.items())
    page = Page("The error of a forecast", f"Of fresh truths, error90 covers {shares}.")
    columns = {
        "error90": "error90",
        "coverage": "Covers",
        "coverage_se": "Standard error",
        "coverage_of_std_design": "1.645 std_design covers",
        "coverage_of_std_at_map_points": "The same at MAP points",
    }
    rows = [[name, *(case[key] for key in columns)] for name, case in result.items()]
    page.table(["Case", *columns.values()], rows, "Each bound should cover 0.9.")
    for name, (figures, errors) in checked.items():
        add_case(page, name, figures, errors)
    changes = (QUICK if study.quick else COARSE) | {"design.forecast": FORECASTS["flow"]}
    scales = compare_scales(study, page, oed.load(SQUARE, changes))
    study.finish(page, {"cases": result, "scales": scales})


if __name__ == "__main__":
    main()
