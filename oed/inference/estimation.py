"""A linear model's and its prior's parameters, by maximum marginal likelihood."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components

from oed.arrays import Matrix, Vector
from oed.errors import ComputationError, InputError, suggest
from oed.inference.batch import observe_batch
from oed.inference.evidence import Evidence, available_parameters
from oed.inference.linear_gaussian import LinearGaussian
from oed.models.tunable import Parameter
from oed.parallel.tally import tally
from oed.parallel.team import Progress
from oed.priors.summed import rebased
from oed.priors.trend import TrendPrior
from oed.problem import Problem
from oed.sensors import Readings

_ROUNDS = 10
_ITERATIONS = 25  # in each round
_REACH = 1.5  # of one round, in coordinates
_TOLERANCE = 0.01  # nats that are not worth another round
_VAGUE = 0.5  # a standard error, in coordinates, that earns a warning


@dataclass(frozen=True, eq=False)
class Estimate:
    """The most likely parameters, and the posterior that they give.

    Attributes:
        problem: The problem with the estimated model and prior.
        posterior: It takes the estimates as exact. Its readings carry the estimated noise.
        errors: Standard errors, from the Fisher information.
        start: The values from which the search began.
    """

    problem: Problem
    posterior: LinearGaussian
    values: dict[str, float]
    errors: dict[str, float]
    start: dict[str, float]
    log_likelihood: float
    start_log_likelihood: float
    converged: bool
    evaluations: int
    warnings: tuple[str, ...]
    pde_solves: int


def estimate_parameters(
    problem: Problem, readings: Readings, names: Sequence[str], *, progress: Progress | None = None
) -> Estimate:
    """Climb the marginal likelihood from the problem's own values to a local maximum.

    Args:
        names: What to estimate; the rest is held fixed. A name may stand for a family:
            `velocity` for `velocity_x` and `velocity_y`, or `std` for that of every source.
            `noise` is a common factor on the readings' noise.
    """
    free = choose_parameters(problem, names)
    if len(readings.values) <= len(free):
        raise InputError(
            f"{len(readings.values)} readings are too few to estimate {len(free)} parameters. "
            "Add readings, or hold more parameters fixed."
        )
    evaluations = itertools.count(1)

    def count() -> None:
        done = next(evaluations)
        if progress:
            progress("Estimating parameters", done, max(done + 1, 10 * len(free)))

    with tally() as counted:
        batch = observe_batch(problem.model, readings, problem.prior.space.size)
        point = Evidence(problem.model, problem.prior, batch, free)
        start_loss, stalled = point.loss, False
        for remaining in reversed(range(_ROUNDS + 1)):
            count()
            information, gradient = point.information(), point.gradient()
            converged = stalled or _promised_gain(point, gradient, information) < _TOLERANCE
            if converged or not remaining:
                break
            best = _descend(point, gradient, information, count)
            stalled = point.loss - best.loss < _TOLERANCE
            point = replace(best, prior=rebased(best.prior))
    done = next(evaluations) - 1
    if progress:
        progress("Estimating parameters", done, done)
    covariance = np.linalg.inv(information + 1e-4 * np.eye(len(free)))
    errors = np.sqrt(np.diag(covariance)) * [p.unit or p.value for p in point.free.values()]
    warnings = _doubts(list(free), information, covariance)
    if not converged:
        warnings.append("The estimates were still moving at the last step. Start nearer to them.")
    return Estimate(
        problem=replace(problem, model=point.model, prior=point.prior),
        posterior=point.posterior,
        values={name: parameter.value for name, parameter in point.free.items()},
        errors=dict(zip(free, errors.tolist(), strict=True)),
        start={name: parameter.value for name, parameter in free.items()},
        log_likelihood=-point.loss,
        start_log_likelihood=-start_loss,
        converged=converged,
        evaluations=done,
        warnings=tuple(warnings),
        pde_solves=counted.solves,
    )


def choose_parameters(problem: Problem, names: Sequence[str]) -> dict[str, Parameter]:
    """Return the parameters that the names stand for, or refuse a name."""
    if not problem.is_linear or isinstance(problem.prior, TrendPrior):
        raise InputError("Estimating parameters needs a linear model and a prior without trends.")
    if isinstance(names, str) or not names:
        raise InputError('Give a list of the parameters to estimate, such as ["diffusivity"].')
    available = available_parameters(problem.model, problem.prior)
    known = sorted({alias for name in available for alias in _aliases(name)})
    for name in names:
        if name not in known:
            raise InputError(f"There is no parameter '{name}' to estimate. {suggest(name, known)}")
    free = {name: found for name, found in available.items() if _aliases(name) & set(names)}
    for name, parameter in free.items():
        if parameter.unit is None and parameter.value <= 0:
            raise InputError(f"The search for {name} cannot start at 0. Give a positive guess.")
    return free


def _aliases(name: str) -> set[str]:
    """Return the names that select a parameter, such as `range` for `roads.range_x`."""
    stem, _, ending = name.rpartition("_")
    forms = {name, stem} if ending in ("x", "y", "z", "factor") else {name}
    return forms | {form.rpartition(".")[2] for form in forms}


def _floors(free: Mapping[str, Parameter]) -> Vector:
    """Return how far each coordinate may fall."""
    return np.array([(p.least - p.value) / p.unit if p.unit else -math.inf for p in free.values()])


def _promised_gain(point: Evidence, gradient: Vector, information: Matrix) -> float:
    """Return what a damped Newton step would gain, without the coordinates held at a floor."""
    moving = ~((_floors(point.free) > -1e-9) & (gradient > 0))
    curvature = information[np.ix_(moving, moving)] + np.eye(moving.sum()) / _REACH**2
    return float(gradient[moving] @ np.linalg.solve(curvature, gradient[moving])) / 2


def _descend(
    start: Evidence, gradient: Vector, information: Matrix, count: Callable[[], None]
) -> Evidence:
    """Run L-BFGS-B within reach of the start, where the prior's basis still serves."""
    scale = np.sqrt(np.diag(information) + 1)
    best = start

    def objective(scaled: Vector) -> tuple[float, Vector]:
        nonlocal best
        if not scaled.any():
            return start.loss, gradient / scale
        count()
        try:
            trial = start.moved(scaled / scale)
            best = trial if trial.loss < best.loss else best
            return trial.loss, trial.gradient() / scale
        except ComputationError:  # singular to rounding: the line search steps back
            return start.loss + abs(start.loss) + 1e3, np.zeros(len(scale))

    # A long leap of a velocity or a position would land on some other peak.
    floors = _floors(start.free)
    signed = np.array([p.unit is not None for p in start.free.values()]) & np.isinf(floors)
    reach = np.where(signed, _REACH / 3, _REACH)
    minimize(
        objective,
        np.zeros(len(scale)),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(np.maximum(floors, -reach) * scale, reach * scale, strict=True)),
        options={"maxiter": _ITERATIONS, "maxls": 8, "gtol": 0.02, "ftol": 1e-7},
    )
    return best


def _doubts(names: list[str], information: Matrix, covariance: Matrix) -> list[str]:
    """Name the vague parameters, together where knowing the others would sharpen them."""
    errors = np.sqrt(np.diag(covariance))
    vague = errors > _VAGUE
    inflation = errors**2 * np.diag(information)
    entangled = vague & (inflation > 4)
    likeness = np.abs(covariance / np.outer(errors, errors) - np.eye(len(names)))
    likeness *= inflation >= 0.05 * inflation[:, None]  # a bystander offsets little
    linked = entangled[:, None] & (likeness > 0.8 * likeness.max(axis=1, keepdims=True))
    count, group = connected_components(linked, directed=False)
    doubts = []
    for members in (np.flatnonzero(group == label) for label in range(count)):
        *others, last = (names[member] for member in members)
        if others:
            doubts.append(
                f"The readings cannot tell {', '.join(others)} and {last} apart: a change in one "
                "is offset by the rest. Hold one of them fixed, or add readings."
            )
        elif vague[members[0]]:
            doubts.append(f"The readings say little about {last}. Hold it fixed, or add readings.")
    return doubts
