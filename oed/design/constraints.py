"""Which sets of sites make an admissible design."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp
from scipy.spatial import cKDTree

from oed.core.arrays import Indices, Mask, Vector
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings

# Sums of prices and distances between sites must not turn on rounding.
_SLACK = 1e-7
_MAX_CONFLICTS = 5_000_000
_SEARCH_NODES = 2000


class Constraints:
    """The budget, the money and the spacing. A design is a mask over the sites.

    Existing sites are in every design, and count against neither the budget nor the money.

    Attributes:
        free: The sites that may be chosen.
        conflicts: The pairs of free sites that are too close to each other, closest first.
    """

    def __init__(self, sensors: Sensors, settings: DesignSettings) -> None:
        self.budget, self.money, self.penalty = settings.budget, settings.money, settings.penalty
        self.sensors, self.settings, self.spacing = sensors, settings, settings.spacing
        if self.spacing and not sensors.points.shape[1]:
            raise InputError("`spacing` needs the sensors' coordinates. Give them.")
        if self.budget is None and self.money is None and self.penalty is None:
            raise InputError(
                "Nothing limits the design. Set `budget` to the number of sensors, or give "
                "`money` or `penalty`."
            )
        self.existing: Mask = sensors.existing[sensors.first_rows]
        self.cost: Vector = np.where(self.existing, 0.0, sensors.cost[sensors.first_rows])
        close = _close_pairs(sensors, self.spacing)
        self.free: Mask = ~self.existing & (self.budget != 0)
        self.free[close[self.existing[close].any(axis=1)]] = False
        if self.money is not None:
            self.free &= self.cost <= self._funds
        self.conflicts: Indices = close[self.free[close].all(axis=1)]
        size, (one, other) = len(self.free), self.conflicts.T
        self._neighbours = sp.csr_matrix(
            (np.ones(2 * len(one)), (np.r_[one, other], np.r_[other, one])), (size, size)
        )
        self._only_counts = self.money is None and not len(self.conflicts)
        self._check()

    @property
    def share(self) -> float:
        """The weight of each free site if the budget were spread evenly; a guess for a penalty."""
        if self.budget == 0:
            return 0.0
        count = self.budget or (32 if self.money is None else np.inf)
        funds = self._funds / (self.cost[self.free].sum() or 1e-300)
        return float(min(1.0, count / self.free.sum(), funds))

    def counting(self, budget: int | None, sensors: Sensors | None = None) -> "Constraints":
        """Return the same spacing with only a budget or, for None, with no limit on the count."""
        penalty = 1.0 if budget is None else None
        settings = replace(self.settings, budget=budget, money=None, penalty=penalty)
        return Constraints(sensors or self.sensors, settings)

    def among(self, sites: Indices) -> "Constraints":
        """Return the same limits on a choice among some of the sites."""
        return Constraints(self.sensors.at_sites(sites), self.settings)

    def new(self, design: Mask) -> Mask:
        """Return the sites of a design that have to be installed."""
        return design & ~self.existing

    def charge(self, design: Mask) -> float:
        """Return the penalty that a design adds to the criterion."""
        return (self.penalty or 0.0) * int(self.new(design).sum())

    def allowed(self, design: Mask) -> Mask:
        """Return the sites that can be added, leaving money for the rest of the budget."""
        allowed = self.free & ~design
        if len(self.conflicts):
            allowed &= self._neighbours @ design.astype(float) == 0
        missing = 1 if self.budget is None else self.budget - int(self.new(design).sum())
        if missing <= 0 or allowed.sum() < missing:
            return np.zeros_like(allowed)
        if self.money is not None:
            cheapest = np.sort(self.cost[allowed])[:missing]
            needed = cheapest[:-1].sum() + np.maximum(self.cost, cheapest[-1])
            allowed &= self.cost[design].sum() + needed <= self._funds
        return allowed

    def substitutes(self, design: Mask, sites: Indices) -> Mask:
        """Return a row for each of a design's new `sites`: those that could take its place."""
        if self._only_counts:
            return np.broadcast_to(self.free & ~design, (len(sites), len(design)))
        rows = [self.allowed(design & (np.arange(len(design)) != site)) for site in sites]
        return np.array(rows, dtype=bool).reshape(len(sites), len(design)) & ~design

    def fill(self, merit: Callable[[Mask], Vector], start: Mask | None = None) -> Mask:
        """Add the allowed site of highest merit until there is none, or no merit is finite.

        If that ends short of the budget, integer programming finds the nearest full design.
        """
        design = (self.existing if start is None else start).copy()
        while (allowed := self.allowed(design)).any():
            merits = np.where(allowed, merit(design), -np.inf)
            if merits.max() == -np.inf:
                break
            design[first_best(merits)] = True
        if self.budget is None or self.new(design).sum() == self.budget:
            return design
        merits = np.nan_to_num(merit(design), neginf=0.0)
        preference = design + np.argsort(np.argsort(merits, kind="stable")) / len(design) ** 2
        completed = self._solve_integer(preference, self.budget)
        if completed is None:
            raise InputError(self._explain())
        return completed

    def relaxation(self, sites: Indices, most_pairs: int) -> tuple[Any, Vector, int]:
        """Return A and b of A x <= b, and how many leading rows count sensors or money.

        The other rows keep apart the closest pairs among `sites`. A has a column for every site.
        """
        rows, limits = [sp.csr_matrix((0, len(self.free)))], []
        if self.budget is not None:
            rows.append(sp.csr_matrix(self.free.astype(float)))
            limits.append(float(self.budget))
        if self.money is not None:
            unit = self.cost[self.free].mean() or 1.0
            rows.append(sp.csr_matrix(self.cost * self.free / unit))
            limits.append(self._funds / unit)
        pairs = self.conflicts[np.isin(self.conflicts, sites).all(axis=1)][:most_pairs]
        layout = (np.ones(pairs.size), pairs.ravel(), 2 * np.arange(len(pairs) + 1))
        rows.append(sp.csr_matrix(layout, (len(pairs), len(self.free))))
        return sp.vstack(rows, format="csr"), np.r_[limits, np.ones(len(pairs))], len(limits)

    @property
    def _funds(self) -> float:
        return np.inf if self.money is None else self.money * (1 + 1e-12)

    def _solve_integer(self, preference: Vector, count: int | None) -> Mask | None:
        matrix, upper, _ = self.relaxation(np.flatnonzero(self.free), len(self.conflicts))
        lower = np.full(len(upper), -np.inf)
        lower[0] = count or 0
        # SciPy before 1.15 passes only 32-bit indices to its solver.
        matrix = sp.csc_matrix(matrix)
        matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
        found = scipy.optimize.milp(
            -preference,
            integrality=np.ones(len(preference)),
            bounds=scipy.optimize.Bounds(0.0, self.free.astype(float)),
            constraints=scipy.optimize.LinearConstraint(matrix, lower, upper),
            options={"node_limit": _SEARCH_NODES, "mip_rel_gap": 0.01},
        )
        return None if found.x is None else (found.x > 0.5) | self.existing

    def _check(self) -> None:
        if self.budget == 0:
            if not self.existing.any():
                raise InputError(
                    "`budget` is 0, which ranks the existing sensors, and there are none. "
                    "Give `existing`, or a budget of 1 or more."
                )
            return
        candidates, available = int((~self.existing).sum()), int(self.free.sum())
        if self.budget is not None and self.budget > candidates:
            raise InputError(
                f"`budget` is {self.budget}, but there are only {candidates} candidate "
                "sites. Lower the budget, or add candidates."
            )
        if not candidates:
            raise InputError("There are no candidate sites to choose from. Add some to `sensors`.")
        if available < (self.budget or 1):
            causes = [f"lie within `spacing` ({self.spacing:g}) of an existing sensor"]
            dear = self.cost > self._funds
            causes = causes * bool((~self.free & ~self.existing & ~dear).any())
            causes += [f"cost more than `money` ({self.money:g})"] if dear.any() else []
            raise InputError(
                f"Only {available} of the {candidates} candidate sites can be chosen, and the "
                f"design needs {self.budget or 1}: the others {' or '.join(causes)}. Relax that."
            )
        cheapest = np.sort(self.cost[self.free])[: self.budget or 1].sum()
        if cheapest > self._funds:
            raise InputError(
                f"The {self.budget} cheapest sites cost {cheapest:g}, but `money` is "
                f"{self.money:g}. Raise the money, or lower `budget`."
            )
        if self.budget is not None and len(self.conflicts):
            self.fill(lambda design: -(self._neighbours @ self.allowed(design).astype(float)))

    def _explain(self) -> str:
        largest = self._solve_integer(np.ones(len(self.free)), None)
        found = "" if largest is None else f" The most that fit was {self.new(largest).sum()}."
        money = "" if self.money is None else f" within `money` ({self.money:g})"
        return (
            f"No {self.budget} sites were found that keep `spacing` ({self.spacing:g})"
            f"{money}.{found} Lower `budget` or the spacing, or add candidates."
        )


def first_best(merits: Vector) -> int:
    """Return the first index of the highest merit, so that rounding does not break ties."""
    best = merits.max()
    return int(np.argmax(merits >= best - 1e-9 * abs(best)))


def _close_pairs(sensors: Sensors, spacing: float) -> Indices:
    """Return the pairs of sites that have readings closer than `spacing`, closest first."""
    if not spacing or not len(sensors):
        return np.zeros((0, 2), dtype=np.intp)
    places = np.unique(np.column_stack([sensors.site, sensors.points])[sensors.located], axis=0)
    tree, reach = cKDTree(places[:, 1:]), spacing * (1 - _SLACK)
    if tree.count_neighbors(tree, reach) > 2 * _MAX_CONFLICTS:
        raise InputError(
            f"`spacing` ({spacing:g}) keeps more than {_MAX_CONFLICTS:,} pairs of candidates "
            "apart. Check its units, or use fewer candidates."
        )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    gaps = np.linalg.norm(places[pairs[:, 0], 1:] - places[pairs[:, 1], 1:], axis=1) / spacing
    pairs = pairs[np.lexsort((pairs[:, 1], pairs[:, 0], gaps.round(6)))]
    sites = places[pairs, 0].astype(np.intp)
    sites = sites[sites[:, 0] != sites[:, 1]]
    return sites[np.sort(np.unique(sites, axis=0, return_index=True)[1])]
