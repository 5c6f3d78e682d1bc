"""Linear inversion and sequential design at the size of the Laguna del Maule survey.

The grid has that mesh's 69 x 69 x 40 cells with uneven layers, under an invented ground that
leaves about 160,000 of them. The readings at 191 stations are simulated, so no data are needed.

- `inversion_*`: the stations' rows, their covariance products, the posterior mean and variance.
  `with_fit` adds the maximum-likelihood search for the std and the range.
- `next_station_seconds`: choosing among 1,000 candidates by weighted variance reduction, after
  `add_reading_seconds` for the last reading, in a `Survey` that a program holds.
- `survey_setup_*`: weighing those candidates as `oed survey` does, with an empty cache and again
  with what that run stored. `survey_plan_seconds` is a myopic route of 20 stations after that.
- `design_*`: the whole command `oed design`, for 50 of 3,025 stations on 4,000 cells, against a
  program of NumPy alone that builds the dense matrices and searches greedily. Each is a process of
  its own on one thread, and the best of three. `numpy_search_seconds` leaves out the building.
- `*_product_*`: one covariance product with 32 columns, by FFT and in tiles, on the same grid of
  35 x 35 x 20 cells. The tiles' cost grows with the square of the cells, so their figure for the
  whole mesh is extrapolated; the FFT's is measured.

Times are processor seconds. `quick` takes a grid of half the cells along each axis with 250
candidates, and a design of 10 of 400 stations.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

import oed
from oed.design import Survey, Travel
from oed.files import cached_products
from oed.inference import Excursion, LinearGaussian, fit_kernel
from oed.models import Gravity
from oed.priors import KernelPrior

WIDTH = 17_250.0
LAYERS = np.repeat([100, 120, 145, 175, 210, 250, 300, 350], 5)
NETWORK = """
format = 1
domain = {{ size = [4000.0, 4000.0, 2000.0], cells = [20, 20, 10] }}
model = {{ kind = "gravity" }}
prior = {{ kind = "kernel", std = 0.15, range = 1500.0 }}
sensors = {{ lattice = [{side}, {side}], noise = 0.05 }}
design = {{ budget = {budget} }}
"""


def volcano(coarsening):
    """Return the grid, with that many cells merged along each axis."""
    across = np.linspace(0, WIDTH, -(-69 // coarsening) + 1)
    levels = (3000 - np.r_[0, LAYERS.cumsum()])[::-coarsening]
    x, y = (axis.ravel() for axis in np.meshgrid(across, across))
    ground = 2200 + 400 * (np.sin(x / 2000) * np.cos(y / 3000)) ** 2
    return oed.TensorGrid([across, across, levels]).below(np.column_stack([x, y, ground]))


def stations(grid, count, rng):
    plan = rng.uniform(0, WIDTH, (count, 2))
    return oed.Sensors(np.column_stack([plan, grid.ground(plan) + 1]), 0.05)


def timed(function, *arguments):
    """Return a function's result and the seconds that it took."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def timed_program(*words):
    """Return what a Python program prints, and the seconds that it took on one thread."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    start = sum(os.times()[2:4])
    printed = subprocess.check_output([sys.executable, *map(str, words)], env=os.environ | threads)
    return printed, sum(os.times()[2:4]) - start


def design_against_numpy(quick):
    side, budget = (20, 10) if quick else (55, 50)
    plain, own = [], []
    with TemporaryDirectory() as folder:
        problem, out = Path(folder, "problem.toml"), Path(folder, "out")
        problem.write_text(NETWORK.format(side=side, budget=budget))
        command = ("-m", "oed", "design", problem, "--out", out, "--overwrite", "--quiet")
        for _ in range(1 if quick else 3):
            plain.append(timed_program(Path(__file__).with_name("_numpy_gravity.py"), side, budget))
            own.append(timed_program(*command, "--jobs", 1)[1])
        variance = json.loads((out / "result.json").read_text())["average_variance"]
    printed, seconds = min(plain, key=lambda run: run[1])
    greedy = json.loads(printed)
    return {
        "design_seconds": min(own),
        "numpy_seconds": seconds,
        "numpy_search_seconds": greedy["search_seconds"],
        "design_over_numpy": min(own) / seconds,
        "design_variance_over_numpy": variance / greedy["average_variance"],
    }


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def products(grid, small):
    def product(domain, unknowns):
        block = np.random.default_rng(0).standard_normal((unknowns, 32))
        return timed(KernelPrior(domain, 0.0, 1.0, 1200.0).apply_covariance, block)

    by_fft, fft_seconds = product(small, small.space.size)
    in_tiles, tile_seconds = product(small.space, small.space.size)
    growth = (grid.space.size / small.space.size) ** 2
    return {
        "product_cells": small.space.size,
        "fft_product_seconds": fft_seconds,
        "chunked_product_seconds": tile_seconds,
        "chunked_over_fft": tile_seconds / fft_seconds,
        "product_relative_difference": np.abs(by_fft - in_tiles).max() / np.abs(in_tiles).max(),
        "whole_mesh_fft_product_seconds": product(grid, grid.space.size)[1],
        "whole_mesh_chunked_product_seconds_extrapolated": tile_seconds * growth,
    }


def run(quick: bool) -> dict[str, float]:
    rng = np.random.default_rng(0)
    grid = volcano(2 if quick else 1)
    model, read = Gravity(grid), stations(grid, 191, rng)
    problem = oed.Problem(model, KernelPrior(grid, 0.0, 0.17, 1200.0), read)
    truth = problem.prior.sample(rng)[:, 0]
    readings = oed.simulate(problem, field=truth)

    def invert():
        posterior = LinearGaussian(KernelPrior(grid, 0.0, 0.1, 2000.0)).add(model, readings)
        return posterior, posterior.mean, posterior.variance()

    def refit(guess):
        posterior = fit_kernel(guess).posterior
        return posterior, posterior.mean, posterior.variance()

    (posterior, *_), inversion = timed(invert)
    (posterior, *_), fitting = timed(refit, posterior)
    inversion_gib = peak_gib()

    candidates = stations(grid, 250 if quick else 1000, rng)

    def set_up():
        known = cached_products(model, posterior, candidates)
        return Survey(model, posterior, candidates, Excursion(-0.3, "below"), products=known)

    with TemporaryDirectory() as folder, patch.dict(os.environ, OED_CACHE=folder):
        setup = timed(set_up)[1]
        survey, again = timed(set_up)
    day = Travel([WIDTH / 2, WIDTH / 2], budget=10 * WIDTH)
    planning = timed(lambda: survey.plan(day, stations=20))[1]
    del survey
    survey = Survey(model, posterior, candidates, Excursion(-0.3, "below"))
    first = candidates.take(np.array([survey.next_station()]))
    reading = oed.Readings(first, model.observe(first)(truth).readings)
    survey, adding = timed(survey.add, reading)
    return {
        "cells": grid.space.size,
        "inversion_seconds": inversion,
        "inversion_with_fit_seconds": inversion + fitting,
        "inversion_peak_gib": inversion_gib,
        "candidates": len(candidates),
        "survey_setup_seconds": setup,
        "survey_setup_again_seconds": again,
        "survey_plan_seconds": planning,
        "add_reading_seconds": adding,
        "next_station_seconds": timed(survey.next_station)[1],
        "survey_peak_gib": peak_gib(),
        **products(grid, volcano(4 if quick else 2)),
        **design_against_numpy(quick),
    }
