"""What people ask of a design: how many sensors, which matter most, and what if one is lost."""

from collections.abc import Callable
from functools import partial

import numpy as np

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.core.errors import InputError
from oed.core.streams import stream
from oed.design.baselines import space_filling
from oed.design.conditional import DataSpaceObjective
from oed.design.constraints import Constraints, first_best
from oed.design.linearized import LinearizedObjective, LinearizedProblem
from oed.design.moves import price_moves
from oed.design.results import DataWorth, Worth
from oed.design.retirement import retirement_order
from oed.design.stored_covariances import StoredCovariances

_RANDOM_ORDERS = 15
_MOST_AHEAD = 5
_MOST_TIMES = 16
_READINGS_AT_ONCE = 256
_MOST_READINGS = 1500
_SPREAD_SITES = 400


def data_worth(
    problem: LinearizedProblem, constraints: Constraints, design: Mask, seed: int
) -> DataWorth:
    """Study a design in a linearized problem. It takes no PDE solve."""
    if constraints.budget == 0:
        return _existing_worth(problem, constraints)
    objective, scale, names = problem.objective, problem.scale, problem.sensors.site_names
    count, spaced = int(constraints.new(design).sum()), constraints.counting(None)
    order = merit_order(objective, constraints, design)
    curve = running_psi(objective, constraints.existing, np.array(order, dtype=np.intp))
    target = curve[count] + 1e-9 * abs(curve[count])
    random_curve = _random_curve(objective, spaced, target, max(len(order), 2 * count), seed)
    matches = np.flatnonzero(random_curve <= target)
    return DataWorth(
        order=tuple(names[site] for site in order),
        curve=scale * curve + 0.0,
        random_curve=scale * random_curve + 0.0,
        random_match=int(matches[0]) if len(matches) else None,
        spread_match=spread_match(partial(_psi, objective), constraints, target, count),
        worth=site_worth(objective, constraints, design, names, abs(scale)),
    )


def _existing_worth(problem: LinearizedProblem, constraints: Constraints) -> DataWorth:
    names, existing = problem.sensors.site_names, constraints.existing
    sites = np.flatnonzero(existing)
    network = problem.objective.restrict(sites)
    order = retirement_order(network)
    curve = problem.scale * running_psi(network, ~existing[sites], order[::-1])[::-1] + 0.0
    return DataWorth(
        order=(),
        curve=curve[:1],
        random_curve=curve[:1],
        random_match=0,
        spread_match=0,
        worth=site_worth(problem.objective, constraints, existing, names, abs(problem.scale)),
        retirement_order=tuple(names[site] for site in sites[order]),
        retirement_curve=curve,
    )


def merit_order(
    objective: LinearizedObjective, constraints: Constraints, design: Mask
) -> list[int]:
    """Return the new sites, each the most useful after those before it, and then a few more."""
    order = _best_first(objective, constraints, design)
    ahead = min(max(len(order), 1), _MOST_AHEAD)
    return order + _further(objective, constraints.counting(None), design, ahead)


def running_psi(objective: LinearizedObjective, start: Mask, order: Indices) -> Vector:
    """Return Psi with the sites of `start` and the first 0, 1, 2, ... of `order`.

    The Cholesky factor of I + Z Z' makes each reading independent of those before it, so that
    their gains add up.
    """
    if isinstance(objective, DataSpaceObjective) and (start == objective.existing).all():
        count = np.count_nonzero(np.isin(objective.site, order))
        if (
            start.any() or isinstance(objective.prior, StoredCovariances)
        ) and 0 < count <= _MOST_READINGS:
            return objective.running(order)
    sites = np.union1d(np.flatnonzero(start), order)
    if not len(sites):
        return np.array([objective.value(start)])
    small, places = objective.restrict(sites), np.searchsorted(sites, order)
    rank = np.full(len(sites), -1)
    rank[places] = np.arange(len(order))
    readings = np.argsort(rank[small.site], kind="stable")
    turn = rank[small.site][readings]
    step = max(1, _READINGS_AT_ONCE // int(np.bincount(small.site).max()))

    def sums(part: slice) -> Vector:
        gains, first = np.zeros((len(order), part.stop - part.start)), np.zeros(0)
        for begin in range(0, max(len(order), 1), step):
            rows, target_gram, left, *_ = small.condition(rank < begin, part)
            first = first if begin else left
            chunk = (turn >= begin) & (turn < begin + step)
            np.add.at(gains, turn[chunk], _gains(rows[:, readings[chunk]], target_gram))
        left = np.vstack([first, first - np.cumsum(gains, axis=0)])
        return small.criterion.value(left).sum(axis=1)

    return np.sum(small.map_parts(sums), axis=0) / len(small.rows)


def _psi(objective: LinearizedObjective, design: Mask) -> float:
    if isinstance(objective, DataSpaceObjective):
        new = np.flatnonzero(design & ~objective.existing)
        return float(running_psi(objective, objective.existing, new)[-1])
    return objective.restrict(np.flatnonzero(design)).value(design[design])


def _gains(rows: Matrix, target_gram: Matrix | None) -> Vector:
    """Return by how much each reading in turn (rows) lowers each sample's uncertainty."""
    roots = np.linalg.cholesky(rows @ rows.swapaxes(1, 2) + np.eye(rows.shape[1]))
    if target_gram is None:
        return np.log(np.einsum("sii->is", roots))
    fresh = np.linalg.solve(roots, rows)
    return np.einsum("sir,sir->is", fresh @ target_gram, fresh)


def _best_first(
    objective: LinearizedObjective, constraints: Constraints, design: Mask
) -> list[int]:
    # In data space the existing readings are conditioned on once, and a restriction would redo it.
    is_whole = isinstance(objective, DataSpaceObjective) and constraints.existing.any()
    sites = np.flatnonzero(design | is_whole)
    small = objective if is_whole else objective.restrict(sites)
    placed, order = constraints.existing[sites], []
    while (waiting := design[sites] & ~placed).any():
        best = first_best(np.where(waiting, price_moves(small, placed).add, -np.inf))
        placed[best] = True
        order.append(int(sites[best]))
    return order


def _further(
    objective: LinearizedObjective, spaced: Constraints, design: Mask, count: int
) -> list[int]:
    design = design.copy()
    order: list[int] = []
    while len(order) < count and (allowed := spaced.allowed(design)).any():
        order.append(first_best(np.where(allowed, price_moves(objective, design).add, -np.inf)))
        design[order[-1]] = True
    return order


def _random_curve(
    objective: LinearizedObjective, spaced: Constraints, target: float, length: int, seed: int
) -> Vector:
    """Lengthen random designs until their median meets the target, or no site is left."""
    longest = longest_baseline(spaced, length)
    while True:
        rngs = (stream(seed, "random order", index) for index in range(_RANDOM_ORDERS))
        orders = [random_order(spaced, rng, length) for rng in rngs]
        reached = max(map(len, orders))
        curves = [running_psi(objective, spaced.existing, order) for order in orders]
        curve = np.median([np.pad(c, (0, reached + 1 - len(c)), "edge") for c in curves], axis=0)
        if curve[-1] <= target or reached < length or 2 * length > longest:
            return curve
        length *= 2


def longest_baseline(constraints: Constraints, length: int) -> int:
    """Return how many sites a baseline may take to match a design, given a first try's length."""
    sensors = constraints.sensors
    per_site = np.count_nonzero(~sensors.existing) / np.count_nonzero(~constraints.existing)
    longest = length * _MOST_TIMES // 2
    return longest if per_site == 1 else max(length, min(longest, int(_MOST_READINGS / per_site)))


def random_order(spaced: Constraints, rng: np.random.Generator, length: int) -> Indices:
    """Return up to `length` new sites at random that keep the spacing."""
    merit, design = rng.permutation(len(spaced.free)), spaced.existing.copy()
    if not len(spaced.conflicts):
        ranked = np.argsort(-merit)
        return ranked[spaced.free[ranked]][:length]
    order: list[int] = []
    while len(order) < length and (allowed := spaced.allowed(design)).any():
        order.append(int(np.argmax(np.where(allowed, merit, -1))))
        design[order[-1]] = True
    return np.array(order, dtype=np.intp)


def spread_match(
    psi: Callable[[Mask], float], constraints: Constraints, target: float, count: int
) -> int | None:
    """Return how many evenly spread sites bring `psi` down to the target, if any number tried does.

    It doubles and then bisects, since each count has a layout of its own.
    """
    sensors, existing = constraints.sensors, constraints.existing
    located = np.bincount(sensors.site, ~sensors.located) == 0
    if not count or not sensors.points.shape[1]:
        return None if count else 0
    shuffled = stream(0, "spread sites").permutation(np.flatnonzero(~existing & located))

    def matches(number: int) -> bool | None:
        offered = shuffled[: max(_SPREAD_SITES, 4 * number)]
        pool = np.union1d(np.flatnonzero(existing & located), offered)
        some, design = sensors.at_sites(pool), existing.copy()
        try:
            design[pool] = space_filling(some, constraints.counting(number, some), restarts=2)
        except InputError:  # So many do not fit.
            return None
        return bool(psi(design) <= target)

    low, high, most = 0, count, min(_MOST_TIMES * count, len(shuffled))
    while (outcome := matches(high)) is False and high < most:
        low, high = high, min(2 * high, most)
    found = high if outcome else None
    while outcome is not False and high - low > 1:
        middle = (low + high) // 2
        verdict = matches(middle)
        low, high = (middle, high) if verdict is False else (low, middle)
        found = middle if verdict else found
    return found


def site_worth(
    objective: LinearizedObjective,
    constraints: Constraints,
    design: Mask,
    names: tuple[str, ...],
    scale: float,
) -> tuple[Worth, ...]:
    """Return what the criterion loses without each site of a design, the largest loss first."""
    sites, new = np.flatnonzero(design), np.flatnonzero(constraints.new(design))
    if not len(sites):
        return ()
    everything = np.ones(len(sites), dtype=bool)
    losses = -price_moves(objective.restrict(sites), everything, np.arange(len(sites)), False).drop
    stand_ins = {}
    swaps = price_moves(objective, design, new).swap
    usable = constraints.substitutes(design, new) & np.isfinite(swaps)
    for site, gains, allowed in zip(new, swaps, usable, strict=True):
        if allowed.any():
            best = first_best(np.where(allowed, gains, -np.inf))
            stand_ins[site] = (names[best], -scale * float(gains[best]))
    worth = [
        Worth(names[site], bool(constraints.existing[site]), scale * loss, *stand_ins.get(site, ()))
        for site, loss in zip(sites, np.maximum(losses, 0.0).tolist(), strict=True)
    ]
    return tuple(sorted(worth, key=lambda entry: -entry.loss))
