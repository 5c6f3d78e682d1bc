"""The search over whole sites: greedy or by rounded weights, and then exchange."""

from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from oed.core.arrays import Mask, Matrix, Vector
from oed.design.conditional import DataSpaceObjective
from oed.design.constraints import Constraints, first_best
from oed.design.continuation import continuation
from oed.design.dense_jacobian import JacobianCovariances
from oed.design.low_rank import LowRankObjective
from oed.design.moves import SampleAverage, price_moves
from oed.design.relaxed import Relaxed, even_weights, relax
from oed.design.results import Stage

NOTHING_PAYS = "No site is worth `penalty`, so none was chosen. Lower the penalty."
_LEAST_GAIN = 1e-9
_FEW_SWAPS = 8
_FEW_READINGS = 100


class SearchOutcome(NamedTuple):
    """A design, the weights on the way to it, and what stopped short."""

    design: Mask
    stages: list[Stage]
    warnings: Sequence[str] = ()


def search(
    objective: LowRankObjective | DataSpaceObjective,
    constraints: Constraints,
    method: str,
    swap: bool,
    relaxed: Relaxed | None = None,
) -> SearchOutcome:
    """Return the greedy design or, for any other `method`, that of l0 continuation.

    Args:
        swap: Whether to end with exchanges.
        relaxed: The solution of the l1 problem, if it is known already.
    """
    if not constraints.free.any():
        return SearchOutcome(constraints.existing, [])
    if method == "greedy":
        design = greedy(objective, constraints)
        return SearchOutcome(exchange(objective, constraints, design) if swap else design, [])
    relaxed = relaxed or relax(objective, constraints, even_weights(constraints))
    stages = list(continuation(objective, constraints, relaxed.weights))
    design = round_weights(objective, constraints, stages[-1].weights)
    design = polish(objective, constraints, design) if swap else design
    return SearchOutcome(design, stages, relaxed.warnings)


def polish(objective: SampleAverage, constraints: Constraints, design: Mask) -> Mask:
    """Exchange from a design. That finds a local optimum, so it starts from greedy's too."""
    starts = design, greedy(objective, constraints)
    polished = [exchange(objective, constraints, start) for start in starts]
    return min(polished, key=lambda design: objective.value(design) + constraints.charge(design))


def greedy(objective: SampleAverage, constraints: Constraints, start: Mask | None = None) -> Mask:
    """Add the site that helps most, again and again.

    Where money limits the design, ranking by help for the price is tried too.
    """

    def build(prices: Vector | float) -> Mask:
        def merit(design: Mask) -> Vector:
            gains = price_moves(objective, design).add
            return np.where(gains > (constraints.penalty or -np.inf), gains / prices, -np.inf)

        return constraints.fill(merit, start)

    if (
        constraints.money is None
        or not constraints.free.any()
        or np.ptp(constraints.cost[constraints.free]) == 0
    ):
        return build(1.0)
    return min(
        build(1.0),
        build(np.maximum(constraints.cost, 1e-9 * constraints.money)),
        key=objective.value,
    )


def exchange(objective: SampleAverage, constraints: Constraints, design: Mask) -> Mask:
    """Make the best swap until none helps. Without a budget, adding and dropping count too."""
    best, lowest = design, np.inf
    while True:
        out = np.flatnonzero(constraints.new(design))
        moves = price_moves(objective, design, out)
        # The prices come from downdates; only Psi itself decides that a move has helped.
        total = moves.psi + constraints.charge(design)
        if not total < lowest:
            return best
        best, lowest = design, total

        gains = np.full((len(out) + 1, len(design) + 1), -np.inf)
        np.copyto(gains[:-1, :-1], moves.swap, where=constraints.substitutes(design, out))
        gains[-1, :-1] = np.where(
            constraints.allowed(design), moves.add - (constraints.penalty or 0), -np.inf
        )
        if constraints.penalty is not None:
            gains[:-1, -1] = moves.drop + constraints.penalty
        gains[np.isnan(gains)] = -np.inf
        if not gains.max() > _LEAST_GAIN * abs(total):
            return best
        if _is_dear(objective, design) and (gains[:-1, :-1].max(axis=1) > 0).sum() > _FEW_SWAPS:
            design = _exchange_among_best(objective, constraints, design, gains[:-1, :-1])
            if not np.array_equal(design, best):
                continue
        row, column = divmod(first_best(gains.ravel()), gains.shape[1])
        design = design.copy()
        design[out[row : row + 1]] = False
        design[column : column + 1] = True


def _is_dear(objective: SampleAverage, design: Mask) -> TypeGuard[DataSpaceObjective]:
    """Return whether a swap reads a whole Jacobian, while a restriction to few sites is small."""
    return (
        isinstance(objective, DataSpaceObjective)
        and isinstance(objective.prior, JacobianCovariances)
        and 0 < int(design[objective.site].sum()) <= _FEW_READINGS
    )


def _exchange_among_best(
    objective: DataSpaceObjective, constraints: Constraints, design: Mask, gains: Matrix
) -> Mask:
    """Exchange among a design's sites and the best substitute for each."""
    sites = np.union1d(np.flatnonzero(design), gains.argmax(axis=1)[gains.max(axis=1) > 0])
    better, within = np.zeros_like(design), constraints.among(sites)
    better[sites] = exchange(objective.restrict(sites, roughly=True), within, design[sites])
    return better


def round_weights(objective: SampleAverage, constraints: Constraints, weights: Vector) -> Mask:
    """Take the sites that are mostly on, heaviest first, and fill what is left greedily."""
    design = constraints.existing.copy()
    for site in np.argsort(-weights.round(6), kind="stable"):
        if weights[site] > 0.5 and constraints.allowed(design)[site]:
            design[site] = True
    return design if constraints.penalty is not None else greedy(objective, constraints, design)
