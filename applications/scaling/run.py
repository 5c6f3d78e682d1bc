"""How the cost of a design grows with the mesh and with the number of candidates."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from pathlib import Path

import oed
from oed.report import Page

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from resources import peak_gib
from study import Study

SQUARE = str(files("oed.examples") / "square.toml")
MEASURES = {
    "solves": "PDE solves per evaluation and sample",
    "iterations": "IPOPT iterations",
    "evaluations": "true evaluations",
    "seconds": "processor seconds",
    "peak_gib": "peak memory (GiB)",
}


def plan(quick: bool) -> dict[str, list[tuple[int, int, int]]]:
    """Return each series' runs: cells along a side, candidates along a side, and samples."""
    if quick:
        return {
            "nodes": [(cells, 5, 1) for cells in (15, 31, 63)],
            "candidates": [(15, side, 1) for side in (5, 20, 40)],
        }
    return {
        "nodes": [(cells, 10, 2) for cells in (31, 63, 125, 249, 499)],
        "candidates": [(63, side, 8) for side in (5, 10, 20, 40)],
    }


def measure(cells: int, side: int, samples: int, seed: int) -> dict[str, float]:
    """Design for the square on one core, and return what it cost."""
    start = time.process_time()
    problem = oed.load(SQUARE, {"domain.cells": [cells, cells], "sensors.lattice": [side, side]})
    design = oed.optimize(problem, samples=samples, seed=seed, jobs=1)
    solves = [step.pde_solves for step in design.evaluations if step.gradient_norm is not None]
    return {
        "nodes": problem.prior.space.size,
        "candidates": len(problem.sensors),
        "samples": samples,
        "solves": sum(solves) / len(solves) / samples,
        "iterations": sum(stage.iterations for stage in design.stages),
        "evaluations": len(solves),
        "seconds": time.process_time() - start,
        "peak_gib": peak_gib(),
        "converged": design.converged,
    }


def measure_all(study: Study) -> dict[str, list[dict[str, float]]]:
    """Give each run a fresh process, so that its peak memory is its own."""
    series = plan(study.quick)
    runs = sorted({run for runs in series.values() for run in runs}, reverse=True)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(study.jobs or 2, context, max_tasks_per_child=1) as pool:
        pending = {run: pool.submit(measure, *run, study.seed) for run in runs}
        for done, future in enumerate(pending.values()):
            study.progress("Designing", done, len(runs))
            future.result()
    return {name: [pending[run].result() for run in runs] for name, runs in series.items()}


def growth(rows: list[dict[str, float]]) -> float:
    """Return the share of solves that the last fourfold step adds."""
    return rows[-1]["solves"] / rows[-2]["solves"] - 1


def add_series(page: Page, name: str, rows: list[dict[str, float]]) -> None:
    other = "candidates" if name == "nodes" else "nodes"
    page.section(
        f"Against {name}",
        f"The unit square with {rows[0][other]:,} {other}, {rows[0]['samples']} training "
        "sample(s) and a budget of 10.",
    )
    sizes = [row[name] for row in rows]
    for key in ("solves", "iterations", "seconds", "peak_gib"):
        label = MEASURES[key]
        with page.plot(f"{label[0].upper()}{label[1:]}.", height=2.8) as axes:
            axes.semilogx(sizes, [row[key] for row in rows], marker="o")
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
            axes.minorticks_off()
            axes.set(xlabel=name, ylim=(0, 1.15 * max(row[key] for row in rows)))
    table = [[f"{row[name]:,}", *(row[key] for key in MEASURES)] for row in rows]
    page.table([name, *MEASURES.values()], table)


def main() -> None:
    study = Study.from_command_line(__doc__)
    series = measure_all(study)
    page = Page(
        "How a design's cost scales",
        f"The last fourfold step changes the PDE solves per evaluation by "
        f"{growth(series['nodes']):+.0%} in nodes, and by {growth(series['candidates']):+.0%} in "
        "candidates.",
    )
    result = {"converged": all(row["converged"] for rows in series.values() for row in rows)}
    if not result["converged"]:
        page.warnings(["Some runs did not converge. result.json says which."])
    for name, rows in series.items():
        add_series(page, name, rows)
        result[f"solves_by_{name}"] = [[row[name], row["solves"]] for row in rows]
        result[f"last_step_growth_in_{name}"] = growth(rows)
        result[f"runs_by_{name}"] = rows
    study.finish(page, result)


if __name__ == "__main__":
    main()
