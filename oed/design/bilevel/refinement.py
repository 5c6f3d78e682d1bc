"""The stage that a model with second derivatives adds to the search."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from oed.core.arrays import Indices, Mask, Vector
from oed.core.errors import InputError
from oed.design.bilevel.sample_average import SampleAverageObjective
from oed.design.bilevel.weight_search import BilevelSearch
from oed.design.constraints import Constraints
from oed.design.low_rank import LowRankObjective
from oed.design.relaxed import Relaxed, spread_order
from oed.design.results import Stage, TrueEvaluation
from oed.design.search import greedy, polish, round_weights
from oed.parallel.tally import count_solves

# Among more sites than this, the true objective mostly picks those whose training noise is lucky.
_MOST_SITES = 256
_LEAST_OTHERS = 48


@dataclass(frozen=True, eq=False)
class Choice:
    """What a search ends on: a design and, maybe, a second that exchanges made of it."""

    designs: list[Mask]
    stages: list[Stage]
    records: tuple[TrueEvaluation, ...] = ()
    stationarity: float | None = None
    shortlisted: int | None = None


def refine(
    training: SampleAverageObjective,
    constraints: Constraints,
    objective: LowRankObjective,
    relaxed: Relaxed,
    share: float = 1.0,
) -> Choice:
    """Run the relaxed problem and the continuation on the true objective.

    Of many sites, or given a `share` of them, only a shortlist takes part.
    """
    everything, journal = len(constraints.free), training.team.journal
    sites = _shortlist(constraints, objective, relaxed, share)
    # A job that an earlier version began goes on among all the sites.
    stored = journal.load_state() if journal and len(sites) < everything else None
    began_with_all = stored and len(stored["current"]["weights"]) == everything
    within = None
    if len(sites) < everything and not began_with_all:
        with suppress(InputError):  # The spacing may leave too little room.
            within = constraints.among(sites)
    if within is None:
        return _refine_all(BilevelSearch(training, constraints), objective, relaxed)
    problem = replace(training.problem, sensors=training.sensors.at_sites(sites))
    own = SampleAverageObjective(
        problem, training.seed, training.team, within.share, training.tolerance
    )
    own.samples, own.failures = training.samples, training.failures
    start = replace(relaxed, weights=relaxed.weights[sites])
    choice = _refine_all(BilevelSearch(own, within, "shortlist"), objective.restrict(sites), start)
    training.failures = own.failures
    return replace(
        choice,
        designs=[_spread(design, sites, everything) for design in choice.designs],
        stages=[replace(s, weights=_spread(s.weights, sites, everything)) for s in choice.stages],
        shortlisted=int(within.free.sum()),
    )


def _shortlist(
    constraints: Constraints, objective: LowRankObjective, relaxed: Relaxed, share: float
) -> Indices:
    """Return the sites that the linearized model would use, and a spread of the next best."""
    is_crowded = constraints.free.sum() > _MOST_SITES and not constraints.settings.plain
    if share == 1 and not is_crowded:
        return np.arange(len(constraints.free))
    worth = -objective.evaluate(relaxed.weights)[1]
    worth /= np.maximum(constraints.cost, 1e-300) if constraints.money else 1.0
    is_kept = relaxed.weights > 0
    if not is_crowded or len(constraints.conflicts):
        is_kept |= greedy(objective, constraints)
    if not is_crowded:
        return np.flatnonzero(is_kept | (worth >= np.quantile(worth, 1 - share)))
    others = np.flatnonzero(constraints.free & ~is_kept)
    count = int(share * max(_LEAST_OTHERS, 2 * relaxed.weights[constraints.free].sum()))
    # The very best are next to the kept ones, and would differ from them by their noise alone.
    best = others[np.argsort(-worth[others], kind="stable")[: max(count, len(others) // 3)]]
    is_kept[spread_order(np.sort(best))[:count]] = True
    return np.flatnonzero(is_kept)


def _refine_all(bilevel: BilevelSearch, objective: LowRankObjective, relaxed: Relaxed) -> Choice:
    training, constraints = bilevel.training, bilevel.constraints
    state = bilevel.resume()
    if state is None:
        state = bilevel.start(relaxed.weights, relaxed.iterations)
    else:
        count_solves(sum(record.pde_solves for record in state.records))
    state = bilevel.run(state)

    designs = [round_weights(objective, constraints, state.stages[-1].weights)]
    if training.settings.exchange:
        training.team.progress("Exchanging sensors", 0, 1)
        # Fresh data will give MAP points that are smoother than draws, so both kinds count.
        pooled = training.stack(objective.samples() + state.unbiased)
        polished = polish(pooled, constraints, designs[0])
        designs += [] if np.array_equal(polished, designs[0]) else [polished]
        training.team.progress("Exchanging sensors", 1, 1)
    return Choice(designs, state.stages, tuple(state.records), state.stationarity)


def _spread(values: Vector, sites: Indices, count: int) -> Vector:
    whole = np.zeros(count, values.dtype)
    whole[sites] = values
    return whole
