"""The positions that minimise tr(J P) at steady state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from oed.core.arrays import Matrix, Vector
from oed.core.display import Displayable, with_source
from oed.core.errors import InputError
from oed.core.settings import check_count
from oed.core.streams import stream
from oed.parallel.team import Progress, open_team
from oed.tracking.filters.steady import SteadyState
from oed.tracking.tracking_problem import TrackingProblem


@dataclass(frozen=True, eq=False)
class Placement(Displayable):
    """The best positions found.

    Attributes:
        points: Those of all sensors, the fixed ones too.
        variance: tr(J P) at steady state there.
        start_variance: The same where the network starts.
        converged: Whether the search that found them met its tolerance.
    """

    points: Matrix
    variance: float
    start_variance: float
    converged: bool

    _registered_in = "oed.tracking.tracking_report"


def place(
    problem: TrackingProblem,
    *,
    starts: int = 8,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
) -> Placement:
    """Find where the sensors that can move should stand, if the model's parameters are right.

    The objective has local minima, so L-BFGS runs from the network's own positions and from
    `starts` - 1 random ones.
    """
    check_count("starts", starts)
    if not len(problem.network.mobile):
        raise InputError("Every sensor is fixed. Give a speed to those that may be placed.")
    with open_team(jobs, comm, progress) as team:
        searches = team.map(
            lambda index: _search(problem, _start(problem, seed, index)), range(starts), "Placing"
        )
        start_variance = _objective(problem, problem.network.points)[0]
    variance, points, converged = min(searches, key=lambda search: search[0])
    return with_source(Placement(points, variance, start_variance, converged), problem)


def _objective(problem: TrackingProblem, points: Matrix) -> tuple[float, Matrix]:
    step = None if problem.continuous else problem.step
    steady = SteadyState(problem.model, problem.network, step, points)
    return float(np.vdot(problem.weight, steady.covariance)), steady.gradient(problem.weight)


def _start(problem: TrackingProblem, seed: int, index: int) -> Matrix:
    """Return a start for the mobile sensors. Every other random one lies about the regions."""
    basis, network = problem.model.basis, problem.network
    random, shape = stream(seed, "placement start", index), (len(network.mobile), 2)
    if index == 0:
        # Sensors that share a point, or stand on a lattice, may be at a saddle.
        return network.points[network.mobile] + 1e-3 * problem.spacing * random.normal(size=shape)
    if index % 2 and problem.regions:
        centres = random.permutation(np.array([region.at for region in problem.regions]))
        return np.resize(centres, shape) + 0.2 * problem.spacing * random.normal(size=shape)
    whole = (basis.origin, basis.origin + basis.size)
    low, high = whole if network.within is None else network.within
    return random.uniform(low, high, shape)


def _search(problem: TrackingProblem, start: Matrix) -> tuple[float, Matrix, bool]:
    basis, network, unit = problem.model.basis, problem.network, problem.spacing
    points = network.points.copy()

    def logarithm(scaled: Vector) -> tuple[float, Vector]:
        points[network.mobile] = basis.origin + unit * scaled.reshape(-1, 2)
        variance, gradient = _objective(problem, points)
        return math.log(variance), unit * gradient[network.mobile].ravel() / variance

    bounds = None
    if network.within is not None:
        bounds = np.tile((network.within - basis.origin).T / unit, (len(start), 1))
    first = ((start - basis.origin) / unit).ravel()
    options = {"ftol": 1e-10, "gtol": 1e-4, "maxiter": 500}
    found = scipy.optimize.minimize(
        logarithm, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    points[network.mobile] = network.confine(basis, basis.origin + unit * found.x.reshape(-1, 2))
    return math.exp(found.fun), points, bool(found.success)
