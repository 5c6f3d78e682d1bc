"""Place GPS stations on an ice stream, whose nonlinear flow is given only as a weak form."""

import os
import sys
from pathlib import Path

import numpy as np

import oed
from oed.design import check_gradient
from oed.report import Page, Scene, add_comparison, add_design

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from fenics_python import fenics_python  # noqa: E402
from study import Study  # noqa: E402

QUICK = {
    "model.arguments": {"cells": [12, 6]},
    "sensors.lattice": [6, 4],
    "design.budget": 4,
    "design.samples": 4,
}


def add_flow(page: Page, problem: oed.Problem) -> None:
    model, prior = problem.model, problem.prior
    velocity = model.solve(prior.mean).compute_vertex_values().reshape(2, -1)
    page.section(
        "The ice stream",
        "Ice flows from left to right under Glen's law, held back by its margins and by friction "
        "at its bed. Each station reads both components of its velocity.",
    )
    page.map(prior.space, prior.mean, "The prior's mean.", label="log-friction")
    page.map(prior.space, 1000 * np.hypot(*velocity), "The speed that it gives.", label="m a year")


def check_derivatives(page: Page, study: Study, problem: oed.Problem) -> dict:
    errors = oed.check_derivatives(problem.model, problem.prior, problem.sensors).errors
    gradients = {
        hessian: check_gradient(problem, seed=study.seed, hessian=hessian, probes=4)
        for hessian in ("gauss-newton", "full")
    }
    page.section(
        "Derivatives",
        "All of them come from the weak form. Each is held against central differences.",
    )
    rows = [[f"Gradient of the design, {name} Hessian", e] for name, e in gradients.items()]
    page.table(["Derivative", "Relative error"], [*rows, *map(list, errors.items())])
    return {"gradient_error": max(gradients.values()), "derivative_errors": errors}


def main() -> None:
    study = Study.from_command_line(__doc__)
    try:
        problem = oed.load(HERE / "problem.toml", QUICK if study.quick else {})
    except oed.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    page, scene = Page("Friction under an ice stream"), Scene.of(problem, field_name="log-friction")
    team = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    design = oed.optimize(problem, **team)
    draws, random = (6, 5) if study.quick else (12, 15)
    comparison = oed.compare(problem, {"optimal": design}, draws=draws, random=random, **team)
    add_design(page, scene, design)
    add_comparison(page, scene, comparison)
    add_flow(page, problem)
    checks = check_derivatives(page, study, problem)
    variances = {score.name: score.average_variance for score in comparison.designs}
    by_chance = [score.average_variance for score in comparison.designs if score.kind == "random"]
    figures = {
        "prior_variance": comparison.prior_average_variance,
        "optimal_variance": variances["optimal"],
        "best_random_variance": min(by_chance),
        "median_random_variance": np.median(by_chance),
        "variances": variances,
        "converged": design.converged and comparison.converged,
    }
    study.finish(page, checks | figures)


if __name__ == "__main__":
    python = fenics_python()
    if python not in (None, sys.executable):
        os.execv(python, [python, *sys.argv])
    main()
