"""The covariances of a linear model's many readings, formed once as whole matrices."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks
from oed.core.capabilities import is_family
from oed.core.model_protocol import Linearization
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.problem import Problem
from oed.core.weighting import ColumnWeighting, Weighting
from oed.design.conditional import DataSpaceObjective, PriorCovariances
from oed.design.constraints import Constraints, first_best
from oed.design.relaxed import Relaxed, even_weights, relax, spread_order
from oed.inference.batch import adjoint_rows
from oed.models.gravity import Gravity
from oed.models.linear import LinearModel
from oed.parallel.machine import usable_memory
from oed.parallel.team import Team

_VALUES_AT_ONCE = 2**22
_STRIP = 256
_LOW_RANK = 500
_STEPS, _MOST_PARTS = 400, 8
_LOOSE, _NEAR = 1e-2, 0.02
_JOINING, _LITTLE = 250, 1e-3


class ReadingCovariances(NamedTuple):
    """G and H of `moves` or, for forecasts, X in place of H; and the target's prior variance."""

    shared: Matrix
    crossed: Matrix | None
    cross: Matrix | None
    variance: float | None

    @classmethod
    def of(
        cls, model: Linearization, prior: Prior, noise: Vector, weighting: Weighting | None
    ) -> "ReadingCovariances":
        """Take an adjoint action and a covariance product for each reading."""
        rows = adjoint_rows(model, prior.space.size)
        rows /= noise
        fields = np.empty_like(rows)
        for run in column_chunks(len(noise), max(_STRIP, _VALUES_AT_ONCE // len(rows))):
            fields[:, run] = prior.apply_covariance(rows[:, run])
        shared = _symmetric_product(rows, fields)
        if weighting is None:
            return cls(shared, None, None, None)
        if isinstance(weighting, ColumnWeighting):
            return cls(shared, None, fields.T @ weighting.columns, weighting.prior_trace())
        for run in column_chunks(len(noise), _STRIP):
            rows[:, run] = weighting.apply(fields[:, run])
        return cls(shared, _symmetric_product(rows, fields), None, weighting.prior_trace())


def _symmetric_product(left: Block, right: Block) -> Matrix:
    """Return left' right, which is known to be symmetric, for half the work."""
    product = np.empty((left.shape[1],) * 2)
    for run in column_chunks(len(product), _STRIP):
        strip = left[:, run].T @ right[:, : run.stop]
        strip[:, run] = (strip[:, run] + strip[:, run].T) / 2
        product[run, : run.stop], product[: run.stop, run] = strip, strip.T
    return product


class StoredCovariances(PriorCovariances):
    """Covariances that need only be looked up."""

    def __init__(self, whole: ReadingCovariances) -> None:
        super().__init__(len(whole.shared), whole.cross)
        self._whole = whole

    def variance(self) -> float | None:
        return self._whole.variance

    def compute_blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        pairs, crossed = (readings[:, :, None], readings[:, None, :]), self._whole.crossed
        return self._whole.shared[pairs], None if crossed is None else crossed[pairs]

    def compute_rows(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        crossed = self._whole.crossed
        return self._whole.shared[readings], None if crossed is None else crossed[readings]

    rows = compute_rows


def suits(problem: Problem) -> bool:
    """Return whether the Jacobian is one matrix, too large to be searched by its factors."""
    space, readings = problem.prior.space, len(problem.sensors)
    if min(readings, space.size) <= _LOW_RANK or space.comm is not None:
        return False
    # A factored prior lets a sketch do with fewer solves, unless the rows cost none.
    is_explicit = isinstance(problem.model, LinearModel | Gravity)
    return (
        problem.is_linear
        and not is_family(problem.prior)
        and problem.noise.is_plain
        and problem.settings.trace != "hutchinson"
        and (is_explicit or not isinstance(problem.prior, FactoredPrior))
        and 2 * 16 * readings * (readings + space.size) < usable_memory()
    )


def stored_objective(problem: Problem, team: Team) -> DataSpaceObjective:
    """Return the exact objective of a problem that `suits`."""
    sensors, prior = problem.sensors, problem.prior

    def run(_: int) -> list[Any]:
        model = problem.model.observe(sensors)(prior.mean)
        weighting = problem.criterion.weighting(prior, prior.mean)
        return [*ReadingCovariances.of(model, prior, sensors.noise, weighting)]

    whole = ReadingCovariances(*team.map(run, [0], "Linearising", task="covariances")[0])
    existing = sensors.existing[sensors.first_rows]
    return DataSpaceObjective(StoredCovariances(whole), sensors.site, existing, problem.criterion)


def relax_roughly(objective: DataSpaceObjective, constraints: Constraints) -> Relaxed:
    """Solve the l1 problem only until its bound is within a few percent of the best one."""
    start = _stepwise_weights(objective, constraints)
    found = relax(objective, constraints, start, tolerance=_LOOSE, gap=_NEAR)
    charge = (constraints.penalty or 0.0) * found.weights[constraints.free].sum()
    value = objective.value(found.weights) + charge
    is_near = found.converged and value - found.bound <= _NEAR * abs(value)
    return found if is_near else relax(objective, constraints, found.weights)


def _stepwise_weights(objective: DataSpaceObjective, constraints: Constraints) -> Vector:
    """Return weights near the relaxed problem's solution, and a little on sites that may join it.

    Each step puts a small weight on the site where it helps most (Wynn's algorithm).
    """
    budget, count = constraints.budget, len(objective.site)
    if not budget or count != len(constraints.free) or budget >= constraints.free.sum():
        return even_weights(constraints)
    parts = int(np.clip(_STEPS // budget, 1, _MOST_PARTS))
    posterior, taken = objective.given_existing, np.zeros(count, dtype=int)
    spread, worth = posterior.blocks(np.arange(count)[:, None])
    spread, worth = spread.ravel(), None if worth is None else worth.ravel()
    free = constraints.free[objective.site]
    # Room for every step's row of U and V, which `after` would copy whole each time.
    u, v = np.zeros((2, len(posterior.u) + parts * budget, count))
    u[: len(posterior.u)], v[: len(posterior.u)] = (
        posterior.u,
        0 if posterior.v is None else posterior.v,
    )
    for end in range(len(posterior.u) + 1, len(u) + 1):
        merit = spread if worth is None else worth / (parts + spread)
        row = first_best(np.where(free & (taken < parts), merit, -np.inf))
        shared, crossed = known = posterior.columns(np.array([row]))
        gain = shared[:, 0] / (parts + shared[row, 0])
        spread = spread - gain * shared[:, 0]
        if worth is not None and crossed is not None:
            worth = worth - gain * (2 * crossed[:, 0] - gain * crossed[row, 0])
        step = replace(posterior, u=u[:0], v=None).after(np.array([row]), np.ones(1) / parts, known)
        u[end - 1], v[end - 1] = step.u, 0 if step.v is None else step.v
        posterior = replace(step, u=u[:end], v=None if step.v is None else v[:end])
        taken[row] += 1
    weights = np.where(free, taken / parts, constraints.existing[objective.site])
    steepest = np.argsort(np.where(free, -(spread if worth is None else worth), np.inf))
    # The very steepest crowd at a few places.
    weights[spread_order(steepest[: min(4 * _JOINING, free.sum())])[:_JOINING]] += _LITTLE
    return np.bincount(objective.site, weights.clip(0, 1))
