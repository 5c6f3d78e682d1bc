"""The relaxed design problem: weights between 0 and 1, under a smooth count."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.core.errors import OedWarning
from oed.design.constraints import Constraints
from oed.design.interior_point import Program, solve_program
from oed.design.penalty import smooth_count

# IPOPT sees only a working set of sites, which grows by those that would pay their way.
_FIRST_SITES = 256
_ADDED_SITES = 96
_ROUNDS = 40
_WORTH_ADDING = 1e-3
_MOST_PAIRS = 3000
_ZERO = 1e-4


class Objective(Protocol):
    """A smooth function of the sites' weights."""

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        """Return the value, the gradient and, if asked for and known, the Hessian."""

    def restrict(self, sites: Indices) -> "Objective":
        """Return the function of some sites, in rising order, with the others at zero."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solution. If the objective is convex and there is no eps, no design beats `bound`."""

    weights: Vector
    bound: float
    iterations: int
    converged: bool

    @property
    def warnings(self) -> list[str]:
        """What to tell the user."""
        unfinished = "The relaxed problem did not converge, so the bound may be loose."
        return [] if self.converged else [unfinished]


def spread_order(sites: Indices) -> Indices:
    """Return the sites in an order of which any first few are spread over the whole list."""
    # Steps of the golden ratio do not fall in with the rows of a lattice.
    return sites[np.argsort(np.arange(len(sites)) * 0.6180339887498949 % 1)]


def even_weights(constraints: Constraints) -> Vector:
    """Return admissible weights, equal over the candidates or over a spread of them."""
    free = np.flatnonzero(constraints.free)
    if not len(free):
        return constraints.existing.astype(float)
    count = min(len(free), max(_FIRST_SITES, 2 * (constraints.budget or 0)))
    chosen = spread_order(free)[:count]
    shares = [0.5, (constraints.budget or np.inf) / count]
    if constraints.money is not None and constraints.cost[chosen].any():
        shares.append(constraints.money / constraints.cost[chosen].sum())
    weights = constraints.existing.astype(float)
    weights[chosen] = min(shares)
    return weights


def relax(
    objective: Objective,
    constraints: Constraints,
    start: Vector,
    eps: float | None = None,
    *,
    box: tuple[Vector, Vector] | None = None,
    tolerance: float = 1e-6,
    limit: int = 300,
    screen: bool = True,
    gap: float = 0.0,
) -> Relaxed:
    """Minimise the objective within the constraints and, if given, the trust region `box`.

    Without `screen`, IPOPT gets every site at once. With a `gap`, no more sites are tried once
    the bound is within that share of the value.
    """
    lower, upper = (
        constraints.existing.astype(float),
        (constraints.existing | constraints.free).astype(float),
    )
    if not constraints.free.any():
        return Relaxed(lower, objective.evaluate(lower)[0], 0, True)
    if box is not None:
        lower, upper = np.clip(box[0], lower, upper), np.clip(box[1], lower, upper)
    charge = (constraints.penalty or 0.0) * constraints.free
    weights, iterations = start, 0
    working = (start > 0) if screen and start[constraints.free].any() else (upper > 0)
    for _ in range(_ROUNDS):
        sites = np.flatnonzero(working)
        matrix, bounds, counting = constraints.relaxation(sites, _MOST_PAIRS)
        restricted = objective.restrict(sites)
        price = constraints.penalty or _price(restricted, weights[sites], constraints.free[sites])
        program = Program(
            lambda trial, part=restricted: part.evaluate(trial, hessian=True),  # type: ignore[misc]
            lower[sites],
            upper[sites],
            charge[sites],
            matrix[:, sites],
            bounds,
            counting,
            eps,
            price,
        )
        found = solve_program(program, weights[sites], tolerance, limit)
        iterations += found.iterations
        weights = np.zeros(len(start))
        weights[sites] = found.weights
        weights[(weights < _ZERO * (eps or 1.0)) & (lower == 0)] = 0.0

        value, gradient, _ = objective.evaluate(weights)
        counted = np.where(np.arange(len(bounds)) < counting, found.multipliers, 0.0)
        slopes = smooth_count(weights, eps)[1]
        toll = (charge + matrix.T @ counted) * slopes + matrix.T @ (found.multipliers - counted)
        excess = np.where(~working & (upper > 0), -gradient - toll * (1 + _WORTH_ADDING), 0.0)
        wanted = _entering(excess, 1e-6 * price)
        # Weak duality for the tangent plane, so the bound holds however well IPOPT has converged.
        # It holds for any multiple of the multipliers, and a rough solve's are a little off.
        scales = np.geomspace(0.8, 2, 40) if gap else np.ones(1)
        reduced = gradient + toll + np.outer(scales - 1, toll - charge)
        least = np.minimum(reduced * lower, reduced * upper).sum(axis=1)
        bound = value - gradient @ weights + (least - scales * (found.multipliers @ bounds)).max()
        if gap and (total := value + charge @ weights) - bound <= gap * abs(total):
            wanted = wanted[:0]
        if not len(wanted):
            break
        working = (weights > 0) if len(start) > _FIRST_SITES else working
        working[wanted] = True
    return Relaxed(weights, float(bound), iterations, found.converged and not len(wanted))


def _entering(excess: Vector, least: float) -> Indices:
    """Return the sites to try next. The very best crowd at one place, so others come too."""
    ranked = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > least)]
    best, rest = np.split(ranked, [_ADDED_SITES // 3])
    return np.r_[best, spread_order(rest[: 8 * _ADDED_SITES])][:_ADDED_SITES]


def stationarity(constraints: Constraints, weights: Vector, gradient: Vector) -> float:
    """Return the largest change of a weight in a projected gradient step of the l1 problem.

    The gradient is measured in the mean worth of a unit of weight. So 0.01 says that no
    partly chosen site is worth 1% more or less than the going rate.
    """
    price = constraints.penalty or _mean_slope(gradient, weights, constraints.free)
    distance = _Distance(weights - gradient / price, price)
    projected = relax(distance, constraints, weights, tolerance=1e-8)
    if not projected.converged:
        message = "The projection that measures stationarity did not converge, so it is rough."
        warnings.warn(message, OedWarning, stacklevel=2)
    return float(np.abs(projected.weights - weights).max())


@dataclass(frozen=True, eq=False)
class _Distance:
    """scale |w - target|^2 / 2, up to a constant."""

    target: Vector
    scale: float

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        value = self.scale * float(weights @ (weights / 2 - self.target))
        curvature = self.scale * np.eye(len(weights)) if hessian else None
        return value, self.scale * (weights - self.target), curvature

    def restrict(self, sites: Indices) -> "_Distance":
        return _Distance(self.target[sites], self.scale)


def _price(objective: Objective, weights: Vector, free: Vector) -> float:
    return _mean_slope(objective.evaluate(weights)[1], weights, free)


def _mean_slope(gradient: Vector, weights: Vector, free: Vector) -> float:
    shares = weights * free if weights[free].any() else free
    return float(np.abs(gradient) @ shares / shares.sum()) or 1.0
