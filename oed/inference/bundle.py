"""A minimum that lies on a kink of the model, by the proximal bundle method.

There no gradient vanishes, and Newton's steps zigzag. But a mix of the gradients from both sides
does vanish, and short of the minimum such a mix points along the kink.
"""

from collections import deque

import numpy as np
import scipy

from oed.core.arrays import Matrix, Operator, Vector
from oed.core.errors import ComputationError
from oed.inference.inverse_problem import Point

_TRIALS, _KEPT = 60, 12
_SERIOUS = 0.1
# Steps that must be this short to teach anything have met a jump, and not a kink.
_SHORTEST = 1e-2


def descend_along_kinks(point: Point, inverse: Operator, threshold: float) -> tuple[Point, bool]:
    """Return the best point found, and whether it promises a decrease of less than `threshold`.

    Args:
        inverse: Applies the inverse of the Gauss-Newton Hessian near the point.
    """
    problem, length, promised = point.problem, 1.0, np.inf
    dot = problem.prior.space.dot
    seen = deque([(point.white, point.cost, point.gradient)], maxlen=_KEPT)
    for _ in range(_TRIALS):
        # The best point's own gradient is never forgotten.
        cuts = [(point.white, point.cost, point.gradient), *seen]
        gradients = np.column_stack([gradient for *_, gradient in cuts])
        errors = np.array([_error(point, *cut) for cut in cuts])
        steps = inverse(gradients)
        gram = dot(gradients, steps)
        mix = _least_mix(length * gram, errors)
        if mix @ gram @ mix + mix @ errors <= threshold:
            return point, True
        before, promised = promised, length * mix @ gram @ mix + mix @ errors
        if promised > 0.9 * before and (length := length / 2) < _SHORTEST:
            break
        try:
            trial = problem.at(point.white - length * steps @ mix)
        except ComputationError:
            break
        seen.append((trial.white, trial.cost, trial.gradient))
        if trial.cost <= point.cost - _SERIOUS * promised:
            point, promised, length = trial, np.inf, min(2 * length, 1.0)
    return point, False


def _error(point: Point, white: Vector, cost: float, gradient: Vector) -> float:
    """Return how far a tangent from elsewhere misses the point's cost, or more if it is far."""
    dot, offset = point.problem.prior.space.dot, point.white - white
    return float(max(abs(point.cost - cost - dot(gradient, offset)), dot(offset, offset) / 4))


def _least_mix(gram: Matrix, errors: Vector) -> Vector:
    """Return the weights, with a sum of 1, that minimise w' gram w / 2 + w' errors."""
    gram, errors = gram / gram[0, 0], errors / gram[0, 0]
    found = scipy.optimize.minimize(
        lambda mix: (mix @ (gram @ mix / 2 + errors), gram @ mix + errors),
        np.eye(len(errors))[0],
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(errors),
        constraints=scipy.optimize.LinearConstraint(np.ones(len(errors)), 1, 1),
        tol=1e-12,
    )
    mix = np.maximum(found.x, 0)
    return mix / mix.sum()
