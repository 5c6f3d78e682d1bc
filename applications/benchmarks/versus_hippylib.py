"""One MAP point and posterior trace on the five-spot with 32 sensors: oed beside hIPPYlib 3.2.

All four contenders get the same mesh, quadrature, sensors and data, start at the prior's mean, and
run on one thread, turn by turn. Times are processor seconds, averaged over the draws. They leave
out what is done once for all draws: compiling, building the prior, and the prior's trace.

- `stock`: hIPPYlib's default solvers and tolerances, with enough iterations to meet them.
- `tuned`: the same with CHOLMOD for every solve, analysed once, and its one-pass eigensolver.
- `fenics`: `oed.infer` on the stock contender's own PDE and prior, through `from_hippylib`.
- `embedded`: `oed.infer` on the problem file. Its mass matrix is lumped, and hIPPYlib's is not.

Each `_map_error` (in L2, relative to the distance from the prior's mean) and `_trace_error` is the
median over the draws, against a much tighter solve of the contender's own discrete problem.
`lumping_trace_change` is how far the two discrete problems differ. `design_in_stock_solves` is the
wall time of a whole default design on two cores, over `stock_seconds`.
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import oed

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE), str(HERE.parent)]
from fenics_python import fenics_python  # noqa: E402
from inversion import reference  # noqa: E402

EXAMPLE = str(files("oed.examples") / "five-spot.toml")
COARSE = {"domain.cells": [24, 44]}


def run(quick: bool) -> dict[str, float]:
    python = fenics_python()
    if python is None:
        print("hIPPYlib's benchmark is skipped: run scripts/install-fenics.sh.", file=sys.stderr)
        return {}
    command = [python, __file__, *["--quick"] * quick]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def measure(quick: bool) -> dict[str, float]:
    whole = oed.load(EXAMPLE, (COARSE | {"design.samples": 2}) if quick else {})
    problem = replace(
        whole, sensors=oed.Sensors.lattice([4, 8], [1.2, 2.2], whole.sensors.noise[0])
    )
    figures = inversions(problem, draws=1 if quick else 6)
    for ours in ("embedded", "fenics"):
        for theirs in ("stock", "tuned"):
            ratio = figures[f"{theirs}_seconds"] / figures[f"{ours}_seconds"]
            figures[f"{ours}_speedup_over_{theirs}"] = ratio
    start = time.perf_counter()
    oed.optimize(whole, jobs=2)
    figures["design_seconds"] = time.perf_counter() - start
    figures["design_in_stock_solves"] = figures["design_seconds"] / figures["stock_seconds"]
    return figures


def inversions(problem: oed.Problem, draws: int) -> dict[str, float]:
    from _hippylib_side import FiveSpot

    from oed.fenics import from_hippylib

    stock, tuned = FiveSpot(problem, tuned=False), FiveSpot(problem, tuned=True)
    adapted = oed.Problem(*from_hippylib(stock.pde, stock.prior), problem.sensors)

    def theirs(contender, readings):
        field, reduction = contender.invert(readings.values)
        return field, adapted.prior.trace() - reduction

    def ours(contender, readings):
        posterior = oed.infer(contender, readings).posterior
        return posterior.mean, posterior.trace()

    contenders = {
        "stock": (theirs, stock),
        "tuned": (theirs, tuned),
        "fenics": (ours, adapted),
        "embedded": (ours, problem),
    }
    samples = defaultdict(list)
    with threadpool_limits(1):
        # Data that lie near the prior's mean compile every form, at little cost.
        for invert, contender in contenders.values():
            invert(contender, oed.simulate(problem, field=problem.prior.mean))
        for draw in range(draws):
            readings = oed.simulate(problem, seed=draw)
            consistent, lumped = reference(adapted, readings), reference(problem, readings)
            samples["lumping_trace_change"].append(abs(lumped.trace() / consistent.trace() - 1))
            for name, (invert, contender) in contenders.items():
                start = time.process_time()
                field, trace = invert(contender, readings)
                samples[f"{name}_seconds"].append(time.process_time() - start)
                exact = lumped if contender is problem else consistent
                error, moved = (exact.space.norm(f - exact.mean) for f in (field, exact.prior.mean))
                samples[f"{name}_map_error"].append(error / moved)
                samples[f"{name}_trace_error"].append(abs(trace / exact.trace() - 1))
    return {
        key: float(np.mean(values) if key.endswith("seconds") else np.median(values))
        for key, values in samples.items()
    }


if __name__ == "__main__":
    print(json.dumps(measure(quick="--quick" in sys.argv)))
