"""The posterior of a pollution source from 80 readings on a 30 x 30 x 50 space-time grid.

Each time covers building the mesh, the model and the prior, the adjoint solves, and the
posterior's mean and variance. A tiny problem runs first, so that compilation is left out.
"""

import time

import numpy as np

import oed
from oed.models import Transport
from oed.priors import GaussianProcess


def invert(cells: int, steps: int, basis: str, features: int) -> tuple[float, int]:
    started = time.perf_counter()
    model = Transport(
        oed.Mesh.box([10.0, 10.0], [cells, cells]),
        duration=10.0,
        steps=steps,
        velocity=[0.4, 0.4],
        diffusivity=0.01,
        windows=[(start, start + 1.0) for start in (1.0, 3.0, 5.0, 7.0, 9.0)],
    )
    kernel = {"std": 2.0, "range": 4.0, "time_range": 4.0}
    prior = GaussianProcess(model.space, **kernel, basis=basis, features=features)
    problem = oed.Problem(model, prior, oed.Sensors.lattice([4, 4], [10.0, 10.0], 0.5))
    values = np.random.default_rng(0).standard_normal(len(problem.sensors))
    inference = oed.infer(problem, oed.Readings(problem.sensors, values))
    if not np.isfinite(inference.posterior.mean + inference.posterior.variance()).all():
        raise RuntimeError("The posterior is not finite.")
    return time.perf_counter() - started, inference.pde_solves


def run(quick: bool) -> dict[str, float]:
    invert(4, 5, "fourier", 10)
    cells, steps = (12, 20) if quick else (30, 50)
    figures: dict[str, float] = {}
    for basis in ("fourier", "mercer", "laplacian"):
        for features in (500, 5000):
            seconds, solves = invert(cells, steps, basis, features)
            figures[f"{basis}_{features}_features_seconds"] = seconds
            figures[f"{basis}_{features}_features_solves"] = solves
    return figures
