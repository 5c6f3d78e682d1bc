"""The optimised design of the square and five random ones, by sampling and by Laplace."""

from importlib.resources import files
from typing import Any

import numpy as np
from study import Study

import oed
from oed.report import Page, add_laplace_check

QUICK = {"domain.cells": [8, 8], "design.method": "greedy", "design.samples": 4}
QUICK_CHAINS = {"data_sets": 1, "chains": 2, "draws": 60, "warmup": 15, "turns": 12}


def check_square(study: Study, page: Page) -> dict[str, Any]:
    problem = oed.load(str(files("oed.examples") / "square.toml"), QUICK if study.quick else {})
    shared = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    designs = {"optimised": oed.optimize(problem, **shared).sensors}
    rng = np.random.default_rng([study.seed, 3])
    for number in range(1, 6):
        rows = rng.choice(len(problem.sensors), problem.settings.budget, replace=False)
        designs[f"random {number}"] = problem.sensors.take(rows)
    length = QUICK_CHAINS if study.quick else {"data_sets": 3}
    check = oed.check_laplace(problem, designs, **length, **shared)

    page.section(
        "Laplace on the square",
        "Designs are chosen by their Laplace variance. Here pCN chains on the whole field measure "
        "the true posterior variance of the same data.",
    )
    add_laplace_check(page, check)
    sampled = {score.name: score.sampled.mean() for score in check.designs}
    laplace = {score.name: score.laplace.mean() for score in check.designs}
    return {
        "square": {
            "converged": check.converged,
            "sampled_over_laplace": sum(sampled.values()) / sum(laplace.values()),
            "ranking_by_sampling": sorted(sampled, key=sampled.get),
            "ranking_by_laplace": sorted(laplace, key=laplace.get),
            "designs": check.designs,
            "warnings": check.warnings,
        }
    }
