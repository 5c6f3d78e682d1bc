"""A design on the whole grid of SPE10 by `oed design`, with its time and its memory."""

import json
import math
import sys
from pathlib import Path

import numpy as np

from oed.report import Page

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from command_cost import run_oed
from study import Study

PROBLEM = Path(__file__).with_name("problem.toml")
WHOLE, QUICK = [60, 220, 85], [8, 22, 11]
SINGLE_LAYERS = 1, 20, 36, 85


def log_permeability(study: Study) -> np.ndarray:
    """Return ln(k / mD) in the fourteen layers of the public data."""
    singles = [np.loadtxt(study.data(f"spe10/layer_{number:02}.txt")) for number in SINGLE_LAYERS]
    return np.log([*singles, *np.load(study.data("spe10/layers_66_75.npy"))])


def add_comparison(page: Page, comparison: dict) -> None:
    designs = comparison["designs"]
    randoms = [each["average_variance"] for each in designs if each["kind"] == "random"]
    rows = [
        [each["name"], each["average_variance"]] for each in designs if each["kind"] != "random"
    ]
    rows += [["best random", min(randoms)], ["median random", float(np.median(randoms))]]
    page.section(
        "Against the baselines",
        f"The model is linearised at {comparison['draws']} fresh draws. The maps are in the "
        "design's own report, design/report.html.",
    )
    page.table(["Design", "Average variance"], [[name, f"{value:.2f}"] for name, value in rows])


def main() -> None:
    study = Study.from_command_line(__doc__)
    field, cells, out = (
        log_permeability(study),
        QUICK if study.quick else WHOLE,
        study.out / "design",
    )
    keys = {"domain.cells": cells, "prior.mean": f"{field.mean():.2f}"}
    keys["prior.std"] = f"{field.std():.2f}"
    jobs, resumed = study.jobs or 2, out.exists() and not study.args.overwrite
    words = ["design", str(PROBLEM), f"--out={out}", f"--seed={study.seed}", f"--jobs={jobs}"]
    words += [f"--set={key}={value}" for key, value in keys.items()]
    words += ["--quiet"] * study.args.quiet + ["--overwrite"] * study.args.overwrite
    cost = run_oed(words, interval=0.1 if study.quick else 2.0)
    if cost.status:
        sys.exit(cost.status)

    design = json.loads((out / "result.json").read_text())
    nodes = math.prod(count + 1 for count in cells)
    page = Page(
        "The whole grid of SPE10",
        f"{len(design['sensors'])} sensors for {nodes:,} nodes, in {cost.wall_seconds / 60:.1f} "
        f"minutes and {cost.peak_gib:.1f} GiB, with --jobs {jobs}.",
    )
    page.warnings(design["warnings"])
    page.warnings(["The run was resumed, so its time is that of the last part."] * resumed)
    page.facts(
        {
            "Processor minutes": cost.processor_seconds / 60,
            "PDE solves": design["pde_solves"],
            "Prior variance": design["prior_average_variance"],
            "Posterior variance, held out": design["average_variance"],
        }
    )
    with page.plot("The memory of all the processes together.", height=2.8) as axes:
        seconds, gib = np.array(cost.memory).T
        axes.plot(seconds / 60, gib)
        axes.set(xlabel="minutes", ylabel="GiB", ylim=(0, None))
    add_comparison(page, design["quick_comparison"])
    kept = "converged", "pde_solves", "average_variance", "prior_average_variance", "sensors"
    result = {key: design[key] for key in (*kept, "quick_comparison")}
    result |= {"nodes": nodes, "jobs": jobs, "resumed": resumed, "peak_gib": cost.peak_gib}
    result |= {"design_seconds": cost.wall_seconds, "processor_seconds": cost.processor_seconds}
    study.finish(page, result)


if __name__ == "__main__":
    main()
