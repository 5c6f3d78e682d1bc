"""Designs of 10 and 20 sensors on the square, by the published settings and by the defaults."""

import sys
from importlib.resources import files
from pathlib import Path

import numpy as np

import oed
from oed.design import Truth
from oed.report import Page, Scene, add_comparison

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from study import Study

PROBLEM = str(files("oed.examples") / "square.toml")
QUICK = {"domain.cells": [10, 10], "sensors.lattice": [4, 4], "design.samples": 4}
# Those of Alexanderian, Petra, Stadler and Ghattas (2016), who have no exchange pass.
PUBLISHED = {
    "samples": 5,
    "probes": 20,
    "trace": "hutchinson",
    "hessian": "full",
    "plain": True,
    "exchange": False,
}


def true_field(problem: oed.Problem, overrides: dict, seed: int) -> Truth:
    """Draw a field on a mesh four times as fine, which also makes its data."""
    side = round(np.sqrt(problem.prior.space.size))
    fine = oed.load(PROBLEM, overrides | {"domain.cells": [4 * (side - 1)] * 2})
    field = fine.prior.sample(np.random.default_rng(seed))[:, 0]
    return Truth(field.reshape(4 * side - 3, -1)[::4, ::4].ravel(), fine.model, field)


def figures(comparison: oed.Comparison) -> dict:
    """Return the variance and error of each named design, and of the random ones in sum."""
    randoms = [score for score in comparison.designs if score.kind == "random"]
    named = [score for score in comparison.designs if score.kind != "random"]
    result = {s.name: {"variance": s.average_variance, "error": s.relative_error} for s in named}
    for name, pick in (("best random", np.min), ("median random", np.median)):
        result[name] = {
            "variance": pick([score.average_variance for score in randoms]),
            "error": pick([score.relative_error for score in randoms]),
        }
    return result


def main() -> None:
    study = Study.from_command_line(__doc__)
    overrides = QUICK if study.quick else {}
    team = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    problem, scene = oed.load(PROBLEM, overrides), Scene.load(PROBLEM, overrides)
    truth = true_field(problem, overrides, study.seed)
    published = PUBLISHED | ({"samples": 1, "probes": 4} if study.quick else {})
    draws, random = (4, 3) if study.quick else (50, 30)

    page, result, findings = Page("Sensors on the square", " "), {}, []
    for budget in (3,) if study.quick else (10, 20):
        designs = {
            "default": oed.optimize(problem, budget=budget, **team),
            "published": oed.optimize(problem, budget=budget, **published, **team),
        }
        on_draws = oed.compare(problem, designs, draws=draws, random=random, **team)
        on_truth = oed.compare(problem, designs, truth=truth, random=random, **team)
        costs = {
            name: {
                "seconds": design.seconds,
                "pde_solves": design.pde_solves,
                "true_evaluations": len(design.evaluations),
                "converged": design.converged,
            }
            for name, design in designs.items()
        }
        scores = figures(on_draws)
        result[f"sensors_{budget}"] = {"draws": scores, "truth": figures(on_truth), "cost": costs}
        findings.append(
            f"With {budget} sensors the default design leaves an average variance of "
            f"{scores['default']['variance']:.3g}, the published settings "
            f"{scores['published']['variance']:.3g}, and the best of {random} random designs "
            f"{scores['best random']['variance']:.3g}."
        )

        page.section(f"{budget} sensors", findings[-1])
        for name, design in designs.items():
            page.warnings(f"{budget} sensors, {name} settings: {text}" for text in design.warnings)
            caption = f"The posterior standard deviation, by the {name} settings."
            scene.map(page, np.sqrt(design.posterior_variance), caption, sensors=design.sensors)
        columns = ["Settings", "Seconds", "PDE solves", "True evaluations", "Converged"]
        page.table(columns, [[name, *cost.values()] for name, cost in costs.items()])
        add_comparison(page, scene, on_draws)
        add_comparison(page, scene, on_truth)
    page.answer = " ".join(findings)
    study.finish(page, result)


if __name__ == "__main__":
    main()
