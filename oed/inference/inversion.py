"""From measured readings to a posterior."""

import time
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

import numpy as np

from oed.core.arrays import Vector
from oed.core.capabilities import is_family
from oed.core.display import Displayable
from oed.core.errors import InputError
from oed.core.noise_model import NoiseModel
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.core.settings import Hessian, check_choice
from oed.core.streams import stream
from oed.inference.censoring import UNCONVERGED, propagate
from oed.inference.inverse_problem import InverseProblem
from oed.inference.laplace import MAX_RANK, LaplacePosterior, laplace
from oed.inference.linear_gaussian import LinearGaussian
from oed.inference.map_point import MapResult, find_map
from oed.inference.predictive import Predictive
from oed.inference.regression_adjustment import (
    UNLIKE_EXAMPLES,
    RegressionAdjustment,
    learn_adjustment,
)
from oed.inference.residual_checks import ResidualChecks, check_residuals
from oed.parallel.tally import tally
from oed.priors.trend import proper_part

_MAP_TOLERANCE = 1e-4
# The stand-ins for censored readings are renewed until the MAP point moves by less than this many
# posterior standard deviations.
_CENSORING_TOLERANCE = 0.01
_CENSORING_ROUNDS = 30
_UNSETTLED = "censored readings did not settle"


@dataclass(frozen=True, eq=False)
class Inference(Displayable):
    """A posterior, and how far to trust it.

    Attributes:
        average_variance: The posterior's trace over the domain's volume. With a model error, it
            includes the variance below the mesh.
        prior_average_variance: The same for the prior, leaving out any flat trends.
        predicted: The readings that the most probable field gives.
        reason: Why the search for the MAP point stopped.
        checks: The readings, held against the stated noise and the prior.
        map_point: The most probable field, if the posterior's mean is another.
        adjustment: How examples of similar ground have led from that field to the mean.
    """

    posterior: LaplacePosterior | LinearGaussian
    average_variance: float
    prior_average_variance: float
    predicted: Vector
    converged: bool
    reason: str
    iterations: int
    warnings: tuple[str, ...]
    pde_solves: int
    seconds: float
    checks: ResidualChecks | None = None
    map_point: Vector | None = None
    adjustment: RegressionAdjustment | None = None

    @property
    def most_probable(self) -> Vector:
        """The field that matches the readings best, on the model's own mesh."""
        return self.posterior.mean if self.map_point is None else self.map_point


def infer(
    problem: Problem, readings: Readings, *, seed: int = 0, hessian: Hessian | None = None
) -> Inference:
    """Return the Laplace posterior at the MAP point or, for a linear model, the exact one.

    The readings need not be at the problem's candidates. `hessian` defaults to the problem's.
    Where the model's error comes from examples of similar ground, those correct the mean too.
    """
    started, found = time.perf_counter(), infer_at_map(problem, readings, seed, hessian)
    if readings.censored.any():
        return found
    with tally() as counted:
        adjustment = learn_adjustment(problem, readings.sensors)
        if adjustment is None:
            return found
        if adjustment.covers(readings.values):
            at_map = cast(LaplacePosterior, found.posterior)
            moved = at_map.centred_at(adjustment.mean(readings.values, at_map.mean))
            found = replace(found, posterior=moved, map_point=at_map.mean, adjustment=adjustment)
        else:
            found = replace(found, warnings=(*found.warnings, UNLIKE_EXAMPLES))
    seconds = time.perf_counter() - started
    return replace(found, pde_solves=found.pde_solves + counted.solves, seconds=seconds)


def infer_at_map(
    problem: Problem, readings: Readings, seed: int = 0, hessian: Hessian | None = None
) -> Inference:
    """Return the posterior about the most probable field, which a model can go on from."""
    started = time.perf_counter()
    hessian = problem.settings.hessian if hessian is None else hessian
    check_choice("hessian", hessian, get_args(Hessian))
    if not len(readings.values):
        raise InputError("There are no readings. Give at least one.")
    if problem.is_linear:
        with tally() as counted:
            exact = LinearGaussian(problem.prior, noise=problem.noise).add(problem.model, readings)
        return exact_inference(exact, counted.solves, time.perf_counter() - started)
    with tally() as counted:
        found, predictive, settled = _find_map(problem, readings)
        posterior = laplace(found.point, stream(seed, "eigensolver"), hessian)
    return _checked(
        posterior,
        problem.prior,
        problem.noise,
        check_residuals(predictive, readings, problem.noise),
        predicted=found.point.readings,
        reason=found.reason if settled or not found.converged else _UNSETTLED,
        iterations=found.iterations,
        warnings=_solver_warnings(found.reason, posterior, hessian),
        pde_solves=counted.solves,
        seconds=time.perf_counter() - started,
    )


def exact_inference(posterior: LinearGaussian, pde_solves: int, seconds: float) -> Inference:
    """Return a linear model's posterior with its checks. Only censored readings need iteration."""
    pseudo = posterior.data_space.pseudo
    return _checked(
        posterior,
        posterior.prior,
        posterior.noise_model,
        check_linear(posterior),
        predicted=posterior.fitted,
        reason="converged" if pseudo is None or pseudo.converged else _UNSETTLED,
        iterations=0,
        warnings=[],
        pde_solves=pde_solves,
        seconds=seconds,
    )


def check_linear(posterior: LinearGaussian) -> ResidualChecks:
    """Hold a linear model's readings against the prior and the stated noise."""
    law = Predictive.of_linear(posterior)
    return check_residuals(law, posterior.readings, posterior.noise_model)


def _checked(
    posterior: LaplacePosterior | LinearGaussian,
    prior: Prior,
    noise: NoiseModel,
    checks: ResidualChecks,
    *,
    reason: str,
    warnings: list[str],
    **rest: Any,
) -> Inference:
    """Return the result, in which a disagreement with the readings is the first warning."""
    volume, unsettled = posterior.space.volume, [UNCONVERGED] * (reason == _UNSETTLED)
    return Inference(
        posterior=posterior,
        average_variance=noise.with_unresolved(posterior.trace() / volume),
        prior_average_variance=noise.with_unresolved(proper_part(prior).trace() / volume),
        converged=reason == "converged",
        reason=reason,
        warnings=(
            *filter(None, [checks.warning]),
            *warnings,
            *unsettled,
            *_interval_warnings(prior),
        ),
        checks=checks,
        **rest,
    )


def _find_map(problem: Problem, readings: Readings) -> tuple[MapResult, Predictive, bool]:
    """Return the MAP point, the readings' law there, and whether any censored ones settled.

    Those start with no weight. Then their stand-ins and the MAP point are renewed in turn.
    """
    forward, prior = problem.model.observe(readings.sensors), cast(FactoredPrior, problem.prior)
    noise, censored = problem.noise.at(readings.sensors), readings.censored
    values, added = readings.values.copy(), np.where(censored, (1e6 * noise.std) ** 2, 0.0)
    last, iterations, settled = None, 0, not censored.any()
    for _ in range(_CENSORING_ROUNDS):
        inverse = InverseProblem.of(forward, prior, values, noise.widened(added))
        found = find_map(inverse, last, tolerance=_MAP_TOLERANCE)
        iterations += found.iterations
        point = found.point
        if censored.any():
            point = InverseProblem.of(forward, prior, readings.values, noise).at(point.white)
        law = Predictive.at(point, readings.values, noise, stream(0, "checks"))
        if settled:
            break
        pseudo = propagate(*law.given_others(censored))
        if last is not None:
            # The cost at the last point exceeds the least by half the squared distance.
            moved = 2 * (inverse.at(last).cost - found.point.cost)
            if moved < _CENSORING_TOLERANCE**2 * max(1.0, 2 * found.point.prior_cost):
                settled = pseudo.converged
                break
        # Half steps after the first keep the two updates from chasing each other.
        step = 1.0 if last is None else 0.5
        old, new = (1 - step) / added[censored], step / pseudo.variance
        targets = readings.values[censored] + pseudo.shift
        values = values.copy()
        values[censored] = (old * values[censored] + new * targets) / (old + new)
        added[censored], last = 1 / (old + new), found.point.white
    return replace(found, iterations=iterations), law, settled


def _interval_warnings(prior: Prior) -> list[str]:
    """Warn that one Gaussian stands in for a family of priors."""
    if not is_family(prior):
        return []
    return [
        "The prior's range or standard deviation is an interval, and this posterior takes its "
        "middle. For a prior that is no sum, `oed infer --method mcmc` or oed.sample_posterior "
        "infers them too."
    ]


def _solver_warnings(reason: str, posterior: LaplacePosterior, hessian: Hessian) -> list[str]:
    warnings = []
    if reason != "converged":
        warnings.append(
            f"The search for the MAP point did not converge ({reason}). The posterior is taken "
            "at the best field that it found."
        )
    if posterior.indefinite:
        warnings.append(
            f"The full Hessian is not positive in {posterior.indefinite} directions, which keep "
            'the prior\'s variance. The Hessian "gauss-newton" is always positive.'
        )
    if hessian == "full" and len(posterior.eigenvalues) + posterior.indefinite >= MAX_RANK:
        warnings.append(
            f"The data inform more than {MAX_RANK} directions, and the rest may keep the prior's "
            'variance, which overstates it. The Hessian "gauss-newton" has no such limit.'
        )
    return warnings
