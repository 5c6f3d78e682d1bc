"""A day's route, chosen myopically or by rollout."""

from dataclasses import dataclass

import numpy as np

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.core.display import Displayable
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.design.conditional import ConditionalCovariance
from oed.design.moves import reduction
from oed.design.survey.travel import TravelGraph

_ROLLOUT_WIDTH = 12


@dataclass(frozen=True, eq=False)
class Route(Displayable):
    """Stations in the order of their visits, from the base and back.

    Attributes:
        indices: The stations' rows among the survey's candidates.
        gains: Each station's weighted variance reduction, given those before it.
        arrivals: The cost spent on reaching each station, before its reading.
        cost: The whole day's, with the return to base.
        path: The corners of the way in plan.
        unreachable: How many candidates no day's trip can include.
    """

    stations: Sensors
    indices: Indices
    gains: Vector
    arrivals: Vector
    cost: float
    path: Matrix
    unreachable: int

    @property
    def gain(self) -> float:
        """The weighted variance reduction of the whole route."""
        return float(self.gains.sum())


@dataclass(frozen=True, eq=False)
class _Walk:
    """A route so far. It can always end with a return to base."""

    covariance: ConditionalCovariance
    available: Mask
    stops: tuple[int, ...]
    spent: float = 0.0
    gains: tuple[float, ...] = ()
    arrivals: tuple[float, ...] = ()

    @property
    def gain(self) -> float:
        return sum(self.gains)

    def gains_at(self, stations: Indices) -> Vector:
        """Return what one more reading at each station would take from the weighted variance."""
        return np.maximum(reduction(*self.covariance.blocks(stations[:, None])), 0)


@dataclass(frozen=True, eq=False)
class Planner:
    """Builds a route one station at a time, among those that leave enough to get home.

    Args:
        radius: Look only this far for the next station, unless there is none so near.
        most: The largest number of stations.
    """

    network: TravelGraph
    radius: float
    most: int

    def plan(
        self,
        covariance: ConditionalCovariance,
        candidates: Sensors,
        available: Mask,
        lookahead: int,
    ) -> Route:
        """Return the myopic route or, with a lookahead, the rollout's if that gains more."""
        network = self.network
        start = _Walk(covariance, available, (network.base,))
        walk = self._continue(start, self.most, per_cost=False)
        if lookahead:
            walk = max(walk, self._roll_out(start, lookahead), key=lambda found: found.gain)
        indices = np.array(walk.stops[1:], dtype=np.intp)
        return Route(
            stations=candidates.take(indices),
            indices=indices,
            gains=np.array(walk.gains),
            arrivals=np.array(walk.arrivals),
            cost=walk.spent + float(network.costs_from(network.base)[walk.stops[-1]]),
            path=network.path([*walk.stops, network.base]),
            unreachable=int((round_trips(network) > network.travel.budget).sum()),
        )

    def _roll_out(self, walk: _Walk, lookahead: int) -> _Walk:
        """Take the move whose simulated continuation, under either simple rule, gains most."""
        while (options := self._options(walk)).size:
            ranks = [np.argsort(-self._merit(walk, options, rule)) for rule in (False, True)]
            shortlist = np.unique(options[np.array(ranks)[:, :_ROLLOUT_WIDTH]])
            moves = [self._visit(walk, int(station)) for station in shortlist]
            walk = max(
                moves,
                key=lambda move: max(
                    self._continue(move, lookahead, per_cost=rule).gain for rule in (False, True)
                ),
            )
        return walk

    def _continue(self, walk: _Walk, steps: int, per_cost: bool) -> _Walk:
        for _ in range(steps):
            options = self._options(walk)
            if not options.size:
                break
            walk = self._visit(walk, int(options[np.argmax(self._merit(walk, options, per_cost))]))
        return walk

    def _merit(self, walk: _Walk, options: Indices, per_cost: bool) -> Vector:
        gains, travel = walk.gains_at(options), self.network.travel
        if not per_cost:
            return gains
        costs = self.network.costs_from(walk.stops[-1])[options] + travel.station_cost
        return gains / np.maximum(costs, 1e-9 * travel.budget)

    def _options(self, walk: _Walk) -> Indices:
        network, here = self.network, walk.stops[-1]
        if len(walk.gains) >= self.most:
            return np.zeros(0, np.intp)
        read = walk.spent + network.costs_from(here) + network.travel.station_cost
        home = read + network.costs_from(network.base)
        feasible = np.flatnonzero(walk.available & (home[:-1] <= network.travel.budget))
        if np.isinf(self.radius):
            return feasible
        nearby = feasible[network.distances_from(here)[feasible] <= self.radius]
        return nearby if nearby.size else feasible

    def _visit(self, walk: _Walk, station: int) -> _Walk:
        arrival = walk.spent + float(self.network.costs_from(walk.stops[-1])[station])
        available = walk.available.copy()
        available[station] = False
        return _Walk(
            covariance=walk.covariance.after(np.array([station])),
            available=available,
            stops=(*walk.stops, station),
            spent=arrival + self.network.travel.station_cost,
            gains=(*walk.gains, float(walk.gains_at(np.array([station]))[0])),
            arrivals=(*walk.arrivals, arrival),
        )


def round_trips(network: TravelGraph) -> Vector:
    """Return the cost of a day that reads just one station, or refuse a base that allows none."""
    travel, way = network.travel, network.costs_from(network.base)[:-1]
    trips = way + travel.station_cost + way
    if not np.isfinite(trips).any():
        raise InputError(
            f"The base at {travel.place} cannot be reached from any station: ground that cannot "
            "be crossed cuts it off. Move the base, or open a way in the cost map."
        )
    if trips.min() > travel.budget:
        raise InputError(
            f"The base at {travel.place} cannot be reached within a day: the cheapest trip to a "
            f"station and back costs {trips.min():.4g}, and the budget is {travel.budget:.4g}. "
            "Raise the budget, move the base, or check the units of the costs."
        )
    return trips
