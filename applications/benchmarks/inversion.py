"""One MAP point and posterior trace on the five-spot with 32 sensors, in bare factorisations.

The unit is one `scipy.sparse.linalg.splu` of the stiffness matrix in symmetric mode. It and
`oed.infer` take turns on one thread, for each draw; times are processor seconds. Errors are the
largest over the draws, against a solve to 1e-10; the MAP point's is in L2, relative to its
distance from the prior's mean. `floor_seconds` is what the same counts of factorisations and
solves would take alone, at the speed of solves in blocks.
"""

import time
from collections import defaultdict
from importlib.resources import files

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import oed
from oed.fem.assembly import Edges, System
from oed.inference.inverse_problem import InverseProblem
from oed.inference.laplace import laplace
from oed.inference.map_point import find_map
from oed.linalg.cholesky import Analysis
from oed.models.groundwater.conditions import fixed_values

SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


def run(quick: bool) -> dict[str, float]:
    changes = {"sensors.lattice": [4, 8]} | ({"domain.cells": [24, 44]} if quick else {})
    problem = oed.load(str(files("oed.examples") / "five-spot.toml"), changes)
    mesh, space = problem.model.mesh, problem.prior.space
    edges = Edges(mesh)
    system = System(edges, fixed_values(mesh, problem.model.fixed_heads)[0])
    entries = system.entries(edges.geometry @ np.exp(edges.cell_mean @ problem.prior.mean))
    matrix = sp.csc_matrix((entries, system.pattern.indices, system.pattern.indptr))
    analysis, block = Analysis(system.pattern), np.ones((space.size, 32))
    factor = analysis.factor(entries)
    samples = defaultdict(list)

    def timed(name, function, *arguments, **options):
        start = time.process_time()
        result = function(*arguments, **options)
        samples[f"{name}_seconds"].append(time.process_time() - start)
        return result

    with threadpool_limits(1):
        oed.infer(problem, oed.simulate(problem))
        for draw in range(2 if quick else 20):
            readings = oed.simulate(problem, seed=draw)
            timed("splu", splu, matrix, **SYMMETRIC)
            timed("factorisation", analysis.factor, entries)
            timed("solve_32", factor.solve, block)
            timed("solve_1", factor.solve, block[:, 0])
            found = timed("inversion", oed.infer, problem, readings)
            exact = reference(problem, readings)
            moved = space.norm(exact.mean - problem.prior.mean)
            samples["map_error"].append(space.norm(found.posterior.mean - exact.mean) / moved)
            samples["trace_error"].append(abs(found.posterior.trace() / exact.trace() - 1))
            samples["pde_solves"].append(found.pde_solves)
            samples["newton_steps"].append(found.iterations)
    figures = {
        key: float(max(values) if key.endswith("error") else np.mean(values))
        for key, values in samples.items()
    }
    # Each PDE solve comes with one of the prior's, and the trace needs one more block.
    figures["floor_seconds"] = (figures["newton_steps"] + 1) * figures["factorisation_seconds"]
    figures["floor_seconds"] += (2 * figures["pde_solves"] / 32 + 1) * figures["solve_32_seconds"]
    figures["inversion_in_factorisations"] = figures["inversion_seconds"] / figures["splu_seconds"]
    return figures


def reference(problem: oed.Problem, readings: oed.Readings) -> oed.inference.LaplacePosterior:
    """Return the posterior at a MAP point that is converged to rounding error."""
    forward, precision = problem.model.observe(readings.sensors), readings.sensors.noise**-2
    inverse = InverseProblem(forward, problem.prior, readings.values, precision)
    return laplace(find_map(inverse, tolerance=1e-10).point, np.random.default_rng(0))
