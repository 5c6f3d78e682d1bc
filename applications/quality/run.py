"""Every method side by side, and the default against the baselines in more cases."""

import sys
from importlib.resources import files
from pathlib import Path

import oed
from oed.report import Page

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from study import Study

# A name, then the example, its changes, and the number of random designs.
CASES = {
    "square": ("square", {}, 30),
    "five-spot": ("five-spot", {}, 0),
    "square, 5 sensors": ("square", {"design.budget": 5}, 0),
    "square, 20 sensors": ("square", {"design.budget": 20}, 0),
    "square, noise 0.005": ("square", {"sensors.noise": 0.005}, 0),
    "square, noise 0.08": ("square", {"sensors.noise": 0.08}, 0),
    "square, three anchors": (
        "square",
        {"prior.anchors": [[0.2, 0.3, 1.0], [0.8, 0.5, -1.0], [0.4, 0.85, 0.0]]},
        0,
    ),
    "five-spot, 16 sensors": ("five-spot", {"design.budget": 16}, 0),
}
# The example for each method, and its changes.
METHODS = {
    "default": ("square", {}),
    "published": ("square-published", {}),
    "default, with the published 5 samples": ("square", {"design.samples": 5}),
    "linearised": ("square", {"design.method": "linearised"}),
    "greedy": ("square", {"design.method": "greedy"}),
    "first-order": ("square", {"design.method": "greedy", "design.freeze": "mean"}),
}
QUICK = {"domain.cells": [10, 10], "sensors.lattice": [5, 5], "design.samples": 4}
TINY = {"domain.cells": [6, 6], "sensors.lattice": [3, 3], "design.samples": 2, "design.budget": 3}


def load(example: str, changes: dict) -> oed.Problem:
    return oed.load(str(files("oed.examples") / f"{example}.toml"), changes)


def side_by_side(study: Study) -> dict:
    team = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    small = TINY if study.quick else {}
    designs = [oed.optimize(load(name, keys | small), **team) for name, keys in METHODS.values()]
    draws = 4 if study.quick else 200
    scores = oed.compare(load("square", small), designs, draws=draws, random=0, **team).designs
    return {
        name: {
            "variance": score.average_variance,
            "gap_se": score.variance_gap_se,
            "squared_error": score.squared_error,
            "pde_solves": design.pde_solves,
            "true_evaluations": sum(e.phase != "validation" for e in design.evaluations),
            "converged": design.converged,
        }
        for name, design, score in zip(METHODS, designs, scores, strict=False)
    }


def score(study: Study, example: str, changes: dict, random: int) -> dict:
    team = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    problem = load(example, changes | (QUICK if study.quick else {}))
    design = oed.optimize(problem, **team)
    draws = 4 if study.quick else 200
    comparison = oed.compare(problem, [design], draws=draws, random=random, **team)
    ours, first_order, space_filling, *randoms = comparison.designs
    return {
        "design": ours.average_variance,
        "first_order": first_order.average_variance,
        "first_order_gap_se": first_order.variance_gap_se,
        "space_filling": space_filling.average_variance,
        "best_random": min((score.average_variance for score in randoms), default=None),
        "squared_error": ours.squared_error,
        "unconverged": design.unconverged + sum(s.unconverged for s in comparison.designs),
    }


def main() -> None:
    study = Study.from_command_line(__doc__)
    methods = side_by_side(study)
    names = ["square", "square, 5 sensors"] if study.quick else list(CASES)
    cases = {name: score(study, *CASES[name]) for name in names}
    wins = sum(case["design"] <= case["first_order"] for case in cases.values())
    page = Page(
        "The quality of the default design",
        f"It leaves no more variance than the first-order design in {wins} of {len(cases)} cases.",
    )
    page.table(
        [
            *("Method", "Variance", "Standard error of its difference from the default"),
            *("Squared error", "PDE solves", "True evaluations", "Converged"),
        ],
        [[name, *method.values()] for name, method in methods.items()],
        "Every method on the square. The solves include the checks that each design ends with.",
    )
    page.table(
        [
            *("Case", "Design", "First-order", "Standard error of their difference"),
            *("Space-filling", "Best random", "The design's squared error", "Not converged"),
        ],
        [[name, *case.values()] for name, case in cases.items()],
        "Average posterior variance, by full inversions of fresh draws that all designs share.",
    )
    study.finish(page, {"methods": methods, "cases": cases})


if __name__ == "__main__":
    main()
