"""The designs that one would make without optimising, under the same constraints."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from oed.core.arrays import Mask, Vector
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.streams import stream
from oed.design.constraints import Constraints, first_best
from oed.design.search import greedy
from oed.design.training import TrainingData
from oed.parallel.team import Team

_MOST_DEMAND_POINTS = 1500
_MOST_PASSES = 20
_RESTART_WORK = 2e7


def matching_constraints(problem: Problem, sites: int) -> Constraints:
    """Return the problem's constraints for baselines of a design with that many new sites.

    Where only money limits the design, the baselines get the same money and not the same count.
    """
    settings = problem.settings
    if settings.money is None or settings.budget is not None:
        settings = replace(settings, budget=sites, penalty=None)
    return Constraints(problem.sensors, settings)


def random_design(constraints: Constraints, rng: np.random.Generator) -> Mask:
    """Take sites in a random order, passing over those that the constraints rule out."""
    order = rng.permutation(len(constraints.free)).astype(float)
    return constraints.fill(lambda design: order)


def space_filling(sensors: Sensors, constraints: Constraints, restarts: int = 16) -> Mask:
    """Spread sites so that the mean squared distance from a candidate to a sensor is least."""
    places = sensors.points[sensors.first_rows]
    count = min(len(places), _MOST_DEMAND_POINTS)
    demand = places[stream(0, "space filling").permutation(len(places))[:count]]
    distances = cdist(places, demand, "sqeuclidean")
    # Rounded, so that a lattice's ties fall the same way in any units and at any origin.
    distances = (distances / (distances.max() or 1.0) * np.pi).round(6)

    by_demand, last = np.ascontiguousarray(distances.T), np.full(count, np.inf)
    totals, held = by_demand.sum(axis=0), np.zeros(len(places), dtype=bool)

    def look_at(design: Mask) -> tuple[Vector, Vector]:
        """Return each point's distance and each site's total. Few differ from those of `held`."""
        nearest = np.minimum(last, distances[design & ~held].min(axis=0, initial=np.inf))
        left = np.flatnonzero((distances[held & ~design] <= last).any(axis=0))
        nearest[left] = by_demand[left][:, design].min(axis=1, initial=np.inf)
        rows = by_demand[moved := np.flatnonzero(nearest != last)]
        new, old = nearest[moved], last[moved]
        low, signs = np.minimum(new, old), np.sign(new - old)
        np.minimum(rows, np.maximum(new, old)[:, None], out=rows)
        return nearest, totals + (signs @ np.maximum(rows, low[:, None], out=rows) - signs @ low)

    def merit(design: Mask) -> Vector:
        last[:], totals[:], held[:] = *look_at(design), design
        return -totals.round(6)

    def settle(design: Mask) -> Mask:
        merit(design)
        stays = np.zeros_like(design)  # Known since the last move.
        for _ in range(_MOST_PASSES):
            before = design.copy()
            for site in np.flatnonzero(constraints.new(design)):
                if stays[site]:
                    continue
                design[site] = False
                without = -look_at(design)[1].round(6)
                merits = np.where(constraints.allowed(design), without, -np.inf)
                moves = merits.max() > merits[site] * (1 - 1e-9)
                design[first_best(merits) if moves else site] = True
                stays[site] = True
                if moves:
                    stays[:] = False
                    merit(design)
            if np.array_equal(design, before):
                break
        return constraints.fill(merit, design)

    # Moving one site at a time finds a local optimum, so small problems get several starts.
    starts = [constraints.fill(merit)]
    for index in range(min(restarts, int(_RESTART_WORK / distances.size / starts[0].sum()))):
        starts.append(random_design(constraints, stream(0, "space filling", index)))
    settled = [settle(start) for start in starts]
    return settled[first_best(np.array([-distances[d].min(axis=0).sum() for d in settled]))]


def first_order(problem: Problem, constraints: Constraints, team: Team) -> Mask:
    """Add sensors greedily, with the model linearised once at the prior mean."""
    plain = replace(problem, settings=replace(problem.settings, trace="deflated"))
    model, _ = TrainingData(plain, 0, team, constraints.share).linearize("mean")
    return greedy(model, constraints)
