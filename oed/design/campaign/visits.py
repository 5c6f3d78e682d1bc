"""Choosing when to read each well, together with the wells.

A visit is one well at one time in one scenario. The search alternates between the wells, each
with its visits as one site, and the visits to the chosen wells. It starts from several numbers of
visits for each well, since money buys either many wells or many visits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oed.core.arrays import Indices, Mask
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.design.campaign.well_problem import WellProblem
from oed.design.constraints import Constraints
from oed.design.low_rank import LowRankObjective
from oed.design.moves import price_moves
from oed.design.search import exchange, search

_ROUNDS = 2
_RELOCATIONS = 2


class _VisitPlan(NamedTuple):
    """Some visits to every well, and the design of wells whose visits give this Psi."""

    psi: float
    made: Mask
    design: Mask


class PossibleVisits:
    """The visits that could be made in a layout. Existing wells are read at every time anyway.

    Attributes:
        visit: For each reading its visit, or -1 if it needs none.
        well, slot: For each visit its site, and the number of its time and scenario.
    """

    def __init__(self, layout: WellProblem) -> None:
        assert layout.original.settings.visits is not None
        self.layout, self.terms = layout, layout.original.settings.visits
        self.sensors = sensors = layout.problem.sensors
        assert sensors.window is not None
        order = {name: number for number, name in enumerate(dict.fromkeys(sensors.scenario or ()))}
        scenario = [order[name] for name in sensors.scenario] if order else np.zeros(len(sensors))  # type: ignore[union-attr]
        keys = np.column_stack([scenario, sensors.window[:, ::-1]])
        slot = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        optional = ~sensors.existing & (sensors.site < len(layout.wells.site_names))
        pairs = np.column_stack([sensors.site, slot])[optional]
        pairs, inverse = np.unique(pairs, axis=0, return_inverse=True)
        self.well, self.slot = pairs.T
        self.visit = np.full(len(sensors), -1)
        self.visit[optional] = inverse.ravel()
        self.most = min(self.terms.count or len(sensors), np.bincount(self.well).max(initial=1))

    def evenly(self, counts: Indices | int) -> Mask:
        """Return some visits to each well, spread over its times and ending on the last."""
        total, made = np.bincount(self.well, minlength=len(self.sensors.site_names)), []
        for size, count in zip(total, np.minimum(counts, total), strict=True):
            made.append(
                np.isin(np.arange(size), size - 1 - np.arange(count) * size // max(count, 1))
            )
        return np.concatenate(made)

    def by_rank(self, merit: np.ndarray, counts: Indices | int) -> Mask:
        """Return the visits of highest merit to each well."""
        order = np.lexsort((-merit, self.well))
        rank = np.empty(len(order), dtype=np.intp)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.well, self.well[order])
        return rank < np.broadcast_to(counts, len(self.sensors.site_names))[self.well]

    def rows(self, made: Mask) -> Mask:
        """Return the readings that these visits give, with those that need none."""
        return np.r_[made, True][self.visit]

    def readings(self, made: Mask) -> Sensors:
        """Return those readings in the sites' order, with the visits added to each site's cost."""
        sensors, rows = self.sensors, self.sorted_rows(made)
        visits = np.bincount(self.well[made], minlength=len(sensors.site_names))
        return sensors.replace(cost=sensors.cost + self.terms.cost * visits[sensors.site]).take(
            rows
        )

    def sorted_rows(self, made: Mask) -> Indices:
        rows = np.flatnonzero(self.rows(made))
        return rows[np.argsort(self.sensors.site[rows], kind="stable")]


def choose_visits(layout: WellProblem, objective: LowRankObjective) -> WellProblem:
    """Return the layout with its wells and visits chosen, given the objective of all readings."""
    table, found = PossibleVisits(layout), []
    counts = np.unique(np.geomspace(1, table.most, 8).round().astype(int))
    for count in counts if layout.original.settings.money else [table.most]:
        try:
            found.append(_alternate(table, objective, int(count)))
        except InputError:  # The money does not reach to so many visits.
            if not found:
                raise
            break
        if len(found) > 2 and found[-3].psi < min(found[-2].psi, found[-1].psi):
            break
    _, made, design = _relocate(table, objective, min(found, key=_psi))
    return replace(layout, visited=table.readings(made), design=design)


def _alternate(table: PossibleVisits, objective: LowRankObjective, count: int) -> _VisitPlan:
    made, trials = table.evenly(count), list[_VisitPlan]()
    for _ in range(_ROUNDS):
        rows = table.sorted_rows(made)
        constraints = replace(table.layout, visited=table.readings(made)).constraints
        by_well = objective.regrouped(rows, table.sensors.site[rows])
        design = search(by_well, constraints, "greedy", swap=True).design
        if trials and np.array_equal(design, trials[-1].design):
            break
        psi, chosen = _best_visits(table, objective, design, made)
        # Other wells would be visited at the times that the chosen ones most often are.
        popular = np.bincount(table.slot[chosen], minlength=table.slot.max() + 1)[table.slot]
        made = np.where(design[table.well], chosen, table.by_rank(popular + 0.5 * made, count))
        trials.append(_VisitPlan(psi, made, design))
    return min(trials, key=_psi)


def _relocate(table: PossibleVisits, objective: LowRankObjective, best: _VisitPlan) -> _VisitPlan:
    """Move each well in turn to the few most promising others, and choose the visits anew."""
    constraints = replace(table.layout, visited=table.readings(table.evenly(1))).constraints
    # Each visit is a site, and after them each site's readings that need none.
    site = np.where(table.visit < 0, len(table.well) + table.sensors.site, table.visit)
    sites, site = np.unique(site, return_inverse=True)
    singly = objective.regrouped(np.arange(len(site)), site)
    for well in np.flatnonzero(constraints.new(best.design)):
        _, made, design = best
        design = design & (np.arange(len(design)) != well)
        taken = np.r_[made & design[table.well], design][sites]
        gains = price_moves(singly, taken).add[: len(table.well)]
        first = table.by_rank(gains, 1)
        promise = np.bincount(table.well, gains * first, len(design))
        others = np.flatnonzero(constraints.allowed(design) & ~best.design)
        for other in others[np.argsort(-promise[others], kind="stable")[:_RELOCATIONS]]:
            moved = design | (np.arange(len(design)) == other)
            start = np.where(table.well == other, first, made)
            psi, chosen = _best_visits(table, objective, moved, start)
            best = min(
                best, _VisitPlan(psi, np.where(moved[table.well], chosen, made), moved), key=_psi
            )
    return best


def _psi(schedule: _VisitPlan) -> float:
    return schedule.psi


def _best_visits(
    table: PossibleVisits, objective: LowRankObjective, design: Mask, made: Mask
) -> tuple[float, Mask]:
    """Move the visits to a design's wells, and spend on more of them what money is left."""
    sensors, settings = table.sensors, table.layout.original.settings
    visits, rows = np.flatnonzero(design[table.well]), np.flatnonzero(design[sensors.site])
    # What needs no visit is one more site, which exists.
    site = np.where(table.visit[rows] < 0, len(visits), np.searchsorted(visits, table.visit[rows]))
    small = objective.regrouped(rows, site)
    affordable = np.inf
    if settings.money is not None and table.terms.cost:
        new = design & ~sensors.existing[sensors.first_rows]
        spent = sensors.cost[sensors.first_rows][new].sum()
        spent += settings.tests.cost * settings.tests.count if settings.tests else 0.0
        affordable = (settings.money - spent) / table.terms.cost * (1 + 1e-9)
    if made[visits].sum() > affordable:
        return np.inf, made
    rules = _VisitConstraints(table.well[visits], small.sites, table.most, affordable)
    best = exchange(small, rules, np.r_[made[visits], True][: small.sites])
    chosen = np.zeros(len(made), dtype=bool)
    chosen[visits] = best[: len(visits)]
    return small.value(best), chosen


class _VisitConstraints(Constraints):
    """Each well keeps a visit and has no more than `most`, and the money limits their number."""

    def __init__(self, well: Indices, sites: int, most: int, affordable: float) -> None:
        self._well = np.unique(well, return_inverse=True)[1]
        self._most, self._affordable, self._only_counts = most, affordable, False
        self.existing, self.penalty = np.arange(sites) >= len(well), None

    def allowed(self, design: Mask) -> Mask:
        counts = np.bincount(self._well, design[~self.existing])
        is_open = counts < self._most if counts.all() else counts == 0
        allowed = np.zeros(len(design), dtype=bool)
        allowed[~self.existing] = is_open[self._well] & (counts.sum() + 1 <= self._affordable)
        return allowed & ~design
