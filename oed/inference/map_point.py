"""The MAP point, by inexact Newton-CG with a line search."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from oed.core.arrays import Operator, Vector
from oed.core.errors import ComputationError
from oed.core.streams import stream
from oed.inference.bundle import descend_along_kinks
from oed.inference.inverse_problem import InverseProblem, Point
from oed.inference.sensitivity import gauss_newton_inverse
from oed.linalg.cg import conjugate_gradients

Reason: TypeAlias = Literal["converged", "iteration limit", "line search failed"]

MAP_TOLERANCE = 1e-3
# Newton's model is trusted once it promises a decrease of less than about this.
_NEAR = 3.0
# A preconditioner is built again after a step longer than this, in white coordinates.
_STALE_STEP = 0.5
# One absurd reading must not send a trial field so far that the model overflows.
_LONGEST_STEP = 30.0
_ARMIJO = 1e-4
_HALVINGS = 30
# Two steps in a row that are cut to this share mean a jump in the model, as where a well goes dry.
_SLIVER = 1e-3
# Near the minimum, two that are cut to this share mean a kink, as where a stream runs dry.
_CUT = 0.25
_ON_KINKS = 10


@dataclass(frozen=True, eq=False)
class MapResult:
    """Where the search for the MAP point ended, and why."""

    point: Point
    reason: Reason
    iterations: int

    @property
    def converged(self) -> bool:
        return self.reason == "converged"


def find_map(
    problem: InverseProblem,
    start: Vector | None = None,
    *,
    tolerance: float = MAP_TOLERANCE,
    limit: int = 100,
    precondition: bool = True,
) -> MapResult:
    """Minimise the cost from the white coordinates `start`, by default the prior mean's.

    Far from the minimum the steps are Gauss-Newton's, solved in data space; near it they are
    Newton's, with that solve as the preconditioner of CG. Without `precondition`, CG has the
    prior alone to help it, which needs no block of fields but many more solves.

    It stops when the step that is left, measured in posterior standard deviations, is below
    `tolerance` times the larger of 1 and |z|, or ten times that where steps zigzag over kinks.
    """
    prior, rng = problem.prior, stream(0, "preconditioner")
    dot = prior.space.dot
    point = problem.at(np.zeros_like(prior.white_noise(rng, 1)[:, 0]) if start is None else start)
    inverse: Operator = np.copy
    stale, patience, slivers, zigzags = precondition, math.inf, 0, 0
    for iteration in range(limit + 1):
        exact = False
        if stale:
            inverse, exact = gauss_newton_inverse(
                point.linearization, prior, problem.precision, rng
            )
            patience = 4 + inverse.basis.shape[1] / 8
        descent = -point.gradient[:, None]
        step = inverse(descent)
        decrement = float(dot(descent[:, 0], step[:, 0]))
        threshold = tolerance**2 * max(1.0, 2 * point.prior_cost)
        if abs(decrement) <= threshold:
            return MapResult(point, "converged", iteration)
        if iteration == limit:
            break

        is_near = decrement < _NEAR or iteration > 10
        newton, inner = point.is_curved and is_near, 0
        if newton or not exact:
            forcing = max(
                min(0.1, abs(decrement) ** 0.5), 0.3 * (threshold / abs(decrement)) ** 0.5
            )
            forcing = forcing if precondition else min(forcing, abs(decrement) ** -0.5)
            solved = conjugate_gradients(
                point.hessian(full=newton), descent, inverse, prior.space.total, forcing, 200
            )
            step, inner = solved.solution, solved.iterations
        moved, share = _search_line(point, step[:, 0])
        slivers = slivers + 1 if share < _SLIVER else 0
        zigzags = zigzags + 1 if share <= _CUT and is_near else 0
        if (zigzags == 2 or slivers > 1 or moved is None) and precondition:
            # Many small kinks make each further digit cost dozens of solves.
            enough = threshold * (_ON_KINKS**2 if moved and not slivers else 1)
            moved, is_least = descend_along_kinks(moved or point, inverse, enough)
            if is_least:
                return MapResult(moved, "converged", iteration + 1)
        if moved is None or slivers > 1:
            return MapResult(point, "line search failed", iteration)
        change = moved.white - point.white
        stale = precondition and (inner > patience or dot(change, change) > _STALE_STEP**2)
        point = moved
    return MapResult(point, "iteration limit", limit)


def _search_line(point: Point, step: Vector) -> tuple[Point | None, float]:
    """Halve the step until the cost falls enough, and return the point and the share taken.

    A field that the model refuses is too far.
    """
    slope = float(point.problem.prior.space.dot(point.gradient, step))
    # Close to the minimum the decrease drowns in the rounding error of the forward solve.
    rounding = 1e-9 * (1 + point.cost) if -slope < 1e-6 * (1 + point.cost) else 0.0
    size = math.sqrt(point.problem.prior.space.dot(step, step))
    longest = min(1.0, max(_LONGEST_STEP, math.sqrt(2 * point.prior_cost)) / (size or 1.0))
    for halvings in range(_HALVINGS if slope < 0 else 0):
        length = longest * 0.5**halvings
        try:
            trial = point.problem.at(point.white + length * step)
        except ComputationError:
            continue
        if trial.cost <= point.cost + _ARMIJO * length * slope + rounding:
            return trial, 0.5**halvings
    return None, 0.0
