"""Searches on the square that are harder than its default, each beside that default.

`candidates` has 10,000 sites in place of 100, on 64 x 64 cells. Both designs are scored by full
inversions of the same 100 fresh draws. `few_samples` is the former with 2 training samples. `full`
has the full Hessian, and `flow` a forecast of the flow through the square, without held-out truths.
Times are processor seconds of `oed.optimize` in one process.
"""

import time
from importlib.resources import files

import oed

SQUARE = str(files("oed.examples") / "square.toml")
TINY = {"domain.cells": [8, 8], "sensors.lattice": [4, 4], "design.budget": 3, "design.samples": 2}


def run(quick: bool) -> dict[str, float]:
    def design(changes: dict) -> tuple[oed.Problem, oed.Design, float]:
        problem, start = oed.load(SQUARE, changes | (TINY if quick else {})), time.process_time()
        return problem, oed.optimize(problem, jobs=1), time.process_time() - start

    design(TINY)
    fine = {"domain.cells": [64, 64]}
    crowded = fine | {"sensors.lattice": [100, 100]}
    (problem, few, few_seconds), (_, many, many_seconds) = design(fine), design(crowded)
    scores = oed.compare(problem, [few, many], draws=2 if quick else 100, random=0).designs
    default, full = design({})[1], design({"design.hessian": "full"})[1]
    flow = design({"design.forecast": {"flow_to": "bottom"}, "design.truths": 0})[1]
    return {
        "candidates_time_ratio": many_seconds / few_seconds,
        "candidates_variance_ratio": scores[1].average_variance / scores[0].average_variance,
        "candidates_variance_ratio_se": scores[1].variance_gap_se / scores[0].average_variance,
        "candidates_stationarity": many.stationarity,
        "few_samples_stationarity": design(crowded | {"design.samples": 2})[1].stationarity,
        "full_stationarity": full.stationarity,
        "full_solves_ratio": full.pde_solves / default.pde_solves,
        "flow_stationarity": flow.stationarity,
        "flow_solves_ratio": flow.pde_solves / default.pde_solves,
    }
